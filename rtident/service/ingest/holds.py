"""Repeats the last sample of a source that reports only changes."""

import asyncio
import time
from collections.abc import Callable

import msgspec

from rtident.payloads.sample import Reading
from rtident.service.log.ingest_state import Held

FIRST_HOLD = 1.5  # periods of silence; a source that does keep its beat is never doubled


class Holds:
    """`repeat` is given each held sample, and `end` each stream that has been silent too long."""

    def __init__(
        self, repeat: Callable[[Reading], None], end: Callable[[str], None], expire_seconds: float
    ) -> None:
        self._repeat, self._end, self._expire_seconds = repeat, end, expire_seconds
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._resumed: dict[str, Held] = {}  # those that have had no message since the start
        self._changes: dict[str, Held | None] = {}

    def __len__(self) -> int:
        return len(self._timers)

    def __contains__(self, stream: str) -> bool:
        return stream in self._timers

    def start(self, reading: Reading, t: float, period: float, rule_id: int) -> None:
        """Repeat the reading's last sample, which has the time `t`, unless another comes first."""
        held = Held(latest_at(reading, t, batch=False), t, time.time(), rule_id)
        self._changes[reading.stream] = held
        self._resumed.pop(reading.stream, None)
        self._schedule(held, period, FIRST_HOLD)

    def resume(self, held: Held, period: float) -> None:
        """The beats that nobody was there for are left out. A stream fills such a gap itself."""
        now = time.time()
        missed = max(0.0, now - held.arrival) // period
        self._resumed[held.reading.stream] = held
        self._schedule(held._replace(t=held.t + missed * period, arrival=now), period, FIRST_HOLD)

    def discard(self, stream: str) -> None:
        """One that was saved, and is not resumed."""
        self._changes[stream] = None

    def is_news(self, retained: Reading) -> bool:
        """A retained message is, unless its stream has been heard since or holds that value."""
        if (held := self._resumed.get(retained.stream)) is None:
            return retained.stream not in self
        return latest_at(retained, held.t, batch=False).samples != held.reading.samples

    def take_changes(self) -> list[tuple[str, Held | None]]:
        changes, self._changes = self._changes, {}
        return list(changes.items())

    def stop(self) -> None:
        for timer in self._timers.values():
            timer.cancel()

    def _schedule(self, held: Held, period: float, periods: float) -> None:
        stream = held.reading.stream
        if timer := self._timers.get(stream):
            timer.cancel()
        loop = asyncio.get_running_loop()
        self._timers[stream] = loop.call_later(periods * period, self._beat, held, period)

    def _beat(self, held: Held, period: float) -> None:
        stream = held.reading.stream
        if time.time() - held.arrival > self._expire_seconds:
            del self._timers[stream]
            self._resumed.pop(stream, None)
            self.discard(stream)
            self._end(stream)
        else:
            self._repeat(latest_at(held.reading, held.t + period, batch=False))
            self._schedule(held._replace(t=held.t + period), period, 1.0)


def latest_at(reading: Reading, t: float, batch: bool) -> Reading:
    sample = msgspec.structs.replace(reading.samples[-1], t=t)
    return Reading(reading.stream, [sample], batch, reading.rule)
