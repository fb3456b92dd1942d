"""One partition's streams on this node: a state machine that is driven by the partition's log."""

import asyncio
import math
import secrets
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from rtident.payloads.sample import Reading
from rtident.service.checkpoints import until
from rtident.service.cluster.host import Host
from rtident.service.cluster.store import entries
from rtident.service.cluster.store.connection import UnavailableError
from rtident.service.cluster.store.entries import Snapshot
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.ingest.intake import NO_ROOM
from rtident.service.logger import Throttle
from rtident.service.publish.recall import recall
from rtident.service.streams import Entry
from rtident.service.workers import messages

# Standard deviations of a partition's share of `max_streams`, which it may take on top of it.
MARGIN = 4.0


class Replica:
    """`allowed` says whether it is still ours. Entries up to `published` are run in silence."""

    def __init__(
        self,
        js: JetStream,
        host: Host,
        number: int,
        progress: entries.Progress,
        allowed: Callable[[], bool],
    ) -> None:
        self._js, self._host, self._number, self._allowed = js, host, number, allowed
        self._published = progress.published
        share = host.max_streams / host.partition_count
        self._most = min(host.max_streams, math.ceil(share + MARGIN * math.sqrt(share)))
        self.streams: dict[str, Entry] = {}
        self.position = progress.saved  # of the last entry whose records are in the outbox
        self.changed: set[str] = set()  # since their snapshots
        self.gone: dict[str, int] = {}  # the positions of the snapshots that say so
        self.caught_up = False
        self._ahead: dict[str, int] = {}  # the positions of snapshots that are past `saved`
        self._replaying = self._closed = False
        self._unanswered = 0
        self._idle = asyncio.Event()
        self._proposed: dict[str, Callable[[Any], object]] = {}
        self._proposing: set[asyncio.Task[None]] = set()
        self._throttle = Throttle()
        host.partitions[number] = self

    @property
    def silent(self) -> bool:
        return self._replaying or self._closed or not self._allowed()

    @property
    def current(self) -> bool:
        return self.caught_up and not self.silent

    @property
    def full(self) -> bool:
        return len(self.streams) >= self._most

    async def load(self, snapshots: list[Snapshot]) -> None:
        loading = []
        for snapshot in snapshots:
            if snapshot.name in self.streams:
                self._drop(self.streams[snapshot.name])
            if snapshot.position > self.position:
                self._ahead[snapshot.name] = snapshot.position
            self.gone.pop(snapshot.name, None)
            if snapshot.gone:
                self.gone[snapshot.name] = snapshot.position
            else:
                loading.append(self._add(snapshot))
        await asyncio.gather(*loading)
        # Before the log is applied, since a sample overwrites the stream's saved `longest_wait`.
        names = dict.fromkeys(snapshot.name for snapshot in snapshots)
        await recall([self.streams[name] for name in names if name in self.streams])
        for worker in self._host.workers:  # else it could not be rebuilt, if it died
            if worker.wants_checkpoint:
                worker.save()
        await until(lambda: all(worker.saved for worker in self._host.workers))

    async def apply(self, logged: Iterable[tuple[int, entries.Entry]]) -> None:
        """Entries with their positions. Returns when all are answered."""
        position = self.position
        for position, entry in logged:
            if self._replaying != (position <= self._published):
                await self._settle()
                self._replaying = position <= self._published
            if isinstance(entry, entries.Samples):
                for reading, arrival in entry.readings:
                    if position > self._ahead.get(reading.stream, 0):
                        self._take(reading, arrival, position)
            else:
                await self._settle()
                await self._carry_out(entry, position)
        await self._settle()
        self.position = position
        self._replaying = position < self._published

    async def dump(self, names: list[str]) -> list[Snapshot]:
        """Not while entries are being applied."""
        self.changed.difference_update(names)
        found = [self.streams[name] for name in names if name in self.streams]
        states = await asyncio.gather(*(self._host.run(e, messages.Dump(e.name)) for e in found))
        gone = {name: self.position for name in names if name not in self.streams}
        self.gone = {name: at for name, at in self.gone.items() if name not in names} | gone
        return [Snapshot(name, self.position, gone=True) for name in gone] + [
            Snapshot(entry.name, self.position, entry.seq, entry.seen, state or b"", entry.old_name)
            for entry, state in zip(found, states, strict=True)
        ]

    async def close(self) -> None:
        self._closed = True
        while self._proposed:
            self._proposed.popitem()[1](None)
        await self._settle()
        for entry in list(self.streams.values()):
            self._drop(entry)
        del self._host.partitions[self._number]

    def answered(self, messages: int) -> None:
        self._unanswered -= messages
        if not self._unanswered:
            self._idle.set()

    def propose(self, entry: entries.Entry, then: Callable[[Any], object]) -> None:
        if self._closed or not self._allowed():
            then(None)
            return
        token = secrets.token_hex(8)
        if isinstance(entry, entries.Work):
            entry.token, self._proposed[token] = token, then
        self._proposing.add(task := asyncio.create_task(self._append(entry, token)))
        task.add_done_callback(self._proposing.discard)

    async def _append(self, entry: entries.Entry, token: str) -> None:
        """Tried only once: a stream asks for a search, or is found expired, again."""
        try:
            await self._js.put(entries.writes(self._js, [(self._number, entry)]))
        except UnavailableError:
            if then := self._proposed.pop(token, None):
                then(None)

    def _take(self, reading: Reading, arrival: float, position: int) -> None:
        host, name = self._host, reading.stream
        if (entry := self.streams.get(name)) is None:
            if self.full:
                if not self._replaying:
                    host.tally.rejected["streams"] += len(reading.samples)
                    self._throttle.warn("streams", NO_ROOM, name)
                return
            entry = self.streams[name] = host.streams.add(name, 0, arrival)
        entry.heard(max(arrival, entry.seen))
        if reading.rule is not None:
            reading.rule = host.rule_index.get(reading.rule)
        if reading.old or entry.old_name:
            if entry.old_name and not reading.old and not self.silent:
                host.withdraw(entry.old_name)
            entry.old_name, reading.old = next(iter(reading.old), None), ()
        self.changed.add(name)
        self._unanswered += 1
        entry.worker.backlog.add((reading, arrival, position))
        entry.worker.wake()

    async def _carry_out(self, logged: entries.Entry, position: int) -> None:
        def due(name: str) -> bool:
            return position > self._ahead.get(name, 0)

        match logged:
            case entries.Work(job, token):
                answer = None
                if due(job.stream) and (entry := self.streams.get(job.stream)):
                    self.changed.add(entry.name)
                    answer = await self._host.run(entry, job)
                if then := self._proposed.pop(token, None):
                    then(None if self.silent else answer)
                elif isinstance(answer, messages.Taken):
                    self._host.reran(job, answer, publish=not self.silent)
            case entries.Remove(name, seen, withdraw) if due(name) and name in self.streams:
                if (entry := self.streams[name]).seen <= seen:
                    self.changed.add(name)
                    if withdraw and not self.silent and self._host.streams.remove(entry):
                        del self.streams[name]
                    else:
                        self._drop(entry)
            case entries.Adopt(snapshot) if due(snapshot.name):
                if snapshot.name not in self.streams:
                    self.changed.add(snapshot.name)
                    await self._add(msgspec.structs.replace(snapshot, old_name=None))
            case entries.Owed(owed) if not self.silent:
                for message in owed:
                    self._host.outbox.put(*message)

    def _add(self, snapshot: Snapshot) -> asyncio.Future[Any]:
        name, seq, seen = snapshot.name, snapshot.seq, snapshot.seen
        entry = self.streams[name] = self._host.streams.add(name, seq, seen)
        entry.old_name = snapshot.old_name
        job = messages.Load(name, seq, seen, snapshot.state)
        return self._host.run(entry, job if snapshot.state else messages.Forget(name))

    def _drop(self, entry: Entry) -> None:
        del self.streams[entry.name]
        self._host.streams.drop(entry)
        self._host.searches.cancel(entry)
        entry.worker.tell(messages.Forget(entry.name))

    async def _settle(self) -> None:
        while self._unanswered:
            self._idle.clear()
            await self._idle.wait()
