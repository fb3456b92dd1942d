"""The daemon beside npm's sparkplug-client, on a real Mosquitto. `.ci/run` installs the package."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from simulators import logging_ways
from simulators.rig import wait_for
from tests.service.clients import User, field

pytestmark = pytest.mark.slow

MODULES = Path(__file__).parents[2] / ".venv" / "node" / "node_modules"
MILL = "spBv1.0/works/DDATA/plc/mill/Values/"
SETTINGS = 'subscribe = ["spBv1.0/#"]\n'


@pytest.fixture
def broker(mosquitto):
    if not (shutil.which("node") and (MODULES / "sparkplug-client").is_dir()):
        assert not os.environ.get("CI"), "CI must have node and sparkplug-client"
        pytest.skip("node or sparkplug-client is not installed")
    return mosquitto()


@pytest.fixture
def edge_node(stack, broker):
    def start():
        command = ["node", Path(__file__).parent / "edge_node" / "node.js", broker.url]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        env = os.environ | {"NODE_PATH": str(MODULES)}
        node = stack.enter_context(subprocess.Popen(command, env=env, **pipes))
        stack.callback(node.kill)
        assert node.stdout.readline() == "born\n"
        return node

    return start


def send(node, value, **options):
    print(json.dumps({"value": value, "options": options}), file=node.stdin, flush=True)


def test_types_nulls_compression_a_crash_of_the_daemon_and_a_death(start, broker, user, edge_node):
    daemon = start(broker.url, SETTINGS + "checkpoint_seconds = 0.1").ready()
    node = edge_node()
    send(node, -6)
    send(node, None)
    send(node, -7, compress=True, algorithm="GZIP")
    send(node, -8, compress=True)
    wait_for(lambda: daemon.metric("samples_total") == 50 and not daemon.metric("outbox_messages"))
    wait_for((daemon.state / "ingest.msgpack").exists)
    wait_for(lambda: b"Values/Double" in (daemon.state / "ingest.msgpack").read_bytes())
    daemon.stop(9)
    daemon.start().ready()
    send(node, -9)

    def values(kind, count):
        """The last records before the crash may come twice."""

        def answered():
            pairs = dict.fromkeys((r["seq"], r["y"]) for r in user.records(MILL + kind))
            return len(pairs) >= count and [y for _, y in pairs]

        return wait_for(answered, f"{count} records")

    values("Double", 6)
    node.kill()
    for kind in ("Int8", "Int16", "Int32", "Int64", "Float", "Double"):
        assert values(kind, 7) == [-5, -6, None, -7, -8, -9, None]
    for kind in ("UInt8", "UInt16", "UInt64"):
        assert values(kind, 7) == [5, 6, None, 7, 8, 9, None]
    assert values("UInt32", 7)[0] == 4e9
    assert daemon.metric("rejected_total") == 0


def test_it_asks_for_a_rebirth_only_when_set_to(start, stack, broker, user, edge_node):
    commands = stack.enter_context(User(broker.port, "spBv1.0/+/NCMD/#"))
    births = stack.enter_context(User(broker.port, "spBv1.0/+/DBIRTH/#"))
    node = edge_node()
    wait_for(lambda: births.heard)
    daemon = start(broker.url, SETTINGS).ready()
    send(node, -6)
    send(node, -7)
    wait_for(lambda: daemon.metric("rejected_total", reason="unnamed") == 20)
    assert daemon.metric("topic_warnings", kind="unnamed") == 1
    assert daemon.stop() == 0
    assert daemon.log.count("sparkplug_rebirth = true") == 1 and not commands.heard

    daemon.config.write_text(SETTINGS + "sparkplug_rebirth = true")
    daemon.start().ready()
    send(node, -8)
    assert field(user.records(MILL + "Int16", 1), "y") == [-5]
    assert daemon.metric("topic_warnings") == 0
    assert len(wait_for(lambda: commands.heard["spBv1.0/works/NCMD/plc"])) == 1


@pytest.mark.parametrize("way", ["even", "on_change"])
def test_an_input_that_is_sent_only_when_it_changes(start, broker, user, edge_node, way):
    topic = "spBv1.0/works/DDATA/plc/oven"
    rule = f'[[source]]\ntopic = "{topic}"\noutput = "Temperature"\ninputs = ["Heater"]'
    start(broker.url, f"{SETTINGS}search_share = 1.0\n{rule}").ready()
    node, (t, y, u) = edge_node(), logging_ways.logged(way, hours=3 if way == "even" else 6)

    def publish(k, born=False, **oven):
        line = {"oven": oven, "t": int(1000 * t[k]), "born": born}
        print(json.dumps(line), file=node.stdin, flush=True)

    publish(0, born=True, Temperature=y[0], Heater=u[0])
    for k in range(1, len(t)):
        if u[k] != u[k - 1]:
            publish(k, Heater=u[k])
        if way == "even" or u[k] == u[k - 1]:
            publish(k, Temperature=y[k])
        if k % 200 == 0:  # at QoS 0 a flood would be dropped
            user.records(f"{topic}/Temperature", k // 2)

    def trusted():
        plants = [model["plant"][0] for model in user.on("model", f"{topic}/Temperature")]
        return plants and plants[-1]["trust"] == "good" and plants[-1]

    plant = wait_for(trusted, "the plant")
    assert plant["gain"] == pytest.approx(logging_ways.GAIN, rel=0.05)
    assert plant["seconds"]["rise_time"] == pytest.approx(logging_ways.RISE_TIME, rel=0.15)
