"""A daemon's life, alone or in a cluster: start the parts, keep them running, and stop in order."""

import asyncio
import signal
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from prometheus_client import CollectorRegistry

from rtident.errors import RtidentError
from rtident.payloads.topics import matches, unshared
from rtident.service.address import Broker
from rtident.service.logger import logger
from rtident.service.mqtt.session import Session
from rtident.service.pipeline import Pipeline
from rtident.service.settings import Settings
from rtident.service.standalone import Standalone, open_folder
from rtident.service.state.lock import locked
from rtident.service.waiting import in_background, plain_errors, until
from rtident.service.web import http
from rtident.service.workers import process

MQTT_PORT = 1883
STALLED_BROKER, PUBLISH = 5.0, 15.0  # seconds that a stop waits for the broker: idle, and in all


class Node(Protocol):
    """Which roles this process holds, and where their log and store are."""

    pipeline: Pipeline
    session: Session  # on which it publishes
    metrics: CollectorRegistry
    description: str

    @property
    def view(self) -> http.View: ...

    @property
    def status_topics(self) -> list[str]:
        """Those that say "offline" once it has left."""

    async def run(self, leave: asyncio.Event) -> None:
        """Work in its roles. Once `leave` is set, save them and return."""

    async def close(self) -> bool:
        """After the broker has taken what it would. Say whether everything is saved."""


@dataclass(frozen=True)
class Daemon:
    broker: Broker
    url: str
    node: Node

    @property
    def pipeline(self) -> Pipeline:
        return self.node.pipeline

    @property
    def ready(self) -> bool:
        return self.node.view.problem() is None


def run_until_signal(main: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> None:
    """Run `main` on the fastest loop there is. SIGINT and SIGTERM set its argument."""
    import uvloop

    async def guarded() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await main(stop)

    uvloop.run(guarded())


@asynccontextmanager
async def running(settings: Settings, embedded_port: int = MQTT_PORT) -> AsyncIterator[Daemon]:
    async with AsyncExitStack() as stack:
        stack.enter_context(plain_errors())
        node, broker = await _open(stack, settings, embedded_port)
        advise(settings)
        url = await stack.enter_async_context(http.serving(settings, node.view, node.metrics))
        logger.info("%s; page and metrics at %s", node.description, url)
        process.favour_latency()

        daemon, pipeline, leave = Daemon(broker, url, node), node.pipeline, asyncio.Event()
        async with pipeline.working(), asyncio.TaskGroup() as group:
            roles = group.create_task(node.run(leave))
            connection = group.create_task(node.session.run())
            async with in_background(pipeline.searches.run(), _announce(daemon)):
                yield daemon
            logger.info("stopping")
            leave.set()
            await roles
            await _go_offline(node)
            connection.cancel()
        saved = await node.close()
        logger.info("stopped after %d samples", pipeline.tally.samples)
    if not saved:
        raise RtidentError("stopped, but not everything could be saved: see the log above")


async def _open(stack: AsyncExitStack, settings: Settings, port: int) -> tuple[Node, Broker]:
    broker = Broker.parse(settings.broker.get_secret_value()) if settings.broker else None
    if settings.cluster:
        from rtident.service.cluster.node import ClusterNode, own_folder

        if broker is None:
            raise RtidentError(
                "the nodes of a cluster need one broker for all: give it with --broker"
            )
        return ClusterNode(settings, broker, stack.enter_context(own_folder(settings))), broker
    folder = await open_folder(stack.enter_context(locked(settings.state_dir)), settings)
    broker = broker or await stack.enter_async_context(_embedded(port))
    return Standalone(settings, broker, folder), broker


@asynccontextmanager
async def _embedded(port: int) -> AsyncIterator[Broker]:
    from rtident.service.mqtt.embedded import embedded_broker

    async with embedded_broker(port) as broker:
        logger.info("no broker is set, so the embedded one runs at %s", broker)
        if port and broker.port != port:
            message = "port %d is taken; to use a broker there: --broker mqtt://localhost"
            logger.warning(message, port)
        yield broker


def advise(settings: Settings) -> None:
    if any(topic != unshared(topic) for topic in settings.filters):
        logger.warning("a shared subscription corrupts models unless the broker routes by topic")
    own = f"{settings.prefix}/prediction/a/b"
    for topic in settings.filters:
        if matches(topic, own) and (settings.protocol != "5" or topic != unshared(topic)):
            logger.warning(
                "%s brings rtident's own records back, which can crowd samples out of the "
                'broker\'s queue: subscribe to less, or set protocol = "5" and do not share it',
                topic,
            )


async def _announce(daemon: Daemon) -> None:
    if not await until(lambda: all(worker.ready for worker in daemon.pipeline.workers), 4.0):
        logger.info(
            "the workers are starting; the first start compiles them, and samples are queued"
        )
    await until(lambda: daemon.ready)
    logger.info("ready")


async def _go_offline(node: Node) -> None:
    """Wait for the broker while it goes on taking messages.

    Its answer to the last one also proves that it has read our acknowledgements before that.
    """
    outbox, session = node.pipeline.outbox, node.session
    session.stop_intake()
    for topic in node.status_topics:
        outbox.put(topic, b"offline", retain=True)
    deadline, left = time.monotonic() + PUBLISH, None
    while session.connected and 0 < len(outbox) != left and time.monotonic() < deadline:
        left = len(outbox)
        await until(lambda: not (outbox and session.connected), STALLED_BROKER)
