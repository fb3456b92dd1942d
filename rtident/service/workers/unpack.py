"""From the packed tables of `log/columns.py` to the arrays that a stream takes."""

import math
from typing import Self

import numpy as np
from msgspec import Struct

from rtident.jit import Floats
from rtident.service.log.columns import INPUT_COUNT, NEXT_INPUTS, SETPOINT, TIME
from rtident.service.log.entries import PackedSamples

_DOUBLE = np.dtype("<f8")


class Columns(Struct, gc=False):
    """Each has a row for each sample, and NaN for what is missing."""

    signals: Floats  # y, the inputs and the next inputs
    times: Floats | None
    setpoints: Floats | None
    arrivals: Floats
    input_counts: list[int]  # how many inputs each sample brought

    def rows(self, first: int, end: int, inputs: int) -> Self:
        """These rows with so many inputs: surplus ones are cut off, and others are missing."""
        part, had = slice(first, end), self.signals.shape[1] // 2
        both = min(had, inputs)
        signals = np.full((end - first, 1 + 2 * inputs), np.nan)
        signals[:, : 1 + both] = self.signals[part, : 1 + both]
        signals[:, 1 + inputs :][:, :both] = self.signals[part, 1 + had :][:, :both]
        return type(self)(
            signals,
            None if self.times is None else self.times[part],
            None if self.setpoints is None else self.setpoints[part],
            self.arrivals[part],
            self.input_counts[part],
        )


def unpack(messages: list[PackedSamples], all_arrivals: bool = False) -> Columns:
    """The messages must have the same inputs and optional columns.

    The arrival of a message with several samples says little of when each was taken, so it is
    given only with `all_arrivals`.
    """
    inputs, optional = messages[0].inputs, messages[0].optional_columns
    tables, arrivals = [], []
    for message in messages:
        tables.append(message.table)
        arrival = message.arrival if message.count == 1 or all_arrivals else math.nan
        arrivals += [arrival] * message.count
    count, given = len(arrivals), 1 + inputs * (2 if optional & NEXT_INPUTS else 1)
    content = b"".join(tables)
    table = np.ndarray((count, len(content) // count // 8), _DOUBLE, content)

    signals = np.empty((count, 1 + 2 * inputs))
    signals.fill(math.nan)
    signals[:, :given] = table[:, :given] if optional & ~NEXT_INPUTS else table
    times = table[:, given].astype(float) if optional & TIME else None
    setpoints = None
    if optional & SETPOINT:
        setpoints = table[:, given if times is None else given + 1].astype(float)
    input_counts = table[:, -1].astype(int).tolist() if optional & INPUT_COUNT else [inputs] * count
    return Columns(signals, times, setpoints, np.array(arrivals), input_counts)
