"""One partition's streams in this process: a state machine that is driven by the partition's log.

An entry that is read back joins its stream's queue. The worker's answer comes to `deliver`, which
publishes it unless an earlier owner has done so.
"""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import msgspec

from rtident.service.log import entries
from rtident.service.log.columns import as_dicts
from rtident.service.log.entries import Dropped, Entry, PackedSamples, Waiting, WorkerEntry
from rtident.service.log.storage import Logged, PartitionLog, Snapshot, SnapshotStore
from rtident.service.logger import NO_ROOM, Throttle
from rtident.service.partition.recovery import Replay, read_ahead, rebuild_worker
from rtident.service.partition.table import StreamTable
from rtident.service.pipeline import Pipeline
from rtident.service.state import set_aside
from rtident.service.streams import ESTABLISHED, LiveStream
from rtident.service.waiting import plain_errors, until
from rtident.service.workers.backlog import StreamQueue, StreamTurn
from rtident.service.workers.messages import Dump, Failed, Outcome, Report
from rtident.service.workers.remote import RemoteWorker
from rtident.service.workers.supervisor import Supervisor

CURRENT_SECONDS = 2.0  # of unread log, beyond which a stream that seems silent may just be waiting
POLL_SECONDS = 0.002  # while it waits for its workers to finish
WRITES_AT_ONCE = 200  # of a replay, before the loop gets a turn to feed the workers
ROOM_SECONDS = 0.05  # between two looks at whether the queues have room


class PartitionState(Enum):
    LOADING = auto()  # its snapshots are going into the workers
    REPLAYING = auto()  # the log that an earlier owner left is being run
    FOLLOWING = auto()  # entries are run as they come
    CLOSED = auto()


@dataclass(frozen=True)
class PartitionLimits:
    max_streams: int
    #: Samples in a worker's backlog, past which some are shed. With None they wait in the log.
    queue_limit: int | None
    #: The log that asks for a checkpoint: so many bytes, or so many for each changed stream.
    log_bytes: int
    log_bytes_for_a_stream: int


class Partition:
    """`is_held` says whether it is still ours. Once that is false, it stays so."""

    def __init__(
        self,
        pipeline: Pipeline,
        log: PartitionLog,
        store: SnapshotStore,
        limits: PartitionLimits,
        is_held: Callable[[], bool] = lambda: True,
    ) -> None:
        self.pipeline, self.log, self.store, self.limits = pipeline, log, store, limits
        self._is_held = is_held
        self.state = PartitionState.LOADING
        self.streams = StreamTable(pipeline, self, self._submit)
        self.changed: set[str] = set()  # the streams that need a new snapshot
        self.log_bytes = 0  # that were read since the last checkpoint began
        self.read_through = store.progress.saved  # the end of the last write that was applied
        self.recovered_samples = 0  # that an earlier owner had received, and not published
        #: Held while snapshots are replaced and the log is trimmed, and while both are read again.
        self.storage_lock = asyncio.Lock()

        self._position = self.read_through  # of the last entry that was applied
        self._published = store.progress.published  # up to which earlier owners published
        self._snapshot_positions: dict[str, int] = {}  # until the replay has passed them
        self._saved_waiting: dict[str, list[Waiting]] = {}
        self._busy: set[LiveStream] = set()  # those with unanswered entries
        self._last_arrival = 0.0
        self._rebuilds: set[asyncio.Task[None]] = set()
        self._throttle = Throttle()

        for snapshot in store.index:
            self._add(snapshot.name, snapshot.seq, snapshot.seen)
        for message in store.unsent or ():
            pipeline.outbox.put(*message)

    # Where it stands

    @property
    def idle(self) -> bool:
        return not self._busy

    @property
    def answered_through(self) -> int:
        """The records of all entries up to this position have been put in the outbox."""
        oldest = (stream.queue.oldest for stream in self._busy)
        return min((each.position - 1 for each in oldest if each), default=self._position)

    @property
    def lag(self) -> float:
        """The age of the oldest unanswered sample. Another thread may ask for it."""
        now = time.time()
        oldest = [stream.queue.oldest for stream in list(self._busy)]
        arrivals = [w.entry.arrival for w in oldest if w and isinstance(w.entry, PackedSamples)]
        return now - min([now, *arrivals])

    @property
    def current(self) -> bool:
        """It is ours, and has read its log up to about now."""
        behind = self.log.behind and time.time() - self._last_arrival > CURRENT_SECONDS
        return self.state is PartitionState.FOLLOWING and not behind and self._is_held()

    # Its life, in order

    async def load(self) -> None:
        loading: list[asyncio.Task[None]] = []
        with plain_errors():
            async with asyncio.TaskGroup() as group:
                async for page in self.store.read():  # the next is read while the last is loaded
                    for task in loading:
                        await task
                    loading = [group.create_task(self._load(snapshot)) for snapshot in page]
        self.streams.order_young()

    async def replay(self) -> None:
        """Nothing is shed here, since an earlier owner may have published a record of any entry."""
        end = self.log.first_end
        replay = await Replay.prepare(self.log, self.read_through, end)
        self.state = PartitionState.REPLAYING
        while self._saved_waiting:
            name, waited = self._saved_waiting.popitem()
            for each in waited:
                if isinstance(entry := replay.instead_of(each.position, each.entry), WorkerEntry):
                    self._enqueue(self.streams[name], each.position, entry)
        async for page in replay.pages():
            for count, logged in enumerate(page, 1):
                await self._replay(logged, replay)
                if count % WRITES_AT_ONCE == 0:
                    await asyncio.sleep(0)
            await self._wait_for_room()
        await until(lambda: self.idle, every=POLL_SECONDS)
        self._position = self.read_through = max(self.read_through, end)
        self._snapshot_positions.clear()

    async def follow(self) -> None:
        self.state = PartitionState.FOLLOWING
        async for page in self.log.follow(self.read_through):
            for logged in page:
                for position, entry in enumerate(logged.entries, logged.first):
                    if not self._queue_if_known(position, entry):
                        await self._apply(position, entry)
                self._finish_write(logged)
            if self.limits.queue_limit is None:
                await self._wait_for_room()

    def close(self) -> None:
        self.state = PartitionState.CLOSED
        for task in self._rebuilds:
            task.cancel()
        for stream in list(self.streams.values()):
            self.streams.discard(stream)
        self._busy.clear()

    # From the log to the queues

    async def _load(self, snapshot: Snapshot) -> None:
        name = snapshot.name
        self._snapshot_positions[name] = snapshot.position
        self._saved_waiting.pop(name, None)
        stream = self.streams.get(name)
        if stream and (snapshot.removed or stream.seq != snapshot.seq):
            self.streams.discard(stream)  # that was an earlier snapshot of it
            stream = None
        if snapshot.removed:
            return
        stream = stream or self._add(name, snapshot.seq, snapshot.seen)
        stream.seen, stream.old_name = snapshot.seen, snapshot.old_name
        if snapshot.waiting:
            self._saved_waiting[name] = snapshot.waiting
        load = entries.Load(name, snapshot.seq, snapshot.seen, snapshot.state)
        outcome = (await stream.worker.request(stream.queue, load)).outcome
        stream.since = snapshot.position
        if isinstance(outcome, Report):
            stream.recall(outcome)
        elif isinstance(outcome, Failed):
            kept = set_aside.set_aside_stream(self.pipeline.folder, name, snapshot.state)
            self._throttle.error(
                "load", "stream %s keeps killing workers; its state is %s", name, kept
            )
            stream.since += 1

    async def _replay(self, logged: Logged, replay: Replay) -> None:
        for position, original in enumerate(logged.entries, logged.first):
            entry = replay.instead_of(position, original)
            if entry is None or position <= self._snapshot_positions.get(entry.stream, 0):
                continue
            if not self._queue_if_known(position, entry):
                await self._apply(position, entry)
        self._finish_write(logged)

    def _finish_write(self, logged: Logged) -> None:
        self._position = self.read_through = logged.last
        self.log_bytes += logged.size

    def _queue_if_known(self, position: int, entry: Entry) -> bool:
        """The usual case: samples of a stream that is there. Say whether it was that."""
        if type(entry) is not PackedSamples or (stream := self.streams.get(entry.stream)) is None:
            return False
        stream.heard(max(entry.arrival, stream.seen))
        if entry.stream in self.streams.young:
            self.streams.count_young(entry)
        if entry.old_name != stream.old_name:
            if stream.old_name and not self._is_silent(position):
                self.pipeline.publisher.withdraw(stream.old_name)
            stream.old_name = entry.old_name
        self._enqueue(stream, position, entry)
        self._position, self._last_arrival = position, entry.arrival
        limit = self.limits.queue_limit
        if limit and stream.worker.backlog.samples > limit:
            self._shed(stream.worker, limit)
        return True

    async def _apply(self, position: int, entry: Entry) -> None:
        stream = self.streams.get(entry.stream)
        match entry:
            case PackedSamples():
                await self._admit(position, entry)
            case entries.Load():
                if stream is None:
                    stream = self._add(entry.stream, entry.seq, entry.seen)
                    stream.since = position
                    self._enqueue(stream, position, entry)
            case entries.End() if stream:
                stream.ended = True
            case entries.Remove() if stream and stream.seen <= entry.seen:
                await self._remove(stream, position, entry.withdraw)
            case entries.Unsent() if not self._is_silent(position):
                for message in entry.messages:
                    self.pipeline.outbox.put(*message)
            case _ if stream and isinstance(entry, WorkerEntry):
                self._enqueue(stream, position, entry)
        self._position = position

    async def _admit(self, position: int, first: PackedSamples) -> None:
        """A new stream, if there is room or one that never got going can make way."""
        if len(self.streams) >= self.limits.max_streams:
            if (displaced := self.streams.displaceable(first.arrival)) is None:
                if not self._is_silent(position):
                    self.pipeline.tally.rejected["streams"] += first.count
                    self._count_if_recovered(position, first.count)
                    self._throttle.warn("streams", NO_ROOM, first.stream)
                return
            await self._remove(displaced, position, withdraw=True)
        self._add(first.stream, 0, first.arrival).since = position
        self._queue_if_known(position, first)

    async def _remove(self, stream: LiveStream, position: int, withdraw: bool) -> None:
        """Its earlier entries are answered first."""
        await until(lambda: stream not in self._busy, every=POLL_SECONDS)
        self.streams.discard(stream)
        self.changed.add(stream.name)
        if withdraw and not self._is_silent(position):
            self.pipeline.tally.expired += 1
            for name in stream.names if stream.seq >= ESTABLISHED else ():
                self.pipeline.publisher.withdraw(name)

    def _add(self, name: str, seq: int, seen: float) -> LiveStream:
        return self.streams.add(StreamQueue(name, seq, self._published), seen)

    def _enqueue(self, stream: LiveStream, position: int, entry: WorkerEntry) -> None:
        stream.worker.enqueue(stream.queue, Waiting(position, entry))
        self._busy.add(stream)
        self.changed.add(stream.name)
        if self.state is PartitionState.REPLAYING and isinstance(entry, PackedSamples):
            self._count_if_recovered(position, entry.count)

    def _count_if_recovered(self, position: int, samples: int) -> None:
        if self._published < position <= self.log.first_end:
            self.recovered_samples += samples

    async def _wait_for_room(self) -> None:
        """Leave the rest in the log while the queues are long enough."""
        most = read_ahead(len(self.streams))
        while sum(stream.queue.samples for stream in self._busy) > most:  # noqa: ASYNC110
            await asyncio.sleep(ROOM_SECONDS)

    def _submit(self, entry: Entry) -> None:
        if self.state is not PartitionState.CLOSED:
            self.log.submit(entry)

    def _is_silent(self, position: int) -> bool:
        """Whether what comes of an entry was published before, or is another node's to publish."""
        return position <= self._published or not self._is_held()

    # From the workers to the outbox

    def deliver(self, turn: StreamTurn, outcome: Outcome) -> None:
        stream, pipeline = self.streams[turn.queue.name], self.pipeline
        last = turn.waiting[-1]
        records = turn.finish(outcome)
        if stream.queue.oldest is None:
            self._busy.discard(stream)
        stream.quarantines = 0
        if isinstance(last.entry, entries.StartWork):
            pipeline.searches.start(stream, outcome if isinstance(outcome, bytes) else None)
        if isinstance(outcome, Failed):
            self._note_dropped(turn, "error", reset=True)
        if not isinstance(outcome, Report):
            return
        stream.update(outcome, had_samples=isinstance(last.entry, PackedSamples))
        if outcome.wants_work:
            pipeline.searches.request(stream)
        if self._is_silent(last.position):
            return
        pipeline.publisher.publish_report(stream, outcome)
        tally, now = pipeline.tally, time.time()
        tally.samples += records
        if outcome.refused:
            tally.rejected.update(outcome.refused)
        for waiting in turn.waiting:
            if type(waiting.entry) is PackedSamples:
                tally.latency.observe(max(0.0, now - waiting.entry.arrival))

    def quarantine(self, turn: StreamTurn) -> None:
        """The next worker is rebuilt from the log, which is where a reset takes effect."""
        stream, folder = self.streams[turn.queue.name], self.pipeline.folder
        earlier = stream.quarantines
        self.deliver(turn, None)
        stream.quarantines = earlier + 1
        reset = stream.quarantines > 1  # then the fault is more likely in its model
        self._note_dropped(turn, "quarantined", reset)
        entry = turn.waiting[0].entry
        content = (
            {"samples": as_dicts(entry)} if isinstance(entry, PackedSamples) else {"entry": entry}
        )
        set_aside.quarantine(folder, msgspec.json.encode({"stream": stream.name} | content))
        message = "a message of stream %s keeps killing workers, and is set aside in %s"
        self._throttle.error("quarantine", message, stream.name, folder / set_aside.QUARANTINE)

    def _shed(self, worker: Supervisor, limit: int) -> None:
        if self.state is not PartitionState.FOLLOWING:
            return
        samples = 0
        for turn in worker.backlog.shed(limit):
            samples += self._note_dropped(turn, "overload", reset=False)
            if turn.queue.oldest is None:
                self._busy.discard(self.streams[turn.queue.name])
        message = "overloaded: dropped the oldest %d samples of the busiest streams"
        self._throttle.warn("overload", message, samples)

    def _note_dropped(self, turn: StreamTurn, reason: str, reset: bool) -> int:
        """Tell the log, so that a replay leaves the same entries out. Says how many samples."""
        samples = sum(w.entry.count for w in turn.waiting if isinstance(w.entry, PackedSamples))
        self.pipeline.tally.dropped[reason] += samples
        self.changed.add(turn.queue.name)
        self._submit(Dropped(turn.queue.name, [each.position for each in turn.waiting], reset))
        return samples

    # Snapshots

    async def snapshot(self, name: str) -> Snapshot | None:
        """The stream as it is now, with its unanswered entries. None if it cannot be dumped."""
        while (stream := self.streams.get(name)) is not None:
            position = max(self._position, self._snapshot_positions.get(name, 0))
            waiting = stream.queue.running + stream.queue.queued
            state, seq, answered = await stream.worker.request(stream.queue, Dump(name))
            if self.streams.get(name) is not stream:  # it was removed meanwhile
                continue
            if isinstance(state, Failed):
                return None
            return Snapshot(
                name,
                max(position, answered),
                seq,
                stream.seen,
                state if isinstance(state, bytes) else b"",
                stream.old_name,
                [each for each in waiting if each.position > answered],
            )
        return Snapshot(name, self._position, removed=True)

    async def rebuild(self, worker: Supervisor, remote: RemoteWorker, with_log: bool) -> None:
        async def rebuild() -> None:
            async with self.storage_lock:
                own = [stream for stream in self.streams.values() if stream.worker is worker]
                await rebuild_worker(remote, own, self.log if with_log else None, self.store)

        # A task of its own, which `close` can cancel: the storage may never answer a former owner.
        task = asyncio.create_task(rebuild())
        self._rebuilds.add(task)
        try:
            await asyncio.wait([task])
        finally:
            self._rebuilds.discard(task)
            task.cancel()
        if not task.cancelled():
            task.result()
