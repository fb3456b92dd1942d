"""The whole daemon against brokers that have limits, or that forget."""

import json
import re
import shutil
import signal
import tomllib
from functools import partial
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from rtident.service.state import session_file
from simulators.proxy import Proxy
from simulators.rig import wait_for
from tests.online.plants import wave
from tests.service.clients import User, field

Y = wave(300).tolist()
slow = pytest.mark.slow


@pytest.fixture
def start(start):
    return partial(start, RTIDENT_MODEL__ORDERS='{"na": 2}')


@pytest.fixture
def broker(mosquitto):
    return mosquitto()


@slow
def test_hang_ups_and_lost_acknowledgements_double_no_sample(start, broker, user, stack):
    proxy = stack.enter_context(Proxy(broker.port))
    proxy.rules.packet_bytes, proxy.rules.hang_up_on = 131072, lambda topic: topic.count("/") > 7
    daemon = start(proxy.url).ready()
    user.send("sensors/long", list(range(5000)))
    assert field(user.records("sensors/long", 5000), "seq") == list(range(5000))
    assert proxy.connections == 1

    proxy.rules.lose_acknowledgements = True
    user.send("sensors/a", *Y[:10])
    user.records("sensors/a", 10)
    proxy.rules.lose_acknowledgements = False
    user.send("sensors/1/2/3/4/5/6", 1.0)
    user.send("sensors/a", *Y[10:84], 99.0)
    wait_for(lambda: user.records("sensors/a")[-1]["y"] == 99.0)
    learned = {record["seq"]: record["y"] for record in user.records("sensors/a")}
    assert learned == dict(enumerate([*Y[:84], 99.0]))
    assert daemon.metric("rejected_total", reason="duplicate") >= 10
    assert daemon.metric("outbox_abandoned_total") == daemon.log.count("hangs up on the topic") == 1
    daemon.ready()


@slow
def test_home_assistant_gets_discovery_again_and_its_echo_is_no_sample(start, broker):
    def announced(user):
        topics = [topic for topic in list(user.heard) if topic.endswith("/config")]
        return [payload for topic in topics for payload in user.heard[topic]]

    rule = '[[source]]\ntopic = "states/sensor/+/state"\n'
    daemon = start(broker.url, f'home_assistant = true\nsubscribe = ["states/#"]\n{rule}')
    daemon.ready()
    with User(broker.port, "#") as user:
        user.send("states/sensor/hall/state", Y)
        wait_for(lambda: len(announced(user)) == 2)
        configs = map(json.loads, announced(user))
        for config, domain in zip(configs, ("sensor", "binary_sensor"), strict=True):
            entity = re.sub(r"\W+", "_", f"{config['device']['name']} {config['name']}")
            for attribute in ("state", "lower", "since"):
                user.send(f"states/{domain}/{entity}/{attribute}", 21.5)
        user.send("homeassistant/status", b"online")
        wait_for(lambda: len(announced(user)) == 4, "discovery after the birth message")
    assert daemon.metric("streams") == 1
    broker.stop()
    with User(broker.start().port, "#") as user:
        wait_for(lambda: announced(user) and user.on("model", "states/sensor/hall/state"))
        assert wait_for(user.status) == b"online"
    assert "lost our session" in daemon.log


@slow
def test_a_wide_filter_and_a_session_lost_while_away_are_named(start, broker):
    daemon = start(broker.url, 'subscribe = ["#"]').ready()
    assert daemon.stop() == 0
    assert 'protocol = "5"' in daemon.log and "lost our session" not in daemon.log
    broker.stop()
    broker.start()
    assert "lost our session" in daemon.start().ready().log


@slow
def test_refused_publishes_show_at_readyz_until_they_are_accepted(start, mosquitto, tmp_path):
    rules = tmp_path / "acl"
    rules.write_text("topic read #\ntopic write sensors/#\ntopic write rtident/status\n")
    broker = mosquitto(f"allow_anonymous true\nacl_file {rules}")
    daemon = start(broker.url, 'protocol = "5"').ready()
    with User(broker.port) as user:
        user.send("sensors/a", 1.0)
        wait_for(lambda: daemon.metric("publish_failures_total", reason="refused") == 1)
        status, body = daemon.get("/readyz")
        assert status == 503 and "rtident/prediction/sensors/a" in body
        rules.write_text("topic readwrite #\n")
        broker.process.send_signal(signal.SIGHUP)
        wait_for(lambda: user.send("sensors/a", 1.0) or daemon.get("/readyz")[0] == 200)


def test_a_copied_folder_gets_a_client_id_of_its_own_with_another_instance(tmp_path):
    first, copy = tmp_path / "first", tmp_path / "copy"
    first.mkdir()
    assert len({session_file.read(first, name).client_id for name in (None, "a", "b")}) == 3
    session_file.write(first, saved := session_file.read(first, "a"))
    shutil.copytree(first, copy)
    assert session_file.read(copy, "a").client_id == saved.client_id
    assert session_file.read(copy, "b").client_id != saved.client_id


def test_a_client_id_of_format_1_is_kept(tmp_path):
    (tmp_path / "session.json").write_text('{"client_id": "rtident-old", "filters": ["a/#"]}')
    saved = session_file.read(tmp_path, "north")
    assert (saved.client_id, saved.filters) == ("rtident-old", ["a/#"])


@pytest.mark.parametrize(("package", "unfit"), [("paho-mqtt", "2.1.0"), ("amqtt", "0.11.3")])
def test_the_lower_bounds_leave_out_releases_that_do_not_work(package, unfit):
    """That paho ignores the broker's keep-alive, and that amqtt demands an older typer."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    [wanted] = (r for r in map(Requirement, project["dependencies"]) if r.name == package)
    assert unfit not in wanted.specifier and version(package) in wanted.specifier
