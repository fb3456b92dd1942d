"""Recovery is a snapshot and the log after it, for a whole partition or for one worker."""

from collections.abc import AsyncIterator

from rtident.service.log.entries import Dropped, Entry, Forget, Load, Waiting, WorkerEntry
from rtident.service.log.storage import Logged, PartitionLog, SnapshotStore
from rtident.service.streams import LiveStream
from rtident.service.workers.backlog import Backlog, StreamQueue
from rtident.service.workers.remote import RemoteWorker

# Samples that are read ahead of the workers, in all or for each stream if that is more. Among
# thousands of streams a turn starts with cold caches, which costs as much as some fifty samples.
READ_AHEAD, READ_AHEAD_FOR_A_STREAM = 20_000, 64
KEPT_BYTES = 1 << 20  # of the log, which a replay's second pass need not read again


def read_ahead(streams: int) -> int:
    return max(READ_AHEAD, READ_AHEAD_FOR_A_STREAM * streams)


class Replay:
    """The log between two positions, less the entries that were shed, quarantined or failed.

    Run now, those would change `seq`. The log names them only later, so that takes two passes.
    """

    def __init__(self, log: PartitionLog, after: int, until: int) -> None:
        self._log, self._until = log, until
        self._kept: list[Logged] = []
        self._kept_through = after
        self._replacements: dict[int, Forget | None] = {}

    @classmethod
    async def prepare(cls, log: PartitionLog, after: int, until: int) -> "Replay":
        self, size = cls(log, after, until), 0
        async for page in log.scan(after, until):
            for logged in page:
                size += logged.size
                if size <= KEPT_BYTES:
                    self._kept.append(logged)
                    self._kept_through = logged.last
                for entry in logged.entries:
                    if type(entry) is Dropped:
                        self._note(entry)
        return self

    async def pages(self) -> AsyncIterator[list[Logged]]:
        """As they were written. `instead_of` says what becomes of each entry."""
        kept, self._kept = self._kept, []
        yield kept
        async for page in self._log.scan(self._kept_through, self._until):
            yield page

    def instead_of(self, position: int, entry: Entry) -> Entry | None:
        """The entry itself, unless it was dropped."""
        return self._replacements.get(position, entry)

    def _note(self, dropped: Dropped) -> None:
        self._replacements |= dict.fromkeys(dropped.positions)
        if dropped.reset:
            self._replacements[dropped.positions[0]] = Forget(dropped.stream)


async def rebuild_worker(
    remote: RemoteWorker,
    streams: list[LiveStream],
    log: PartitionLog | None,
    store: SnapshotStore,
) -> None:
    """Bring the streams to the last entry that each had answered. The records are thrown away."""
    since = {stream.name: stream.since for stream in streams if stream.since is not None}
    live = {stream.name: stream for stream in streams if stream.name in since}
    if not live:
        return
    after = {name: position - 1 for name, position in since.items()}  # entries to run again
    queues = {name: StreamQueue(name) for name in live}
    waited: dict[str, list[Waiting]] = {}

    async for saved in store.read():
        own = [each for each in saved if each.name in live and each.position >= since[each.name]]
        await remote.run([Load(each.name, each.seq, each.seen, each.state) for each in own])
        for snapshot in own:
            after[snapshot.name], waited[snapshot.name] = snapshot.position, snapshot.waiting
            queues[snapshot.name].seq = snapshot.seq
    if log is None:
        return

    replay = await Replay.prepare(log, store.progress.saved, await log.end())
    backlog = Backlog()

    def queue_again(position: int, original: Entry) -> None:
        entry, stream = replay.instead_of(position, original), live[original.stream]
        if isinstance(entry, WorkerEntry) and position <= stream.queue.answered:
            queue = queues[stream.name]
            queue.longest_wait = stream.queue.longest_wait
            if isinstance(entry, Load):
                if position > since[stream.name]:  # it was there already, so this had no effect
                    return
                queue.seq = entry.seq
            backlog.add(queue, Waiting(position, entry))

    for waiting in (each for entries in waited.values() for each in entries):
        queue_again(waiting.position, waiting.entry)
    async for page in replay.pages():
        for logged in page:
            for position, entry in enumerate(logged.entries, logged.first):
                if entry.stream in live and position > after[entry.stream]:
                    queue_again(position, entry)
        if backlog.samples > read_ahead(len(live)):
            await _run_all(remote, backlog)
    await _run_all(remote, backlog)


async def _run_all(remote: RemoteWorker, backlog: Backlog) -> None:
    while turns := backlog.next_batch():
        outcomes = await remote.run([turn.job() for turn in turns])
        for turn, outcome in zip(turns, outcomes, strict=True):
            turn.finish(outcome)
