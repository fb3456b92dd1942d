"""A load generator that also listens for the answers: python -m simulators load"""

import asyncio
import os
import time
from collections import deque
from dataclasses import dataclass

import msgspec
import numpy as np

from rtident.errors import RtidentError
from rtident.model.model import Model
from rtident.model.orders import Orders
from rtident.service.address import Broker
from rtident.service.mqtt.aiomqtt_link import AiomqttLink
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.outbox import Outbox
from rtident.service.settings import Settings

PLANT = Model(Orders(2, (2,), (1,)), a=(1, -1.5, 0.7), b=((1, 0.5),))
SAMPLES = 100_000  # of the plant, made once; each stream starts somewhere else in them
LAST_ANSWER = 10.0  # seconds of silence after which the rest is taken to be lost


@dataclass(frozen=True)
class Load:
    """It ends after `messages` or `seconds`, whichever comes first."""

    streams: int = 100
    batch: int = 1
    messages: int = 100_000
    seconds: float = 10.0
    rate: float = 0.0  # messages a second; 0 keeps `window` of them unanswered
    window: int = 500
    qos: int = 1
    seed: int = 0


@dataclass(frozen=True)
class Result:
    sent: int
    latencies: list[float]  # one for each message that was answered
    seconds: float

    @property
    def rate(self) -> float:
        return len(self.latencies) / self.seconds

    def latency(self, percentile: float) -> float:
        return float(np.percentile(self.latencies, percentile))


def payloads(batch: int, seed: int) -> list[bytes]:
    u, noise = np.random.default_rng(seed).normal(size=(2, max(SAMPLES, batch)))
    y = PLANT.simulate(u, noise=0.1 * noise)
    samples = [{"y": a, "u": b} for a, b in np.round([y, u], 4).T.tolist()]
    if batch == 1:
        return list(map(msgspec.json.encode, samples))
    return [msgspec.json.encode(samples[i : i + batch]) for i in range(0, len(samples), batch)]


async def generate(url: str, load: Load, pool: list[bytes] | None = None) -> Result:
    """Publish on sensors/load/N, and time each answer on rtident/prediction/sensors/load/N.

    The payloads are drawn from `pool`, or else are those of a simulated plant.
    """
    pool = pool or payloads(load.batch, load.seed)
    topics = [f"sensors/load/{i}" for i in range(load.streams)]
    asked: dict[str, deque[float]] = {f"rtident/prediction/{topic}": deque() for topic in topics}
    times, latencies, answered = list(asked.values()), list[float](), asyncio.Event()

    def on_answer(topic: str, *_: object) -> None:
        if waiting := asked.get(topic):
            latencies.append(time.perf_counter() - waiting.popleft())
            answered.set()

    async def until_unanswered(most: int) -> bool:
        while sent - len(latencies) > most:
            answered.clear()
            try:
                await asyncio.wait_for(answered.wait(), LAST_ANSWER)
            except TimeoutError:
                return False
        return True

    outbox, sent = Outbox(lambda: None), 0
    link = AiomqttLink(_login(url), on_answer, outbox.acknowledged)
    try:
        await link.open()
        await link.subscribe(["rtident/prediction/sensors/load/+"], 0)
        outbox.attach(link)
        start = time.perf_counter()
        while sent < load.messages and time.perf_counter() - start < load.seconds:
            if load.rate:
                await asyncio.sleep(max(0.0, start + sent / load.rate - time.perf_counter()))
            elif sent - len(latencies) >= load.window and not await until_unanswered(
                load.window // 2
            ):
                break
            turn, stream = divmod(sent, load.streams)
            times[stream].append(time.perf_counter())
            outbox.put(topics[stream], pool[(turn + 37 * stream) % len(pool)], load.qos)
            sent += 1
        await until_unanswered(0)
        return Result(sent, latencies, time.perf_counter() - start)
    finally:
        outbox.detach()
        await link.close()


def _login(url: str) -> Login:
    try:
        broker = Broker.parse(url)
    except ValueError as error:
        raise RtidentError(f"--broker: {error}") from None
    return Login.of(Settings.model_construct(), broker, f"rtident-load-{os.getpid()}", daemon=False)
