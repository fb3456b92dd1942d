"""Identify the plant from stretches of data at one or more sample rates.

1. Analyse the finest stretch, and look for a change of the plant within it.
2. While an estimate is poor, or its response is too slow for the stretch, do the same with the next
   coarser and longer one.
3. For each input, keep the better of the two estimates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtident.jit import Floats, Ints
from rtident.plant.analysis import MIN_ROWS, PlantFindings, analyse
from rtident.plant.change import since_change
from rtident.plant.data.record import prepare
from rtident.plant.data.timing import timing_error
from rtident.plant.fit.transfer import Transfer
from rtident.plant.trust.estimate import Estimate

# More rows than this in one stretch cost seconds, and add little.
MAX_ROWS = 32_768
# Block means describe a plant whose rise takes at least this many of them.
SLOW_ROWS = 8
# A good estimate needs no longer history if its response is over within this share of the record.
SETTLES = 0.5
# A coarser stretch is worth a fit if it is this many times longer.
LONGER = 1.25


@dataclass(frozen=True, eq=False)
class Stretch:
    """`signals` has the output and then each input as rows: means of `stride` samples each."""

    signals: Floats
    start: int
    stride: int
    setpoint: Floats | None = None
    #: The inputs at which the plant was at rest before the first row, if that is known.
    inputs_before: Sequence[float] | None = None
    #: If the rows are a grid of times: the first sample in or after each, and then the end.
    #: They count from `start`.
    numbers: Ints | None = None

    def sample_at(self, row: int) -> int:
        return self.start + (row * self.stride if self.numbers is None else int(self.numbers[row]))

    @property
    def samples(self) -> int:
        return int(self.signals.shape[1]) * self.stride


def identify_stretches(
    stretches: Sequence[Stretch], min_delay: int, known: Sequence[Transfer | None] = ()
) -> PlantFindings:
    """From the finest stretch, and from coarser and longer ones where the plant may need them.

    A search begins at the `known` transfer functions. If the plant changed on the way, the
    estimates are of the plant since then.
    """
    fine, *coarser = stretches
    found, span = _identify(fine, min_delay, known), fine.samples
    for stretch in coarser:
        wanting = any(_wants_more(each, span) for each in found.estimates)
        if not wanting or found.changed_at is not None:
            break
        if stretch.samples < max(MIN_ROWS * stretch.stride, LONGER * span):
            continue
        wider, span = _identify(stretch, min_delay, ()), stretch.samples
        chosen = tuple(map(_better, found.estimates, wider.estimates))
        used = any(each.stride == stretch.stride for each in chosen)
        found = PlantFindings(chosen, found.feedback, wider.changed_at if used else None)
    return found


def _identify(stretch: Stretch, min_delay: int, known: Sequence[Transfer | None]) -> PlantFindings:
    y, u, stride = stretch.signals[0], stretch.signals[1:], stretch.stride
    with np.errstate(all="ignore"):  # a wild candidate overflows, and then simply loses
        record = prepare(y, u, stretch.setpoint, stretch.inputs_before)
        starts = {
            index: transfer.scaled(1 / record.units[index])
            for index, transfer in enumerate(known)
            if transfer is not None and record.units[index]
        }
        found, linear = analyse(record, min_delay // stride, starts, stride)
        if linear is not None:
            found = since_change(found, linear, min_delay // stride, stride)
    end = stretch.sample_at(len(y))

    def sample_at(row: int) -> int:
        """Counted back from the end, since a row of rest may have been put before the first."""
        return stretch.sample_at(max(len(y) - (len(record) - row), 0))

    estimates = tuple(
        replace(
            each,
            swing=record.swing(index, each.start),
            start=sample_at(each.start),
            end=end,
            stride=stride,
            timing_error=timing_error(record, index) * stride if each.transfer else 1.0,
        )
        for index, each in enumerate(found.estimates)
    )
    changed_at = None if found.changed_at is None else sample_at(found.changed_at)
    return PlantFindings(estimates, found.feedback, changed_at)


def _wants_more(estimate: Estimate, span: int) -> bool:
    return not estimate.good or estimate.integrating or estimate.horizon > SETTLES * span


def _better(fine: Estimate, coarse: Estimate) -> Estimate:
    if coarse.transfer is None:
        return fine
    if coarse.integrating:
        return coarse if fine.transfer is None or (coarse.good and not fine.good) else fine
    if coarse.transfer.slowest < SLOW_ROWS * coarse.stride:
        return fine
    if fine.transfer is None or (fine.integrating and coarse.good):
        return coarse
    return min(fine, coarse, key=lambda each: (not each.good, each.error))
