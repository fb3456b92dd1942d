"""A node's life: join, work in its share of the roles, and hand them over at a stop."""

import asyncio
import contextlib
import re
import secrets
import socket
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from rtident.errors import RtidentError
from rtident.payloads.findings import Findings
from rtident.service.address import Broker
from rtident.service.checkpoints import until
from rtident.service.cluster import charter, lease, roster
from rtident.service.cluster.context import Context
from rtident.service.cluster.host import Host
from rtident.service.cluster.ingest.duty import Ingest
from rtident.service.cluster.metrics import Collector
from rtident.service.cluster.partitions.duty import Ownership
from rtident.service.cluster.roles import (
    INGEST,
    KINDS,
    PARTITION,
    Duty,
    Roles,
    plain_errors,
    role_name,
)
from rtident.service.cluster.store import layout
from rtident.service.cluster.store.connection import Connection, UnavailableError
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.cluster.view import ClusterView
from rtident.service.daemon import STALLED_BROKER, advise
from rtident.service.logger import logger
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.session import Session
from rtident.service.publish import restore
from rtident.service.settings import Settings
from rtident.service.state import state_dir
from rtident.service.state.store import Store
from rtident.service.streams import Streams
from rtident.service.web import http, metrics
from rtident.service.web.view import LocalView
from rtident.service.workers import process

LEAVE_SECONDS = 60.0  # with the last publishes, within the 90 of deploy/


async def run(settings: Settings, stop: asyncio.Event) -> None:
    if not settings.broker:
        raise RtidentError("the nodes of a cluster need one broker for all: give it with --broker")
    advise(settings)
    with _scratch_folder(settings.state_dir) as folder, plain_errors(RtidentError):
        await _Node(settings, Broker.parse(settings.broker.get_secret_value()), folder).run(stop)


class _Node:
    def __init__(self, settings: Settings, broker: Broker, folder: Path) -> None:
        # A node is new at each start, since it keeps nothing of its own.
        tag, place = secrets.token_hex(4), settings.instance or socket.gethostname()
        name = f"{re.sub(r'[^A-Za-z0-9_-]', '-', place)}-{tag}"
        self._settings, self._me = (
            settings,
            roster.Member(name, charter.digest(charter.shared(settings))),
        )
        self._connection = Connection(settings)
        self._js, self._findings = JetStream(self._connection), Findings()
        host = self._host = Host(settings, folder)
        login = Login.of(settings, broker, f"{settings.client_id or 'rtident'}-{tag}", daemon=False)
        self._session = Session(
            replace(login, will=settings.status_topic if settings.instance else None),
            [], settings.qos, _Reminders(host.streams), host.outbox,
            optional=[restore.BIRTH_TOPIC] if settings.home_assistant else [],
        )  # fmt: skip
        self._roles = Roles(self._js, self._me, self._abilities)
        local = LocalView(host, self._session, self._findings)
        self._view = ClusterView(local, self._connection, self._roles, name)

    async def run(self, stop: asyncio.Event) -> None:
        settings, host = self._settings, self._host
        registry = metrics.registry(host, self._session, self._findings, settings.stream_metrics)
        registry.register(Collector(self._connection, self._roles))
        async with (
            http.serving(settings, self._view, registry) as url,
            asyncio.TaskGroup() as group,
        ):
            logger.info("node %s; page and metrics at %s", self._me.name, url)
            process.favour_latency()
            parts = self._session.run(), host.searches.run(), host.sweep(), self._watch()
            tasks = [group.create_task(part) for part in (*parts, *(w.run() for w in host.workers))]
            member = group.create_task(self._take_part())
            await stop.wait()
            await self._finish()
            member.cancel()
            await asyncio.wait([member], timeout=STALLED_BROKER)
            for task in (member, *tasks):
                task.cancel()

    async def _take_part(self) -> None:
        js, settings = self._js, self._settings
        async with self._connection.opened():
            await layout.create(js, settings)
            try:
                agreed = await charter.agree(js, settings, self._me)
                await js.insist("widen the log", partial(layout.widen_log, js, settings))
                counts = {INGEST: len(agreed.sessions), PARTITION: agreed.partitions}
                await lease.create(js, [role_name(k, n) for k in KINDS for n in range(counts[k])])
                await self._view.listen()
                self._host.partition_count = agreed.partitions
                node = Context(
                    settings, js, agreed, self._host, self._session, self._findings,
                    lambda: self._roles.alone,
                )  # fmt: skip
                logger.info("joined the cluster at %s", self._connection.servers)
                await self._roles.run(counts, partial(_duty, node))
            finally:
                self._me.left = True
                with contextlib.suppress(UnavailableError):
                    await roster.post(js, self._me)

    def _abilities(self) -> tuple[str, ...]:
        if self._session.problem:
            return ()
        return KINDS if all(worker.ready for worker in self._host.workers) else (INGEST,)

    async def _watch(self) -> None:
        roles, client, shown = self._roles, self._connection.client, None
        while True:
            await asyncio.sleep(0.5)
            if client.is_closed:
                raise RtidentError(f"NATS has closed the connection for good ({client.last_error})")
            if self._connection.problem or roles.problem or roles.unfilled(INGEST):
                self._host.note_interruption()
            state = len(self._host.partitions), len(roles.all[PARTITION]), len(roles.members)
            settled = self._view.problem() is None and roles.wanted == roles.spells.keys()
            if settled and state != shown:
                logger.info("ready, with %d of %d partitions; the cluster has %d node(s)", *state)
                shown = state

    async def _finish(self) -> None:
        logger.info("stopping")
        settings, session, outbox = self._settings, self._session, self._host.outbox
        joined = bool(self._roles.all[PARTITION])
        if joined:
            await self._roles.leave(LEAVE_SECONDS)
        session.stop_intake()
        if session.login.will:
            outbox.put(session.login.will, b"offline", retain=True)
        if joined and self._roles.alone and not self._roles.problem:
            outbox.put(f"{settings.prefix}/status", b"offline", retain=True)
        await until(lambda: not (outbox and session.connected), STALLED_BROKER)
        logger.info("stopped after %d samples", self._host.tally.samples)


def _duty(node: Context, kind: str, number: int, held: lease.Lease) -> Duty:
    return Ingest(node, number) if kind == INGEST else Ownership(node, number, held)


class _Reminders:
    """Listens on the session that a node publishes on. The broker keeps nothing for that one."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams

    def receive(self, topic: str, payload: bytes, retained: bool, packet: int, dup: bool) -> None:
        if payload == restore.BIRTH:
            restore.publish_again(self._streams)

    def connected(self, resumed: bool) -> None:
        restore.publish_again(self._streams)

    def when_kept(self, then: Callable[[], None]) -> None:
        then()

    def contested(self) -> None:
        pass


@contextlib.contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """The first that no other node on this machine is using, emptied of its checkpoint."""
    if Store(parent.expanduser()).path.is_file():
        message = "the streams saved in %s are not used by a cluster; `rtident move` brings them in"
        logger.warning(message, parent)
    with contextlib.ExitStack() as stack:
        for number in count(1):
            with contextlib.suppress(state_dir.InUseError):
                store = stack.enter_context(state_dir.locked(parent / f"node-{number}"))
                break
        store.path.unlink(missing_ok=True)
        stack.callback(store.path.unlink, missing_ok=True)
        yield store.path.parent
