"""The daemon's life: start the parts, keep them running, and stop without losing a sample."""

import asyncio
import contextlib
import signal
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from typing import Any

from rtident.errors import RtidentError
from rtident.payloads.topics import matches, unshared
from rtident.service.address import Broker
from rtident.service.checkpoints import until
from rtident.service.journal.recovery import Recovery, recover
from rtident.service.logger import logger
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.session import Session
from rtident.service.pipeline import Pipeline, decisive, settle
from rtident.service.publish import restore
from rtident.service.publish.router import Router
from rtident.service.settings import Settings
from rtident.service.state import session_file, state_dir
from rtident.service.state.file_log import FileLog
from rtident.service.state.store import Store
from rtident.service.web import http, metrics
from rtident.service.web.view import LocalView
from rtident.service.workers import process

MQTT_PORT = 1883
STALLED_BROKER, PUBLISH = 5.0, 15.0  # seconds that a stop waits for the broker: idle, and in all


@dataclass(frozen=True)
class Daemon:
    broker: Broker
    url: str
    router: Router
    session: Session
    view: LocalView

    @property
    def ready(self) -> bool:
        return self.view.problem() is None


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
        store = stack.enter_context(state_dir.locked(settings.state_dir))
        folder = store.path.parent
        if settings.broker:
            broker = Broker.parse(settings.broker.get_secret_value())
        else:
            broker = await stack.enter_async_context(_embedded(embedded_port))
        saved = session_file.read(folder, settings.instance)
        login = Login.of(settings, broker, settings.client_id or saved.client_id, daemon=True)
        filters, optional = settings.filters, restore.birth_filters(settings)
        obsolete = [topic for topic in saved.filters if topic not in filters + optional]
        place = f"{login.client_id} at {broker}" if settings.broker else None
        advise(settings)

        found = await _recover(settings, store)
        entries = stack.enter_context(closing(FileLog(folder)))
        pipeline = Pipeline(settings, folder, (entries, store), found, obsolete)
        del found  # it may be large, and this frame lasts
        router, intake, decoder = pipeline.router, pipeline.intake, pipeline.decoder
        session = Session(
            login, filters, settings.qos, intake, router.outbox,
            optional=optional, obsolete=obsolete,
            established=place is not None and saved.established == place,
        )  # fmt: skip

        def save_session() -> None:
            saved.filters = filters + optional + session.obsolete
            saved.established = place if session.established else None
            session_file.write(folder, saved)

        view = LocalView(router, session, decoder.findings)
        registry = metrics.registry(router, session, decoder.findings, settings.stream_metrics)
        url = await stack.enter_async_context(http.serving(settings, view, registry))
        save_session()
        logger.info(
            "%d streams in %s; page and metrics at %s", len(router.streams.entries), folder, url
        )

        process.favour_latency()
        daemon = Daemon(broker, url, router, session, view)
        chores = (
            router.searches.run(),
            router.sweep(),
            _announce(daemon, save_session),
            _excuse_outages(router, session),
        )
        checkpoints = _checkpoint(pipeline, store, settings.checkpoint_seconds)
        async with pipeline.working(), asyncio.TaskGroup() as group:
            connection = group.create_task(session.run())
            extras = [group.create_task(chore) for chore in (*chores, checkpoints)]
            yield daemon
            for task in extras:
                task.cancel()
            complete = await _finish(settings, pipeline, session)
            connection.cancel()
        save_session()
    if not complete:
        raise RtidentError("stopped, but not everything could be saved: see the log above")


async def _excuse_outages(router: Router, session: Session) -> None:
    """Without its broker the daemon hears no stream, and that must raise no alarm for each."""
    while True:
        if session.problem:
            router.note_interruption()
        await asyncio.sleep(0.5)


@asynccontextmanager
async def _embedded(port: int) -> AsyncIterator[Broker]:
    from rtident.service.mqtt.embedded import embedded_broker

    async with embedded_broker(port) as broker:
        logger.info("no broker is set, so the embedded one runs at %s", broker)
        if port and broker.port != port:
            logger.warning(
                "port %d is taken; to use a broker there: --broker mqtt://localhost", port
            )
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


async def _recover(settings: Settings, store: Store) -> Recovery:
    """Under other settings the journal would give other records, so the old ones finish it."""
    folder = store.path.parent
    found = recover(FileLog(folder), store)
    if found.unfinished and found.settings != decisive(settings):
        if not await settle(store, found):
            logger.error("that failed, so the journal is run under the new settings")
        found = recover(FileLog(folder), store)
    found.unsent[:0] = store.unsent()
    return found


async def _announce(daemon: Daemon, then: Callable[[], None]) -> None:
    if not await until(lambda: all(worker.ready for worker in daemon.router.workers), 4.0):
        logger.info(
            "the workers are starting; the first start compiles them, and samples are queued"
        )
    await until(lambda: daemon.ready)
    logger.info("ready")
    await asyncio.to_thread(then)


async def _checkpoint(pipeline: Pipeline, store: Store, seconds: float) -> None:
    if store.unsent():  # they are in the outbox now, and go from there into the journal
        await pipeline.router.secure_records()
        if not pipeline.journal.error:
            with contextlib.suppress(OSError):
                await asyncio.to_thread(store.replace_unsent, [])
    await pipeline.checkpoints.run(seconds)


async def _finish(settings: Settings, pipeline: Pipeline, session: Session) -> bool:
    """Answer all that was acknowledged, save, and publish. Say whether nothing was lost."""
    logger.info("stopping")
    outbox = pipeline.router.outbox
    session.stop_intake()
    pipeline.intake.stop()
    saved = await pipeline.finish()

    # The broker's answer to this also proves that it has read our acknowledgements before it.
    outbox.put(settings.status_topic, b"offline", retain=True)
    deadline, left = time.monotonic() + PUBLISH, None
    while session.connected and 0 < len(outbox) != left and time.monotonic() < deadline:
        left = len(outbox)
        await until(lambda: not (outbox and session.connected), STALLED_BROKER)
    if unsent := [message for message in outbox.unsent() if message[0] != settings.status_topic]:
        logger.warning(
            "the broker did not take %d messages; the next start sends them", len(unsent)
        )
    kept = await pipeline.keep_unsent()
    logger.info("stopped after %d samples", pipeline.router.tally.samples)
    return saved and kept
