"""A single daemon's intake: samples go into its journal, and straight to its workers' queues."""

import math
import time

from rtident.payloads.decoder import Decoder
from rtident.payloads.sample import Reading
from rtident.service.ingest.intake import Intake
from rtident.service.ingest.old_names import LocalOldNames
from rtident.service.ingest.receipts import Receipts
from rtident.service.journal.writer import Journal
from rtident.service.publish import restore
from rtident.service.publish.router import Router
from rtident.service.settings import Settings
from rtident.service.workers.backlog import Waiting


class LocalIntake(Intake):
    _old_names: LocalOldNames

    def __init__(
        self,
        settings: Settings,
        obsolete: list[str],
        router: Router,
        journal: Journal,
        decoder: Decoder,
        receipts: Receipts,
    ) -> None:
        super().__init__(
            settings, obsolete, decoder, receipts, journal, router.tally, router.outbox
        )
        self._journal, self._streams = journal, router.streams
        self._entries = router.streams.entries
        self._old_names = LocalOldNames(
            decoder.state, router.streams, settings.old_names, router.withdraw
        )

    def resume(self, waiting: Waiting) -> None:
        """A message that an earlier run acknowledged, and did not answer."""
        reading, arrival, _ = waiting
        name = reading.stream
        if entry := self._entries.get(name) or self._old_names.admit(name, arrival):
            entry.heard(max(arrival, entry.seen))
            self._hand_over(waiting)
        else:
            self._reject(reading, "streams")

    def _admit(self, stream: str, now: float, held: bool) -> bool:
        entry = self._entries.get(stream) or self._old_names.admit(stream, now)
        if entry is None:
            return False
        entry.heard(now)
        if held:
            entry.wait = math.inf  # its silence is no fault
        return True

    def _queue(self, reading: Reading, now: float) -> None:
        waiting = reading, now, next(self._journal.numbers)
        self._hand_over(waiting)
        self._journal.received(waiting)

    def _repeat(self, reading: Reading) -> bool:
        if known := reading.stream in self._entries:
            self._queue(reading, time.time())
        return known

    def _end(self, stream: str, now: float) -> None:
        if entry := self._entries.get(stream):
            entry.ended = True

    def _publish_again(self) -> None:
        restore.publish_again(self._streams)

    def _hand_over(self, waiting: Waiting) -> None:
        reading = waiting[0]
        worker = self._entries[reading.stream].worker
        self._tally.received += len(reading.samples)
        if dropped := worker.backlog.add(waiting):
            self._tally.dropped["overload"] += dropped
            message = "overloaded: dropped the oldest %d samples of the busiest streams"
            self._throttle.warn("overload", message, dropped)
        worker.wake()
