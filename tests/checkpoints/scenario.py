"""Writes a release's state for tests/checkpoints, by running that release on a fixed scenario.

    python -m tests.checkpoints.scenario CHECKOUT FOLDER daemon|cluster

It leaves in FOLDER an archive of the state after kill -9, and the last records that the release
published. The tests go on with the same scenario from there.
"""

import contextlib
import gzip
import json
import signal
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import psutil

from simulators import jetstream, rig
from simulators.cluster import BEGINNING, Plant
from simulators.proxy import Proxy
from tests.payloads.spb import metric, payload
from tests.service.clients import User

OVEN, ROOM, FLOW = "sensors/oven", "room/temperature", "spBv1.0/g/DDATA/n/pump/Flow"
CONFIG = """
subscribe = ["sensors/#", "spBv1.0/g/DDATA/#"]
model = { window = 300 }
[[source]]
topic = "room/temperature"
inputs = [{ topic = "valves/room" }]
model = { orders = { na = 2, nb = [1], nk = [1] }, horizon = 2 }
"""
CLUSTER_CONFIG = "cluster_partitions = 2\n" + CONFIG
# Rounds of messages: saved at a clean stop; published after it; answered only; received only.
SAVED, PUBLISHED, ANSWERED, RECEIVED = 60, 150, 152, 154
SIZES = {OVEN: 10, ROOM: 1, FLOW: 1}  # each stream's samples in a round


def rounds(first, end):
    """The topic and payload of each message in these rounds."""
    oven, room, messages = Plant(OVEN, SIZES[OVEN]), Plant(ROOM), []
    for k in range(end):
        sample = json.loads(room(k)[1])
        # Only the birth names the metric, so its alias has to be remembered.
        named = {} if k else {"name": "Flow", "type": 10}
        flow = metric(alias=1, double=5.0 + k % 7, **named)
        kind = "DDATA" if k else "DBIRTH"
        this_round = [
            (OVEN, oven(k)[1].encode()),
            ("valves/room", sample.pop("u")),
            (ROOM, sample),
            (f"spBv1.0/g/{kind}/n/pump", payload(1000 * (BEGINNING + k), flow)),
        ]
        if k >= first:
            messages += this_round
    return messages


def send(user, first, end):
    for topic, message in rounds(first, end):
        user.send(topic, message)


def write(checkout, folder, kind):
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(rig.Mosquitto(scratch))
        proxy = stack.enter_context(Proxy(broker.port))
        user = stack.enter_context(User(broker.port))
        env = {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1", "RTIDENT_WORKERS": "1"}
        if kind == "cluster":
            server = stack.enter_context(jetstream.Nats(scratch))
            env["RTIDENT_CLUSTER"] = server.url
        config = CLUSTER_CONFIG if kind == "cluster" else CONFIG
        daemon = stack.enter_context(rig.Rtident(scratch / "daemon", proxy.url, config, env))

        def run(first, end):
            daemon.ready()
            for k in range(first, end):
                send(user, k, k + 1)
                user.records(OVEN, SIZES[OVEN] * (k + 1))
                rig.wait_for(lambda: not daemon.metric("searches_waiting"))
            time.sleep(20)  # for the last search, and for the log to say what was published

        run(0, SAVED)
        assert daemon.stop() == 0
        daemon.start()
        run(SAVED, PUBLISHED)
        last = {stream: user.records(stream)[-1] for stream in SIZES if user.records(stream)}
        last["model"] = user.on("model", OVEN)[-1]

        def received(end):
            wanted = before + sum(SIZES.values()) * (end - PUBLISHED)
            rig.wait_for(lambda: daemon.metric("received_total") >= wanted)
            time.sleep(1)

        before, proxy.rules.rate = daemon.metric("received_total"), 0
        send(user, PUBLISHED, ANSWERED)
        received(ANSWERED)
        for child in psutil.Process(daemon.process.pid).children():
            child.suspend()
        send(user, ANSWERED, RECEIVED)
        received(RECEIVED)
        daemon.stop(signal.SIGKILL)
        if kind == "cluster":
            server.stop()
        state = scratch / server.name if kind == "cluster" else daemon.state
        with tarfile.open(folder / f"killed_{kind}.tar.xz", "w:xz") as archive:
            for path in sorted(state.iterdir()):
                archive.add(path, path.name)
        records = gzip.compress(json.dumps(last).encode(), mtime=0)
        (folder / f"killed_{kind}.json.gz").write_bytes(records)


if __name__ == "__main__":
    write(Path(sys.argv[1]).resolve(), Path(sys.argv[2]), sys.argv[3])
