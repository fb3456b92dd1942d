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

import psutil
import uvloop

from benchmarks.timing import Row
from simulators import release, rig
from simulators.load import Load, Result, generate

ROUNDS, SECONDS = 21, 1.0  # short and many, since the machine's speed changes by the second
WARM_UP = 5.0
LAST_RELEASE = "0.2.0"
WINDOWS = {1: 500, 100: 50}  # messages kept unanswered, by the samples in each


@contextlib.contextmanager
def contender(name: str, qos: int) -> Iterator[tuple[str, rig.Child]]:
    """A fresh broker's URL, and a peer, the last release or the daemon with a client on it."""
    with tempfile.TemporaryDirectory() as place, rig.Mosquitto(folder := Path(place)) as broker:
        if name in ("echo", "script"):
            command = [sys.executable, "-m", "benchmarks.peers", name, str(broker.port), str(qos)]
            with rig.Child(command, folder / "log") as peer:
                rig.wait_for(lambda: "ready" in peer.log, name)
                yield broker.url, peer
        else:
            old = name == LAST_RELEASE
            config = f'client = "{"aiomqtt" if old else name}"\nqos = {qos}'
            with rig.Rtident(
                folder, broker.url, config, _last_release() if old else None
            ) as daemon:
                yield broker.url, daemon.ready()


@cache
def _last_release() -> dict[str, str]:
    """Its environment. It is compiled beforehand, so that its first search does not do that."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    env = release.export(LAST_RELEASE, folder)
    subprocess.run([sys.executable, "-m", "rtident.precompile"], env=os.environ | env, check=True)
    return env


def run(url: str, load: Load) -> Result:
    result = uvloop.run(generate(url, load))
    if len(result.latencies) != result.sent:
        raise RuntimeError(f"{result.sent - len(result.latencies)} messages got no answer")
    return result


def _turns(names: tuple[str, ...], load: Load) -> dict[str, list[Result]]:
    """All run at once, on brokers of their own, and take turns at the load."""
    with contextlib.ExitStack() as stack:
        urls = {name: stack.enter_context(contender(name, load.qos)) for name in names}
        results: dict[str, list[Result]] = {name: [] for name in names}
        for turn in range(1 + ROUNDS):
            for name, (url, child) in urls.items():
                with _alone([other for _, other in urls.values() if other is not child]):
                    result = run(url, load if turn else replace(load, rate=0, seconds=WARM_UP))
                results[name] += [result] * bool(turn)
    return results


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
    for qos, batch in ((1, 1), (0, 1), (1, 100)):
        load = Load(messages=10**7, seconds=SECONDS, qos=qos, batch=batch, window=WINDOWS[batch])
        results = _turns(("aiomqtt", "script", "gmqtt"), load)
        for client in ("aiomqtt", "gmqtt"):
            ours, peer = results[client], results["script"]
            ratio = statistics.median(a.rate / b.rate for a, b in zip(ours, peer, strict=True))
            size = "one sample" if batch == 1 else f"{batch} samples"
            work = f"{size} a message, QoS {qos}, {client}"
            yield Row(work, _rate(ours, batch), f"the script: {_rate(peer, batch)}", ratio)


def _rate(results: list[Result], batch: int) -> str:
    rate = statistics.median(result.rate for result in results) * batch
    wait = statistics.median(result.latency(50) for result in results)
    return f"{rate:,.0f} samples/s, answered in {wait * 1e3:.0f} ms"


def upgrade() -> Iterator[Row]:
    """Beside the daemon of the last release."""
    for qos, batch in ((1, 1), (0, 1), (1, 100)):
        load = Load(messages=10**7, seconds=SECONDS, qos=qos, batch=batch, window=WINDOWS[batch])
        ours, old = _turns(("aiomqtt", LAST_RELEASE), load).values()
        ratio = statistics.median(a.rate / b.rate for a, b in zip(ours, old, strict=True))
        work = f"{batch} a message, QoS {qos}"
        yield Row(work, _rate(ours, batch), f"{LAST_RELEASE}: {_rate(old, batch)}", ratio)


def writes() -> Iterator[Row]:
    """The journal's growth, and the pages that the daemon's process has the disk write for it."""
    with contender("aiomqtt", 1) as (url, daemon):
        assert isinstance(daemon, rig.Rtident)
        process, state = psutil.Process(daemon.process.pid), daemon.state

        def written() -> tuple[int, int]:
            size = sum(path.stat().st_size for path in state.glob("journal-*"))
            return size, process.io_counters().write_bytes

        for rate, batch in ((2, 1), (100, 1), (10, 100)):
            before, load = written(), Load(streams=1, batch=batch, rate=rate, seconds=10.0)
            result = run(url, load if batch > 1 else replace(load, streams=100))
            size, pages = (now - then for now, then in zip(written(), before, strict=True))
            each, day = size / result.sent / batch, pages / result.seconds * 86_400 / 1e9
            work = f"journal, {rate} messages/s of {batch}"
            yield Row(work, f"{each:.0f} bytes a sample", f"{day:.1f} GB a day")


def latency() -> Iterator[Row]:
    results = _turns(("aiomqtt", "echo"), Load(streams=20, rate=500, seconds=SECONDS))
    for percentile in (50, 99):
        ours, echo = (statistics.median(r.latency(percentile) for r in e) for e in results.values())
        work = f"latency at 500 messages/s, {percentile}th percentile"
        yield Row(work, f"{ours * 1e3:.2f} ms", f"an echo loop: {echo * 1e3:.2f} ms", echo / ours)
