"""Seasonal profiles: what the signal did at each point of a day, a week or another cycle.

Each bin of a cycle has its value in the last cycle and an exponentially weighted mean, like the
seasonal component of Holt-Winters smoothing. A week holds only what its days leave unexplained
(Taylor, "Short-term electricity demand forecasting using double seasonal exponential smoothing",
2003). A bin is updated when the signal leaves it, so until then it tells of earlier cycles alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtident.jit import Floats, Table, compiled_inner

INTERVALS = 16
CLOCK = np.dtype(
    [
        ("time", "f8"),  # of the latest row, on the local clock; NaN without times
        ("period", "f8"),  # seconds between rows; 0 until it is known
        ("intervals", "f8", INTERVALS),  # the latest of them, as a ring
        ("measured", "i8"),
        ("position", "i8"),  # samples so far, the missing ones included
        ("reference", "f8"),  # taken off the values, which are kept in single precision
        ("last", "f8"),  # the latest value that was believed
        ("suspect", "f8"),  # one that the outlier filter holds back, or NaN
        ("repeated", "i8"),  # some bin has been visited in a second cycle
        ("switching", "i8"),  # some bin has a switch
        ("stride", "i8"),  # samples in one mean of the overview
        ("filled", "i8"),  # means in it
        ("sum", "f8"),  # of the next
        ("count", "i8"),
    ]
)
CYCLE = np.dtype(
    [
        ("length", "f8"),
        ("in_samples", "i8"),  # the length and start count samples, not seconds
        ("nested", "i8"),  # it holds what the cycle before it leaves unexplained
        ("start", "f8"),  # of some cycle's first bin
        ("size", "i8"),  # its bins are bins[first : first + size]
        ("first", "i8"),
        ("bin", "i8"),  # of the latest row; -1 before the first
        ("sum", "f8"),  # of the values in this visit to that bin
        ("count", "i8"),
        ("span", "f8"),  # the range of its bins, or of those that it is nested in
        ("offset", "f8"),  # the recent mean of the signal less the profile
        ("offset_rate", "f8"),
        ("deviation", "f8"),  # the recent mean absolute value of the same
        ("deviations", "i8"),
        ("next_bin", "i8"),  # of the next row, if a switch is possible there; else -1
        ("switched", "f8"),  # the next value, if it changes as it did in the last cycle
    ]
)
BIN = np.dtype(
    [
        ("last", "f4"),
        ("mean", "f4"),
        ("visits", "u1"),  # up to CYCLES
        ("switch", "u1"),  # the signal jumped on entering it, just as it had a cycle before
    ]
)
FEATURES = 5  # regressors for each cycle

CYCLES = 8  # memory of the mean: a little over a week of days
OVERVIEW, STRIDES = 512, (4, 128)  # means of ever more samples, to find long cycles in
LARGEST = 1e30  # fits single precision
SPANS = 4.0  # a regressor is clipped to so many spans, lest a level shift ruin the regression
# This many usual deviations from its profile, today is another kind of day, and it is not used.
ASTRAY = 12.0
# A profile alone forecasts only from this share of a cycle on. Nearer, the latest value is better.
FAR = 1 / 16
DEVIATIONS = 1024  # memory of the usual deviation, in samples


class Profiles(NamedTuple):
    clock: Table
    cycles: Table
    bins: Table
    overview: NDArray[np.float32]

    @classmethod
    def start(cls) -> "Profiles":
        clock = np.zeros(1, CLOCK)
        clock[["time", "reference", "last", "suspect"]] = np.nan
        clock["stride"] = STRIDES[0]
        return cls(clock, np.zeros(0, CYCLE), np.zeros(0, BIN), np.zeros(OVERVIEW, np.float32))


@compiled_inner
def observe(profiles: Profiles, time: float, raw: float, believed: bool) -> None:
    """Move on by one row. Without a time of its own, it comes one period after the last."""
    clock = profiles.clock[0]
    if believed:
        if math.isnan(clock.reference):
            clock.reference = clock.last = raw
        if abs(raw - clock.suspect) < 0.5 * abs(clock.suspect - clock.last):  # a shift, no spike
            _add(profiles, clock.suspect - clock.reference)
        clock.last = raw
    clock.suspect = np.nan if believed else raw

    if time > clock.time:
        clock.intervals[clock.measured % INTERVALS] = time - clock.time
        clock.measured += 1
    clock.time = clock.time + clock.period if math.isnan(time) else time
    clock.position += 1
    for i in range(len(profiles.cycles)):
        _enter(profiles, profiles.cycles[i], bin_ahead(clock, profiles.cycles[i], 0))
    if believed:
        _add(profiles, raw - clock.reference)
    _add_to_overview(clock, profiles.overview)


@compiled_inner
def bin_ahead(clock: Any, cycle: Any, steps: int) -> int:
    """The index in `bins` of the row that comes so many steps after the latest."""
    at = float(clock.position + steps) if cycle.in_samples else clock.time + steps * clock.period
    turns = (at - cycle.start) / cycle.length
    phase = turns - np.floor(turns)
    return int(cycle.first + (int(phase * cycle.size) if 0.0 <= phase < 1.0 else 0))


@compiled_inner
def write_features(
    profiles: Profiles, value: float, steps: int, features: Floats, first: int, lane: int
) -> None:
    """Regressors for the change from `value` over so many steps, in rows of `features`."""
    clock, signal = profiles.clock[0], 0.0
    for i in range(len(profiles.cycles)):
        cycle = profiles.cycles[i]
        now = profiles.bins[max(cycle.bin, 0)]
        then = profiles.bins[bin_ahead(clock, cycle, steps)]
        signal = (signal if cycle.nested else value - clock.reference) - now.mean
        own = (
            np.float64(then.mean) - now.mean,
            signal,
            cycle.offset,
            np.float64(then.last) - then.mean,
            np.float64(now.last) - now.mean,
        )
        known = not math.isnan(own[0]) and abs(signal) <= ASTRAY * cycle.deviation
        most = SPANS * cycle.span
        for j in range(FEATURES):
            features[first + FEATURES * i + j, lane] = min(max(own[j], -most), most) if known else 0


@compiled_inner
def values_ahead(profiles: Profiles, value: float, steps: int) -> tuple[float, float, float]:
    """The signal so many steps on: by the mean day, the mean week and the last day; or NaN."""
    clock, cycles, bins = profiles.clock[0], profiles.cycles, profiles.bins
    if not len(cycles):
        return np.nan, np.nan, np.nan
    if steps * (1.0 if cycles[0].in_samples else clock.period) < FAR * cycles[0].length:
        return np.nan, np.nan, np.nan
    off_profile = abs(value - clock.reference - bins[max(cycles[0].bin, 0)].mean)
    if off_profile > ASTRAY * cycles[0].deviation:
        return np.nan, np.nan, np.nan
    then = bins[bin_ahead(clock, cycles[0], steps)]
    mean, in_week = clock.reference + then.mean, 0.0
    if len(cycles) > 1 and cycles[1].nested:
        in_week = bins[bin_ahead(clock, cycles[1], steps)].mean
    return mean, mean if math.isnan(in_week) else mean + in_week, clock.reference + then.last


@compiled_inner
def _enter(profiles: Profiles, cycle: Any, index: int) -> None:
    if index == cycle.bin:
        return
    if cycle.count:
        left, value = profiles.bins[cycle.bin], cycle.sum / cycle.count
        profiles.clock[0].repeated |= left.visits > 0
        left.visits = min(left.visits + 1, CYCLES)
        left.mean = value if left.visits == 1 else left.mean + (value - left.mean) / left.visits
        left.last = value
    cycle.bin, cycle.sum, cycle.count = index, 0.0, 0


@compiled_inner
def _add(profiles: Profiles, value: float) -> None:
    signal = value
    for i in range(len(profiles.cycles)):
        cycle = profiles.cycles[i]
        signal = signal if cycle.nested else value
        if cycle.bin >= 0 and abs(signal) < LARGEST:
            cycle.sum += signal
            cycle.count += 1
            signal -= profiles.bins[cycle.bin].mean
            if abs(signal) <= SPANS * cycle.span:
                cycle.offset += cycle.offset_rate * (signal - cycle.offset)
                cycle.deviations += 1
                size = min(abs(signal), 2.0 * ASTRAY * cycle.deviation or np.inf)
                cycle.deviation += (size - cycle.deviation) / min(cycle.deviations, DEVIATIONS)


@compiled_inner
def _add_to_overview(clock: Any, overview: NDArray[np.float32]) -> None:
    """When it is full it is halved: by averaging pairs, or in the end by dropping the old half."""
    value = clock.last - clock.reference
    clock.sum += value if abs(value) < LARGEST else 0.0
    clock.count += 1
    if clock.count < clock.stride:
        return
    overview[clock.filled] = clock.sum / clock.count
    clock.filled, clock.sum, clock.count = clock.filled + 1, 0.0, 0
    if clock.filled == OVERVIEW:
        clock.filled, coarser = OVERVIEW // 2, clock.stride < STRIDES[1]
        for i in range(clock.filled):
            pair = 0.5 * (overview[2 * i] + overview[2 * i + 1])
            overview[i] = pair if coarser else overview[clock.filled + i]
        clock.stride *= 2 if coarser else 1
