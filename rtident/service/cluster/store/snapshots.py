"""A partition's `SnapshotStore` in JetStream, for the one owner that has claimed it."""

from collections.abc import AsyncIterator
from typing import Protocol, Self

import msgspec

from rtident.service.cluster.store import format2, layout, values
from rtident.service.cluster.store.groups import GroupReader, LastIds
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.cluster.store.values import Values
from rtident.service.log.storage import LogProgress, Snapshot
from rtident.service.mqtt.outbox import Message
from rtident.service.waiting import until


class Tenure(Protocol):
    """As `lease.Lease`."""

    @property
    def valid(self) -> bool: ...

    @property
    def undisputed(self) -> bool: ...


class Unopposed:
    """The tenure of a process that has made sure that no node runs."""

    valid = undisputed = True


class _Note(msgspec.Struct):
    """The body of the partition's fence."""

    progress: LogProgress = LogProgress()
    last_ids: LastIds = {}  # as of `progress.saved`


class JetStreamSnapshots:
    """It keeps no unsent messages: a node that can reach the broker computes them again."""

    index: list[Snapshot] = []  # noqa: RUF012 - it stays empty
    unsent = None

    def __init__(self, stored: Values, tenure: Tenure) -> None:
        self._values, self._tenure = stored, tenure
        note = _read_note(stored.fence.note)
        self.progress = note.progress
        self.claimed_at = stored.fence.sequence
        self.groups = GroupReader(note.last_ids)
        self._removed: dict[str, int] = {}  # the positions of the snapshots that say so

    @classmethod
    async def claim(cls, js: JetStream, partition: int, tenure: Tenure) -> Self:
        return cls(await Values.claim(js, partition), tenure)

    async def read(self) -> AsyncIterator[list[Snapshot]]:
        async for page in self._values.read():
            snapshots = [_decode(stored.body) for stored in page]
            for snapshot, stored in zip(snapshots, page, strict=True):
                self._note_removal(snapshot)
                if stored.parts > 1:
                    self._values.long.add(snapshot.name)
            yield snapshots

    async def write(self, snapshots: list[Snapshot]) -> None:
        """Raises FencedError if another has claimed them since."""
        await self._while_ours()
        await self._values.write({each.name: msgspec.msgpack.encode(each) for each in snapshots})
        for snapshot in snapshots:
            self._note_removal(snapshot)

    async def commit(self, progress: LogProgress) -> None:
        await self._while_ours()
        if progress.saved > self.progress.saved:
            last_ids = self.groups.ids_at(progress.saved)
        else:
            last_ids = self.groups.saved
        note = msgspec.msgpack.encode(_Note(progress, last_ids))
        await self._values.fence.write("write the progress", [], note)
        if progress.saved > self.progress.saved:
            self.groups.forget(progress.saved)
        self.progress = progress
        for name in [name for name, at in self._removed.items() if at <= progress.saved]:
            await self._values.delete(name)
            del self._removed[name]

    async def keep_unsent(self, messages: list[Message]) -> None:
        raise OSError("a cluster keeps no unsent messages")

    async def _while_ours(self) -> None:
        """Once the lease has run out this waits until the role is cancelled, which is soon."""
        await until(lambda: self._tenure.valid, every=1.0)

    def _note_removal(self, snapshot: Snapshot) -> None:
        if snapshot.removed:
            self._removed[snapshot.name] = snapshot.position
        else:
            self._removed.pop(snapshot.name, None)


async def find_moved(js: JetStream, partitions: int, stream: str) -> Snapshot | None:
    """The snapshot of a stream that came from a state folder, and has not been saved since.

    Any other may be behind its log, which only its owner reads.
    """
    value = await values.peek(js, layout.partition_of(stream, partitions), stream)
    snapshot = _decode(value) if value else None
    return snapshot if snapshot and snapshot.moved else None


def _decode(value: bytes) -> Snapshot:
    if format2.is_format2(value):
        return format2.read_snapshot(value)
    return msgspec.msgpack.decode(value, type=Snapshot)


def _read_note(note: bytes) -> _Note:
    if not note:
        return _Note()
    if format2.is_format2(note):
        return _Note(format2.read_progress(note))
    return msgspec.msgpack.decode(note, type=_Note)
