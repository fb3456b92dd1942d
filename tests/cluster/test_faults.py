"""One fault after another under traffic, beside a single daemon that has none."""

import json
import math
import signal
from contextlib import suppress
from urllib.parse import quote

import pytest

from simulators.cluster import BEGINNING, Plant, Traffic
from simulators.proxy import Proxy
from simulators.rig import wait_for
from tests.payloads.spb import metric, payload

pytestmark = pytest.mark.slow

FLOW = "spBv1.0/g/DDATA/n/pump/Flow"
CONFIG = """
subscribe = ["sensors/#", "spBv1.0/g/DDATA/#"]
cluster_partitions = 6
checkpoint_seconds = 5
model = { orders = { na = 2, nb = [1], nk = [1] } }
[[source]]
topic = "spBv1.0/#"
model = { orders = { na = 2 } }
[[source]]
topic = "room/temperature"
inputs = [{ topic = "valves/room" }]
[[source]]
topic = "room/setpoint"
period = 0.5
hold = true
model = { orders = { na = 1 } }
"""


def flow(k):
    value = metric(alias=1, double=math.sin(k / 3) + k % 7 / 50)
    if k == 0:  # only this one names it
        value = metric(name="Flow", alias=1, type=10, double=0.0)
    return f"spBv1.0/g/{'DDATA' if k else 'DBIRTH'}/n/pump", payload(1000 * (BEGINNING + k), value)


class Scene:
    """The nodes reach the broker through a proxy, which can lose their acknowledgements."""

    def __init__(self, stack, mosquitto, start, new_cluster):
        broker = mosquitto()
        self.proxy = stack.enter_context(Proxy(broker.port))
        self.cluster = new_cluster(self.proxy.url, 3, CONFIG)
        single = start(broker.url, 'prefix = "single"\n' + CONFIG)
        self.cluster.add()
        self.cluster.add()
        self.cluster.settle()
        single.ready()
        self.timed = [Plant(f"sensors/{n}", 4 if n else 1) for n in range(6)]
        # Only its packet id shows that such a sample has come before.
        self.untimed = Plant("sensors/untimed", timed=False)
        self.traffic = Traffic(broker.port, 0.2, [*self.timed, self.untimed, flow])
        self.sizes = {p.topic: p.size for p in self.timed} | {FLOW: 1}
        self.room = Plant("room/temperature")
        self.traffic.client.publish("room/setpoint", "19.5", 1)  # it is never sent again
        stack.enter_context(self.traffic)
        wait_for(lambda: self.traffic.ticks > 0)
        self.recover()

    def recover(self):
        self.cluster.settle()
        for _ in range(10):  # the first needs an input from before the fault
            sample = json.loads(self.room(0)[1])
            valve = sample.pop("u")
            self.traffic.client.publish(self.room.topic, json.dumps(sample), 1)
            self.traffic.client.publish("valves/room", valve, 1)
        self.traffic.await_records(self.sizes)
        held = self.traffic.of("room/setpoint")
        before = len(held)
        wait_for(lambda: len(held) > before, "the hold to go on")

    def audit(self):
        traffic = self.traffic
        traffic.end()
        traffic.await_records(self.sizes | {self.untimed.topic: 1})
        traffic.await_records(self.sizes, "single")
        room = self.room.topic
        for prefix in ("rtident", "single"):
            wait_for(lambda p=prefix: len(traffic.of(room, p)) >= len(self.room.outputs))
        for plant in (*self.timed, self.untimed, self.room):
            assert plant.faults(traffic.of(plant.topic)) == 0, plant.topic
        for stream in (*self.sizes, room):
            ours, single = traffic.of(stream), traffic.of(stream, "single")
            assert ours.keys() == single.keys()
            for seq, copies in ours.items():
                assert all(copy == single[seq][0] for copy in copies), (stream, seq)
            assert ours[len(ours) - 1][0]["ready"]
        held = dict(traffic.of("room/setpoint"))
        assert sorted(held) == list(range(len(held)))
        assert {copy["y"] for copies in held.values() for copy in copies} == {19.5}


def whole_listing(node, count):
    listing = json.loads(node.get("/api/streams")[1])
    return listing["total"] == len(listing["streams"]) == count and listing["streams"]


def test_every_sample_has_the_single_daemons_record(stack, mosquitto, start, new_cluster):
    scene = Scene(stack, mosquitto, start, new_cluster)
    cluster, traffic = scene.cluster, scene.traffic

    newcomer = cluster.add()
    scene.recover()
    assert newcomer.metric("cluster_roles", kind="partition") == 2
    for node in cluster.nodes:  # on a busy machine, a node may answer too late for one listing
        listing = wait_for(lambda node=node: whole_listing(node, len(scene.sizes) + 3))
        assert len({row["node"] for row in listing}) > 1
    for stream in scene.sizes:
        wait_for(lambda s=stream: '"trail":{' in newcomer.get(f"/api/stream?name={quote(s)}")[1])
    wait_for(lambda: newcomer.get("/api/stream?name=nothing")[0] == 404)

    sleeper = cluster.ingesting()
    with cluster.frozen(sleeper):
        wait_for(lambda: cluster.nodes[0].metric("cluster_nodes") == 2)
        scene.recover()
    wait_for(lambda: sleeper.metric("cluster_roles_ended_total", reason="lost") >= 3)
    scene.recover()

    cluster.leader().stop(signal.SIGKILL)
    scene.recover()

    # Whichever node ingests sensors/# dies with samples in the log that the broker sends again.
    before = {node: node.metric("received_total") for node in cluster.nodes}
    scene.proxy.rules.lose_acknowledgements, ticks = True, traffic.ticks
    with suppress(TimeoutError):  # the broker sends no more once 20 are unacknowledged
        wait_for(lambda: len(traffic.of(scene.untimed.topic)) > ticks + 1, seconds=10)
    ingest = max(cluster.nodes, key=lambda node: node.metric("received_total") - before[node])
    cluster.stop(ingest, signal.SIGKILL)
    scene.proxy.rules.lose_acknowledgements = False
    scene.proxy.cut()
    scene.recover()

    assert cluster.stop(cluster.ingesting()) == 0
    scene.recover()

    assert cluster.stop(cluster.nodes[0]) == 0
    cluster.add()
    scene.recover()
    scene.audit()
