"""Find the columns that say which of several series a row belongs to.

The evidence is a column's name, times that stand still or go back just where its text changes,
and readings that lie nearer to the last with the same text than to the row before.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rtident.tables import roles
from rtident.tables.cells import is_word
from rtident.tables.table import Array, Rows, Table

# Two series that share their times stall at every other change of name; this leaves a margin.
_STALLING = 0.3
# Once split, a series' times advance. If more than this share do not, the clock is just coarse.
_STILL_STALLING = 0.05
# A jump between series is this many times a step within one.
_JUMP = 4.0
# Fewer rows than this show no pattern in the readings.
_FEWEST_ROWS = 12
# With more values than this, a column that runs through them in order is counting something.
_FEW_BLOCKS = 6
# Smaller times than this (1973) are elapsed ones, which start again with each experiment.
_CALENDAR = 1e8
_LEADING_NUMBER = re.compile(r"\s*([+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)")


@dataclass(frozen=True)
class Keys:
    sure: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)


def named_keys(table: Table, taken: Collection[int]) -> list[int]:
    """Columns called `tag`, `entity_id` and the like, which do not hold fractions."""
    return [
        index
        for index, name in enumerate(table.layout.header)
        if index not in taken
        and roles.names_series(name, roles.holds_values(table.layout.typical, index))
        and not any(
            re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*(e.*)?", cell)
            for cell in roles.cells_of(table.layout.typical, index)
        )
    ]


def candidates(table: Table, taken: Collection[int]) -> dict[int, str]:
    """Columns that could name series, the likeliest first: `named`, `text` or `integer`."""
    typical = table.layout.typical
    taken = {*taken, *table.time_columns}
    found = dict.fromkeys(named_keys(table, taken), "named")
    integers = {}
    for index in range(table.layout.width):
        name, cells = table.name(index), roles.cells_of(typical, index)
        if index in taken or index in found or len(cells) * 2 <= len(typical):
            continue
        if all(cell.isdecimal() for cell in cells):
            integers[index] = "integer"
        elif sum(map(is_word, cells)) * 2 > len(cells):
            found[index] = "text"
        if roles.names_counter(name) or roles.names_value(name):
            found.pop(index, None)
            integers.pop(index, None)
    units = {i: found.pop(i) for i in list(found) if roles.names_unit(table.name(i))}
    return found | units | integers


def split(groups: Rows, codes: Rows) -> Rows:
    """Each row's group, once the groups are also told apart by these codes."""
    return np.unique(groups * (codes.max() + 1) + codes, return_inverse=True)[1]


def find_keys(table: Table, timed: Sequence[int], value: int, taken: Collection[int]) -> Keys:
    """`value` is a column of readings, and `taken` are columns with other known uses.

    Each candidate is judged within the groups that the keys before it give, by these signs:

    - `stalls`: the time stands still or goes back where its label changes;
    - `apart`: the readings jump there;
    - `mingled`: its labels come back, and are not in one block each;
    - `turns`: they come in a fixed rotation;
    - `narrow`: the readings' column is called `value` or the like, as in a long table;
    - `dated`: the times are dates, so they do not start again with each experiment.
    """
    possible = candidates(table, {value, *timed, *taken})
    keys = Keys()
    if not possible:
        return keys
    t = table.rough_times(timed or table.likely_time)
    if t is not None:
        steps = np.diff(t)
        t = -t if (steps < 0).sum() > (steps > 0).sum() else t
    dated = t is not None and bool((np.abs(t) > _CALENDAR).any())
    narrow = roles.names_value(table.name(value))
    y = None
    groups = np.zeros(len(table), np.intp)
    by_stalls = []
    for index, kind in possible.items():
        labels, codes = table.labels(index)
        if not 1 < len(labels) <= len(table) * (0.75 if kind == "named" else 0.5):
            continue
        order = np.argsort(groups, kind="stable")
        together = np.diff(groups[order]) == 0
        changes = together & (np.diff(codes[order]) != 0)
        if not changes.any():
            continue
        finer = split(groups, codes)
        stalls = t is not None and (np.diff(t[order])[changes] <= 0).mean() >= _STALLING
        if kind == "named" and (stalls or narrow):
            keys.sure.append(index)
            groups = finer
            continue
        y = _rough_numbers(table, value) if y is None else y
        mingled = changes.sum() > 2 * (finer.max() - groups.max())
        apart = _lie_apart(y[order], finer[order], changes, bool(mingled))
        few = kind != "integer" or len(labels) <= _FEW_BLOCKS
        turns = few and _take_turns(codes[order], len(labels))
        if kind == "named":
            sure = mingled and (apart or turns)
        elif kind == "text":
            often = changes.mean() >= _STALLING
            if apart and turns:
                sure = True
            elif stalls:
                sure = narrow or dated or mingled
            else:
                sure = narrow and often and (apart or turns)
        elif stalls:  # an integer may well be a reading, so it needs the most evidence
            sure = apart or narrow
        else:
            sure = apart and narrow and turns
        if sure:
            keys.sure.append(index)
            groups = finer
            if stalls and not apart:
                by_stalls.append(index)
        elif kind == "named" or apart or turns or (stalls and not _stalls(t, finer)):
            keys.doubtful.append(index)
    if by_stalls and _stalls(t, groups):
        return Keys([index for index in keys.sure if index not in by_stalls], keys.doubtful)
    return keys


def _stalls(t: Array | None, groups: Rows) -> bool:
    assert t is not None
    order = np.argsort(groups, kind="stable")
    stalled = (np.diff(groups[order]) == 0) & (np.diff(t[order]) <= 0)
    return bool(stalled.mean() > _STILL_STALLING)


def _rough_numbers(table: Table, index: int) -> Array:
    """Any cell that starts with a number; the column may hold text for some of its series."""
    found = map(_LEADING_NUMBER.match, table.column(index).cells)
    y = np.array([float(number[1].replace(",", ".")) if number else np.nan for number in found])
    return np.where(np.abs(y) < 1e150, y, np.nan)  # so that squares stay finite


def _take_turns(codes: Rows, count: int) -> bool:
    turns = codes[count:] == codes[:-count]
    return bool(len(codes) >= _FEWEST_ROWS and turns.mean() > 0.9 and np.diff(codes).all())


def _lie_apart(y: Array, groups: Rows, changes: NDArray[np.bool_], mingled: bool) -> bool:
    """Whether the readings jump where the name changes, by far more than a series moves."""
    present = ~np.isnan(y)
    jumps = np.abs(np.diff(y))[changes]
    jumps = jumps[~np.isnan(jumps)]
    if present.sum() < _FEWEST_ROWS or not jumps.size:
        return False
    if mingled:
        # From each row that follows a change, back to the last row with the same name.
        order = np.argsort(groups, kind="stable")
        back = np.full(len(y), np.nan)
        back[order[1:]] = np.where(np.diff(groups[order]) == 0, np.abs(np.diff(y[order])), np.nan)
        own = back[1:][changes & ~np.isnan(back[1:])]
        return bool(own.size and np.median(jumps) > _JUMP * np.median(own))
    if changes.sum() > _FEW_BLOCKS:
        return False
    counts = np.maximum(np.bincount(groups[present]), 1)
    means = np.bincount(groups[present], y[present]) / counts
    return bool(np.median(jumps) > _JUMP * np.std(y[present] - means[groups[present]]))
