"""A group of entries as one value in a partition's log, and how a repeated one is known.

A writer cannot always tell whether a value was stored: the answer may be lost, and a server without
replicas may store only the beginning of an atomic batch. So it sends the value again, with the same
id. Each writer's ids rise, and a reader passes over a value whose id is not above the last.
"""

from collections import deque

import msgspec

from rtident.service.cluster.store import format2, layout
from rtident.service.cluster.store.jetstream import Stored
from rtident.service.log.entries import Entry
from rtident.service.log.storage import Logged

OWNER = -1  # as the writer of a group; an ingest has the number of its session
OVERHEAD = 150  # bytes that JetStream stores around a message

#: The sequence number of the writer's fence when it claimed its role, and a count since then.
GroupId = tuple[int, int]
LastIds = dict[int, GroupId]  # for each writer


class EntryGroup(msgspec.Struct):
    writer: int
    id: GroupId
    entries: list[Entry]


encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(EntryGroup).decode


class GroupReader:
    """`saved` has the last ids as of the position up to which the log may have been trimmed."""

    def __init__(self, saved: LastIds) -> None:
        self.saved = saved
        self._since: deque[tuple[int, int, GroupId]] = deque()  # position, writer and id

    def ids_at(self, position: int) -> LastIds:
        """The log must have been read that far."""
        ids = dict(self.saved)
        ids.update((writer, id) for at, writer, id in self._since if at <= position)
        return ids

    def forget(self, position: int) -> None:
        """No reading will start before this position again."""
        self.saved = self.ids_at(position)
        while self._since and self._since[0][0] <= position:
            self._since.popleft()

    def read(self, stored: Stored, ids: LastIds) -> Logged:
        """`ids` are those as of the value before this one, and are brought up to date."""
        first, last = layout.first_position(stored.sequence), layout.last_position(stored.sequence)
        size = len(stored.body) + OVERHEAD
        if format2.is_format2(stored.body):
            return Logged(first, last, format2.read_entries(stored.body), size)
        group = _decode(stored.body)
        if group.id <= ids.get(group.writer, (0, 0)):
            return Logged(first, last, [], size)
        ids[group.writer] = group.id
        if not self._since or self._since[-1][0] < last:
            self._since.append((last, group.writer, group.id))
        return Logged(first, last, group.entries, size)
