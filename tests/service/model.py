"""The pipeline on a real log and store, with a model of the broker and workers in this process.

A worker process takes seconds to start, which is too slow for hundreds of crashes.
"""

import asyncio
import contextlib
import json
from collections import defaultdict
from itertools import count

import msgspec

from rtident.service.ingest.writer import IngestWriter
from rtident.service.mqtt.limits import BrokerLimits
from rtident.service.partition.checkpoints import Checkpoints
from rtident.service.partition.owner import catch_up, own
from rtident.service.partition.partition import Partition, PartitionLimits
from rtident.service.pipeline import Pipeline
from rtident.service.settings import Settings
from rtident.service.state.folder import StateFolder
from rtident.service.waiting import in_background, until
from rtident.service.workers.messages import Job, Outcome
from rtident.service.workers.remote import WorkerDiedError
from rtident.service.workers.worker import Worker

PATIENCE = 60
SETTINGS = {"workers": 2, "model": {"orders": {"na": 2}, "window": 256}}


class WorkerInProcess:
    """In the place of `RemoteWorker`. What it is sent and answers is copied, as by a pipe."""

    running = []  # noqa: RUF012
    stalled = False

    def __init__(self, assignment, on_death):
        self.worker, self.on_death, self.alive = Worker(assignment), on_death, True

    @classmethod
    @contextlib.asynccontextmanager
    async def started(cls, assignment, patience, on_death):
        cls.running.append(self := cls(assignment, on_death))
        try:
            yield self
        finally:
            cls.running.remove(self)

    def kill(self):
        self.alive = False
        self.on_death()

    async def run(self, jobs):
        outcomes = self.worker.run(copied(jobs, list[Job]))
        await asyncio.sleep(0)
        await until(lambda: not (self.stalled and self.alive), every=0.001)
        if not self.alive:
            raise WorkerDiedError("a worker was killed")
        return copied(outcomes, list[Outcome])


def copied(value, kind):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(value), type=kind)


class Broker:
    """It keeps each message until that is acknowledged, and notes all that is published."""

    limits = BrokerLimits()

    def __init__(self):
        self.unacknowledged = {}  # by packet id: topic, payload, and whether it was sent before
        self.loses_acknowledgements = False
        self.records = defaultdict(list)  # every copy, by stream and y
        self.node = None
        self._packets, self._publishes = count(1), count(1)

    def send(self, topic, value):
        packet = next(self._packets)
        self.unacknowledged[packet] = [topic, json.dumps(value).encode(), False]
        if self.node:
            self._deliver(packet)

    def connect(self, node):
        self.disconnect()
        self.node, self.loses_acknowledgements = node, False
        node.writer.connecting(self)
        node.pipeline.outbox.attach(self)
        for packet in list(self.unacknowledged):
            self._deliver(packet)

    def disconnect(self):
        if self.node:
            self.node.pipeline.outbox.detach()
        self.node, self._connection = None, object()

    def _deliver(self, packet):
        topic, payload, dup = message = self.unacknowledged[packet]
        message[2] = True
        self.node.writer.receive(topic, payload, False, packet, dup)

    # As a `Link`

    def acknowledge(self, packet):
        if self.node and not self.loses_acknowledgements:
            self.unacknowledged.pop(packet, None)

    def publish(self, topic, payload, qos, retain):
        """It arrives a moment later, unless the connection has ended by then."""
        packet, connection = next(self._publishes), self._connection

        def arrive():
            if connection is self._connection:
                if "/prediction/" in topic:
                    answer = json.loads(payload)
                    for record in answer if isinstance(answer, list) else [answer]:
                        self.records[topic.split("/", 2)[2], record["y"]].append(record)
                self.node.pipeline.outbox.acknowledged(packet)

        asyncio.get_running_loop().call_later(0.001, arrive)
        return packet

    def congested(self):
        return False


@contextlib.asynccontextmanager
async def on_files(folder):
    """Gives the ingest's log, the partition's log and the store."""
    opened = StateFolder(folder)
    async with opened.journal.writing(b"{}"):
        yield opened.journal, opened.journal, opened


class Crash(BaseException):
    """Ends a node with no chance to save anything."""


class Node:
    def __init__(self, folder, ingest_log, log, store, limits):
        self.pipeline = Pipeline(Settings(**SETTINGS), folder)
        self.partition = Partition(self.pipeline, log, store, limits)
        self.checkpoints = Checkpoints(self.partition)
        self.writer = IngestWriter(self.pipeline, ingest_log, ["#"], self.pipeline.outbox, None)
        self.leave = asyncio.Event()

    async def own(self):
        await self.partition.load()
        await own(self.partition, self.checkpoints, self.leave, lambda: PATIENCE, 0.002)

    async def settle(self):
        """Return when all that was received is answered."""
        await self.writer.finish()
        await until(lambda: self.partition.current, every=0.001)
        await catch_up(self.partition)

    async def checkpoint(self):
        self.checkpoints.wanted = True
        await until(lambda: not self.partition.log_bytes, every=0.001)

    async def stop(self):
        await self.writer.finish()
        self.leave.set()
        await self.owning


def live(storage, folder, broker, life, max_streams=100, queue_limit=None):
    """Run one node from its start to its end, which is a crash unless `life` stops it."""

    async def run():
        limits = PartitionLimits(max_streams, queue_limit, 1 << 30, 0)
        async with asyncio.timeout(PATIENCE), storage() as parts:
            node = Node(folder, *parts, limits)
            async with (
                node.pipeline.working(),
                in_background(node.writer.run()),
                asyncio.TaskGroup() as group,
            ):
                node.owning = group.create_task(node.own())
                broker.connect(node)
                await life(node)
                broker.disconnect()
                raise Crash

    try:
        asyncio.run(run())
    except* Crash:
        pass
    finally:
        WorkerInProcess.stalled = False
