"""kill -9 of the whole daemon, against a real Mosquitto."""

import resource
import signal
import subprocess
import sys

import pytest

from simulators.proxy import Proxy
from simulators.rig import wait_for
from simulators.soak import soak
from tests.service.test_faults import PINNED, Y, distinct, undisturbed, workers

pytestmark = pytest.mark.slow
RULE = '[[source]]\ntopic = "sensors/a"\nmodel = { orders = { na = 2 } }\n'


@pytest.fixture
def broker(mosquitto):
    return mosquitto()


@pytest.fixture
def proxy(stack, broker):
    return stack.enter_context(Proxy(broker.port))


def crash_with_work_undone(daemon, proxy, user):
    """Of 300 samples, 100 are published, 100 only answered, and 100 only received."""
    user.send("sensors/a", *Y[:100])
    user.records("sensors/a", 100)
    proxy.rules.rate = 0
    user.send("sensors/a", *Y[100:200])
    wait_for(lambda: daemon.metric("samples_total") == 200)
    for worker in workers(daemon):
        worker.suspend()
    user.send("sensors/a", *Y[200:290])
    wait_for(lambda: daemon.metric("received_total") == 290)
    proxy.rules.lose_acknowledgements = True
    user.send("sensors/a", *Y[290:300])
    wait_for(lambda: daemon.metric("received_total") == 300)
    daemon.stop(signal.SIGKILL)
    proxy.rules.rate, proxy.rules.lose_acknowledgements = float("inf"), False


def test_a_short_soak(mosquitto, tmp_path):
    audit = soak(tmp_path, faults=16)
    assert audit.passed and audit.samples, audit
    assert "Traceback" not in (tmp_path / "daemon" / "log").read_text()


def test_untimed_samples_survive_a_torn_write_and_other_workers(start, proxy, user):
    daemon = start(proxy.url, PINNED).ready()
    crash_with_work_undone(daemon, proxy, user)
    with max(daemon.state.glob("journal-*")).open("ab") as journal:
        journal.write(b"\x40\0\0\0torn")
    daemon.env["RTIDENT_WORKERS"] = "2"
    daemon.start()
    user.send("sensors/a", Y[300:])
    assert distinct(user, "sensors/a", 3000) == undisturbed(Y)
    assert daemon.stop() == 0
    assert sum(file.stat().st_size for file in daemon.state.glob("journal-*")) < 10_000


def test_records_in_a_checkpoint_that_the_broker_never_took_survive(start, proxy, user):
    daemon = start(proxy.url, "checkpoint_seconds = 0.1\n" + PINNED).ready()
    proxy.rules.rate = 0
    user.send("sensors/a", Y[:100])
    wait_for(lambda: daemon.metric("checkpoints_total"))
    daemon.stop(signal.SIGKILL)
    proxy.rules.rate = float("inf")
    daemon.start()
    assert distinct(user, "sensors/a", 100) == undisturbed(Y[:100])


def test_the_journal_is_finished_under_the_settings_that_wrote_it(start, proxy, user):
    daemon = start(proxy.url, "[model]\norders = {na = 1}\n" + RULE).ready()
    crash_with_work_undone(daemon, proxy, user)
    daemon.config.write_text("[model]\norders = {na = 5}\n")
    daemon.start()
    assert distinct(user, "sensors/a", 300) == undisturbed(Y[:300])


def test_a_stream_moves_whole_out_of_a_crashed_daemons_folder(start, proxy, user, tmp_path):
    old = start(proxy.url, PINNED).ready()
    crash_with_work_undone(old, proxy, user)
    move = [sys.executable, "-m", "rtident", "move", "sensors/#", "--from", old.state]
    subprocess.run([*move, "--to", tmp_path / "new" / "state"], check=True)
    start(proxy.url, PINNED, "new").ready()
    user.send("sensors/a", Y[300:])
    assert distinct(user, "sensors/a", 3000) == undisturbed(Y)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_journal_without_room_stops_nothing_and_comes_back(start, broker, user):
    daemon = start(broker.url, "checkpoint_seconds = 0.2\n" + PINNED).ready()
    for room, part in ((1, Y[:1000]), (resource.RLIM_INFINITY, Y[1000:2000])):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        user.send("sensors/a", part)
        wait_for(lambda room=room: daemon.metric("journal_failing") == (room == 1))
        user.records("sensors/a", 1000 if room == 1 else 2000)
    wait_for(lambda: len(list(daemon.state.glob("journal-*"))) == 1)
    daemon.stop(signal.SIGKILL)
    daemon.start()
    user.send("sensors/a", Y[2000:])
    assert distinct(user, "sensors/a", 3000) == undisturbed(Y)
