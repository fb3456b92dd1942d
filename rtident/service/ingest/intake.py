"""From an MQTT message to entries for the log, and to the changes of the ingest's own state."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import msgspec

from rtident.payloads.decoder import Decoder, JoinedInput, JoinedValue
from rtident.payloads.devices import own_entity
from rtident.payloads.memory import Memory
from rtident.payloads.rules import SourceRule, for_means
from rtident.payloads.sample import PayloadError, Reading
from rtident.payloads.state import DecoderState
from rtident.payloads.topics import matches
from rtident.service.ingest.holds import Holds, latest_at
from rtident.service.ingest.old_names import OldNames
from rtident.service.ingest.receipts import Receipts
from rtident.service.log.columns import pack
from rtident.service.log.entries import End, Entry, rule_ids
from rtident.service.log.ingest_state import Changes, Held, Receipt
from rtident.service.log.storage import IngestLog
from rtident.service.logger import NO_ROOM, Throttle, logger
from rtident.service.mqtt.outbox import Outbox
from rtident.service.pipeline import Pipeline
from rtident.service.publish.home_assistant import BIRTH, BIRTH_TOPIC
from rtident.service.settings import digest

K = TypeVar("K")
V = TypeVar("V")

REBIRTH_SECONDS = 30.0  # between two requests to one node; a large one takes seconds to answer
ENTRY_BYTES = 32  # in the log, besides its table and its stream's name


@dataclass
class Pending:
    """What some whole messages have given. It goes into the log in one write."""

    entries: list[Entry] = field(default_factory=list)
    size: int = 0  # of those, in bytes
    changes: Changes = field(default_factory=Changes)
    renamed: list[str] = field(default_factory=list)  # streams that were given an old name


class _Noting(Memory[K, V]):
    def __init__(self, saved: dict[K, V]) -> None:
        super().__init__(saved)
        self._changes: dict[K, V] = {}

    def store(self, key: K, value: V) -> V:
        self._changes[key] = value
        return super().store(key, value)

    def take_changes(self) -> list[tuple[K, V]]:
        changes, self._changes = self._changes, {}
        return list(changes.items())


class Intake:
    """For the MQTT session with these `filters`. Requests to devices go into its `outbox`."""

    def __init__(
        self,
        pipeline: Pipeline,
        log: IngestLog,
        filters: list[str],
        outbox: Outbox,
        on_beat: Callable[[], bool],
    ) -> None:
        """`on_beat` is told when a hold has something to log, and says whether there is room."""
        settings, saved = pipeline.settings, log.ingest_state
        self._pipeline, self._settings, self._tally = pipeline, settings, pipeline.tally
        self._filters, self._outbox, self._on_beat = filters, outbox, on_beat
        self._own_topics = settings.own_topics
        self._rules, self._rule_ids = settings.source, rule_ids(settings.source)
        self._largest_message = log.largest_message
        self.expects_strays = False  # the broker's session may hold filters that are not ours
        self.pending = Pending()

        rules = rules_digest(settings.source)
        same_rules = saved.rules == rules
        self.pending.changes.rules = None if same_rules else rules
        self._receipts = Receipts(saved.receipts)
        self._joined: _Noting[JoinedInput, JoinedValue] = _Noting(
            saved.joined if same_rules else {}
        )
        state, self._findings = DecoderState(saved.decoder), pipeline.findings
        self._decoder = Decoder(
            settings.source, settings.timezone, state, self._findings, self._joined, filters
        )
        self.old_names = OldNames(state, settings.old_names, self._add)
        self.holds = Holds(self._repeat, self._end_hold, settings.expire_seconds)
        for held in saved.held.values():
            self._resume_hold(held, same_rules)
        self._asked: Memory[str, float] = Memory()  # when each node was last asked for a rebirth
        self._throttle = Throttle()

    def receive(self, topic: str, payload: bytes, retained: bool, packet: int, dup: bool) -> None:
        if topic.startswith(self._own_topics):
            return
        try:
            self._receive(topic, payload, retained, packet, dup)
        except PayloadError as error:
            self._tally.received += 1
            self._tally.rejected[error.reason] += 1
            self._throttle.warn(error.reason, "rejected a message on %.200r: %s", topic, error)
        except Exception:  # a fault of ours; the broker would send the message again for ever
            self._tally.received += 1
            self._tally.dropped["error"] += 1
            self._throttle.exception("error", "failed at a message on %.200r", topic)

    def lose_session(self) -> None:
        """The broker has no session for us, so its packet ids start again."""
        self._receipts = Receipts()
        self.pending.changes.receipts.clear()
        self.pending.changes.new_session = True
        self._pipeline.publish_again()

    def take_pending(self) -> Pending:
        pending, self.pending = self.pending, Pending()
        pending.changes.decoder = self._decoder.state.take_changes()
        pending.changes.joined = self._joined.take_changes()
        pending.changes.held = self.holds.take_changes()
        return pending

    def _resume_hold(self, held: Held, same_rules: bool) -> None:
        """If its rule is still there, and still holds."""
        index = held.reading.rule if same_rules and held.rule_id is None else None
        if held.rule_id in self._rule_ids:
            index = self._rule_ids.index(held.rule_id)
        rule = None if index is None else self._rules[index]
        if rule and rule.hold and rule.period:
            reading = msgspec.structs.replace(held.reading, rule=index)
            self.holds.resume(held._replace(reading=reading), rule.period)
        else:
            self.holds.discard(held.reading.stream)

    def _receive(self, topic: str, payload: bytes, retained: bool, packet: int, dup: bool) -> None:
        now = time.time()
        if self._passes_over(topic, payload):
            self._tally.ignored += 1
            return
        readings = self._decoder.decode(topic, payload, now)
        if not readings and not self._findings.refused:
            self._tally.ignored += 1
        ended = self._report_findings() if self._findings.news else ()
        if (
            packet
            and readings
            and self._came_before(Receipts.of(packet, topic, payload), dup, readings)
        ):
            for reading in readings:
                self._reject(reading, "duplicate")
            return
        most = self.pending.size + self._largest_message
        for reading in readings:
            if reading.old:
                self.pending.renamed += self.old_names.assign(readings)
                break
        for reading in readings:
            if reading.rule is None and not retained:
                self._add_samples(reading, now, most)
                continue
            for each in filter(None, (reading, for_means(reading, self._rules))):
                if timed := self._apply_rule(each, retained, now):
                    self._add_samples(timed, now, most)
        for stream in ended:
            self._add(End(stream))

    def _passes_over(self, topic: str, payload: bytes) -> bool:
        if topic == BIRTH_TOPIC and self._settings.home_assistant:
            if payload == BIRTH:
                self._pipeline.publish_again()
            return True
        if self.expects_strays and not any(matches(wanted, topic) for wanted in self._filters):
            return True
        return own_entity(topic)

    def _came_before(self, receipt: Receipt, dup: bool, readings: list[Reading]) -> bool:
        repeats = self._receipts.repeats(receipt) if dup else "no"
        if repeats == "yes" or (repeats == "perhaps" and readings[0].samples[0].t is not None):
            return True
        self._receipts.add(receipt)
        self.pending.changes.receipts.append(receipt)
        return False

    def _report_findings(self) -> list[str]:
        """Deal with the decoder's news, and give the streams that have ended."""
        findings, now = self._findings, time.monotonic()
        self._tally.received += findings.refused.total()
        self._tally.rejected.update(findings.refused)
        for advice in findings.fresh:
            rule = f":\n{advice.rule}" if advice.rule else ""
            logger.warning("on the topic %.200r, %s%s", advice.topic, advice.warning, rule)
        for topic, request in findings.rebirths.items() if self._settings.sparkplug_rebirth else ():
            if now - self._asked.get(topic, -math.inf) > REBIRTH_SECONDS:
                self._asked.store(topic, now)
                self._outbox.put(topic, request, qos=0)  # as the specification demands
                self._throttle.log(logging.INFO, "rebirth", "asked for a rebirth on %.200r", topic)
        ended = list(findings.ended)
        findings.clear_news()
        return ended

    def _apply_rule(self, reading: Reading, retained: bool, now: float) -> Reading | None:
        """Give it a time and hold it, as its rule asks. None if it is not to be learned.

        A retained message is old news, but for a source that is held it is still the value.
        """
        index = reading.rule
        if retained:
            self._reject(reading, "retained")
        if index is None:
            return None if retained else reading
        rule = self._rules[index]
        if retained and not (rule.hold and self.holds.is_news(reading)):
            return None
        if not rule.period:
            return reading
        if len(reading.samples) == 1 and (retained or reading.samples[0].t is None):
            reading = latest_at(reading, now, reading.batch)
        if rule.hold:
            if reading.stream in self.holds or len(self.holds) < self._settings.max_streams:
                last = reading.samples[-1].t
                t = now if last is None else last
                self.holds.start(reading, t, rule.period, self._rule_ids[index])
            else:
                self._throttle.warn("streams", NO_ROOM, reading.stream)
        return None if retained else reading

    def _add_samples(self, reading: Reading, now: float, most_bytes: float = math.inf) -> None:
        rule = None if reading.rule is None else self._rule_ids[reading.rule]
        entry = pack(reading, now, rule, self.old_names.hear(reading))
        size = self.pending.size + ENTRY_BYTES + len(entry.stream) + len(entry.table)
        if size > most_bytes:
            self._reject(reading, "limit")
            message = "stream %s: a message has more samples than the log takes in one write"
            advice = "; send smaller batches, or raise NATS's max_payload if that is below 20 KB"
            self._throttle.warn("limit", message + advice, reading.stream)
            return
        self._tally.received += entry.count
        self.pending.entries.append(entry)
        self.pending.size = size

    def _add(self, entry: Entry) -> None:
        self.pending.entries.append(entry)
        self.pending.size += ENTRY_BYTES + len(entry.stream)

    def _repeat(self, reading: Reading) -> None:
        if self._on_beat():
            self._add_samples(reading, time.time())

    def _end_hold(self, stream: str) -> None:
        self._add(End(stream))
        self._on_beat()

    def _reject(self, reading: Reading, reason: str) -> None:
        self._tally.received += len(reading.samples)
        self._tally.rejected[reason] += len(reading.samples)


def rules_digest(rules: Sequence[SourceRule]) -> str:
    """A cluster of format 2 saved the same."""
    return digest([rule.model_dump(exclude_defaults=True) for rule in rules])
