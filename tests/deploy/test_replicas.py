"""Two daemons on one broker, with the settings of the StatefulSet's replicas."""

import json
import sys
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from itertools import islice

import numpy as np
import paho.mqtt.client as mqtt
import pytest

from simulators.publish import publish
from simulators.rig import HOST, Mosquitto, Rtident, wait_for

pytestmark = pytest.mark.slow

NORTH, EAST, SOUTH = STREAMS = [f"sensors/{side}/oven" for side in ("north", "east", "south")]
# As docs/deployment.md has them.
AFTER_THE_MOVE = (
    'subscribe = ["sensors/north/#"]\n',
    'subscribe = ["sensors/south/#", "sensors/east/#"]\n',
)


@contextmanager
def listening(broker):
    heard, subscribed = defaultdict(list), []
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard[message.topic].append(message.payload)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect(HOST, broker.port)
    client.subscribe("rtident/#", 1)
    client.loop_start()
    try:
        wait_for(lambda: subscribed)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


def names(daemon):
    return {stream["name"] for stream in json.loads(daemon.get("/api/streams")[1])["streams"]}


def test_each_stream_has_one_daemon_and_moves_with_its_state(program, check, manifests, tmp_path):
    program("mosquitto")
    values = iter(np.sin(0.3 * np.arange(200)).tolist())

    def send(count):
        steps = ([(s, str(y).encode()) for s in STREAMS] for y in islice(values, count))
        publish(steps, broker.url, rate=0)

    def records(stream):
        return [json.loads(payload) for payload in heard[f"rtident/prediction/{stream}"]]

    def stop_both():
        for replica in replicas:
            replica.process.terminate()
        assert [replica.process.wait(120) for replica in replicas] == [0, 0]

    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        heard = stack.enter_context(listening(broker))
        replicas = []
        for file, config in manifests["ConfigMap"]["data"].items():
            pod = file.removesuffix(".toml")
            env = {"RTIDENT_INSTANCE": pod, "RTIDENT_WORKERS": "1"}
            replicas.append(stack.enter_context(Rtident(tmp_path / pod, broker.url, config, env)))
        first, second = (replica.ready() for replica in replicas)
        send(60)
        wait_for(lambda: all(len(records(stream)) >= 60 for stream in STREAMS))
        assert (names(first), names(second)) == ({NORTH, EAST}, {SOUTH})

        stop_both()
        send(5)  # the broker keeps these for the replica that had the filter
        arguments = manifests["Job"]["spec"]["template"]["spec"]["containers"][0]["args"]
        volumes = {"/from": first.state, "/to": second.state}
        check(sys.executable, "-m", "rtident", *(volumes.get(word, word) for word in arguments))
        for replica, config in zip(replicas, AFTER_THE_MOVE, strict=True):
            replica.config.write_text(config)
            replica.start()
        first.ready(), second.ready()
        send(40)
        wanted = {NORTH: 105, EAST: 100, SOUTH: 105}
        wait_for(lambda: all(len(records(stream)) >= wanted[stream] for stream in STREAMS))
        assert (names(first), names(second)) == ({NORTH}, {EAST, SOUTH})
        stop_both()
        statuses = [heard[f"rtident/status/rtident-{number}"] for number in (0, 1)]
        wait_for(lambda: statuses == [[b"online", b"offline"] * 2] * 2)

    for stream in STREAMS:
        assert [record["seq"] for record in records(stream)] == list(range(wanted[stream]))
    before, after = records(EAST)[59:61]
    assert after["ready"] and after["expected"] == before["prediction"]


def test_the_manual_gives_the_settings_of_that_move(deploy):
    manual = (deploy.parent / "docs/deployment.md").read_text()
    assert all(config in manual for config in AFTER_THE_MOVE)
