"""Samples at uneven times, put on an even grid, since every model counts in samples.

1. Choose the grid's step: the period, if the samples keep to one, and else a short interval.
2. Samples that keep to the step take a row each. Others are interpolated at the grid's times.
3. Tell rows that were logged on change, where no row means no change, from rows that were lost.
4. Fill the rows between samples, but not those of an outage, and mark the output there as not
   measured. A plant fit leaves them out, since a filled output moves too early or too late.

Files and live streams both go through here. Nothing here imports numba.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

# An interval within this share of a period of a whole number of periods is on the beat.
JITTER = 0.3
# The share of intervals that make a pattern. By chance, six in ten would be on any beat.
MOST = 0.85
# Jitter cancels over a run of intervals. A run that is off by this share has another period.
RUN, OFF_PERIOD = 32, 0.08
# With this share of equal stamps, the clock is coarser than the sampling.
COARSE_CLOCK = 0.1
# No lag reaches across this many rows, so a longer wait needs no more.
LONGEST_WAIT = 256
# The grid has at most so many rows for each sample, which bounds the work of a fit.
MOST_ROWS = 16
# Between uneven samples, a wait this many times longer than the waits around it is an outage.
OUTAGE = 8.0
# A step this close to the one in use is no reason to change: for samples with a beat, and without.
SAME_BEAT, SAME_STEP = 1.01, 1.5
# Logging on change repeats a row only after a restart.
RARE = 0.02
# A rank correlation this many standard errors from zero is no chance.
SIGNIFICANT = 3.5
# On change, an output that moved this many times further than it does in most waits was not logged.
UNLOGGED_MOVE = 3.0


class Sampling(NamedTuple):
    """How a record was logged."""

    step: float  # seconds between the rows of its grid
    on_change: bool = False


@dataclass(frozen=True, eq=False)
class Grid:
    sampling: Sampling
    #: The output and then the other signals, as rows. NaN is missing.
    signals: Array
    #: The rows in which the output was filled in, and not measured.
    filled: Mask
    #: The row of each sample.
    rows: Rows
    #: What was done, for the user. Empty if each sample simply has its row.
    notes: list[str]

    @property
    def measured(self) -> Array:
        """The signals without the filled outputs."""
        signals = self.signals.copy()
        signals[0, self.filled] = np.nan
        return signals


def period_of(intervals: Array) -> tuple[float, bool]:
    """The period of positive intervals, and whether they keep to it, apart from skipped samples."""
    # If most samples are skipped, the median is a multiple of the period.
    for period in np.quantile(intervals, (0.5, 0.25, 0.1), method="lower"):
        beats = _beats(intervals, period)
        if (np.abs(intervals / period - beats) < JITTER).mean() >= MOST:
            return float(np.median(intervals / beats)), True
    return float(np.median(intervals)), False


def intervals_of(t: Array) -> Array:
    """The seconds before each sample. Those without a time are spread between their neighbours."""
    timed, samples = np.flatnonzero(np.isfinite(t)), np.arange(len(t))
    if 0 < len(timed) < len(t):
        t = np.interp(samples, timed, t[timed], left=np.nan, right=np.nan)
    return np.diff(t, prepend=np.nan)


def has_smallest_move(moves: Array) -> bool:
    """Whether a last digit or a deadband sets a smallest move, and many are just that large."""
    if len(moves) * RARE < 1 or (moves == 0).mean() > RARE:
        return False
    moves = moves[moves > 0]
    return bool((moves < 1.5 * moves.min()).mean() > 1 - MOST)


def sampling_of(intervals: Array, signals: Array, step_in_use: float | None) -> Sampling | None:
    """Steps 1 and 3. `intervals` has the seconds before each sample. None without any."""
    if (known := _usable(intervals)) is None:
        return None
    step, has_beat = _step(known[known > 0])
    tolerance = SAME_BEAT if has_beat else SAME_STEP
    if step_in_use and 1 / tolerance < step / step_in_use < tolerance:
        step = step_in_use
    return Sampling(step, _is_on_change(known / step, signals))


def on_grid(intervals: Array, signals: Array, sampling: Sampling) -> Grid:
    """Steps 2 and 4."""
    step, known = sampling.step, _usable(intervals)
    waits = np.ones(len(intervals) - 1) if known is None else known / step
    waits = np.minimum(waits, LONGEST_WAIT + 1)
    even = _keeps_beat(waits, 1.0)
    positions = np.append(0.0, np.cumsum(_beats(waits, 1.0) if even else waits))
    rows = np.round(positions).astype(np.intp)
    if even and not sampling.on_change and not _slows_down(waits):
        notes = []
        if skipped := rows[-1] + 1 - len(rows):
            signals = _scattered(signals, rows)
            notes = [f"the samples come every {step:.4g} s, and gaps leave {skipped:,} missing"]
        return Grid(sampling, signals, np.zeros(rows[-1] + 1, np.bool_), rows, notes)

    ticks = np.arange(rows[-1] + 1.0)
    latest = np.searchsorted(positions, ticks + 0.5, side="right") - 1
    between = positions[latest] < ticks - 0.5
    values = np.array([np.interp(ticks, positions, signal) for signal in signals])
    if sampling.on_change:
        values[0, between] = signals[0, latest[between]]
        values[1:] = signals[1:, latest]
        outages = _unlogged_waits(waits, signals[0])
        how = "are logged on change, so each holds until the next"
    else:
        outages = _unusual_waits(waits)
        low, high = np.quantile(waits, (0.02, 0.98)) * step
        how = f"come every {low:.3g} to {high:.3g} s, so they are interpolated"
    lost = between & np.append(outages, False)[latest]
    values[:, lost] = np.nan
    note = f"the samples {how}, on a grid of {step:.4g} s: {len(ticks):,} rows from {len(rows):,}"
    return Grid(sampling, values, between & ~lost, rows, [note])


def _usable(intervals: Array) -> Array | None:
    """The intervals between the samples, with the usual one where the clock says nothing."""
    intervals = intervals[1:]
    advanced = np.isfinite(intervals) & (intervals > 0)
    if not advanced.any():
        return None
    usual, repeats = float(np.median(intervals[advanced])), intervals == 0
    if repeats.mean() > COARSE_CLOCK:
        # Each tick of the clock is shared out among the samples in it.
        ticks = advanced & (intervals < (1 + JITTER) * usual)
        usual *= ticks.sum() / (ticks.sum() + repeats.sum())
        return np.where(advanced & ~ticks, intervals, usual)
    return intervals if advanced.all() else np.where(advanced | repeats, intervals, usual)


def _beats(intervals: Array, period: float) -> Array:
    return np.asarray(np.maximum(np.round(intervals / period), 1))


def _step(intervals: Array) -> tuple[float, bool]:
    """And whether the samples keep to it."""
    step, regular = period_of(intervals)
    if regular:
        # The mean is the more exact under jitter, and the median under rounding.
        near = intervals[intervals < (3 + JITTER) * step]
        mean = float(near.sum() / _beats(near, step).sum())
        step = step if abs(mean / step - 1) < (SAME_BEAT - 1) / 4 else mean
        if _keeps_beat(intervals, step):
            return step, True
    step = float(np.quantile(intervals, 0.25, method="lower"))
    while np.minimum(intervals / step, LONGEST_WAIT).mean() > MOST_ROWS:
        step *= 2
    return step, False


def _keeps_beat(intervals: Array, period: float) -> bool:
    if not len(intervals):
        return True
    beats = _beats(intervals, period)
    errors = intervals / period - beats
    errors[beats > 3] = 0.0  # a logger that restarts may do so at any phase
    run = min(RUN, len(errors))
    totals = np.append(0.0, np.cumsum(errors))
    off = np.abs(totals[run:] - totals[:-run]) > OFF_PERIOD * RUN
    return bool((np.abs(errors) < JITTER).mean() >= MOST and off.mean() < (1 - MOST) / 3)


def _slows_down(waits: Array) -> bool:
    """Whether rows are skipped for a lasting spell, as they are after a change of period."""
    totals = np.append(0, np.cumsum(waits > 1 + JITTER))
    return bool((totals[RUN // 2 :] - totals[: -RUN // 2] == RUN // 2).any())


def _scattered(signals: Array, rows: Rows) -> Array:
    values = np.full((len(signals), rows[-1] + 1), np.nan)
    values[:, rows] = signals
    return values


def _is_on_change(waits: Array, signals: Array) -> bool:
    """A signal moves further in a longer wait, unless its moves are what ends the waits."""
    if (waits > 1 + JITTER).mean() < RARE:
        return False
    with np.errstate(all="ignore"):
        changes = np.abs(np.diff(signals))
    known = np.isfinite(changes[0])
    moves, alone = changes[0, known], ~(changes[1:, known] > 0).any(axis=0)
    if has_smallest_move(moves[alone]):
        return True
    lengths, sizes = _ranks(_beats(waits[known], 1.0)), _ranks(moves)
    spread = np.sqrt((lengths @ lengths) * (sizes @ sizes) / max(len(moves), 1))
    return bool(lengths @ sizes < -SIGNIFICANT * spread)


def _ranks(values: Array) -> Array:
    """About their mean. Equal values share a rank."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[index] - len(values) / 2)


def _unlogged_waits(waits: Array, output: Array) -> Mask:
    """On change, the waits in which the output moved so far that rows must have been lost."""
    with np.errstate(all="ignore"):
        moves = np.abs(np.diff(output))
    long = (waits > 1 + JITTER) & np.isfinite(moves)
    usual = np.quantile(moves[long], 0.9) if long.any() else np.inf
    return np.asarray(~(moves <= UNLOGGED_MOVE * usual))


def _unusual_waits(waits: Array) -> Mask:
    """Those far longer than the waits both before and after them."""
    padded = np.pad(waits, RUN // 4, mode="reflect")
    sides = np.median(np.lib.stride_tricks.sliding_window_view(padded, RUN // 4), axis=1)
    around = np.maximum(sides[: len(waits)], sides[RUN // 4 + 1 :])
    return np.asarray(waits > OUTAGE * np.maximum(around, 1.0))
