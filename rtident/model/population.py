"""The prediction error of many coefficient vectors at once, for the evolutionary fits."""

import numpy as np

from rtident.jit import Floats, compiled_sums
from rtident.model.fit import Batch
from rtident.model.residuals import Samples
from rtident.model.shape import Shape

# Evolution needs thousands of evaluations but little precision, so it sees only this many rows.
EXCERPT = 400
# The kernel's vector loops take this many members at a time. A remainder would go one by one.
BLOCK = 16
# A member has no initial state, and starts from the noisy output. Slow poles magnify that error, so
# an exact fit leaves out so many first rows, or an eighth of a short record.
SETTLING = 50
# A population has converged when the criterion could barely tell its members apart: their costs
# differ by this much, on its scale.
CONVERGED = 0.5
# Or else, without noise, when they are all well within this share of the output's variance. Fits
# that differ by less are a tie.
RESOLUTION = 1e-6


def excerpt(batch: Batch, rows: int = EXCERPT) -> Batch:
    """The stretch of a long batch in which the output moves most."""
    length = batch.start + rows
    if len(batch.y) <= length:
        return batch

    def movement(first: int) -> float:
        part = slice(first + batch.start, first + length)
        counted = batch.y[part][batch.weight[part] > 0]
        return float(counted.var() * len(counted)) if len(counted) else 0.0

    first = max(range(0, len(batch.y) - length + 1, rows // 2), key=movement)
    part = slice(first, first + length)
    weight = batch.weight[part].copy()
    weight[: batch.start] = 0.0
    return Batch(batch.y[part], np.ascontiguousarray(batch.u[:, part]), weight, batch.rational)


def settling_rows(batch: Batch) -> int:
    return min(SETTLING, batch.rows // 8)


def has_converged(costs: Floats, rows: int) -> bool:
    """From each member's sum of squared errors over so many rows."""
    least = costs.min()
    return bool(costs.max() - least < CONVERGED * least / rows + 0.01 * RESOLUTION * rows)


def costs(batch: Batch, shape: Shape, members: Floats, settling: int = 0) -> Floats:
    """Each member's sum of squared errors, but for the first `settling` rows.

    A member is a theta without the initial state.
    """
    count = len(members)
    theta = np.zeros((members.shape[1], count + -count % BLOCK))
    theta[:, :count] = members.T
    total = np.zeros(theta.shape[1])
    _accumulate(batch.samples, shape, theta, settling, total)
    return np.where(total < np.inf, total, np.inf)[:count]


def with_state(batch: Batch, shape: Shape, member: Floats) -> Floats:
    """A member as a whole theta."""
    return np.pad(member, (0, batch.size(shape) - len(member)))


@compiled_sums
def _accumulate(
    samples: Samples, shape: Shape, theta: Floats, settling: int, total: Floats
) -> None:
    """The recursions of `residuals`, with the members side by side in vector registers.

    The plant starts from the measured output, since a member has no initial state.
    """
    y, u, weight = samples.y, samples.u, samples.weight
    start, rational = samples.start, samples.rational
    na, nc, nd = shape.na, shape.nc, shape.nd
    size, offset = len(total), len(theta) - 1
    ring = max(na, nc, nd) + 1
    x, v, e = np.zeros((ring, size)), np.zeros((ring, size)), np.zeros((ring, size))
    for k in range(max(start - na, 0), start):
        for m in range(size):
            x[k % ring, m] = y[k]
    work = np.empty(size)
    for k in range(start, len(y)):
        now = k % ring
        for m in range(size):
            work[m] = theta[offset, m]
        at = na + nc + nd
        for i in range(len(u)):
            for tap in range(shape.nb[i]):
                value = u[i, k - shape.nk[i] - tap]
                for m in range(size):
                    work[m] += theta[at, m] * value
                at += 1
        for lag in range(na):
            if rational:
                past = now - lag - 1  # a negative index wraps round the ring
                for m in range(size):
                    work[m] -= theta[lag, m] * x[past, m]
            else:
                value = y[k - lag - 1]
                for m in range(size):
                    work[m] -= theta[lag, m] * value
        value = y[k]
        for m in range(size):
            x[now, m] = work[m]
            work[m] = v[now, m] = value - work[m]
        for lag in range(nd):
            for m in range(size):
                work[m] += theta[na + nc + lag, m] * v[now - lag - 1, m]
        for lag in range(nc):
            for m in range(size):
                work[m] -= theta[na + lag, m] * e[now - lag - 1, m]
        value = weight[k]
        counts = value if k >= start + settling else 0.0
        for m in range(size):
            e[now, m] = work[m] * value
            total[m] += work[m] * work[m] * counts
