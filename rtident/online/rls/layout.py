"""How a filter group lies in memory. No other file knows an offset.

A filter group is four RLS filters with the same regressors, which differ only in their
forgetting factor and so run as the four lanes of one vector. All of a stream's groups lie in one
flat array, which is quick to hand to a kernel or to another process. Kernels see a group through
`group_at`, and Python through `record_type`; the names are the same.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from rtident.jit import Floats, Ints, Table
from rtident.online.rls.regressors import Regressors, Term
from rtident.online.rls.simd import WIDTH, Scalars, Vectors, numbers, pointer_to, vectors

HEADER = np.dtype(
    [
        ("size", "i8"),  # parameters: one for each term, then one for each past residual
        ("residuals", "i8"),
        ("predicts_change", "i8"),  # the target is Δy, not y
        ("feedthrough", "i8"),  # some input acts without delay
        ("padded_terms", "i8"),  # the number of terms, rounded up to whole lane vectors
        ("learned", "f8"),  # samples learned from
        ("power", "f8"),  # the recent mean square of the target
        ("largest_move", "f8"),  # the largest recent |Δy|
    ]
)
_HEADER_FLOATS = HEADER.itemsize // 8
_header_at = pointer_to(numba.from_dtype(HEADER))


class Terms(NamedTuple):
    """A number for each term, shared by the four filters. The first four are its `Term`."""

    kind: Scalars
    column: Scalars
    lag: Scalars
    span: Scalars
    value: Scalars  # for the next sample
    average: Scalars  # the moving average of a SMOOTH term
    mean: Scalars
    variance: Scalars
    bound: Scalars  # on its element of D
    highest_bound: Scalars
    relief: Scalars  # by how much the bound has just passed its highest


_TERM_ROWS = len(Terms._fields)


class Filters(NamedTuple):
    """One lane vector each, at index 0."""

    forgetting: Vectors  # λ
    scale: Vectors  # the recent mean absolute error
    highest_scale: Vectors
    estimate: Vectors  # θᵀφ for the next sample


class Estimator(NamedTuple):
    """`size` lane vectors each, and U's elements above its diagonal, column by column."""

    size: int
    theta: Vectors
    phi: Vectors
    diagonal: Vectors
    gain: Vectors
    upper: Vectors


class Group(NamedTuple):
    header: Any  # a HEADER
    terms: Terms
    filters: Filters
    estimator: Estimator


@numba.njit(inline="always")  # type: ignore[untyped-decorator]  # a record cannot be returned
def group_at(memory: Floats, start: int) -> Group:
    header = _header_at(memory, start)
    at, row = start + _HEADER_FLOATS, header.padded_terms
    terms = Terms(
        kind=numbers(memory, at),
        column=numbers(memory, at + row),
        lag=numbers(memory, at + 2 * row),
        span=numbers(memory, at + 3 * row),
        value=numbers(memory, at + 4 * row),
        average=numbers(memory, at + 5 * row),
        mean=numbers(memory, at + 6 * row),
        variance=numbers(memory, at + 7 * row),
        bound=numbers(memory, at + 8 * row),
        highest_bound=numbers(memory, at + 9 * row),
        relief=numbers(memory, at + 10 * row),
    )
    at += len(terms) * row
    filters = Filters(
        forgetting=vectors(memory, at),
        scale=vectors(memory, at + WIDTH),
        highest_scale=vectors(memory, at + 2 * WIDTH),
        estimate=vectors(memory, at + 3 * WIDTH),
    )
    at, row = at + len(filters) * WIDTH, header.size * WIDTH
    estimator = Estimator(
        size=header.size,
        theta=vectors(memory, at),
        phi=vectors(memory, at + row),
        diagonal=vectors(memory, at + 2 * row),
        gain=vectors(memory, at + 3 * row),
        upper=vectors(memory, at + 4 * row),
    )
    return Group(header, terms, filters, estimator)


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def bare_estimator(memory: Floats, phi: Floats) -> Estimator:
    """One of `new_bare_estimators`, with a row of `phi` for each regressor."""
    size, row = len(phi), len(phi) * WIDTH
    return Estimator(
        size=size,
        theta=vectors(memory, 0),
        phi=vectors(phi, 0),
        diagonal=vectors(memory, row),
        gain=vectors(memory, 2 * row),
        upper=vectors(memory, 3 * row),
    )


def new_bare_estimators(count: int, theta: Floats) -> Floats:
    """A row for each estimator of four lanes whose regressors are not terms of the history."""
    size = len(theta)
    memory = np.zeros((count, (3 * size + size * (size - 1) // 2) * WIDTH))
    memory[:, : size * WIDTH] = np.repeat(theta, WIDTH)
    return memory


@cache
def record_type(size: int, padded_terms: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            *HEADER.descr,
            *((name, "f8", (padded_terms,)) for name in Terms._fields),
            *((name, "f8", (WIDTH,)) for name in Filters._fields),
            *((name, "f8", (size, WIDTH)) for name in Estimator._fields[1:-1]),
            ("upper", "f8", (size * (size - 1) // 2, WIDTH)),
        ]
    )


def new_groups(regressors: Regressors, lambdas: Sequence[float]) -> Table:
    """Groups that have seen nothing, with a filter for each λ. Spare lanes repeat the last."""
    terms = regressors.terms
    padded = -(-len(terms) // WIDTH) * WIDTH
    groups = np.zeros(-(-len(lambdas) // WIDTH), record_type(regressors.size, padded))
    groups["size"], groups["residuals"] = regressors.size, regressors.residuals
    groups["predicts_change"], groups["padded_terms"] = regressors.predicts_change, padded
    groups["feedthrough"] = any(term.column > 0 and term.lag == 0 for term in terms)
    for name, values in zip(Term._fields, zip(*terms, strict=True), strict=True):
        groups[name][:, : len(terms)] = values
    groups["forgetting"] = fill_lanes(lambdas, len(groups)).reshape(-1, WIDTH)
    return groups


def fill_lanes(lambdas: Sequence[float], groups: int) -> Floats:
    return np.array([*lambdas, *[lambdas[-1]] * WIDTH][: groups * WIDTH])


def has_regressors(groups: Table, regressors: Regressors) -> bool:
    """Whether groups were made from these."""
    return _structure(groups) == _structure_of(regressors)


@lru_cache(maxsize=256)
def _structure_of(regressors: Regressors) -> bytes:
    return _structure(new_groups(regressors, [1.0]))


def _structure(groups: Table) -> bytes:
    """The fields that never change."""
    fields: Any = groups.dtype.fields
    first = groups[:1].tobytes()
    return first[: fields["learned"][1]] + first[fields["kind"][1] : fields["value"][1]]


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def filter_at(memory: Floats, starts: Ints, column: int) -> Floats:
    """All the numbers that are one filter's own, of which λ is the first."""
    start, end = starts[column // WIDTH], starts[column // WIDTH + 1]
    start += _HEADER_FLOATS + _TERM_ROWS * _header_at(memory, start).padded_terms
    return memory[start + column % WIDTH : end : WIDTH]
