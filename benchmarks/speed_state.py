"""What the daemon writes in a day, and how long it takes to come back after kill -9."""

import signal
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.signals import daily_plant
from benchmarks.speed_daemon import run
from benchmarks.timing import Row, bytes_written
from rtident import Stream
from rtident.service.log.storage import Snapshot
from rtident.service.standalone import LOG_BYTES, LOG_BYTES_FOR_A_STREAM
from rtident.service.state.checkpoint import Checkpoint
from simulators import rig
from simulators.load import Load

MINUTES = 1440  # in a day. Each stream has a sample in each.
AGE = 10_000  # samples that each stream has had before, which fill its window and plant history
REAL_SECONDS = 20.0  # at the real rate
NEARLY = 0.97  # of the journal that asks for a checkpoint


class _Site:
    """A daemon with mature streams, each with one input, times and a daily cycle."""

    def __init__(self, folder: Path, url: str, streams: int) -> None:
        self._url, self.streams = url, streams
        self.daemon = rig.Rtident(folder, url, "workers = 1")
        self.minutes = 0  # that have been published

        y, u, t = np.round(daily_plant(AGE + MINUTES), 3)
        stream = Stream(inputs=1)
        stream.update_many(y[:AGE], u[:AGE], t=t[:AGE])
        state, now = stream.to_bytes(), time.time()
        self.daemon.state.mkdir()
        Checkpoint(self.daemon.state).save(
            Snapshot(f"sensors/load/{number}", 0, AGE, now, state) for number in range(streams)
        )
        coming = np.column_stack([y, u, t])[AGE:].tolist()
        self._payloads = [msgspec.json.encode({"y": y, "u": u, "t": t}) for y, u, t in coming]

    def publish_minute(self, rate: float = 0.0, seconds: float = 600.0) -> float:
        """One sample for each stream, or for as many as there is time for. Gives the seconds."""
        load = Load(self.streams, messages=self.streams, seconds=seconds, rate=rate)
        self.minutes += 1
        return run(self._url, load, [self._payloads[self.minutes - 1]]).seconds

    def written_so_far(self) -> int:
        return bytes_written(self.daemon.state)

    def journal_bytes(self) -> int:
        return sum(path.stat().st_size for path in self.daemon.state.glob("journal-*"))

    def restart(self) -> float:
        """Kill it, and give the seconds until it is ready again."""
        self.daemon.stop(signal.SIGKILL)
        began = time.perf_counter()
        self.daemon.start()
        rig.wait_for(lambda: self.daemon.get("/readyz")[0] == 200, "the restart", 600)
        return time.perf_counter() - began


def day() -> Iterator[Row]:
    """Samples come as fast as they are answered, up to a checkpoint or for a whole day.

    At the real rate, the journal's last page is written again and again before it is full. That
    is measured apart, and added to what the checkpoints write.
    """
    for streams in (100, 10_000):
        with tempfile.TemporaryDirectory() as place, rig.Mosquitto(folder := Path(place)) as broker:
            site = _Site(folder, broker.url, streams)
            with site.daemon:
                yield from _day(site)


def _day(site: _Site) -> Iterator[Row]:
    daemon, work = site.daemon, f"{site.streams:,} streams with a sample a minute"
    budget = max(LOG_BYTES, LOG_BYTES_FOR_A_STREAM * site.streams)
    rig.wait_for(lambda: daemon.get("/readyz")[0] == 200, "the start", 600)
    site.publish_minute()
    before = site.written_so_far()
    seconds = site.publish_minute(site.streams / 60, REAL_SECONDS)
    journal = (site.written_so_far() - before) / seconds * 86_400

    while site.journal_bytes() < NEARLY * budget and site.minutes < MINUTES - 1:
        site.publish_minute()
    size = site.journal_bytes()
    yield Row(
        f"{work}: ready after kill -9", f"{site.restart():.0f} s", f"{size / 1e6:.0f} MB of journal"
    )

    before, saved = site.written_so_far(), Checkpoint(daemon.state).path
    unchanged = saved.stat().st_mtime
    while saved.stat().st_mtime == unchanged and site.minutes < MINUTES:
        site.publish_minute()
    if site.minutes == MINUTES:  # the journal is still short, so the day's end asks for one
        daemon.config.write_text("workers = 1\ncheckpoint_seconds = 1")
        site.restart()
    rig.wait_for(lambda: daemon.metric("checkpoints_total"), "the checkpoint", 600)
    checkpoints = (site.written_so_far() - before) * MINUTES / site.minutes
    parts = f"journal {journal / 1e9:.2f} GB; a checkpoint every {site.minutes} minutes"
    yield Row(f"{work}: written in a day", f"{(journal + checkpoints) / 1e9:.2f} GB", parts)
