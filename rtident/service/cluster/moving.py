"""Moves streams from a state folder into a cluster, and back. No node may be running."""

import asyncio
import contextlib
import tempfile
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec

from rtident.errors import RtidentError
from rtident.payloads import topics
from rtident.service import moving
from rtident.service.cluster import agreement, membership
from rtident.service.cluster.agreement import ClusterSettings
from rtident.service.cluster.partition_role import limits
from rtident.service.cluster.store import layout
from rtident.service.cluster.store.connection import Connection
from rtident.service.cluster.store.fence import FencedError
from rtident.service.cluster.store.ingest_log import JetStreamIngestLog
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.cluster.store.partition_log import JetStreamLog
from rtident.service.cluster.store.snapshots import JetStreamSnapshots, Unopposed
from rtident.service.log.entries import PackedSamples, Unsent
from rtident.service.log.ingest_state import IngestState
from rtident.service.log.storage import Snapshot, entries_between
from rtident.service.moving import AT_ONCE
from rtident.service.partition.partition import Partition
from rtident.service.pipeline import Pipeline
from rtident.service.settings import Settings
from rtident.service.state import records
from rtident.service.state.checkpoint import Checkpoint
from rtident.service.state.folder import StateFolder
from rtident.service.state.lock import locked
from rtident.service.waiting import in_background

PATIENCE = 20  # seconds for which NATS may be away; longer than an election

_Wanted = Callable[[str], bool]


class _Claim(NamedTuple):
    log: JetStreamLog
    store: JetStreamSnapshots


class _Stopped(NamedTuple):
    """A cluster with no node, all of whose roles are ours."""

    agreed: ClusterSettings
    ingests: list[JetStreamIngestLog]
    partitions: list[_Claim]


def move_in(streams: str, source: Path, settings: Settings) -> int:
    """Those that match the filter `streams`. Says how many."""
    moving.check_source(source)
    wanted = partial(topics.matches, streams)
    with locked(source) as path, _explained():
        folder = moving.settled(path)
        if not (count := sum(wanted(snapshot.name) for snapshot in folder.index)):
            raise RtidentError(f"no stream in {source} matches {streams!r}")
        asyncio.run(_move_in(wanted, folder, settings))
    return count


def move_out(streams: str, settings: Settings, target: Path) -> int:
    """By way of a folder of their own, from which they move as from any other."""
    with locked(target) as folder:
        pass  # it is made now, and it is not in use
    with tempfile.TemporaryDirectory(prefix="moving-", dir=folder) as between, _explained():
        return asyncio.run(_move_out(streams, settings, Path(between), folder))


async def _move_in(wanted: _Wanted, folder: StateFolder, settings: Settings) -> None:
    async with _stopped_cluster(settings) as cluster:
        shares: dict[_Claim, list[Snapshot]] = defaultdict(list)
        for listed in folder.index:
            if wanted(listed.name):
                number = layout.partition_of(listed.name, cluster.agreed.partitions)
                shares[cluster.partitions[number]].append(listed)
        for claim, share in shares.items():
            lengths = await _lengths(claim)
            if longer := [each.name for each in share if lengths[each.name] > each.seq]:
                raise RtidentError(
                    f"the cluster has a longer history of {longer[0]}: nothing moved"
                )
        for ingest in cluster.ingests:
            ingest.ingest_state.learn(folder.journal.ingest_state.decoder, wanted)
            await ingest.compact()
        for claim, share in shares.items():
            await _copy_in([each.name for each in share], folder.checkpoint, claim)


async def _copy_in(names: list[str], checkpoint: Checkpoint, claim: _Claim) -> None:
    for message in moving.records_of(checkpoint.unsent(), set(names).__contains__):
        claim.log.submit(Unsent("", [message]))
    await claim.log.end()  # which waits for those
    as_moved = partial(msgspec.structs.replace, position=claim.log.first_end, moved=True)
    for first in range(0, len(names), AT_ONCE):
        some = names[first : first + AT_ONCE]
        await claim.store.write([as_moved(each) for each in map(checkpoint.load, some) if each])
        checkpoint.delete(some)  # only once they are copied


async def _lengths(claim: _Claim) -> Counter[str]:
    """Each stream's `seq`, if it refuses none of its samples in the log."""
    lengths, positions = Counter[str](), Counter[str]()
    async for page in claim.store.read():
        for each in page:
            waiting = sum(w.entry.count for w in each.waiting if isinstance(w.entry, PackedSamples))
            lengths[each.name], positions[each.name] = each.seq + waiting, each.position
    log = entries_between(claim.log, claim.store.progress.saved, claim.log.first_end)
    async for position, entry in log:
        if isinstance(entry, PackedSamples) and position > positions[entry.stream]:
            lengths[entry.stream] += entry.count
    return lengths


async def _move_out(streams: str, settings: Settings, between: Path, target: Path) -> int:
    wanted, checkpoint = partial(topics.matches, streams), Checkpoint(between)
    async with _stopped_cluster(settings) as cluster:
        pipeline = Pipeline(Settings(**cluster.agreed.settings, workers=1), target)
        share = limits(pipeline.settings.max_streams, cluster.agreed.partitions)
        async with pipeline.working():
            exported = [
                await _export(Partition(pipeline, log, store, share), wanted, checkpoint)
                for log, store in cluster.partitions
            ]
        if not any(exported):
            raise RtidentError(f"no stream in the cluster matches {streams!r}")
        learned = IngestState()
        for ingest in cluster.ingests:
            learned.learn(ingest.ingest_state.decoder, lambda _: False)
        records.write_ingest(between, learned.as_changes(), 0)
        checkpoint.replace_unsent(moving.records_of(pipeline.outbox.unsent(), wanted))
        moved = await asyncio.to_thread(moving.move, streams, between, target)
        for (log, store), names in zip(cluster.partitions, exported, strict=True):
            if names:
                await store.write([Snapshot(name, log.first_end, removed=True) for name in names])
    return moved


async def _export(partition: Partition, wanted: _Wanted, checkpoint: Checkpoint) -> list[str]:
    """Run the log to its end, and save the wanted streams. Their records are in the outbox."""
    await partition.load()
    with partition.pipeline.draining():
        await partition.replay()
    names = list(filter(wanted, partition.streams))
    for first in range(0, len(names), AT_ONCE):
        snapshots = await asyncio.gather(*map(partition.snapshot, names[first : first + AT_ONCE]))
        if not all(snapshots):
            raise RtidentError("a stream cannot be saved, as the log above says: nothing moved")
        checkpoint.save(msgspec.structs.replace(each, position=0) for each in snapshots if each)
    partition.close()
    return names


@contextlib.asynccontextmanager
async def _stopped_cluster(settings: Settings) -> AsyncIterator[_Stopped]:
    connection = Connection(settings)
    js = JetStream(connection)
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(in_background(_give_up_if_stuck(connection)))
        await stack.enter_async_context(connection.opened())
        await layout.create(js, settings)
        agreed, fence = await agreement.read(js, settings)
        if running := await membership.living(js, lambda _: True):
            raise RtidentError(f"stop the cluster's nodes first: {running} is running")
        await agreement.write(fence, agreed)
        # The ingests first, since a claim completes their last write to the partitions' logs.
        sessions = range(max(1, len(agreed.sessions)))
        ingests = [await JetStreamIngestLog.claim(js, n, agreed.partitions) for n in sessions]
        partitions = []
        for number in range(agreed.partitions):
            store = await JetStreamSnapshots.claim(js, number, Unopposed())
            log = JetStreamLog(js, number, store, Unopposed())
            await stack.enter_async_context(log.opened())
            partitions.append(_Claim(log, store))
        yield _Stopped(agreed, ingests, partitions)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (FencedError, OSError) as error:
        raise RtidentError(f"the move stopped ({error}); run it again to finish") from None


async def _give_up_if_stuck(connection: Connection) -> None:
    stuck = 0
    while stuck < PATIENCE:
        await asyncio.sleep(1.0)
        stuck = stuck + 1 if connection.problem else 0
    raise RtidentError(f"the move stopped: {connection.problem}; run it again to finish")
