"""An MQTT session's `IngestLog` in JetStream, for the one ingest that has claimed it.

A write is a value on the session's own subject, with the changes of its state, and then a group of
entries for each partition. Usually that is one atomic batch. But a server without replicas may
store just the beginning of a batch, and a large write needs several. Then the first value also has
a copy of the groups, from which the next ingest completes the write if this one cannot.

Now and then the state is compacted: written whole to the state stream, which has room when the log
has none, so that the session's subject can be purged.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import count, repeat
from typing import Self

import msgspec

from rtident.service.cluster.store import format2, groups, layout, values
from rtident.service.cluster.store.fence import Fence
from rtident.service.cluster.store.groups import OVERHEAD, EntryGroup, GroupId
from rtident.service.cluster.store.jetstream import JetStream, Stored, Write, in_batches
from rtident.service.cluster.store.values import Values
from rtident.service.log.entries import Entry, Load, PackedSamples
from rtident.service.log.ingest_state import Changes, IngestState

# Bytes on the session's subject that ask for compaction: as many as the state has, within these.
LEAST_BYTES, MOST_BYTES = 512 << 10, 2 << 20
GROUP_BYTES = 512 << 10  # of tables and states, after which a partition's next group begins
LARGEST_MESSAGE = 16 << 20  # with its copy, a quarter of the smallest log
_STATE = "state"  # the name of its one value in the state stream


class Subscription(msgspec.Struct, array_like=True):
    filters: list[str] = []  # all that the broker's session may hold
    established: bool = False


class _Step(msgspec.Struct, omit_defaults=True):
    """One write's value on the session's subject."""

    id: GroupId
    changes: Changes
    copies: list[tuple[int, bytes]] = []  # each group with its partition


class _Compacted(msgspec.Struct):
    sequence: int  # of the last value in the log that it includes
    whole: _Step
    subscription: Subscription


class _SessionReader:
    """Sums up a session's values."""

    def __init__(self, compacted: bytes | None) -> None:
        self.state, self.subscription = IngestState(), Subscription()
        self.last = _Step((0, 0), Changes())
        self.sequence = 0
        self.log_bytes = 0  # since the compaction
        self.compacted_bytes = len(compacted or b"")
        if compacted:
            saved = msgspec.msgpack.decode(compacted, type=_Compacted)
            self.sequence = saved.sequence
            self.subscription = saved.subscription
            self.last = saved.whole
            self.state.apply(saved.whole.changes)

    def read(self, stored: Stored) -> None:
        if format2.is_format2(stored.body):
            changes, subscription = format2.read_ingest(stored.body)
            self.state.apply(changes)
            if subscription:
                self.subscription = Subscription(*subscription)
        elif (step := msgspec.msgpack.decode(stored.body, type=_Step)).id > self.last.id:
            self.add(step)
        self.sequence = stored.sequence
        self.log_bytes += len(stored.body) + 2 * OVERHEAD

    def add(self, step: _Step) -> None:
        self.state.apply(step.changes)
        self.last = step

    async def catch_up(self, js: JetStream, session: int, until: int) -> None:
        async for page in js.scan(layout.LOG, layout.ingest(session, "*"), self.sequence, until):
            for stored in page:
                if stored.sequence <= until:
                    self.read(stored)


class JetStreamIngestLog:
    _fence: Fence
    _ids: Iterator[GroupId]

    def __init__(
        self, js: JetStream, session: int, partitions: int, stored: Values, reader: _SessionReader
    ) -> None:
        self._js, self._session, self._partitions = js, session, partitions
        self._values, self._reader = stored, reader
        self.ingest_state = reader.state
        self._atomic = False
        self._compacting = asyncio.Lock()

    @classmethod
    async def claim(cls, js: JetStream, session: int, partitions: int) -> Self:
        """The claim is itself a write to the log. If that is full, compacting first makes room."""
        stored = await Values.claim(js, _owner(session))
        compacted = [value async for page in stored.read() for value in page]
        if any(value.parts > 1 for value in compacted):
            stored.long.add(_STATE)
        reader = _SessionReader(compacted[-1].body if compacted else None)
        self = cls(js, session, partitions, stored, reader)

        last = partial(js.last, layout.LOG, layout.ingest(session, "fence"))
        await reader.catch_up(js, session, (await js.retry("read the log", last)).sequence)
        await self._compact_if_long()
        self._fence = await Fence.claim(js, layout.LOG, layout.ingest(session, "fence"))
        self._ids = zip(repeat(self._fence.sequence), count())
        await reader.catch_up(js, session, self._fence.sequence)

        self._atomic = (await js.retry("read the log", partial(layout.log_usage, js))).replicas > 1
        if reader.last.copies:
            await self._fence.write("complete a write to the log", self._cut(reader.last.copies))
        return self

    @property
    def largest_message(self) -> float:
        return min(LARGEST_MESSAGE, self._js.largest_value - 2 * GROUP_BYTES)

    @property
    def subscription(self) -> Subscription:
        return self._reader.subscription

    async def save_subscription(self, subscription: Subscription) -> None:
        if subscription != self._reader.subscription:
            self._reader.subscription = subscription
            await self.compact()

    async def append(self, entries: list[Entry], changes: Changes) -> None:
        """Raises FencedError if another has claimed the session since."""
        step = _Step(next(self._ids), changes)
        encoded = list(self._grouped(entries))
        parts, state_parts = self._cut(encoded), self._cut_step(step)
        if not self._atomic or len(in_batches(state_parts + parts)) > 1:
            step.copies = encoded
            state_parts = self._cut_step(step)
        await self._fence.write("write samples to the log", state_parts + parts)

        step.copies = []
        self._reader.add(step)
        self._reader.sequence = self._fence.sequence
        # Each batch has a message of the fence too.
        self._reader.log_bytes += sum(len(body) + 2 * OVERHEAD for [(_, body)] in state_parts)
        await self._compact_if_long()

    def _grouped(self, entries: list[Entry]) -> Iterator[tuple[int, bytes]]:
        shares: dict[int, list[Entry]] = defaultdict(list)
        for entry in entries:
            shares[layout.partition_of(entry.stream, self._partitions)].append(entry)
        for partition, share in shares.items():
            for some in _in_groups(share):
                yield partition, groups.encode(EntryGroup(self._session, next(self._ids), some))

    def _cut(self, encoded: list[tuple[int, bytes]]) -> list[list[Write]]:
        """Others write to these subjects too, so a group's parts must stay in one batch."""
        return [
            [(layout.log(partition), part) for part in self._js.cut(value)]
            for partition, value in encoded
        ]

    def _cut_step(self, step: _Step) -> list[list[Write]]:
        subject = layout.ingest(self._session, "state")
        return [[(subject, part)] for part in self._js.cut(msgspec.msgpack.encode(step))]

    async def _compact_if_long(self) -> None:
        reader = self._reader
        if reader.log_bytes > min(MOST_BYTES, max(LEAST_BYTES, reader.compacted_bytes)):
            await self.compact()

    async def compact(self) -> None:
        async with self._compacting:
            reader = self._reader
            whole = _Step(reader.last.id, reader.state.as_changes(), reader.last.copies)
            sequence = reader.sequence
            value = msgspec.msgpack.encode(_Compacted(sequence, whole, reader.subscription))
            reader.log_bytes, reader.compacted_bytes = 0, len(value)
            await self._values.write({_STATE: value})
            # The message at `sequence` stays: it may be the fence's last, which shuts others out.
            subjects = layout.ingest(self._session, "*")
            await self._js.retry(
                "trim the log", partial(self._js.purge, layout.LOG, subjects, sequence)
            )


async def learned_by(js: JetStream, session: int) -> bytes:
    """The decoder's tables of a session that another node may be ingesting."""
    reader = _SessionReader(await values.peek(js, _owner(session), _STATE))
    for stored in await js.latest(layout.LOG, layout.ingest(session, "state"), reader.sequence):
        reader.read(stored)
    return reader.state.decoder


def _owner(session: int) -> str:
    return f"ingest-{session}"


def _in_groups(entries: list[Entry]) -> Iterator[list[Entry]]:
    group: list[Entry] = []
    size = 0
    for entry in entries:
        if size > GROUP_BYTES:
            yield group
            group, size = [], 0
        group.append(entry)
        size += len(entry.stream)
        if isinstance(entry, PackedSamples):
            size += len(entry.table)
        elif isinstance(entry, Load):
            size += len(entry.state)
    yield group
