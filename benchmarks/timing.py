"""A row of the speed table, and how a time is taken."""

import contextlib
import os
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import psutil

from simulators import rig

REPEATS = 5


class Row(NamedTuple):
    work: str
    ours: str
    beside: str
    ratio: float | None = None


def seconds(*contenders: Callable[[], object], repeats: int = REPEATS) -> list[float]:
    """Each one's median time. They take turns, after a run of each that is not counted."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(1 + repeats):
        for own, run in zip(times, contenders, strict=True):
            began = time.perf_counter()
            run()
            own.append(time.perf_counter() - began)
    return [statistics.median(own[1:]) for own in times]


def bytes_written(folder: Path) -> int:
    """To the disk that holds it, by any process, with the file system's own records.

    Linux's count for one process is no measure: it adds megabytes for a page in a large cache unit.
    """
    os.sync()
    device = folder.stat().st_dev
    counters = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    if not counters.exists():
        raise RuntimeError(f"{folder} is not on a disk: set TMPDIR to a folder that is")
    return 512 * int(counters.read_text().split()[6])


def processor_seconds(children: Iterable[rig.Child]) -> float:
    """With their workers. The search process, which has a lower priority, is left out."""
    total = 0.0
    for parent in (psutil.Process(child.process.pid) for child in children):
        for process in (parent, *parent.children()):
            with contextlib.suppress(psutil.Error):
                if process.nice() == parent.nice():
                    total += sum(process.cpu_times()[:2])
    return total
