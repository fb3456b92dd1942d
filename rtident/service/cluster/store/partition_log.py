"""A partition's `PartitionLog` in JetStream: one subject of the log stream."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from itertools import count, islice

from rtident.service.cluster.store import groups, layout
from rtident.service.cluster.store.groups import OWNER, EntryGroup
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.cluster.store.snapshots import JetStreamSnapshots, Tenure
from rtident.service.cluster.store.tail import Tail
from rtident.service.log.entries import Entry
from rtident.service.log.storage import Logged
from rtident.service.waiting import in_background, until

SUBMITTED_AT_ONCE = 64  # entries in one group; the largest, a plant fit, has some kilobytes
REPLAY_BYTES = 1 << 20  # of the log in one page


class JetStreamLog:
    def __init__(
        self, js: JetStream, partition: int, snapshots: JetStreamSnapshots, tenure: Tenure
    ) -> None:
        self._js, self._partition, self._tenure = js, partition, tenure
        self._snapshots, self._groups = snapshots, snapshots.groups
        self._subject = layout.log(partition)
        self.first_end = 0
        self._tail: Tail | None = None
        self._submitted: deque[Entry] = deque()  # until they are stored
        self._due = asyncio.Event()
        self._trimmed = 0

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        self.first_end = await self.end()
        async with in_background(self._write_submitted()):
            yield

    @property
    def behind(self) -> bool:
        return self._tail is None or self._tail.behind

    async def end(self) -> int:
        """With all that has been submitted."""
        await until(lambda: not self._submitted, every=0.002)
        read = partial(self._js.last, layout.LOG, self._subject)
        last = await self._js.retry("read the log", read)
        return max(layout.last_position(last.sequence), self._snapshots.progress.saved)

    async def scan(self, after: int, until: int) -> AsyncIterator[list[Logged]]:
        ids = self._groups.ids_at(after)
        start, end = layout.sequence_of(after), layout.sequence_of(until)
        async for page in self._js.scan(layout.LOG, self._subject, start, end, REPLAY_BYTES):
            await self._while_ours()
            yield [self._groups.read(stored, ids) for stored in page if stored.sequence <= end]

    async def follow(self, after: int) -> AsyncIterator[list[Logged]]:
        ids = self._groups.ids_at(after)
        tail = self._tail = Tail(self._js, self._partition, layout.sequence_of(after))
        async with tail.listening():
            while True:
                page = await tail.read()
                await self._while_ours()
                yield [self._groups.read(stored, ids) for stored in page]

    def submit(self, entry: Entry) -> None:
        self._submitted.append(entry)
        self._due.set()

    async def trim(self, position: int) -> None:
        """Not while an earlier owner may still be reading the log. It is asked again later."""
        if position > self._trimmed and self._tenure.undisputed:
            before = layout.sequence_of(position) + 1
            await self._js.retry(
                "trim the log", partial(self._js.purge, layout.LOG, self._subject, before)
            )
            self._trimmed = position

    async def _while_ours(self) -> None:
        """A later owner may have trimmed the log, and then what was read has a hole in it."""
        await until(lambda: self._tenure.valid, every=1.0)

    async def _write_submitted(self) -> None:
        for number in count():
            while not self._submitted:
                self._due.clear()
                await self._due.wait()
            await self._while_ours()
            entries = list(islice(self._submitted, SUBMITTED_AT_ONCE))
            value = groups.encode(EntryGroup(OWNER, (self._snapshots.claimed_at, number), entries))
            writes = [(self._subject, part) for part in self._js.cut(value)]
            await self._js.retry("write to the log", partial(self._js.put, writes))
            for _ in entries:
                self._submitted.popleft()
