"""From an MQTT message to the samples that are to be learned."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from rtident.payloads.decoder import Decoder
from rtident.payloads.devices import own_entity
from rtident.payloads.memory import Memory
from rtident.payloads.rules import for_means
from rtident.payloads.sample import PayloadError, Reading
from rtident.payloads.topics import matches
from rtident.service.ingest.holds import Holds, latest_at
from rtident.service.ingest.old_names import OldNames
from rtident.service.ingest.receipts import Receipts
from rtident.service.journal.entries import Receipt
from rtident.service.logger import Throttle, logger
from rtident.service.mqtt.outbox import Outbox
from rtident.service.publish import restore
from rtident.service.settings import Settings
from rtident.service.tally import Tally

REBIRTH_SECONDS = 30.0  # between two requests to one node; a large one takes seconds to answer
NO_ROOM = "no room for stream %s: raise max_streams, or subscribe to less"


class Keeper(Protocol):
    def receipt(self, receipt: Receipt) -> None: ...

    def when_kept(self, then: Callable[[], None]) -> None:
        """Call `then` once all that was received so far would outlive this process."""


class Intake(ABC):
    """A subclass says where the samples go.

    `obsolete` has filters of an earlier run, for which the broker may have kept messages.
    """

    _old_names: OldNames

    def __init__(
        self,
        settings: Settings,
        obsolete: list[str],
        decoder: Decoder,
        receipts: Receipts,
        keeper: Keeper,
        tally: Tally,
        outbox: Outbox,
    ) -> None:
        self._strays, self._filters = bool(obsolete), settings.filters
        self._birth = restore.BIRTH_TOPIC if settings.home_assistant else None
        self.receipts, self._keeper, self._tally, self._outbox = receipts, keeper, tally, outbox
        self._rules, self._own = settings.source, settings.own_topics
        self._decoder, self._findings = decoder, decoder.findings
        self._rebirth = settings.sparkplug_rebirth
        self._asked: Memory[str, float] = Memory()  # when each node was last asked for a rebirth
        self._throttle = Throttle()
        self._holds = Holds(self._repeat)

    @abstractmethod
    def _admit(self, stream: str, now: float, held: bool) -> bool:
        """The stream has been heard from. Say whether there is room for it."""

    @abstractmethod
    def _queue(self, reading: Reading, now: float) -> None: ...

    @abstractmethod
    def _repeat(self, reading: Reading) -> bool:
        """Queue a held sample, or say False if its stream has expired."""

    @abstractmethod
    def _end(self, stream: str, now: float) -> None:
        """Let it expire now, before its silence raises an alarm."""

    @abstractmethod
    def _publish_again(self) -> None:
        """The broker, or Home Assistant, has forgotten what was retained."""

    def connected(self, resumed: bool) -> None:
        if not resumed:
            self.receipts = Receipts()
            self._publish_again()

    def contested(self) -> None:
        self._strays = True

    def when_kept(self, then: Callable[[], None]) -> None:
        self._keeper.when_kept(then)

    def receive(self, topic: str, payload: bytes, retained: bool, packet: int, dup: bool) -> None:
        if topic.startswith(self._own):
            return
        tally, now = self._tally, time.time()
        if self._passes_over(topic, payload):
            tally.ignored += 1
            return
        try:
            readings = self._decoder.decode(topic, payload, now)
        except PayloadError as error:
            tally.received += 1
            tally.rejected[error.reason] += 1
            self._throttle.warn(error.reason, "rejected a message on %.200r: %s", topic, error)
            return
        if not readings and not self._findings.refused:
            tally.ignored += 1
        ended = self._report() if self._findings.news else ()
        if (
            packet
            and readings
            and self._repeats(Receipts.of(packet, topic, payload), dup, readings)
        ):
            for reading in readings:
                self._reject(reading, "duplicate")
            return
        for reading in readings:
            if reading.old:
                self._old_names.note(readings)
            self._take(reading, retained, now)
            if means := for_means(reading, self._rules):
                self._take(means, retained, now)
        for stream in ended:
            self._end(stream, now)

    def stop(self) -> None:
        self._holds.stop()

    def _passes_over(self, topic: str, payload: bytes) -> bool:
        if topic == self._birth:
            if payload == restore.BIRTH:
                self._publish_again()
            return True
        if self._strays and not any(matches(wanted, topic) for wanted in self._filters):
            return True
        return own_entity(topic)

    def _repeats(self, receipt: Receipt, dup: bool, readings: list[Reading]) -> bool:
        repeats = self.receipts.repeats(receipt) if dup else "no"
        if repeats == "yes" or (repeats == "perhaps" and readings[0].samples[0].t is not None):
            return True
        self.receipts.add(receipt)
        self._keeper.receipt(receipt)
        return False

    def _report(self) -> list[str]:
        """Deal with the decoder's news, and give the streams that have ended."""
        findings, now = self._findings, time.monotonic()
        self._tally.received += findings.refused.total()
        self._tally.rejected.update(findings.refused)
        for advice in findings.fresh:
            rule = f":\n{advice.rule}" if advice.rule else ""
            logger.warning("on the topic %.200r, %s%s", advice.topic, advice.warning, rule)
        for topic, request in findings.rebirths.items():
            if self._rebirth and now - self._asked.get(topic, -math.inf) > REBIRTH_SECONDS:
                self._asked.store(topic, now)
                self._outbox.put(topic, request, qos=0)  # as the specification demands
                self._throttle.log(logging.INFO, "rebirth", "asked for a rebirth on %.200r", topic)
        ended = list(findings.ended)
        findings.clear_news()
        return ended

    def _take(self, reading: Reading, retained: bool, now: float) -> None:
        """A retained message is old news. For a source that is held it is still the value."""
        rule = None if reading.rule is None else self._rules[reading.rule]
        held = rule is not None and rule.hold
        if retained:
            self._reject(reading, "retained")
            if not held or reading.stream in self._holds:
                return
        if not self._admit(reading.stream, now, held):
            if not retained:
                self._reject(reading, "streams")
            self._throttle.warn("streams", NO_ROOM, reading.stream)
            return
        if rule is not None and rule.period:
            if len(reading.samples) == 1 and (retained or reading.samples[0].t is None):
                reading = latest_at(reading, now, reading.batch)
            if held:
                last = reading.samples[-1].t
                self._hold(reading, now if last is None else last, rule.period)
        if not retained:
            self._queue(reading, now)

    def _hold(self, reading: Reading, t: float, period: float) -> None:
        self._holds.start(reading, t, period)

    def _reject(self, reading: Reading, reason: str) -> None:
        self._tally.received += len(reading.samples)
        self._tally.rejected[reason] += len(reading.samples)
