"""A stream's recent samples: a ring of rows (output, then inputs), each with a mark."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtident.jit import Floats, Ints

Marks = NDArray[np.uint8]

BRIDGED = 0  # the output was missing or an outlier, and the row holds its prediction instead
RESUMED = 1  # the first value after a gap: its error says nothing about the parameters
IDLE = 2  # nothing has moved for long, so the filters would only forget
LEARN = 3

BLOCK = 32  # rows written ahead of the filters at a time
SPARE = 64  # rows that the ring has beyond the window, for a block or a horizon


class History(NamedTuple):
    """The k-th row ever written is `rows[k % len(rows)]`. Each signal has its origin taken off."""

    rows: Floats
    marks: Marks
    written: Ints  # one number: the rows so far, bridged ones included

    @classmethod
    def empty(cls, inputs: int, window: int) -> "History":
        size = window + SPARE
        return cls(np.zeros((size, 1 + inputs)), np.zeros(size, np.uint8), np.zeros(1, np.int64))

    @property
    def now(self) -> int:
        """The rows so far. It is the clock by which everything in a stream is planned."""
        return self.written.item()

    @property
    def inputs(self) -> int:
        return int(self.rows.shape[1]) - 1

    def recent(self, most: int) -> tuple[Floats, Marks]:
        """Copies of the last rows and their marks, oldest first."""
        now = self.now
        order = np.arange(now - min(most, now, len(self.rows) - SPARE), now) % len(self.rows)
        return self.rows[order], self.marks[order]

    def resized(self, window: int) -> "History":
        rows, marks = self.recent(window)
        other = History.empty(self.inputs, window)
        order = np.arange(self.now - len(rows), self.now) % len(other.rows)
        other.rows[order], other.marks[order], other.written[0] = rows, marks, self.now
        return other
