"""Writes raw samples into the history, with missing values and outliers bridged."""

from typing import Any, NamedTuple

import numpy as np

from rtident.jit import Floats, Table, compiled_inner
from rtident.online.clean import outliers as outlier_filter
from rtident.online.clean.history import BRIDGED, IDLE, LEARN, RESUMED, History
from rtident.online.clean.outliers import JUMP, OUTLIER_FILTER, TRUSTING
from rtident.online.clean.signals import RATE, SIGNAL, next_input, observe, take_input

STILL = 32  # equal rows, after which the filters pause, since more would only make them forget
LONG_GAP = 3  # after this many bridged rows, the next error says nothing about the parameters
FREE_RUN = 48  # rows for which a model may run on its own predictions; then the value is held


class Cleaner(NamedTuple):
    outliers: Table  # one OUTLIER_FILTER
    signals: Table  # a SIGNAL for the output, then one for each input

    @classmethod
    def start(cls, inputs: int) -> "Cleaner":
        return cls(np.zeros(1, OUTLIER_FILTER), np.zeros(1 + inputs, SIGNAL))


@compiled_inner
def admit(
    cleaner: Cleaner, history: History, expected: float, samples: Floats, next_inputs: Floats
) -> int:
    """Write rows for the first samples, and say how many. `expected` is for the first of them.

    A sample is a row of y, the inputs, and the next inputs (NaN where unknown). The run stops
    before a sample that can only be judged by its prediction, so no result depends on batching.
    """
    outliers, output, rows = cleaner.outliers[0], cleaner.signals[0], history.rows
    for i in range(len(samples)):
        row, raw = history.written[0] % len(rows), samples[i, 0]
        if output.values == 0:
            output.origin = raw
        last = rows[row - 1, 0]
        ordinary = outlier_filter.is_ordinary(outliers, output, raw - output.origin, last)
        if i and not (ordinary and outlier_filter.state_of(outliers) == TRUSTING):
            return i

        moved = _write_inputs(cleaner, rows, row, samples[i], next_inputs[i])
        believed = outlier_filter.believes(outliers, output, history, raw, expected, ordinary)
        history.written[0] += 1
        if not believed:
            rows[row, 0] = expected if outliers.bridged < FREE_RUN else last
            history.marks[row] = BRIDGED
            outliers.bridged += 1
            return 1
        rows[row, 0] = raw - output.origin
        history.marks[row] = _mark(outliers, output, rows[row, 0], rows[row - 1, 0], moved)
        outliers.bridged = 0
    return len(samples)


@compiled_inner
def _write_inputs(
    cleaner: Cleaner, rows: Floats, row: int, sample: Floats, next_inputs: Floats
) -> bool:
    """Say whether any of them moved."""
    outliers, inputs, moved = cleaner.outliers[0], len(next_inputs), False
    outliers.calm_inputs += 1
    for column in range(1, inputs + 1):
        signal, before = cleaner.signals[column], rows[row - 1, column]
        now = rows[row, column] = take_input(signal, sample[column], before)
        if abs(now - before) > JUMP * signal.activity:
            outliers.calm_inputs = 0
        signal.activity += RATE * (abs(now - before) - signal.activity)
        moved |= now != before
        next_inputs[column - 1] = next_input(signal, sample[inputs + column], now)
    return moved


@compiled_inner
def _mark(outliers: Any, output: Any, value: float, last: float, input_moved: bool) -> int:
    """Note a value that was believed, and say what the filters may do with it."""
    observe(output, value, last)
    outliers.still = 0 if input_moved or value != last else outliers.still + 1
    if outliers.bridged >= LONG_GAP:
        return RESUMED
    return IDLE if outliers.still > STILL or output.moves == 0 else LEARN
