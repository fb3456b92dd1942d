"""Recovery is a snapshot and the log after it, for a whole partition or for one worker."""

from collections.abc import AsyncIterator

from rtident.service.log.entries import Dropped, Entry, Forget, Load, Waiting, WorkerEntry
from rtident.service.log.storage import PartitionLog, SnapshotStore
from rtident.service.streams import LiveStream
from rtident.service.workers.backlog import Backlog, StreamQueue
from rtident.service.workers.remote import RemoteWorker

# Samples that are read ahead of the workers. Enough that most streams have several in a turn.
REPLAYED_AT_ONCE = 50_000


class Drops:
    """The entries that were shed, quarantined or failed. Run now, they would change `seq`."""

    def __init__(self) -> None:
        self._replacements: dict[int, Forget | None] = {}

    @classmethod
    async def find(cls, log: PartitionLog, after: int, until: int) -> "Drops":
        """This takes a pass of its own, since the log says so only after the entries concerned."""
        self = cls()
        async for _, entry in entries_between(log, after, until):
            if isinstance(entry, Dropped):
                self._replacements |= dict.fromkeys(entry.positions)
                if entry.reset:
                    self._replacements[entry.positions[0]] = Forget(entry.stream)
        return self

    def instead_of(self, position: int, entry: Entry) -> Entry | None:
        """The entry itself, unless it was dropped."""
        return self._replacements.get(position, entry)


async def entries_between(
    log: PartitionLog, after: int, until: int
) -> AsyncIterator[tuple[int, Entry]]:
    async for page in log.scan(after, until):
        for logged in page:
            for numbered in enumerate(logged.entries, logged.first):
                yield numbered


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

    async for page in store.read():
        own = [each for each in page if each.name in live and each.position >= since[each.name]]
        await remote.run([Load(each.name, each.seq, each.seen, each.state) for each in own])
        for snapshot in own:
            after[snapshot.name], waited[snapshot.name] = snapshot.position, snapshot.waiting
            queues[snapshot.name].seq = snapshot.seq
    if log is None:
        return

    saved, end = store.progress.saved, await log.end()
    drops = await Drops.find(log, saved, end)
    backlog = Backlog()

    def queue_again(position: int, logged: Entry) -> None:
        entry, stream = drops.instead_of(position, logged), live[logged.stream]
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
    async for position, entry in entries_between(log, saved, end):
        if entry.stream in live and position > after[entry.stream]:
            queue_again(position, entry)
        if backlog.samples > REPLAYED_AT_ONCE:
            await _run_all(remote, backlog)
    await _run_all(remote, backlog)


async def _run_all(remote: RemoteWorker, backlog: Backlog) -> None:
    while turns := backlog.next_batch():
        outcomes = await remote.run([turn.job() for turn in turns])
        for turn, outcome in zip(turns, outcomes, strict=True):
            turn.finish(outcome)
