"""A daemon on the state folder of an earlier release."""

import gzip
import json
import shutil
import signal
import tarfile
from pathlib import Path

import pytest

from simulators.rig import wait_for
from tests.checkpoints import scenario
from tests.checkpoints.scenario import FLOW, OVEN, PUBLISHED, RECEIVED, ROOM, SIZES
from tests.service.clients import field

CHECKPOINTS = Path(__file__).parents[1] / "checkpoints"
SETTINGS = "[model]\nwindow = 300\norders = {na = 2, nb = [2], nk = [3]}\n"


def unpack(name, folder):
    """Gives the last records and the last model that the release published."""
    with tarfile.open(CHECKPOINTS / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return json.loads(gzip.decompress((CHECKPOINTS / f"{name}.json.gz").read_bytes()))


def goes_on_whole(daemon, user, last):
    """The scenario ended with searches in the log, unpublished records and unanswered samples."""

    def records(stream, rounds):
        size = SIZES[stream]
        wait_for(lambda: size * rounds - 1 in field(user.records(stream), "seq"), stream)
        by_seq = {record["seq"]: record for record in user.records(stream)}
        return [by_seq[seq] for seq in range(size * PUBLISHED, size * rounds)]

    for stream in SIZES:
        first = records(stream, RECEIVED)[0]
        assert first["ready"]
        assert first["expected"] == pytest.approx(last[stream]["prediction"], abs=0.05)
    assert len(records(ROOM, RECEIVED)[0]["horizon"]) == 2  # so it is known by its rule
    model = json.loads(daemon.ready().get(f"/api/stream?name={OVEN}")[1])["model"]
    assert model["orders"] == last["model"]["orders"]
    assert model["plant"][0]["gain"] == pytest.approx(last["model"]["plant"][0]["gain"], rel=0.01)

    for rounds in RECEIVED + 1, RECEIVED + 2:  # and once more from today's format
        scenario.send(user, rounds - 1, rounds)
        for stream in SIZES:
            found = records(stream, rounds)
            assert field(found[1:], "expected") == field(found[:-1], "prediction")
        assert records(FLOW, rounds)[-1]["y"] == 5 + (rounds - 1) % 7
        assert "kept as" not in daemon.log
        if rounds == RECEIVED + 1:
            assert daemon.stop() == 0
            daemon.start().ready()


def test_records_that_it_could_not_publish_come_first(start, broker, user, tmp_path):
    shutil.copytree(CHECKPOINTS / "v1" / "unpublished", tmp_path / "daemon" / "state")
    start(broker.url, SETTINGS).ready()
    user.send("sensors/oven", {"y": 1.0, "u": 1.0})
    records = user.records("sensors/oven", 21)
    assert field(records, "seq") == list(range(280, 301))
    assert field(records[1:], "expected") == field(records[:-1], "prediction")


@pytest.mark.slow
def test_the_journal_of_a_daemon_that_crashed_is_run(start, broker, user, tmp_path):
    """Its checkpoint has 250 samples, and its journal 50 more."""
    shutil.copytree(CHECKPOINTS / "v2" / "crashed", tmp_path / "daemon" / "state")
    last = json.loads((CHECKPOINTS / "v2" / "crashed.json").read_text())
    start(broker.url, SETTINGS).ready()
    user.send("sensors/oven", {"y": 1.25, "u": 1.0})
    [record] = wait_for(lambda: [r for r in user.records("sensors/oven") if r["y"] == 1.25])
    assert record["seq"] == last["seq"] + 1 == 300
    assert record["expected"] == pytest.approx(last["prediction"], abs=0.01)


@pytest.mark.slow
def test_the_folder_of_a_killed_daemon_of_0_2_0_opens_whole(start, broker, user, tmp_path):
    last = unpack("v2/killed_daemon", tmp_path / "daemon" / "state")
    daemon = start(broker.url, scenario.CONFIG)
    wait_for(lambda: not (daemon.state / "decoder.json").exists(), "the upgrade")
    daemon.stop(signal.SIGKILL)
    goes_on_whole(daemon.start(), user, last)


@pytest.mark.slow
def test_the_folder_of_a_killed_daemon_of_format_3_opens_whole(start, broker, user, tmp_path):
    last = unpack("v3/killed_daemon", tmp_path / "daemon" / "state")
    goes_on_whole(start(broker.url, scenario.CONFIG), user, last)


@pytest.mark.slow
def test_the_folder_of_a_killed_daemon_of_0_1_0_opens(start, broker, user, tmp_path):
    """That release had no journal, so its streams go on from its last checkpoint."""
    unpack("v1/killed_daemon", tmp_path / "daemon" / "state")
    start(broker.url, scenario.CONFIG).ready()
    scenario.send(user, RECEIVED, RECEIVED + 1)
    for stream in OVEN, ROOM:
        first = user.records(stream, 1)[0]
        assert first["ready"] and first["seq"] >= SIZES[stream] * scenario.SAVED
