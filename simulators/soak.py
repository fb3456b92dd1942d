"""Random faults under timed QoS 1 traffic, and an audit of every record that came of it."""

import contextlib
import json
import random
import signal
import threading
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from simulators import rig
from simulators.proxy import Proxy

# Of every eight faults. Each kill costs seconds, while the numerical libraries load again.
FAULTS = ("daemon", "worker", "broker", "connection", "daemon", "broker", *["connection"] * 2)
# Samples in each of a stream's messages. Twenty of the longest are more than a stream remembers.
SIZES = (1, 1, 1, 1, 10, 40)
TICK = 0.02  # seconds between the messages of a stream
# The plants pause at so many samples without a record. On a slow machine the daemon is mostly
# down, and at its queue limit it would shed them, as it should.
MOST_UNANSWERED = 20_000
BEGINNING = 1_767_225_600  # the time of each stream's first sample; the rest follow by the second


@dataclass(frozen=True)
class Audit:
    faults: Counter[str]
    samples: int
    reorders: int  # changes of orders, each of which came of a search
    repeated: int  # records that came more than once
    missing: int  # samples without a record
    misnumbered: int  # records whose `seq` is not that of their sample
    differing: int  # `seq` whose records are not all the same

    @property
    def passed(self) -> bool:
        return not (self.missing or self.misnumbered or self.differing)


class _Traffic:
    """The plants' side. It connects straight to the broker, and keeps its session there."""

    def __init__(self, port: int, seed: int) -> None:
        self.sent: list[list[float]] = [[] for _ in SIZES]
        self.records: list[dict[int, list[Any]]] = [defaultdict(list) for _ in SIZES]
        self.orders: set[tuple[str, int]] = set()
        self.running, self.ended = threading.Event(), False
        self._noise = [random.Random(f"{seed} {stream}") for stream in range(len(SIZES))]
        self._inputs = [0.0] * len(SIZES)
        self._unacknowledged = threading.Semaphore(0)
        self.client = Client(CallbackAPIVersion.VERSION2, "soak", clean_session=False)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_message = lambda _, __, message: self._hear(message.topic, message.payload)
        self.client.on_publish = lambda *_: self._unacknowledged.release()
        self.client.on_subscribe = lambda *_: self.running.set()
        self.client.connect(rig.HOST, port)
        self.client.subscribe([("rtident/prediction/#", 1), ("rtident/event/#", 1)])
        self.client.loop_start()
        self.sending = threading.Lock()  # held by whoever needs no message to be under way
        self.thread = threading.Thread(target=self._send, daemon=True)
        self.thread.start()

    @property
    def answered(self) -> int:
        return sum(map(len, self.records))

    def _send(self) -> None:
        while self.running.wait() and not self.ended:
            if sum(map(len, self.sent)) - self.answered > MOST_UNANSWERED:
                time.sleep(TICK)
                continue
            with self.sending:
                for stream, size in enumerate(SIZES):
                    samples = [self._sample(stream) for _ in range(size)]
                    payload = json.dumps(samples if size > 1 else samples[0])
                    self.client.publish(f"sensors/{stream}", payload, 1)
                for _ in SIZES:
                    self._unacknowledged.acquire()
            time.sleep(TICK)

    def _sample(self, stream: int) -> dict[str, float]:
        """A plant of second order; every other one has an input."""
        past, noise = self.sent[stream], self._noise[stream]
        y1, y2 = [*past[:-3:-1], 0.0, 0.0][:2]
        past.append(round(1.5 * y1 - 0.7 * y2 + self._inputs[stream] + noise.gauss(0, 0.1), 5))
        sample = {"y": past[-1], "t": BEGINNING + len(past) - 1}
        if stream % 2:
            sample["u"] = self._inputs[stream] = round(noise.gauss(0, 1), 3)
        return sample

    def _hear(self, topic: str, payload: bytes | bytearray) -> None:
        answer = json.loads(payload)
        if "/event/" in topic:
            if answer["event"] == "orders":
                self.orders.add((topic, answer["seq"]))
            return
        for record in answer if isinstance(answer, list) else [answer]:
            self.records[int(topic.rpartition("/")[2])][record["seq"]].append(record)


def soak(folder: Path, faults: int, seed: int = 0) -> Audit:
    """The seed fixes the samples and the faults."""
    chance = random.Random(seed)
    order = [FAULTS[i % len(FAULTS)] for i in range(faults)]
    chance.shuffle(order)
    keeping = f"allow_anonymous true\npersistence true\npersistence_location {folder}/"
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(rig.Mosquitto(folder, keeping))
        proxy = stack.enter_context(Proxy(broker.port))
        settings = "checkpoint_seconds = 3"
        daemon = rig.Rtident(folder / "daemon", proxy.url, settings, {"RTIDENT_WORKERS": "1"})
        stack.enter_context(daemon).ready()
        traffic = _Traffic(broker.port, seed)
        stack.callback(traffic.client.loop_stop)
        for fault in order:
            # Mostly the daemon is at work again; a fault may also find it recovering.
            if chance.random() < 0.75:
                _await_records(traffic, daemon)
            time.sleep(chance.uniform(0.0, 0.5))
            _inflict(fault, daemon, broker, proxy, traffic, chance)
        _await_records(traffic, daemon)
        traffic.ended = True
        traffic.thread.join()
        with contextlib.suppress(TimeoutError):
            rig.wait_for(lambda: traffic.answered >= sum(map(len, traffic.sent)))
        daemon.stop()
    return _audit(traffic, Counter(order))


def _await_records(traffic: _Traffic, daemon: rig.Rtident) -> None:
    daemon.ready()
    before = traffic.answered
    rig.wait_for(lambda: traffic.answered > before, "records")


def _inflict(
    fault: str,
    daemon: rig.Rtident,
    broker: rig.Mosquitto,
    proxy: Proxy,
    traffic: _Traffic,
    chance: random.Random,
) -> None:
    pick = chance.random()
    if fault == "daemon":
        daemon.stop(signal.SIGKILL)
        daemon.env["RTIDENT_WORKERS"] = "2" if pick < 0.3 else "1"
        daemon.start()
    elif fault == "worker":
        workers = rig.wait_for(lambda: _workers(daemon), "a worker")
        with contextlib.suppress(psutil.Error):
            workers[int(pick * len(workers))].kill()
    elif fault == "broker":
        with traffic.sending:  # or the plants' own client would send samples twice
            broker.stop()
            broker.start()
    else:
        proxy.rules.lose_acknowledgements = True
        time.sleep(0.2 * pick)
        proxy.cut()
        proxy.rules.lose_acknowledgements = False


def _workers(daemon: rig.Rtident) -> list[Any]:
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(daemon.process.pid)
        spawned = [child for child in parent.children() if "spawn_main" in str(child.cmdline())]
        return [child for child in spawned if child.nice() == parent.nice()]
    return []


def _audit(traffic: _Traffic, faults: Counter[str]) -> Audit:
    repeated = missing = misnumbered = differing = 0
    for sent, records in zip(traffic.sent, traffic.records, strict=True):
        times = {copy["t"] for copies in records.values() for copy in copies}
        missing += sum(BEGINNING + index not in times for index in range(len(sent)))
        for seq, copies in records.items():
            own = BEGINNING + seq, sent[seq] if seq < len(sent) else None
            misnumbered += sum((copy["t"], copy["y"]) != own for copy in copies)
            repeated += len(copies) > 1
            differing += any(copy != copies[0] for copy in copies)
    samples = sum(map(len, traffic.sent))
    return Audit(faults, samples, len(traffic.orders), repeated, missing, misnumbered, differing)
