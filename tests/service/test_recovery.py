"""Recovery on a single daemon's journal and checkpoint."""

import time
from types import SimpleNamespace

import pytest

from rtident.service.ingest import intake
from rtident.service.log.entries import End
from rtident.service.partition import checkpoints
from rtident.service.state.checkpoint import Checkpoint
from rtident.service.streams import ESTABLISHED
from rtident.service.waiting import until
from tests.service.model import Broker, WorkerInProcess, live
from tests.service.recovery_cases import RecoveryCases, Source, numbered_once, published


class TestOnFiles(RecoveryCases):
    @pytest.fixture
    def new_storage(self, new_files):
        return new_files

    def test_at_the_cap_only_a_silent_stream_that_never_got_going_makes_way(
        self, new_storage, tmp_path, monkeypatch
    ):
        broker, storage, clock = Broker(), new_storage(), [1e9]
        monkeypatch.setattr(
            intake, "time", SimpleNamespace(time=lambda: clock[0], monotonic=time.monotonic)
        )

        async def crowded(node):
            for seconds, stream, size in (
                (0, "established", ESTABLISHED),
                (0, "one-off", ESTABLISHED - 1),
                (30, "too soon", 1),
                (100, "new", 1),
                (110, "no room", 1),
            ):
                clock[0] = 1e9 + seconds
                Source(broker).send(stream, size)
            await the_same(node)
            assert node.pipeline.tally.rejected["streams"] == 2

        async def the_same(node):
            await published(node)
            assert set(node.pipeline.streams) == {"established", "new"}

        live(storage, tmp_path, broker, crowded, max_streams=2)
        live(storage, tmp_path, broker, the_same, max_streams=2)

    def test_a_stream_that_has_ended_expires_at_once(self, new_storage, tmp_path):
        broker = Broker()

        async def life(node):
            for stream in "ended", "heard again":
                Source(broker).send(stream, 1)
                await published(node)
                node.partition.log.submit(End(stream))
            broker.send("heard again", 5.0)
            await until(lambda: node.pipeline.tally.expired)
            assert list(node.pipeline.streams) == ["heard again"]

        live(new_storage(), tmp_path, broker, life)

    def test_workers_that_die_on_the_log_go_back_to_the_snapshots(
        self, new_storage, tmp_path, monkeypatch, caplog
    ):
        broker, run = Broker(), WorkerInProcess.run
        source = Source(broker)

        async def fatal(worker, jobs):
            if any(getattr(job, "seq", None) == 40 and hasattr(job, "messages") for job in jobs):
                worker.kill()
            return await run(worker, jobs)

        async def life(node):
            source.send("a", 40)
            await published(node)
            await node.checkpoint()
            source.send("a", 10)
            await published(node)
            monkeypatch.setattr(WorkerInProcess, "run", fatal)
            for worker in WorkerInProcess.running:
                worker.kill()
            source.send("a", 1)
            await published(node)

        live(new_storage(), tmp_path, broker, life)
        records = numbered_once(broker, "a")
        assert records[50]["expected"] == records[39]["prediction"]
        assert "go back to their snapshots" in caplog.text

    def test_while_checkpoints_fail_the_journal_is_kept_up_to_a_limit(
        self, new_storage, tmp_path, monkeypatch, caplog
    ):
        broker, storage = Broker(), new_storage()
        source, save = Source(broker), Checkpoint.save

        def full(*_):
            raise OSError("database or disk is full")

        async def without_room(node):
            partition, tally = node.partition, node.pipeline.tally
            partition.limits = type(partition.limits)(100, None, 1000, 0)
            source.send("a", 500)
            await until(lambda: tally.checkpoint_failures > 1)
            assert partition.log.has_entries_after(0) and "outgrown" not in caplog.text
            source.send("a", 600)
            await until(lambda: "outgrown its limit" in caplog.text)
            assert not partition.log.has_entries_after(0)
            monkeypatch.setattr(Checkpoint, "save", save)
            await until(lambda: not tally.checkpoint_failing, 10)

        async def afterwards(node):
            source.send("a", 1)
            await published(node)

        monkeypatch.setattr(Checkpoint, "save", full)
        monkeypatch.setattr(checkpoints, "RETRY_SECONDS", 0.01)
        live(storage, tmp_path, broker, without_room)
        live(storage, tmp_path, broker, afterwards)
        assert len(numbered_once(broker, "a")) == 1101
