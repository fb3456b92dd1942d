"""From the workers' answers to the topics: records, models and events."""

import asyncio
import logging
import time
from dataclasses import replace
from itertools import count
from typing import Any, Protocol

import msgspec

from rtident.service.logger import Throttle
from rtident.service.mqtt.outbox import Outbox
from rtident.service.publish import home_assistant
from rtident.service.publish.event_log import log_event
from rtident.service.publish.recall import recall
from rtident.service.searches import Searches
from rtident.service.settings import Settings
from rtident.service.state import state_dir
from rtident.service.state.storage import Saved
from rtident.service.streams import ESTABLISHED, Entry, Streams
from rtident.service.tally import Tally
from rtident.service.workers import messages
from rtident.service.workers.backlog import Waiting
from rtident.service.workers.supervisor import Recorder, Supervisor

MODEL_SECONDS = 2.0  # between two models of one stream, unless its orders or its incident changed
SWEEP = 500  # streams looked over before the loop gets a turn


class Journal(Recorder, Protocol):
    """As `journal.writer.Journal`."""

    @property
    def error(self) -> str | None: ...

    async def secure(self, outbox: Outbox) -> None: ...


class Router:
    """Owns the workers and the streams, and publishes what comes of them."""

    _supervisor = Supervisor

    def __init__(
        self,
        settings: Settings,
        assignment: messages.Assignment,
        saved: list[Saved],
        journal: Journal,
        last_serial: int,
    ) -> None:
        self._settings, self._folder = settings, assignment.folder
        self._predictions = f"{settings.prefix}/prediction/"
        self._throttle, self._started = Throttle(), time.monotonic()
        self._listening_since = self._started
        self.tally, self.journal = Tally(), journal
        self.outbox = Outbox(self.wake)
        self.searches = Searches(settings, self.tally, self._report)
        serials = count(1 + last_serial)
        limits = settings.queue_limit, settings.worker_timeout
        self.workers = [
            self._supervisor(replace(assignment, number=number), self, journal, serials, *limits)
            for number in range(assignment.workers)
        ]
        self.streams = Streams(self.workers, saved, settings.max_streams, self._forget)
        self.draining = False  # at shutdown the outbox takes all, and is saved if need be

    def wake(self) -> None:
        for worker in self.workers:
            worker.wake()

    def accepts_records(self) -> bool:
        return self.draining or not self.outbox.full

    def job_for(self, turn: list[Waiting]) -> messages.Take:
        entry = self.streams.entries[turn[0][0].stream]
        readings, arrivals = [w[0] for w in turn], [w[1] for w in turn]
        return messages.Take(
            entry.name, entry.seq, entry.seen, readings, arrivals, entry.longest_wait
        )

    def deliver(self, turn: list[Waiting], taken: messages.Taken | None) -> None:
        entry, tally = self.streams.entries[turn[0][0].stream], self.tally
        if taken is None:
            tally.dropped["error"] += sum(len(reading.samples) for reading, *_ in turn)
            return
        now = time.time()
        for _, arrival, _ in turn:
            tally.latency.observe(max(0.0, now - arrival))
        tally.samples += taken.seq - entry.seq
        entry.seq, entry.quarantines = taken.seq, 0
        if taken.refused:
            tally.rejected.update(taken.refused)
        self._publish_records(entry, taken)

    def reran(self, job: messages.Job, taken: messages.Taken, publish: bool) -> None:
        """An answer that an earlier run had. If the broker had it too, only its state is news."""
        if (entry := self.streams.entries.get(job.stream)) is None:
            return
        if not publish:
            taken.payloads, taken.events = [], []
        if isinstance(job, messages.Take):
            self._publish_records(entry, taken)
        else:
            self._report(entry, taken)

    async def secure_records(self) -> None:
        while any(worker.recovering for worker in self.workers):  # noqa: ASYNC110 - only at a start
            await asyncio.sleep(0.1)
        await self.journal.secure(self.outbox)

    def _publish_records(self, entry: Entry, taken: messages.Taken) -> None:
        topic, qos = self._predictions + entry.name, self._settings.qos
        for payload in taken.payloads:
            self.outbox.put(topic, payload, qos)
            if entry.old_name:
                self.outbox.put(self._predictions + entry.old_name, payload, qos)
        entry.error, entry.persistence_error = taken.error, taken.persistence_error
        if taken.payloads:
            entry.y, entry.prediction, entry.ready = taken.y, taken.prediction, taken.ready
        self._report(entry, taken)

    def _report(self, entry: Entry, taken: messages.Taken) -> None:
        """What a worker says after samples, or after an answer from the search process."""
        for event in taken.events:
            self._publish_event(entry, event)
        if taken.shape:
            if entry.shape and entry.shape.orders != taken.shape.orders:
                entry.published = 0.0
            entry.shape, entry.plant, entry.model_due = taken.shape, taken.shape.plant, True
            entry.loop = taken.shape.loop
        entry.lacks_values = taken.lacks_values
        if taken.incident != entry.incident:
            entry.incident = taken.incident
            entry.model_due = entry.incident_due = True
        if entry.model_due:
            self._publish_model(entry, MODEL_SECONDS)
        if taken.wants_work:
            self.searches.request(entry)

    def quarantine(self, waiting: Waiting) -> None:
        reading = waiting[0]
        entry = self.streams.entries[reading.stream]
        self.tally.dropped["quarantined"] += len(reading.samples)
        line = msgspec.json.encode({"stream": entry.name, "samples": reading.samples})
        asyncio.get_running_loop().run_in_executor(None, state_dir.quarantine, self._folder, line)
        message = "a message of stream %s keeps killing workers, and is set aside in %s"
        where = self._folder / state_dir.QUARANTINE
        self._throttle.log(logging.ERROR, "quarantine", message, entry.name, where)
        entry.quarantines += 1
        if entry.quarantines > 1:  # then the fault is more likely in its model
            entry.worker.tell(messages.Forget(entry.name))

    async def sweep(self) -> None:
        """The chores that no message asks for."""
        await asyncio.gather(recall(list(self.streams.entries.values())), self._sweep())

    async def _sweep(self) -> None:
        """Once a second: stale streams, expired ones, and models that the rate limit held back."""
        while True:
            await asyncio.sleep(1.0)
            entries = list(self.streams.entries.values())
            for first in range(0, len(entries), SWEEP):
                now = time.time()
                for entry in entries[first : first + SWEEP]:
                    if self.streams.entries.get(entry.name) is entry:
                        self._look_over(entry, now)
                await asyncio.sleep(0.005)

    def note_interruption(self) -> None:
        """Samples cannot come in, so the silence so far is not the streams' own."""
        self._listening_since = time.monotonic()

    def publish_models(self) -> None:
        """All that are due, whatever the rate limit says."""
        for entry in self.streams.entries.values():
            if entry.model_due:
                self._publish_model(entry, 0.0)

    def withdraw(self, name: str) -> None:
        """Take away what is retained under a stream's name, which an empty payload does."""
        if self._settings.home_assistant:  # first, or its template would be given the empty model
            for topic, _ in home_assistant.announcements(self._settings, name):
                self.outbox.put(topic, b"", retain=True)
        self.outbox.put(f"{self._settings.prefix}/model/{name}", b"", retain=True)

    def _look_over(self, entry: Entry, now: float) -> None:
        # The time for which the daemon itself was down is not a stream's silence.
        silence = min(now - entry.seen, time.monotonic() - self._started)
        listening = time.monotonic() - self._listening_since
        if entry.ended or silence > self._settings.expire_seconds:
            self._expire(entry)
        elif not entry.stale and entry.overdue(now):
            entry.stale = True
            self._publish_event(entry, {"event": "stale", "seq": entry.seq, "since": entry.seen})
        elif not entry.silence_noted and entry.is_silent(min(now - entry.seen, listening)):
            self._note_silence(entry, now - entry.seen)
        elif entry.model_due:
            self._publish_model(entry, MODEL_SECONDS)

    def _note_silence(self, entry: Entry, seconds: float) -> None:
        """The stream itself holds the incident, so that it outlasts a restart or a failover."""

        def report(taken: Any) -> None:
            if taken is None:
                entry.silence_noted = False
            elif self.streams.entries.get(entry.name) is entry:
                self._report(entry, taken)

        if not entry.worker.holds(entry.name):  # else its last samples have yet to be answered
            entry.silence_noted = True
            entry.worker.tell(messages.NoteSilence(entry.name, entry.seq, seconds), report)

    def _expire(self, entry: Entry) -> None:
        self.streams.remove(entry)

    def _publish_event(self, entry: Entry, event: dict[str, Any]) -> None:
        event["time"] = time.time()
        self.tally.events[event["event"]] += 1
        entry.remember(event)
        for name in entry.names:
            topic = f"{self._settings.prefix}/event/{name}"
            self.outbox.put(topic, msgspec.json.encode(event), self._settings.qos)
        log_event(self._throttle, entry.name, event)

    def _publish_model(self, entry: Entry, least_seconds: float) -> None:
        now = time.monotonic()
        early = not entry.ready or now - entry.published < least_seconds
        if (early and not entry.incident_due) or not self.accepts_records():
            return
        entry.published, entry.model_due, entry.incident_due = now, False, False

        def publish(model: bytes | None) -> None:
            if model and self.streams.entries.get(entry.name) is entry:
                for name in entry.names:
                    self.outbox.put(f"{self._settings.prefix}/model/{name}", model, retain=True)

        entry.worker.tell(messages.Describe(entry.name), publish)
        if self._settings.home_assistant and not entry.announced:
            entry.announced = True
            for name in entry.names:
                for topic, config in home_assistant.announcements(self._settings, name):
                    self.outbox.put(topic, config, retain=True)

    def _forget(self, entry: Entry) -> None:
        self.tally.expired += 1
        self.searches.cancel(entry)
        entry.worker.tell(messages.Forget(entry.name))
        if entry.seq >= ESTABLISHED:
            for name in entry.names:
                self.withdraw(name)
