"""A cluster that an earlier release set up."""

import subprocess

import pytest

from simulators import release
from simulators.cluster import Plant, Traffic
from simulators.jetstream import Nats
from simulators.rig import PATIENCE, Rtident, wait_for
from tests.checkpoints import scenario
from tests.service.clients import User
from tests.service.test_upgrade import goes_on_whole, unpack

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("format", ["v2", "v3"])
def test_its_store_opens_whole_after_a_kill(format, nats_server, stack, mosquitto, start, tmp_path):
    broker, nats = mosquitto(), Nats(tmp_path)
    last = unpack(f"{format}/killed_cluster", tmp_path / nats.name)
    stack.enter_context(nats)
    user = stack.enter_context(User(broker.port))
    node = start(broker.url, scenario.CLUSTER_CONFIG, RTIDENT_CLUSTER=nats.url)
    goes_on_whole(node, user, last)


def test_its_nodes_stop_when_one_of_this_release_joins(stack, mosquitto, new_cluster, tmp_path):
    try:
        env = release.export("0.2.0", tmp_path)
    except subprocess.CalledProcessError:
        pytest.skip("this checkout does not have the release in its history")
    broker, config = mosquitto(), "cluster_partitions = 4\nmodel = { orders = { na = 1 } }"
    cluster = new_cluster(broker.url, 1, config)
    env |= {"RTIDENT_CLUSTER": cluster.url, "RTIDENT_WORKERS": "1"}
    old = [Rtident(tmp_path / f"old-{k}", broker.url, config, env) for k in range(2)]
    for node in old:  # one at a time, since the first compiles that release's kernels
        stack.enter_context(node)
        wait_for(lambda node=node: node.metric("workers"), "its worker", seconds=600)
    for node in old:
        wait_for(lambda node=node: node.ready().metric("cluster_roles", kind="partition") == 2)

    # One stream only, so that one of the nodes is idle, and has no write of its own to fail at.
    plant = Plant("sensors/a", timed=False)
    traffic = stack.enter_context(Traffic(broker.port, 0.25, [plant]))
    wait_for(lambda: len(traffic.of(plant.topic)) > 4)
    cluster.add()
    for node in old:
        assert node.process.wait(PATIENCE) == 1
        assert "is from a later release: upgrade rtident" in node.log
        assert "Traceback" not in node.log and "kept as" not in node.log
    cluster.settle()
    traffic.end()
    traffic.await_records({plant.topic: 1})
    records = traffic.of(plant.topic)
    assert [records[seq][0]["y"] for seq in range(len(records))] == plant.outputs
