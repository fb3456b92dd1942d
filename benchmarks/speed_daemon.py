"""The daemon's speed, through a Mosquitto on loopback."""

import atexit
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil
import uvloop

from benchmarks.timing import Row, bytes_written, processor_seconds
from simulators import release, rig
from simulators.load import Load, Result, generate
from simulators.release import LAST_RELEASE

ROUNDS, SECONDS = 15, 1.0  # short and many, since the machine's speed changes by the second
WARM_UP = 5.0
WINDOWS = {1: 500, 100: 50}  # messages kept unanswered, by the samples in each


@contextlib.contextmanager
def contender(name: str, qos: int) -> Iterator[tuple[str, rig.Child]]:
    """A fresh broker's URL, and a peer, the last release or today's daemon on it."""
    with tempfile.TemporaryDirectory() as place, rig.Mosquitto(folder := Path(place)) as broker:
        if name in ("echo", "script"):
            command = [sys.executable, "-m", "benchmarks.peers", name, str(broker.port), str(qos)]
            with rig.Child(command, folder / "log") as peer:
                rig.wait_for(lambda: "ready" in peer.log, name)
                yield broker.url, peer
        else:
            env = _last_release() if name == LAST_RELEASE else None
            with rig.Rtident(folder, broker.url, f"qos = {qos}", env) as daemon:
                yield broker.url, daemon.ready()


@cache
def _last_release() -> dict[str, str]:
    """Its environment. It is compiled beforehand, so that its first search does not do that."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    env = release.export(LAST_RELEASE, folder)
    subprocess.run([sys.executable, "-m", "rtident.precompile"], env=os.environ | env, check=True)
    return env


def run(url: str, load: Load, pool: list[bytes] | None = None) -> Result:
    result = uvloop.run(generate(url, load, pool))
    if len(result.latencies) != result.sent:
        raise RuntimeError(f"{result.sent - len(result.latencies)} messages got no answer")
    return result


class Measured(NamedTuple):
    result: Result
    processor_seconds: float  # for each message


def _turns(names: tuple[str, ...], load: Load) -> dict[str, list[Measured]]:
    """All run at once, on brokers of their own, and take turns at the load."""
    with contextlib.ExitStack() as stack:
        urls = {name: stack.enter_context(contender(name, load.qos)) for name in names}
        turns: dict[str, list[Measured]] = {name: [] for name in names}
        for number in range(1 + ROUNDS):
            for name, (url, child) in urls.items():
                with _alone([other for _, other in urls.values() if other is not child]):
                    before = processor_seconds([child])
                    result = run(url, load if number else replace(load, rate=0, seconds=WARM_UP))
                    used = processor_seconds([child]) - before
                if number:
                    turns[name].append(Measured(result, used / result.sent))
    return turns


@contextlib.contextmanager
def _alone(others: list[rig.Child]) -> Iterator[None]:
    """The others' search processes would go on with their queues."""
    own = psutil.Process().nice()
    family = [p for child in others for p in psutil.Process(child.process.pid).children()]
    searchers = [process for process in family if process.nice() > own]
    for process in searchers:
        process.suspend()
    try:
        yield
    finally:
        for process in searchers:
            process.resume()


def rates() -> Iterator[Row]:
    """Beside the script, and beside the daemon of the last release."""
    for qos, batch in ((1, 1), (0, 1), (1, 100)):
        load = Load(messages=10**7, seconds=SECONDS, qos=qos, batch=batch, window=WINDOWS[batch])
        turns = _turns(("rtident", "script", LAST_RELEASE), load)
        work = f"{'one sample' if batch == 1 else f'{batch} samples'} a message, QoS {qos}"
        ours = turns.pop("rtident")
        for name, peer in turns.items():
            pairs = list(zip(ours, peer, strict=True))
            ratio = statistics.median(a.result.rate / b.result.rate for a, b in pairs)
            yield Row(work, _rate(ours, batch), f"{name}: {_rate(peer, batch)}", ratio)
            ratio = statistics.median(b.processor_seconds / a.processor_seconds for a, b in pairs)
            costs = _cost(ours, batch), f"{name}: {_cost(peer, batch)}"
            yield Row("the same: processor time, searches apart", *costs, ratio)


def _rate(turns: list[Measured], batch: int) -> str:
    rate = statistics.median(turn.result.rate for turn in turns) * batch
    wait = statistics.median(turn.result.latency(50) for turn in turns)
    return f"{rate:,.0f} samples/s, answered in {wait * 1e3:.0f} ms"


def _cost(turns: list[Measured], batch: int) -> str:
    seconds = statistics.median(turn.processor_seconds for turn in turns) / batch
    return f"{seconds * 1e6:.1f} µs a sample"


def writes() -> Iterator[Row]:
    """The journal's growth, and what the disk writes for it."""
    with contender("rtident", 1) as (url, daemon):
        assert isinstance(daemon, rig.Rtident)
        state = daemon.state

        def written() -> tuple[int, int]:
            size = sum(len(path.read_bytes().rstrip(b"\0")) for path in state.glob("journal-*"))
            return size, bytes_written(state)

        for rate, batch in ((2, 1), (100, 1), (10, 100)):
            before, load = written(), Load(streams=1, batch=batch, rate=rate, seconds=10.0)
            result = run(url, load if batch > 1 else replace(load, streams=100))
            size, pages = (now - then for now, then in zip(written(), before, strict=True))
            each, day = size / result.sent / batch, pages / result.seconds * 86_400 / 1e9
            work = f"journal, {rate} messages/s of {batch}"
            yield Row(work, f"{each:.0f} bytes a sample", f"{day:.1f} GB a day")


def latency() -> Iterator[Row]:
    results = _turns(("rtident", "echo"), Load(streams=20, rate=500, seconds=SECONDS))
    for percentile in (50, 99):
        ours, echo = (
            statistics.median(t.result.latency(percentile) for t in e) for e in results.values()
        )
        work = f"latency at 500 messages/s, {percentile}th percentile"
        yield Row(work, f"{ours * 1e3:.2f} ms", f"an echo loop: {echo * 1e3:.2f} ms", echo / ours)
