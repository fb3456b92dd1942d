"""Tests of recovery that hold on either log. A subclass gives the fixture `new_storage`."""

import asyncio
import math
import struct
from collections import Counter, deque
from functools import partial

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rtident.service.log.entries import Forget, Remove
from rtident.service.partition import checkpoints, recovery
from rtident.service.waiting import until
from rtident.service.workers import supervisor
from rtident.service.workers.hosted import Hosted
from tests.service.model import Broker, WorkerInProcess, live, on_files

BEGINNING = 1_767_225_600
STREAMS = st.sampled_from(["a", "b", "c", "timed"])
WORK = st.one_of(
    *[st.tuples(st.just("send"), STREAMS, st.sampled_from([1, 1, 3, 40]))] * 4,
    st.tuples(st.sampled_from(["forget", "remove"]), STREAMS),
)
FAULTS = st.one_of(
    st.tuples(st.just("wait"), st.sampled_from([0, 0.0005, 0.002, 0.01, 0.03])),
    st.tuples(st.just("kill"), st.integers(0, 1)),
    st.tuples(st.sampled_from(["checkpoint", "crash", "stop"])),
    st.tuples(st.sampled_from(["cut", "connect", "lose acknowledgements", "slow workers"])),
)
SCRIPTS = st.lists(st.one_of(WORK, FAULTS), min_size=15, max_size=60)


class Source:
    """Every sample has a y of its own, by which its record is known."""

    def __init__(self, broker):
        self.broker, self.sent = broker, Counter()

    def send(self, stream, size):
        samples = []
        for k in range(self.sent[stream], self.sent[stream] + size):
            samples.append({"y": round(math.sin(k / 2) + k * 1e-3, 6)})
            if stream == "timed":
                samples[-1]["t"] = BEGINNING + k
        self.sent[stream] += size
        self.broker.send(stream, samples if size > 1 else samples[0])


def play(script, storage, folder):
    """Gives every copy of each record, and the number of samples."""
    broker, steps = Broker(), deque(script)
    source, kills = Source(broker), Counter()

    async def settled(node):
        WorkerInProcess.stalled = False
        broker.connect(node)
        await node.settle()
        kills.clear()

    async def life(node):
        kills.clear()
        while steps:
            match steps.popleft():
                case "send", stream, size:
                    source.send(stream, size)
                case "forget" | "remove" as change, stream:
                    await settled(node)  # so that its place among the samples is certain
                    entry = Forget(stream) if change == "forget" else Remove(stream, math.inf)
                    node.partition.log.submit(entry)
                    await node.partition.log.end()
                case "wait", seconds:
                    await asyncio.sleep(seconds)
                case "kill", index if WorkerInProcess.running and kills.total() < 2:
                    kills[index] += 1  # a third in a row would rightly quarantine a message
                    WorkerInProcess.running[index % len(WorkerInProcess.running)].kill()
                case ["checkpoint"]:
                    node.checkpoints.wanted = True
                    await asyncio.sleep(0.003)
                case ["crash"]:
                    return
                case ["stop"]:
                    WorkerInProcess.stalled = False
                    return await node.stop()
                case ["cut"]:
                    broker.disconnect()
                case ["connect"]:
                    broker.connect(node)
                case ["lose acknowledgements"]:
                    broker.loses_acknowledgements = True
                case ["slow workers"]:
                    WorkerInProcess.stalled = True
                    asyncio.get_running_loop().call_later(
                        0.01, setattr, WorkerInProcess, "stalled", False
                    )

    async def last_life(node):
        await settled(node)
        await until(lambda: not node.pipeline.outbox, every=0.001)
        assert not node.pipeline.tally.dropped.total()

    while steps:
        live(storage, folder, broker, life)
    live(storage, folder, broker, last_life)
    return broker.records, source.sent.total()


async def published(node):
    await node.settle()
    await until(lambda: not node.pipeline.outbox, every=0.001)


def numbered_once(broker, stream):
    """The stream's records in order, having checked that `seq` is their key and has no gap."""
    own = [copies for (name, _), copies in broker.records.items() if name == stream]
    assert all(copy == copies[0] for copies in own for copy in copies)
    records = sorted((copies[0] for copies in own), key=lambda record: record["seq"])
    assert [record["seq"] for record in records] == list(range(len(records)))
    return records


class RecoveryCases:
    examples = 40

    @pytest.fixture(autouse=True)
    def workers_in_process(self, monkeypatch):
        monkeypatch.setattr(supervisor, "RemoteWorker", WorkerInProcess)
        monkeypatch.setattr(checkpoints, "USUAL_SECONDS", 0.002)
        monkeypatch.setattr(recovery, "KEPT_BYTES", 1000)  # so that some of the log is read twice

    @pytest.fixture
    def new_files(self, tmp_path_factory):
        return lambda: partial(on_files, tmp_path_factory.mktemp("state"))

    def test_faults_change_no_record(self, new_storage, new_files, tmp_path, caplog):
        @settings(max_examples=self.examples, suppress_health_check=list(HealthCheck))
        @given(SCRIPTS)
        def check(script):
            work = [step for step in script if step[0] in ("send", "forget", "remove")]
            wanted, samples = play(work, new_files(), tmp_path)
            found, _ = play(script, new_storage(), tmp_path)
            assert len(wanted) == samples
            assert found.keys() == wanted.keys()
            for key, copies in found.items():
                assert all(copy == wanted[key][0] for copy in copies)

        check()
        assert "Traceback" not in caplog.text

    def test_what_was_shed_stays_out_of_a_replay(self, new_storage, tmp_path):
        broker, storage = Broker(), new_storage()
        source = Source(broker)

        async def overloaded(node):
            await node.settle()
            WorkerInProcess.stalled = True
            for _ in range(30):
                source.send("a", 10)
            await until(lambda: node.partition.read_through and node.pipeline.tally.dropped.total())
            WorkerInProcess.stalled = False
            await published(node)
            assert node.pipeline.tally.dropped["overload"] == 300 - len(broker.records) > 100

        async def afterwards(node):
            source.send("a", 10)
            await published(node)

        live(storage, tmp_path, broker, overloaded, queue_limit=100)
        live(storage, tmp_path, broker, afterwards, queue_limit=100)
        records = numbered_once(broker, "a")
        assert len(records) < 200 and records[-10]["expected"] == records[-11]["prediction"]

    def test_what_failed_stays_out_of_a_replay_and_of_a_new_worker(
        self, new_storage, tmp_path, monkeypatch
    ):
        broker, storage, take = Broker(), new_storage(), Hosted.take
        source = Source(broker)

        def failing(self, messages):
            if any(struct.pack("<d", 666) in message.table for message in messages):
                raise ZeroDivisionError
            return take(self, messages)

        async def with_an_error(node):
            with monkeypatch.context() as patch:
                patch.setattr(Hosted, "take", failing)
                for size in (40, 0, 5):
                    source.send("a", size) if size else broker.send("a", 666)
                    await published(node)
            for worker in WorkerInProcess.running:
                worker.kill()
            await afterwards(node)
            assert node.pipeline.tally.dropped["error"] == 1

        async def afterwards(node):
            source.send("a", 5)
            await published(node)

        live(storage, tmp_path, broker, with_an_error)
        live(storage, tmp_path, broker, afterwards)
        records = numbered_once(broker, "a")
        assert len(records) == 55 and records[40]["expected"] is None
        for first in 45, 50:
            assert records[first]["expected"] == records[first - 1]["prediction"]

    def test_a_checkpoint_has_the_entries_that_still_wait(self, new_storage, tmp_path, monkeypatch):
        broker, storage = Broker(), new_storage()
        source = Source(broker)

        async def held_up(node):
            source.send("a", 20)
            await published(node)
            with monkeypatch.context() as patch:
                patch.setattr("rtident.service.mqtt.outbox.FULL_BYTES", -1)
                source.send("a", 20)
                await until(lambda: not node.partition.idle)
                await node.checkpoint()
                assert node.partition.store.progress.saved == await node.partition.log.end()
                assert len(broker.records) == 20

        live(storage, tmp_path, broker, held_up)
        live(storage, tmp_path, broker, published)
        assert len(numbered_once(broker, "a")) == 40
