"""Stops, crashes and overload, against a real Mosquitto."""

import contextlib
import os
import resource
import signal
import sqlite3
import subprocess
import threading
from functools import partial

import numpy as np
import psutil
import pytest

from rtident import Orders, Stream, StreamOptions
from simulators.rig import wait_for
from tests.online.plants import wave
from tests.service.clients import User, batches, field

pytestmark = pytest.mark.slow

PINNED = "[model]\norders = {na = 2}\n"
Y = wave(3000).tolist()


@pytest.fixture
def broker(mosquitto):
    return mosquitto()


def undisturbed(y):
    records = Stream(options=StreamOptions(orders=Orders(na=2))).update_many(y)
    return [(record.seq, record.prediction) for record in records]


def got(records):
    return [(record["seq"], record["prediction"]) for record in records]


def distinct(user, stream, count):
    """After a crash a record may come twice, and must then be the same."""
    wait_for(lambda: count - 1 in field(user.records(stream), "seq"), f"{count} records")
    return list(dict.fromkeys(got(user.records(stream))))


def children(daemon):
    family = psutil.Process(daemon.process.pid).children(recursive=True)
    return [child for child in family if alive(child)]


def alive(process):
    with contextlib.suppress(psutil.Error):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def workers(daemon):
    """With pinned orders, where there is no search process."""
    return [child for child in children(daemon) if "spawn_main" in " ".join(child.cmdline())]


def searcher(daemon):
    own = psutil.Process(daemon.process.pid).nice()
    return wait_for(lambda: [child for child in workers(daemon) if child.nice() > own])[0]


@contextlib.contextmanager
def sending(user, topic, values):
    """Publishes in the background, one message after another's receipt."""
    thread = threading.Thread(target=lambda: [user.send(topic, value) for value in values])
    thread.start()
    yield
    thread.join()


def hook(tmp_path, code):
    """An environment in which every Python process first runs `code`."""
    (tmp_path / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": tmp_path}


@pytest.mark.parametrize(("how", "protocol"), [(signal.SIGTERM, "3.1.1"), (signal.SIGINT, "5")])
def test_a_stop_in_mid_stream_loses_and_doubles_nothing(start, broker, user, how, protocol):
    daemon = start(broker.url, f'protocol = "{protocol}"\n{PINNED}').ready()
    with sending(user, "sensors/a", Y[:1200]):
        user.records("sensors/a", 300)
        os.killpg(daemon.process.pid, how)  # as a terminal or a service manager does
        assert daemon.process.wait(60) == 0
    wait_for(lambda: user.status() == b"offline")
    user.send("sensors/a", *Y[1200:1400], Y[1400:])
    daemon.env["RTIDENT_WORKERS"] = "2"
    daemon.start()
    user.records("sensors/a", 3000)
    assert daemon.stop() == 0
    assert got(user.records("sensors/a")) == undisturbed(Y)


@pytest.mark.parametrize("placement", ["streams", "units"])
def test_killed_workers_are_replaced_and_nothing_is_lost(start, broker, user, placement):
    config = f'checkpoint_seconds = 0.2\nplacement = "{placement}"\n{PINNED}'
    daemon = start(broker.url, config, RTIDENT_WORKERS=2).ready()
    for turn, part in enumerate(batches(Y, 1500)):
        victims = sorted(workers(daemon.ready()), key=lambda child: child.create_time())
        with sending(user, "sensors/a", part), sending(user, "sensors/b", batches(part, 10)):
            user.records("sensors/a", 1500 * turn + 200)
            victims[-1 if turn == 0 else 0].kill()
        user.records("sensors/a", 1500 * turn + 1500)
    assert got(user.records("sensors/a")) == got(user.records("sensors/b", 3000)) == undisturbed(Y)
    wait_for(lambda: daemon.metric("worker_restarts_total") == (2 if placement == "streams" else 1))
    assert ("helper process" in daemon.log) == (placement == "units")


def test_a_hung_worker_is_replaced(start, broker, user):
    daemon = start(broker.url, "worker_timeout = 1\n" + PINNED).ready()
    user.send("sensors/a", Y[:500])
    user.records("sensors/a", 500)
    workers(daemon)[0].suspend()
    user.send("sensors/a", Y[500:])
    assert got(user.records("sensors/a", 3000)) == undisturbed(Y)
    assert "has not answered" in daemon.log


def test_a_sample_that_kills_workers_is_quarantined(start, broker, user, tmp_path):
    fatal = """
import os, struct, sys
if "--multiprocessing-fork" in sys.argv:
    from rtident.service.workers.hosted import Hosted
    take = Hosted.take
    def fatal(self, messages):
        if any(struct.pack("<d", 666) in message.table for message in messages):
            os._exit(9)
        return take(self, messages)
    Hosted.take = fatal
"""
    daemon = start(broker.url, PINNED, **hook(tmp_path, fatal)).ready()
    user.send("sensors/a", *Y[:100], 666, *Y[100:200])
    user.send("sensors/b", *Y[:200])
    assert got(user.records("sensors/a", 200)) == undisturbed(Y[:200])
    assert got(user.records("sensors/b", 200)) == undisturbed(Y[:200])
    assert daemon.metric("dropped_total", reason="quarantined") == 1
    assert "666" in (daemon.state / "quarantine.jsonl").read_text()


def test_a_search_that_hangs_or_dies_never_touches_predictions(start, broker, user):
    daemon = start(broker.url).ready()
    assert len(workers(daemon)) == 1  # the search process starts when there is work for it
    user.send("sensors/a", *batches(Y[:1000], 50))
    first = searcher(daemon)
    first.suspend()
    user.send("sensors/a", *batches(Y[1000:], 50))
    assert len(user.records("sensors/a", 3000)) == 3000
    first.kill()
    wait_for(lambda: daemon.metric("searches_total", outcome="failed"))
    found = partial(daemon.metric, "searches_total", outcome="found")
    before = found()
    wait_for(lambda: user.send("sensors/a", Y[:200]) or found() > before)
    assert daemon.metric("searches_total", outcome="failed") == 1
    assert daemon.metric("worker_restarts_total") == 0


def test_after_kill_9_no_process_is_left_and_it_goes_on(start, broker, user):
    daemon = start(broker.url, 'checkpoint_seconds = 0.2\nplacement = "units"\n' + PINNED)
    daemon.stop(signal.SIGKILL)
    daemon.env["RTIDENT_WORKERS"] = "2"
    daemon.start().ready()
    user.send("sensors/a", Y[:1000])
    wait_for(lambda: daemon.metric("checkpoints_total"))
    family = children(daemon)
    workers(daemon)[0].suspend()
    daemon.stop(signal.SIGKILL)
    wait_for(lambda: not any(map(alive, family)), "the children to end")
    wait_for(lambda: user.status() == b"offline", "the last will")
    user.send("sensors/a", Y[1000:])
    daemon.start()
    assert distinct(user, "sensors/a", 3000) == undisturbed(Y)


def test_kill_9_in_the_middle_of_a_checkpoint_loses_nothing(start, broker, user, tmp_path):
    stall = f"""
import os, sys, time
if "--multiprocessing-fork" not in sys.argv:
    from rtident.service.state.checkpoint import Checkpoint, Snapshot
    save = Checkpoint.save
    def rows(streams):
        yield from streams
        if os.path.exists({str(tmp_path / "stall")!r}):
            yield Snapshot("more than SQLite's cache holds", 0, state=bytes(5_000_000))
            open({str(tmp_path / "stalled")!r}, "w").close()
            time.sleep(600)
    Checkpoint.save = lambda self, streams: save(self, rows(streams))
"""
    daemon = start(broker.url, PINNED, **hook(tmp_path, stall)).ready()
    names = [f"sensors/{i}" for i in range(150)]

    def send(part):
        for name in names:
            user.send(name, Y[part])

    send(slice(100))
    assert user.records(names[-1], 100) and daemon.stop() == 0
    before = (daemon.state / "checkpoint.sqlite").read_bytes()
    (tmp_path / "stall").touch()
    send(slice(100, 200))
    daemon.start()
    for name in names:
        user.records(name, 200)
    daemon.process.terminate()  # which begins a checkpoint of them all
    wait_for((tmp_path / "stalled").exists)
    daemon.stop(signal.SIGKILL)
    assert (daemon.state / "checkpoint.sqlite").read_bytes() != before
    (tmp_path / "stall").unlink()
    daemon.start()
    send(slice(200, 300))
    for name in names[::30]:
        assert distinct(user, name, 300) == undisturbed(Y[:300])


def test_damaged_state_is_set_aside_and_newer_state_is_refused(start, broker, user):
    daemon = start(broker.url, PINNED).ready()
    user.send("sensors/a", Y[:100])
    user.send("sensors/b", Y[:100])
    second = subprocess.run(daemon.command, capture_output=True, text=True)
    assert second.returncode == 1 and "another rtident is using" in second.stderr
    assert user.records("sensors/b", 100) and daemon.stop() == 0

    path = daemon.state / "checkpoint.sqlite"
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute("UPDATE snapshots SET state = substr(state, 1, 999) WHERE name = 'sensors/a'")
        db.execute("PRAGMA user_version = 99")
        newer = path.read_bytes()
        assert daemon.start().process.wait(60) == 1
        assert "has format 99" in daemon.log and path.read_bytes() == newer
        db.execute("PRAGMA user_version = 1")
    daemon.start()
    for name, warm in (("sensors/a", False), ("sensors/b", True)):
        user.send(name, Y[100])
        last = user.records(name, 101)[-1]
        assert (last["seq"], last["ready"]) == (100, warm)
    assert [len(file.read_bytes()) for file in daemon.state.glob("stream-*.damaged-*")] == [999]
    assert daemon.stop() == 0

    path.write_bytes(damaged := path.read_bytes()[:9000])
    daemon.start().ready()
    assert [file.read_bytes() for file in daemon.state.glob("checkpoint*.damaged-*")] == [damaged]
    assert "the checkpoint is damaged" in daemon.log


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_disk_that_takes_no_more_does_not_stop_predictions(start, broker, user):
    daemon = start(broker.url, "checkpoint_seconds = 0.2\n" + PINNED).ready()

    def limit_files(size):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit_files(4000)  # room for its lines of log, but for no batch and no snapshot
    user.send("sensors/a", Y[:1000])
    wait_for(lambda: daemon.metric("checkpoint_failing") and daemon.metric("journal_failing"))
    user.send("sensors/a", Y[1000:2000])
    user.records("sensors/a", 2000)
    workers(daemon)[0].kill()  # the next one is rebuilt from what the journal has in memory
    user.send("sensors/a", Y[2000:])
    assert got(user.records("sensors/a", 3000)) == undisturbed(Y)
    limit_files(resource.RLIM_INFINITY)
    wait_for(lambda: not (daemon.metric("checkpoint_failing") or daemon.metric("journal_failing")))
    assert "predictions go on" in daemon.log


def test_records_that_the_broker_never_took_go_out_at_the_next_start(start, broker, stack):
    daemon = start(broker.url, PINNED).ready()
    worker = workers(daemon)[0]
    worker.suspend()
    with User(broker.port) as user:
        user.send("sensors/a", *Y[:100])
    wait_for(lambda: daemon.metric("received_total") == 100)
    broker.stop()
    worker.resume()
    assert daemon.stop() == 0
    user = stack.enter_context(User(broker.start().port))
    daemon.start()
    assert got(user.records("sensors/a", 100)) == undisturbed(Y[:100])


def test_at_three_times_its_capacity_it_sheds_counts_and_spares_the_quiet(
    start, broker, user, tmp_path
):
    # Each batch waits for a permit, so capacity is set by the test and not by the machine.
    permits = tmp_path / "permits"
    os.mkfifo(permits)
    metered = f"""
import os, sys
if "--multiprocessing-fork" in sys.argv:
    from rtident.service.workers.hosted import Hosted
    take, permits = Hosted.take, os.open({str(permits)!r}, os.O_RDWR)
    def metered(self, messages):
        for message in messages:
            if message.stream == "sensors/flood":
                os.read(permits, 1)
        return take(self, messages)
    Hosted.take = metered
"""
    config = "queue_limit = 20000\nmax_packet_bytes = 1000000\n" + PINNED
    daemon = start(broker.url, config, **hook(tmp_path, metered)).ready()
    memory, rounds, own = [], 150, psutil.Process(daemon.process.pid)
    with permits.open("wb", buffering=0) as grant:
        for turn in range(rounds):
            user.send("sensors/flood", *[Y[:1000]] * 9)
            user.send("sensors/quiet", Y[turn])
            grant.write(b"x" * 3)
            wait_for(
                lambda turn=turn: len(user.heard["rtident/prediction/sensors/flood"]) > 3 * turn
            )
            if turn % 10 == 0:
                memory.append(own.memory_info().rss)
                assert daemon.metric("queue_depth") <= 20_000
        grant.write(b"x" * 100)
        received = rounds * 9001
        counts = "samples_total", "rejected_total", "dropped_total"
        wait_for(lambda: sum(map(daemon.metric, counts)) == received)
    assert daemon.metric("received_total") == received
    assert daemon.metric("dropped_total", reason="overload") == pytest.approx(
        received * 2 / 3, 0.05
    )
    assert field(user.records("sensors/quiet", rounds), "y") == Y[:rounds]
    # Keeping the dropped samples of the second half would take over 40 MB.
    assert np.max(memory[8:]) - np.max(memory[:8]) < 8e6
