"""The cluster's store on a real server, with no daemon."""

import asyncio
import contextlib
from pathlib import Path

from rtident.service.cluster.store import layout
from rtident.service.cluster.store.connection import Connection
from rtident.service.cluster.store.ingest_log import JetStreamIngestLog
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.cluster.store.partition_log import JetStreamLog
from rtident.service.cluster.store.snapshots import JetStreamSnapshots, Unopposed
from rtident.service.ingest.writer import IngestWriter
from rtident.service.log.columns import as_dicts
from rtident.service.log.storage import entries_between
from rtident.service.pipeline import Pipeline
from rtident.service.settings import Settings
from simulators.rig import PATIENCE


@contextlib.asynccontextmanager
async def opened(settings):
    js = JetStream(Connection(settings))
    async with js.connection.opened():
        await layout.create(js, settings)
        yield js


def connected(test, url, **settings):
    async def run():
        given = Settings(cluster=url, **{"max_streams": 100} | settings)
        async with asyncio.timeout(PATIENCE), opened(given) as js:
            await test(js, given)

    asyncio.run(run())


def claim(js, partition=0):
    return JetStreamSnapshots.claim(js, partition, Unopposed())


async def saved(js):
    return [each async for page in (await claim(js)).read() for each in page]


async def logged(js, partition=0):
    """The samples that an owner would run, each with its stream's name."""
    store = await claim(js, partition)
    log = JetStreamLog(js, partition, store, Unopposed())
    found = entries_between(log, store.progress.saved, await log.end())
    return [(entry.stream, sample) async for _, entry in found for sample in as_dicts(entry)]


async def limit_log(js, size):
    config = (await js.api(f"STREAM.INFO.{layout.LOG}"))["config"]
    await js.api(f"STREAM.UPDATE.{layout.LOG}", **config | {"max_bytes": size})


class Acknowledgements(list):
    """As much of a link as an ingest uses."""

    acknowledge = list.append
    pause_reading = resume_reading = lambda _: None


@contextlib.asynccontextmanager
async def ingesting(js, settings, partitions=1):
    """Gives a writer, with its `pipeline`, its `task` and what it has `acknowledged`."""
    pipeline = Pipeline(settings, Path())
    log = await JetStreamIngestLog.claim(js, 0, partitions)
    writer = IngestWriter(pipeline, log, ["#"], pipeline.outbox, None)
    writer.pipeline, writer.acknowledged = pipeline, Acknowledgements()
    writer.connecting(writer.acknowledged)
    writer.task = asyncio.create_task(writer.run())
    yield writer
    writer.task.cancel()
