"""A single daemon's streams go into a cluster on one NATS server, and come back."""

import re
import signal
from pathlib import Path

import psutil
import pytest

from rtident.cli.move import move
from rtident.errors import RtidentError
from simulators.rig import wait_for
from tests.service.clients import User
from tests.service.test_old_names import BY_POSITION, KILN, OLD, PINNED, report

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
CONFIG = "cluster_partitions = 4\n" + PINNED


def test_in_through_an_outage_and_out_again(stack, mosquitto, start, new_cluster, capsys):
    broker = mosquitto()
    user = stack.enter_context(User(broker.port))

    def send(first, end):
        user.send("sensors/gw", *map(report, range(first, end)))

    def await_records(end):
        wait_for(lambda: any(record["seq"] == end - 1 for record in user.records(OLD)))

    # At QoS 0 the broker keeps nothing for it while the cluster runs.
    # Its first records may then overtake each other.
    single = start(broker.url, CONFIG + BY_POSITION, RTIDENT_QOS=0).ready()
    user.send("sensors/twin", *(report(k)["l"][0]["v"] for k in range(300)))
    send(0, 60)
    await_records(60)
    assert single.stop() == 0

    cluster = new_cluster(broker.url, 1, CONFIG)
    [server] = cluster.servers
    move("sensors/gw/#", single.state, cluster.url, single.config)
    assert capsys.readouterr().out == f"moved 1 stream(s) to {cluster.url}\n"
    node = cluster.add().ready()
    send(60, 120)  # its model goes on under a better name, in another partition
    assert user.records(KILN, 60)[0]["seq"] == 60
    wait_for(lambda: node.metric("streams") == 1)

    served = set(re.findall(r"^# TYPE (rtident_cluster_\w+) (\w+)", node.get("/metrics")[1], re.M))
    manual = (ROOT / "docs/metrics.md").read_text()
    listed = re.findall(r"^\| `(rtident_cluster_\w+)", manual, re.M)
    assert served == {(name, "counter" if name.endswith("_total") else "gauge") for name in listed}
    alerts = (ROOT / "deploy/prometheus/alerts.yml").read_text()
    assert set(re.findall(r"rtident_cluster_\w+", alerts)) <= {name for name, _ in served}

    other = start(broker.url, PINNED + "horizon = 2", "other", RTIDENT_CLUSTER=cluster.url)
    assert other.process.wait(120) == 1
    assert "model.horizon is 2 here and 1 in the cluster" in other.log
    with pytest.raises(RtidentError, match="stop the cluster's nodes first"):
        move("#", cluster.url, single.state)

    children = psutil.Process(node.process.pid).children()
    next(child for child in children if "spawn_main" in str(child.cmdline())).kill()
    send(120, 150)
    await_records(150)

    server.stop()
    wait_for(lambda: "cannot reach NATS" in node.get("/readyz")[1])
    send(150, 240)
    server.start()
    await_records(240)
    cluster.stop(node, signal.SIGKILL)  # so the move has to run the log
    move("#", cluster.url, single.state)
    with pytest.raises(RtidentError, match="no stream in the cluster matches"):
        move("#", cluster.url, single.state)

    single.config.write_text(PINNED)
    single.start().ready()
    send(240, 300)
    await_records(300)
    twin = {record["seq"]: record for record in user.records("sensors/twin", 300)}
    assert {record["seq"] for record in user.records(OLD)} == set(range(300))
    for record in user.records(OLD) + user.records(KILN):
        assert record == twin[record["seq"]]
