"""The samples that plant fits learn from: the latest at the full rate, and older ones as means.

A finished block is kept as 16-bit codes between its own lowest and highest value, which is a
quarter of the memory. The codes are companded, as telephone audio is: they are evenly spaced near
the block's ordinary readings, and logarithmically far from them. So an error code of 9.9e37 costs
its neighbours nothing that a sensor resolves.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtident.jit import Floats, Ints, compiled_inner

BLOCK = 64
# Samples in a row, and blocks kept, for each level: 6,400, 32,768 and 262,144 samples.
STRIDES = (1, 32, 512)
BLOCKS = (100, 16, 8)
FIRST_BLOCK = (0, 100, 116)
WINDOW = BLOCK * BLOCKS[0]
MISSING = 65535
# What a block's codes stand for. They are even in asinh((value − CENTRE) / SCALE).
LOW, HIGH, CENTRE, SCALE = RANGE_FIELDS = range(4)
# The scale is this many times a block's smallest change. Even beside 9.9e37, the codes near the
# centre are then a seventh of that change apart.
SCALE_IN_CHANGES = 100.0
# Anything larger is kept as missing. Some devices send the largest float for "no reading".
LARGEST = 1e305


class PlantHistory(NamedTuple):
    """Signals are the output, each input, the intervals, and the setpoint if one has ever come.

    An interval is the seconds since the sample before. It is NaN without times, and 0 in a row that
    stands for a sample that never came.
    """

    #: How many samples have come.
    samples: Ints
    #: The unfinished block of each level: (levels, signals, BLOCK).
    open: Floats
    #: The finished blocks of all levels, each a ring: (blocks, signals, BLOCK).
    codes: NDArray[np.uint16]
    #: (blocks, signals, RANGE_FIELDS).
    ranges: Floats


def new_history(inputs: int) -> PlantHistory:
    signals = inputs + 2 if inputs else 1
    return PlantHistory(
        np.zeros(1, np.int64),
        np.zeros((len(STRIDES), signals, BLOCK)),
        np.zeros((sum(BLOCKS), signals, BLOCK), np.uint16),
        np.zeros((sum(BLOCKS), signals, len(RANGE_FIELDS))),
    )


def with_another_signal(history: PlantHistory) -> PlantHistory:
    """It is missing in the samples so far."""
    one_more = (0, 0), (0, 1), (0, 0)
    return PlantHistory(
        history.samples,
        np.pad(history.open, one_more, constant_values=np.nan),
        np.pad(history.codes, one_more, constant_values=MISSING),
        np.pad(history.ranges, one_more),
    )


@compiled_inner
def record_sample(
    history: PlantHistory, y: float, u: Floats, interval: float, setpoint: float
) -> None:
    """Add one sample as it was measured, with NaN for whatever is missing."""
    count, latest = history.samples[0], history.open
    latest[0, 0, count % BLOCK] = y
    for index in range(latest.shape[1] - 1):
        other = interval if index == len(u) else setpoint
        latest[0, index + 1, count % BLOCK] = u[index] if index < len(u) else other
    history.samples[0] = count + 1
    if (count + 1) % STRIDES[1] == 0:
        _roll_up(count + 1, latest, history.codes, history.ranges)


@compiled_inner
def _roll_up(count: int, latest: Floats, codes: NDArray[np.uint16], ranges: Floats) -> None:
    """Hand finished means to the next level, and pack each block that is full."""
    for level in range(len(STRIDES)):
        if count % STRIDES[level]:
            return
        rows = count // STRIDES[level]
        end = (rows - 1) % BLOCK + 1
        for signal in range(latest.shape[1]):
            if level + 1 < len(STRIDES) and count % STRIDES[level + 1] == 0:
                total, known, group = 0.0, 0, STRIDES[level + 1] // STRIDES[level]
                for row in range(end - group, end):
                    if np.isfinite(latest[level, signal, row]):
                        total += latest[level, signal, row]
                        known += 1
                slot = (count // STRIDES[level + 1] - 1) % BLOCK
                latest[level + 1, signal, slot] = total / known if 2 * known >= group else np.nan
            if end == BLOCK:
                block = FIRST_BLOCK[level] + (rows // BLOCK - 1) % BLOCKS[level]
                _pack(latest[level, signal], codes[block, signal], ranges[block, signal])


@compiled_inner
def _pack(values: Floats, codes: NDArray[np.uint16], ranges: Floats) -> None:
    """The centre is where two readings in a row are closest without being equal.

    That is among ordinary readings, since error codes repeat exactly or differ wildly.
    """
    low, high, centre = np.inf, -np.inf, 0.0
    smallest_change, last = np.inf, np.nan
    for value in values:
        if abs(value) < LARGEST:
            low, high = min(low, value), max(high, value)
            if 0.0 < abs(value - last) < smallest_change:
                centre, smallest_change = value, abs(value - last)
            last = value
    if smallest_change < np.inf:
        # Within these limits nothing overflows.
        scale = min(max(SCALE_IN_CHANGES * smallest_change, 1e-300 * (high - low)), 1e300)
    else:
        centre, scale = low, 1.0
    ranges[LOW], ranges[HIGH], ranges[CENTRE], ranges[SCALE] = low, high, centre, scale
    first, last = math.asinh((low - centre) / scale), math.asinh((high - centre) / scale)
    for row in range(len(values)):
        above_first = math.asinh((values[row] - centre) / scale) - first
        share = above_first / (last - first) if last > first else 0.0
        codes[row] = int(share * (MISSING - 1) + 0.5) if low <= values[row] <= high else MISSING


def _unpacked(codes: NDArray[np.uint16], ranges: Floats) -> Floats:
    low, high, centre, scale = (ranges[..., field, None] for field in RANGE_FIELDS)
    with np.errstate(all="ignore"):  # a block with no values has no range
        first, last = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
        values = centre + scale * np.sinh(first + codes * ((last - first) / (MISSING - 1)))
    # The extremes come back exactly, so that a value that is held stays equal from block to block.
    return np.select(
        [codes == 0, codes == MISSING - 1, codes == MISSING], [low, high, np.nan], values
    )


def signals_since(history: PlantHistory, start: int, level: int = 0) -> tuple[Floats, int]:
    """A level's rows from sample `start` on, as far as it has them, and their first sample."""
    stride = STRIDES[level]
    finished, waiting = divmod(int(history.samples[0]) // stride, BLOCK)
    first = min(
        max(-(-start // stride), (finished - BLOCKS[level]) * BLOCK, 0), finished * BLOCK + waiting
    )
    blocks = FIRST_BLOCK[level] + np.arange(first // BLOCK, finished) % BLOCKS[level]
    values = _unpacked(history.codes[blocks], history.ranges[blocks])
    packed = values.transpose(1, 0, 2).reshape(values.shape[1], -1)
    signals = np.concatenate([packed, history.open[level, :, :waiting]], axis=1)
    return signals[:, first % BLOCK :], first * stride


def input_ranges(history: PlantHistory, inputs: int, start: int) -> list[float]:
    """How far each input has ranged in the finished blocks that hold samples from `start` on."""
    finished = int(history.samples[0]) // BLOCK
    blocks = range(max(start // BLOCK, finished - BLOCKS[0], 0), finished)
    # This runs often on two or three blocks, where plain Python is the faster.
    rows = [history.ranges[block % BLOCKS[0]].tolist() for block in blocks]
    ranges = []
    for signal in range(1, 1 + inputs):
        low = min([row[signal][LOW] for row in rows], default=0.0)
        ranges.append(max([0.0, *(row[signal][HIGH] - low for row in rows)]))
    return ranges
