"""One MQTT session's messages on their way into the log: take them in, append, acknowledge.

One write is under way at a time, and what arrives meanwhile goes into the next. If too much waits,
the socket is no longer read, and the broker keeps the rest.
"""

import asyncio
from collections import deque
from typing import NamedTuple

from rtident.service.ingest.intake import Intake, Pending
from rtident.service.ingest.old_names import FindSaved
from rtident.service.log.entries import Load
from rtident.service.log.ingest_state import NO_CHANGES
from rtident.service.log.storage import IngestLog
from rtident.service.logger import logger
from rtident.service.mqtt.link import Link
from rtident.service.mqtt.outbox import Outbox
from rtident.service.pipeline import Pipeline
from rtident.service.waiting import until

WRITE_BYTES = 512 << 10  # a write takes no further message after so many
WAITING_BYTES = 8 << 20  # some 100,000 single samples, in 40 MB of memory


class _Write(NamedTuple):
    pending: Pending
    link: Link | None
    packets: list[int]  # to acknowledge on that link


class IngestWriter:
    """The `Listener` of a session with these `filters` and this `outbox`."""

    def __init__(
        self,
        pipeline: Pipeline,
        log: IngestLog,
        filters: list[str],
        outbox: Outbox,
        find_saved: FindSaved,
    ) -> None:
        self._log, self._find_saved = log, find_saved
        self.intake = Intake(pipeline, log, filters, outbox, self._on_beat)
        self._link: Link | None = None
        self._packets: list[int] = []  # of the messages that the intake has pending
        self._writes: deque[_Write] = deque()  # the first is under way
        self._waiting_bytes = 0  # in those
        self._paused = False
        self._due = asyncio.Event()

    async def run(self) -> None:
        try:
            while True:
                await self._due.wait()
                if not self._writes:
                    self._due.clear()
                    self._end_write()
                pending, link, packets = self._writes[0]
                await self._append(pending)
                if link is not None:
                    for packet in packets:
                        link.acknowledge(packet)
                self._writes.popleft()
                self._waiting_bytes -= pending.size
                if self._paused and self._has_room() and self._link:
                    self._paused = False
                    self._link.resume_reading()
        finally:
            self.intake.holds.stop()

    async def finish(self) -> None:
        """Return when all that was received is in the log. The session must pass on no more."""
        self.intake.holds.stop()
        await until(lambda: not (self._writes or self._due.is_set()), every=0.002)

    async def wait_for_room(self) -> None:
        await until(self._has_room, every=0.25)

    def connecting(self, link: Link) -> None:
        if self._packets:
            self._end_write()
        self._link = link

    def connected(self, resumed: bool) -> None:
        if not resumed:
            self.intake.lose_session()
            self._due.set()

    def contested(self) -> None:
        self.intake.expects_strays = True

    def receive(self, topic: str, payload: bytes, retained: bool, packet: int, dup: bool) -> None:
        self.intake.receive(topic, payload, retained, packet, dup)
        if packet:
            self._packets.append(packet)
        self._due.set()
        if self.intake.pending.size >= WRITE_BYTES:
            self._end_write()
            if not self._has_room() and self._link:
                self._paused = True
                self._link.pause_reading()

    def _on_beat(self) -> bool:
        self._due.set()
        if self.intake.pending.size >= WRITE_BYTES:
            self._end_write()
        return self._has_room()

    def _has_room(self) -> bool:
        return self._waiting_bytes < WAITING_BYTES

    def _end_write(self) -> None:
        """What has come so far makes one write, and later messages go into the next."""
        pending = self.intake.take_pending()
        self._writes.append(_Write(pending, self._link, self._packets))
        self._waiting_bytes += pending.size
        self._packets = []

    async def _append(self, pending: Pending) -> None:
        for stream in pending.renamed:  # each in a write of its own, since a state is large
            entries = await self.intake.old_names.inherit(stream, self._find_saved)
            size = sum(len(entry.state) for entry in entries if isinstance(entry, Load))
            if size > self._log.largest_message:
                logger.warning("stream %s starts afresh: its old name's state is too large", stream)
            elif entries:
                await self._log.append(entries, NO_CHANGES)
        if pending.entries or pending.changes != NO_CHANGES:
            await self._log.append(pending.entries, pending.changes)
