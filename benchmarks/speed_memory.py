"""Memory: the daemon's fixed part, each stream's, and `replay`'s."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np
import psutil

from benchmarks.signals import daily_plant, drifting
from benchmarks.speed_daemon import ROUNDS, SECONDS, contender, run
from benchmarks.timing import Row
from simulators import rig
from simulators.load import Load
from simulators.publish import publish

GROUPS, GROUP = 6, 40  # streams come in groups; the first pays for what is loaded once
PIECES, PIECE = 3, 1000  # a stream's messages, and the samples in each; searches run between them
LONG = 3_650_000  # rows


def _megabytes(daemon: rig.Child, searcher: bool = True) -> tuple[float, float]:
    """Its processes' own data, and the library code that they have mapped, counted once.

    The sum is their proportional set size when they run alone. The kernel's figure would be lower
    here, since this process shares the libraries.
    """
    own, data, code = psutil.Process(daemon.process.pid), 0, Counter[str]()
    for process in (own, *own.children(True)):
        if searcher or process.nice() == own.nice():
            maps = process.memory_maps()
            data += sum(each.anonymous for each in maps)
            code |= Counter({each.path: each.rss - each.anonymous for each in maps})
    return data / 1e6, code.total() / 1e6


def idle() -> Iterator[Row]:
    def row(work: str) -> Row:
        data, code = _megabytes(daemon)
        return Row(work, f"{data + code:.0f} MB, of which {code:.0f} are library code", "")

    with contender("rtident", 1) as (url, daemon):
        assert isinstance(daemon, rig.Rtident)
        yield row("an idle daemon with one worker")
        _learn(url, daemon, range(1))
        yield row("the same while its search process runs")


def streams() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as place, rig.Mosquitto(folder := Path(place)) as broker:
        # Samples that wait for a checkpoint take memory too, but not for each stream.
        config = "search_share = 1.0\ncheckpoint_seconds = 5\nworkers = 1"
        with rig.Rtident(folder, broker.url, config) as daemon:
            sizes = []
            for first in range(0, GROUPS * GROUP, GROUP):
                _learn(broker.url, daemon.ready(), range(first, first + GROUP))
                sizes.append(_megabytes(daemon, searcher=False)[0])
    size = (sizes[-1] - sizes[0]) / (GROUPS - 1) / GROUP * 1000
    yield Row("a stream with one input and a season, after its searches", f"{size:.0f} KB", "")


def _learn(url: str, daemon: rig.Rtident, numbers: range) -> None:
    series = {number: np.round(daily_plant(PIECES * PIECE, number), 3).T for number in numbers}
    wanted = daemon.metric("samples_total")
    for piece in range(PIECES):
        messages = []
        for number, rows in series.items():
            own = rows[piece * PIECE :][:PIECE].tolist()
            payload = msgspec.json.encode([{"y": y, "u": u, "t": t} for y, u, t in own])
            messages.append((f"sensors/{number}", payload))
        publish([messages], url, rate=0)
        wanted += PIECE * len(numbers)
        rig.wait_for(lambda: daemon.metric("samples_total") >= wanted)  # noqa: B023
        rig.wait_for(lambda: not daemon.metric("searches_waiting"), "the searches", 1200)


def many() -> Iterator[Row]:
    """Whether a sample costs more when the streams no longer fit the processor's caches."""
    each = {}
    for count in (1000, 10_000):
        with contender("rtident", 1) as (url, _):
            run(url, Load(count, batch=200, messages=count, seconds=600, window=50))
            load = Load(count, messages=10**7, seconds=SECONDS)
            each[count] = 1 / statistics.median(run(url, load).rate for _ in range(ROUNDS))
    figures = f"{each[10_000] * 1e6:.0f} µs a sample", f"1,000 streams: {each[1000] * 1e6:.0f} µs"
    yield Row("10,000 streams", *figures, each[1000] / each[10_000])


def long() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            path := Path(folder, "long.csv"), drifting(LONG), "%.4f", header="y", comments=""
        )
        command = [sys.executable, "-m", "rtident", "replay", str(path), "--output", "y", "--json"]
        peak = 0  # sampled, since the kernel's own figure starts from this process's size
        with psutil.Popen(command, stdout=subprocess.DEVNULL) as child:
            while child.poll() is None:
                peak = max(peak, child.memory_info().rss)
                time.sleep(0.01)
        if child.returncode:
            raise RuntimeError("replay failed")
    yield Row(f"`replay` of {LONG:,} rows, at its peak", f"{peak / 1e6:.0f} MB", "")
