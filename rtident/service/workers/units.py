"""The `units` placement: one bank's filter groups, spread over processes a block at a time.

The worker keeps the state. For each block it lends some groups to helpers through shared memory,
runs the others itself, and copies the loans back. A helper holds nothing, so when one dies the
worker runs that block itself and starts another.
"""

import contextlib
import mmap
import os
import tempfile
from itertools import pairwise
from typing import Any, NamedTuple

import multiprocess.reduction
import numpy as np

from rtident.jit import Floats, Ints
from rtident.online.clean.history import BLOCK, History
from rtident.online.rls.group import Groups, run_groups
from rtident.online.rls.simd import WIDTH
from rtident.service.logger import logger
from rtident.service.workers import process

PATIENCE = 0.9  # seconds for a block; under the least worker timeout, so the worker is not blamed


class _Loan(NamedTuple):
    """The arguments of `run_groups`, laid out in the shared area."""

    groups: Groups
    history: History
    first_row: int
    next_inputs: Floats
    forecasts: Floats

    @classmethod
    def within(cls, area: Any, sizes: Ints) -> "_Loan":
        floats, count, ring, columns, rows, first_row = sizes[:6].tolist()
        lengths = (
            floats,
            count + 1,
            ring * columns,
            ring,
            rows * (columns - 1),
            rows * count * WIDTH,
        )
        ends = np.cumsum(lengths).tolist()
        memory, starts, past, marks, next_inputs, forecasts = np.split(
            np.frombuffer(area, np.float64, ends[-1]), ends[:-1]
        )
        unused = np.zeros(1, np.int64)
        return cls(
            Groups(memory, starts.view(np.int64)),
            History(past.reshape(ring, columns), marks.view(np.uint8)[:ring], unused),
            first_row,
            next_inputs.reshape(rows, columns - 1),
            forecasts.reshape(rows, count * WIDTH),
        )


def main(connection: Any) -> None:
    handle = multiprocess.reduction.recv_handle(connection)
    run_groups(*_Loan.within(bytearray(8), np.array([0, 0, 0, 1, 0, 0])))  # loads the kernel
    connection.send_bytes(b"ready")
    area = None
    while True:
        sizes = np.frombuffer(connection.recv_bytes(), np.int64)
        if area is None or len(area) != sizes[-1]:
            area = mmap.mmap(handle, int(sizes[-1]))
        run_groups(*_Loan.within(area, sizes))
        connection.send_bytes(b"done")


class _Helper:
    def __init__(self) -> None:
        self._handle = _shared_file()
        self._area: Any = b""
        self._start()

    def _start(self) -> None:
        self._process, self._connection = process.spawn(__name__)
        multiprocess.reduction.send_handle(self._connection, self._handle, self._process.pid)
        self._ready = False

    def ready(self, wait: float | None = 0.0) -> bool:
        self._ready = self._ready or (self._connection.poll(wait) and self._answered(0.0))
        return self._ready

    def lend(self, groups: Groups, history: History, first_row: int, next_inputs: Floats) -> None:
        starts, rows = groups.starts, history.rows
        self._own = own = groups.memory[starts[0] : starts[-1]]
        needed = 8 * (
            own.size + 2 * rows.size + len(starts) * (1 + BLOCK * WIDTH) + next_inputs.size
        )
        if needed > len(self._area):
            os.ftruncate(self._handle, 2 * needed)
            self._area = mmap.mmap(self._handle, 2 * needed)
        sizes = np.array(
            [len(own), len(starts) - 1, *rows.shape, len(next_inputs), first_row, len(self._area)]
        )
        self._loan = loan = _Loan.within(self._area, sizes)
        loan.groups.memory[:], loan.groups.starts[:] = own, starts - starts[0]
        loan.history.rows[:], loan.history.marks[:] = rows, history.marks
        loan.next_inputs[:] = next_inputs
        with contextlib.suppress(OSError):  # a dead helper shows when we collect
            self._connection.send_bytes(sizes.tobytes())

    def collect(self) -> Floats | None:
        """The lent groups' forecasts, with their state copied back; None if the helper failed."""
        if not self._answered(PATIENCE):
            return None
        self._own[:] = self._loan.groups.memory
        return self._loan.forecasts

    def _answered(self, wait: float) -> bool:
        with contextlib.suppress(EOFError, OSError):
            if self._connection.poll(wait) and self._connection.recv_bytes():
                return True
        logger.warning("a helper process for λ units died or hung, and is replaced")
        self.close()
        self._start()
        return False

    def close(self) -> None:
        process.end(self._process)
        self._connection.close()


def _shared_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("rtident-units")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class UnitSpreader:
    def __init__(self, helpers: int) -> None:
        self._helpers = [_Helper() for _ in range(helpers)]
        for helper in self._helpers:
            helper.ready(wait=None)

    def close(self) -> None:
        for helper in self._helpers:
            helper.close()

    def run_groups(
        self,
        groups: Groups,
        history: History,
        first_row: int,
        next_inputs: Floats,
        forecasts: Floats,
    ) -> None:
        """Cut the groups into runs of about equal size: the first is ours, the others are lent."""
        helpers = [helper for helper in self._helpers if helper.ready()]
        shares = np.linspace(0, groups.starts[-1], len(helpers) + 2)
        cuts = np.unique(np.abs(groups.starts - shares[:, None]).argmin(axis=1)).tolist()
        runs = [Groups(groups.memory, groups.starts[a : b + 1]) for a, b in pairwise(cuts)]
        for helper, run in zip(helpers, runs[1:], strict=False):
            helper.lend(run, history, first_row, next_inputs)
        parts = []
        for owner, run in zip([None, *helpers], runs, strict=False):
            part = owner.collect() if owner else None
            if part is None:
                part = np.empty((len(next_inputs), (len(run.starts) - 1) * WIDTH))
                run_groups(run, history, first_row, next_inputs, part)
            parts.append(part)
        np.concatenate(parts, axis=1, out=forecasts)
