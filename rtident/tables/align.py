"""Put series with different clocks on the output's period, by a zero-order hold.

A row holds nothing that was logged after its time, and nothing is interpolated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtident.errors import RtidentError
from rtident.model.sampling import JITTER, MOST, RARE, has_smallest_move, period_of
from rtident.parsing.quoting import shown
from rtident.tables.cells import counted
from rtident.tables.table import Array

# A logger reads its tags one after another. Stamps within this share of a period are one scan.
_SCAN = 0.05
# A series with a period of its own has stopped after this many: one sample may be lost.
_OVERDUE = 2.5
# A silence of more than this many periods is an outage, even if it is logged on change.
_LONGEST_HOLD = 1000
MAX_ROWS = 10_000_000


@dataclass(frozen=True)
class TimedSeries:
    """One series on its own clock. NaN is a sample that was logged as bad or unavailable."""

    name: str
    t: Array
    values: Array
    on_change: bool = False  # the file says so


def align(
    output: TimedSeries, inputs: Sequence[TimedSeries], note: Callable[[str], None]
) -> tuple[Array, list[Array]]:
    """The rows' times, and the values of the output and of each input in them."""
    output, inputs = _ordered(output, note), [_ordered(signal, note) for signal in inputs]
    if len(output.t) < 2:
        raise RtidentError(f"{shown(output.name)} has too few times to have a period; check --time")
    shared = all(np.array_equal(signal.t, output.t) for signal in inputs)
    period, regular = period_of(np.diff(output.t))
    t, y = output.t, output.values
    # Series that skip the same samples have lost them, whatever their values look like.
    on_change = output.on_change or (not (shared and inputs) and _looks_on_change(output, period))
    needs_grid = on_change if regular else not shared
    if needs_grid:
        t, y = _held_output(output, period, regular)
        if not np.array_equal(t, output.t):
            how = "is logged on change" if regular else "has no steady period"
            note(
                f"{shown(output.name)} {how}, so its last value is taken every {period:.6g} s: "
                f"{counted(len(t), 'row')} from {counted(len(output.t), 'sample')}"
            )
    elif shared:
        return t, [y, *(signal.values for signal in inputs)]
    if not inputs:
        return t, [y]
    lags = [_scan_lag(signal, t, period) for signal in inputs]
    note(
        f"aligned on the period of {shown(output.name)}, {period:.6g} s: "
        "each input has its last logged value"
    )
    if lag := max(lags):
        note(
            f"inputs logged up to {lag:.3g} s after the output count as the same scan, "
            "so each row's time is that much later"
        )
    held = [_held_input(s, t + own, period, note) for s, own in zip(inputs, lags, strict=True)]
    return t + lag, [y, *held]


def _ordered(signal: TimedSeries, note: Callable[[str], None]) -> TimedSeries:
    """By time, with one sample for each."""
    timed = np.flatnonzero(~np.isnan(signal.t))
    if not timed.size:
        raise RtidentError(f"{shown(signal.name)} has no times; check --time")
    if lost := int((~np.isnan(np.delete(signal.values, timed))).sum()):
        note(f"left out {counted(lost, 'value')} of {shown(signal.name)} without a time")
    steps = np.diff(signal.t[timed])
    if (steps < 0).any() and (steps > 0).any():
        note(f"the rows of {shown(signal.name)} are out of order, and were sorted by time")
    if (steps < 0).sum() > (steps > 0).sum():
        timed = timed[::-1]
    order = timed[np.argsort(signal.t[timed], kind="stable")]
    t, values = signal.t[order], signal.values[order]
    last = np.append(np.diff(t) > 0, True)
    clashes = int((~last[:-1] & (np.abs(np.diff(values)) > 0)).sum())
    if clashes > max(1, (1 - MOST) * len(t)):
        raise RtidentError(
            f"{shown(signal.name)} has different values at the same time in "
            f"{counted(clashes, 'row')}, so it may be several series; export them under different "
            "names, or give --time a finer column"
        )
    if not last.all():
        note(
            f"{shown(signal.name)} repeats a time in {counted((~last).sum(), 'row')}; "
            "the last value for each time is used"
        )
    return TimedSeries(signal.name, t[last], values[last], signal.on_change)


def _repeats(signal: TimedSeries) -> bool:
    return bool((np.diff(signal.values) == 0).mean() > RARE)


def _looks_on_change(signal: TimedSeries, period: float) -> bool:
    """Whether a skipped sample means `no change`. Otherwise it was lost, and stays missing."""
    skips = np.diff(signal.t) > (1 + JITTER) * period
    moves = np.abs(np.diff(signal.values))
    moves = moves[moves > 0]
    if _repeats(signal) or not skips.any() or not moves.size:
        return False
    # A compressed archive has no smallest move, but no link loses most of its samples.
    return has_smallest_move(moves) or bool(skips.mean() > 0.5 and skips.sum() > 2)


def _held_output(signal: TimedSeries, period: float, regular: bool) -> tuple[Array, Array]:
    t = signal.t
    if regular:
        # From each sample's own stamp, so that an error in the period cannot add up.
        starts, counts = t, np.append(np.maximum(np.round(np.diff(t) / period), 1), 1)
    else:
        ticks = np.ceil((t - t[0]) / period)
        starts, counts = np.maximum(t[0] + ticks * period, t), np.append(np.diff(ticks), 1)
    counts = np.where(counts > _LONGEST_HOLD, 1, counts).astype(np.intp)
    if counts.sum() > max(MAX_ROWS, len(t)):
        raise RtidentError(
            f"{shown(signal.name)} would fill more than {MAX_ROWS:,} rows at its period of "
            f"{period:.6g} s; export a shorter span, or at a fixed interval"
        )
    source = np.repeat(np.arange(len(t)), counts)
    since = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    return starts[source] + since * period, signal.values[source]


def _scan_lag(signal: TimedSeries, t: Array, period: float) -> float:
    """How long after the output this input is stamped, if they are read in the same scans."""
    before = np.maximum(np.searchsorted(t, signal.t + _SCAN * period, side="right") - 1, 0)
    offsets = signal.t - t[before]
    # Where the output skips a sample, the input is still on its beat.
    phases = offsets - np.round(offsets / period) * period
    near = np.abs(offsets) <= _SCAN * period
    if (np.abs(phases) <= _SCAN * period).mean() < MOST or not near.any():
        return 0.0
    return max(0.0, float(offsets[near].max()))


def _held_input(signal: TimedSeries, t: Array, period: float, note: Callable[[str], None]) -> Array:
    # Rounding in the sum of a time and a lag must not lose the sample that set the lag.
    last = np.searchsorted(signal.t, t + 2 * np.spacing(np.abs(t)), side="right") - 1
    known = last >= 0
    if len(signal.t) > 2 and not signal.on_change:
        steps = np.diff(signal.t)
        own = float(np.median(steps))
        cyclic = (np.abs(steps / own - 1) < JITTER).mean() >= MOST
        # A set point that is logged on change may be stepped by the clock, but never repeats.
        if cyclic and (_repeats(signal) or own < (1 + JITTER) * period):
            known &= t - signal.t[last] <= max(_OVERDUE * own, period)
    if not known.any():
        raise RtidentError(
            f"{shown(signal.name)} has no value at any time of the output; export the same span"
        )
    if not known.all():
        note(
            f"{shown(signal.name)} is missing in {counted((~known).sum(), 'row')}, "
            "before its first sample or where its log stops"
        )
    return np.where(known, signal.values[last], np.nan)
