"""Holds a topic's times up against the arrivals of its messages.

That shows a clock that stands still, a list that is a forecast, and a field that is a clock.
"""

from dataclasses import dataclass

import msgspec

from rtident.parsing.times import PER_SECOND
from rtident.payloads.findings import Advice, Findings, rule_text
from rtident.payloads.memory import Memory
from rtident.payloads.sample import Reading, Sample

# No clock that runs is coarser than this, or further from the arrival without a reason.
COARSEST = 120.0  # seconds
# Changes of the value under one time that show a stopped clock: after so long, and from the start.
CHANGES, FIRST_CHANGES = 2, 6
# A forecast has so many times, and reaches this far ahead and from its first.
FORECAST_SAMPLES, FORECAST_SECONDS = 4, 3600.0
# A field is a clock once it has kept up with so many arrivals, within this share.
CLOCK_MESSAGES, CLOCK_ERROR = 8, 0.03
LONGEST_REST = 2.0  # seconds for which a clock may show one value


@dataclass(slots=True)
class _Stamp:
    """A stream's latest time, and what has come under it."""

    t: float
    y: float | None
    since: float  # its first arrival
    changes: int = 0
    is_first: bool = True
    stopped: bool = False


@dataclass(slots=True)
class _Count:
    """A field that has risen with the arrivals since it had its `first` value, at `since`."""

    first: float
    since: float
    last: float
    messages: int = 1
    is_clock: bool = False


class Clocks:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._stamps: Memory[str, _Stamp] = Memory()
        self._middles: Memory[str, Sample] = Memory()  # of each stream's last list
        self._counts: Memory[str, _Count | None] = Memory()  # None for a measurement

    def checked(self, topic: str, stream: str, sample: Sample, now: float) -> Sample:
        """A sample that came alone. It loses its time while its clock stands still."""
        if sample.t is None:
            return sample
        stamp = self._stamps.get(stream)
        if stamp is None:
            self._stamps.store(stream, _Stamp(sample.t, sample.y, now))
        elif stamp.t != sample.t:
            if stamp.stopped:
                self._findings.withdraw(topic, "clock")
            stamp.t, stamp.y, stamp.since, stamp.changes = sample.t, sample.y, now, 0
            stamp.is_first = stamp.stopped = False
        elif stamp.stopped or self._has_stopped(topic, stamp, sample.y, now):
            return msgspec.structs.replace(sample, t=None)
        return sample

    def _has_stopped(self, topic: str, stamp: _Stamp, y: float | None, now: float) -> bool:
        """A gateway that sends its last reading again changes neither the time nor the value."""
        stamp.changes, stamp.y = stamp.changes + (y != stamp.y), y
        never_ran = stamp.is_first and abs(now - stamp.t) > COARSEST
        stamp.stopped = (stamp.changes >= CHANGES and now - stamp.since > COARSEST) or (
            stamp.changes >= FIRST_CHANGES and never_ran
        )
        if stamp.stopped:
            warning = "the device's clock stands still, so the time of arrival is used"
            self._findings.warn(Advice(topic, "clock", warning))
        return stamp.stopped

    def check_list(self, topic: str, reading: Reading, now: float) -> None:
        """Warn of a forecast: its times lie ahead, or come again with other values."""
        values = {sample.t: sample.y for sample in reading.samples if sample.t is not None}
        if not FORECAST_SAMPLES <= len(values) == len(reading.samples):
            return
        before = self._middles.get(reading.stream)
        self._middles.store(reading.stream, reading.samples[len(values) // 2])
        revised = before and before.t in values and values.get(before.t or 0.0) != before.y
        ahead = min(max(values) - now, max(values) - min(values)) > FORECAST_SECONDS
        if revised or (ahead and not reading.batch):
            why = "are in the future" if ahead else "come again with other values"
            warning = (
                f"the stream {reading.stream} looks like a forecast, not a measurement: the times "
                f"in its list {why}. This rule leaves the topic out"
            )
            rule = rule_text({"topic": topic, "ignore": True})
            self._findings.warn(Advice(topic, "forecast", warning, rule))

    def is_clock(self, stream: str, y: float | None, now: float) -> bool:
        """Whether a field rises with the arrivals, as an uptime does, and never rests."""
        if y is None:
            return False
        if stream not in self._counts:
            is_epoch = any(abs(y / unit - now) < COARSEST < now for unit in PER_SECOND)
            self._counts.store(stream, _Count(y, now, y, is_clock=is_epoch))
            return is_epoch
        if (count := self._counts[stream]) is None:
            return False
        if count.is_clock and y != count.last:  # it may be set, or start again
            count.last, count.since = y, now
        elif count.is_clock:
            count.is_clock = now - count.since < LONGEST_REST
        else:
            elapsed, rose, rises = now - count.since, y - count.first, y > count.last
            count.messages, count.last = count.messages + 1, y
            if rises and count.messages == CLOCK_MESSAGES:
                error = min(abs(rose / unit - elapsed) for unit in PER_SECOND)
                count.is_clock, count.since = error < CLOCK_ERROR * elapsed, now
                if count.is_clock:
                    self._findings.end([stream])
            if not (rises and (count.is_clock or count.messages < CLOCK_MESSAGES)):
                self._counts[stream] = None
        return count.is_clock
