"""A cluster's cost and its pauses at faults: python -m benchmarks.cluster [PART]...

The parts are cost, streams and faults. Three NATS servers, the nodes and Mosquitto run here.
"""

import argparse
import contextlib
import signal
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import psutil
import uvloop

from benchmarks.timing import processor_seconds
from simulators import jetstream, rig
from simulators.cluster import Cluster, Plant, Traffic
from simulators.load import Load, generate

PARTS = "cost", "streams", "faults"
NODES = 3
# Searches have a budget of time, and not of samples, so they would only blur the cost of one.
PINNED = "workers = 1\nmodel = { orders = { na = 2, nb = [2], nk = [1] } }"
BROKER = "allow_anonymous true\nmax_inflight_messages 1000"  # as the manual advises
ROUNDS, SECONDS = 3, 5.0
LOADS = {
    "200 messages/s of one sample": Load(rate=200, seconds=SECONDS),
    "one sample a message, flat out": Load(messages=10**7, seconds=SECONDS),
    "batches of 100, flat out": Load(batch=100, messages=10**7, seconds=SECONDS, window=100),
}
MANY = 3000
STREAMS, TICK = 48, 0.25  # during the faults; enough for most partitions to have one


def cost(folder: Path) -> None:
    """Processor time for a sample, above that of the same processes at rest."""
    with contextlib.ExitStack() as stack:
        own, shared = (stack.enter_context(rig.Mosquitto(folder, BROKER)) for _ in range(2))
        single = stack.enter_context(rig.Rtident(folder / "single", own.url, PINNED))
        cluster = Cluster(stack, folder, shared.url, 3, PINNED)
        for _ in range(NODES):
            cluster.add()
        cluster.settle()
        single.ready()
        parts: dict[str, tuple[str, list[rig.Child]]] = {
            "single daemon": (own.url, [single]),
            "nodes": (shared.url, [*cluster.nodes]),
            "NATS": (shared.url, [*cluster.servers]),
        }
        for url in (own.url, shared.url):
            uvloop.run(generate(url, Load(batch=500, messages=500, seconds=600, window=20)))
        before = {name: processor_seconds(children) for name, (_, children) in parts.items()}
        time.sleep(2 * SECONDS)
        rest = {
            n: (processor_seconds(c) - before[n]) / (2 * SECONDS) for n, (_, c) in parts.items()
        }
        print("at rest:", ", ".join(f"{n} {share:.1%} of a core" for n, share in rest.items()))
        for title, load in LOADS.items():
            figures = defaultdict(list)
            for turn in range(ROUNDS):
                for side, url in (("single daemon", own.url), ("cluster", shared.url)):
                    before = {n: processor_seconds(c) for n, (at, c) in parts.items() if at == url}
                    began = time.monotonic()
                    result = uvloop.run(generate(url, replace(load, seed=turn)))
                    if len(result.latencies) != result.sent:
                        sys.exit(f"the {side} left messages unanswered")
                    for name, then in before.items():
                        used = processor_seconds(parts[name][1]) - then
                        used -= rest[name] * (time.monotonic() - began)
                        figures[f"{name}, µs"].append(1e6 * used / result.sent / load.batch)
                    figures[f"{side}, samples/s"].append(result.rate * load.batch)
                    if load.rate:
                        figures[f"{side}, median latency in ms"].append(1e3 * result.latency(50))
            print(f"{title}:")
            for name, values in sorted(figures.items()):
                print(f"  {name}: {statistics.median(values):,.1f}")


def streams(folder: Path) -> None:
    """How long a node takes to load its share, from a start on the snapshots of MANY streams."""
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(rig.Mosquitto(folder, BROKER))
        cluster = Cluster(stack, folder, broker.url, 3, PINNED)
        first = cluster.add().ready()
        uvloop.run(generate(broker.url, Load(MANY, 100, MANY, seconds=600, window=50)))
        began = time.monotonic()
        cluster.stop(first)
        print(f"{MANY:,} streams: a stop takes {time.monotonic() - began:.1f} s")
        second = cluster.add()
        rig.wait_for(lambda: "a worker is starting" in second.get("/readyz")[1])
        rig.wait_for(lambda: "a worker is starting" not in second.get("/readyz")[1])
        began = time.monotonic()
        second.ready()
        print(f"loading takes {1e3 * (time.monotonic() - began) / MANY:.1f} ms a stream")
        if second.metric("streams") != MANY:
            sys.exit("streams are missing")
        leader = cluster.leader()
        saved = leader.stream("RTIDENT_STATE")["state"]["bytes"]
        print(f"snapshots: {saved / MANY / 1000:.0f} KB a stream on each replica")
        print(f"a NATS server uses {psutil.Process(leader.process.pid).memory_info().rss >> 20} MB")


def faults(folder: Path, rounds: int) -> bool:
    """The longest that any stream waits for a new record, at default settings, with searches."""
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(rig.Mosquitto(folder))
        cluster = Cluster(stack, folder, broker.url, 3)
        for _ in range(NODES):
            cluster.add()
        cluster.settle()
        plants = [Plant(f"sensors/{n}", 1 + 4 * (n % 2), timed=n % 4 > 0) for n in range(STREAMS)]
        sizes = {plant.topic: plant.size for plant in plants}
        traffic = stack.enter_context(Traffic(broker.port, TICK, [*plants]))
        pauses = defaultdict(list)

        def measure(title: str, fault: Callable[[], object]) -> None:
            traffic.pauses.clear()
            fault()
            cluster.settle()
            ticks = traffic.ticks
            rig.wait_for(lambda: traffic.ticks > ticks + 4)
            traffic.await_records(sizes)
            pauses[title].append(max(traffic.pauses.values()))

        def freeze() -> None:
            with cluster.frozen(cluster.ingesting()):
                rig.wait_for(lambda: cluster.nodes[0].metric("cluster_nodes") < NODES)
                cluster.settle()

        def restart() -> None:
            for node in list(cluster.nodes):
                cluster.stop(node, signal.SIGKILL)
            for _ in range(NODES):
                cluster.add()

        measure("none", lambda: time.sleep(SECONDS))
        for _ in range(rounds):
            for title, ingesting, how in (
                ("kill -9 of the ingesting node", True, signal.SIGKILL),
                ("kill -9 of another node", False, signal.SIGKILL),
                ("clean stop of the ingesting node", True, signal.SIGTERM),
            ):
                measure(title, lambda: cluster.stop(cluster.ingesting(ingesting), how))  # noqa: B023
                measure("a node joins", cluster.add)
            measure("the ingesting node is frozen, and woken later", freeze)
            leader = cluster.leader()
            measure("kill -9 of the NATS leader", lambda: leader.stop(signal.SIGKILL))  # noqa: B023
            leader.start()
            measure("kill -9 and restart of all nodes", restart)
        traffic.end()
        traffic.await_records(sizes)
    for title, values in pauses.items():
        median, most = statistics.median(values), max(values)
        print(f"{title}: {median:.1f} s, at most {most:.1f} s in {len(values)}")
    copies = [each for plant in plants for each in traffic.of(plant.topic).values()]
    wrong = sum(plant.faults(traffic.of(plant.topic)) for plant in plants)
    changes = sum(event["event"] == "orders" for event in traffic.events)
    stale = sum(event["event"] == "stale" for event in traffic.events)
    print(f"{len(copies):,} samples, {changes} events of new orders, {stale} of a stale stream")
    print(f"{sum(len(each) > 1 for each in copies):,} records came again")
    print(f"{wrong} samples have no record, a wrong one, or two that differ")
    return not wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=PARTS)
    parser.add_argument("--rounds", type=int, default=3, help="of the faults")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the logs")
    given = parser.parse_args()
    if not set(given.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if not (rig.MOSQUITTO and jetstream.NATS_SERVER):
        parser.error("this needs Mosquitto and nats-server: install them")
    with tempfile.TemporaryDirectory() as place:
        for part in given.parts:
            folder = Path(tempfile.mkdtemp(prefix=f"{part}-", dir=given.keep or place)).resolve()
            if part == "cost":
                cost(folder)
            elif part == "streams":
                streams(folder)
            elif not faults(folder, given.rounds):
                sys.exit(1)


if __name__ == "__main__":
    main()
