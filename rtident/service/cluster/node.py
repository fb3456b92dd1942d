"""A node of a cluster: it joins, works in its share of the roles, and hands them over at a stop."""

import asyncio
import contextlib
import re
import secrets
import socket
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from rtident.service.address import Broker
from rtident.service.cluster import agreement, lease, membership, upgrade
from rtident.service.cluster.agreement import ClusterChangedError, ClusterSettings
from rtident.service.cluster.context import Context
from rtident.service.cluster.ingest_role import IngestRole
from rtident.service.cluster.membership import INGEST, KINDS, PARTITION, Member, role_name
from rtident.service.cluster.metrics import Collector
from rtident.service.cluster.partition_role import PartitionRole
from rtident.service.cluster.roles import Role, Roles
from rtident.service.cluster.store import layout
from rtident.service.cluster.store.connection import Connection, UnavailableError
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.cluster.view import ClusterView
from rtident.service.log.storage import VERSION
from rtident.service.logger import logger
from rtident.service.mqtt.link import Link, Login
from rtident.service.mqtt.session import Session
from rtident.service.pipeline import Pipeline
from rtident.service.publish.home_assistant import BIRTH, BIRTH_TOPIC
from rtident.service.settings import Settings, digest
from rtident.service.state.checkpoint import Checkpoint
from rtident.service.state.lock import InUseError, locked
from rtident.service.waiting import in_background
from rtident.service.web import metrics
from rtident.service.web.view import LocalView

LEAVE_SECONDS = 60.0  # with the last publishes, within the 90 of deploy/
STORE_SECONDS = 2.0  # between two looks at the store as a whole
FULL_LOG = 0.75  # of its limit, from which every partition saves, whatever its own share is


class ClusterNode:
    """The `Node` of a cluster's daemon. It is new at each start, since it keeps nothing itself."""

    def __init__(self, settings: Settings, broker: Broker, folder: Path) -> None:
        tag, place = secrets.token_hex(4), settings.instance or socket.gethostname()
        name = f"{re.sub(r'[^A-Za-z0-9_-]', '-', place)}-{tag}"
        self._settings, self.description = settings, f"node {name}"
        self._me = Member(name, digest(agreement.shared(settings)), version=VERSION)
        self._connection = Connection(settings)
        self._js = JetStream(self._connection)
        self._agreed: ClusterSettings | None = None

        # Home Assistant's entities go by the status topic, which is to be the cluster's.
        pipeline = self.pipeline = Pipeline(settings.model_copy(update={"instance": None}), folder)
        login = Login.of(settings, broker, f"{settings.client_id or 'rtident'}-{tag}", daemon=False)
        self.session = Session(
            replace(login, will=settings.status_topic if settings.instance else None),
            [], settings.qos, _Reminders(pipeline), pipeline.outbox,
            optional=[BIRTH_TOPIC] if settings.home_assistant else [],
        )  # fmt: skip
        self._roles = Roles(self._js, self._me, self._abilities)
        local = LocalView(pipeline, self.session)
        self.view = ClusterView(local, self._connection, self._roles, name)
        self.metrics = metrics.registry(pipeline, self.session)
        self.metrics.register(Collector(self._connection, self._roles))

    @property
    def status_topics(self) -> list[str]:
        own = [self.session.login.will] if self.session.login.will else []
        last = self._agreed and self._roles.alone and not self._roles.problem
        return [*own, self.pipeline.settings.status_topic] if last else own

    async def run(self, leave: asyncio.Event) -> None:
        async with in_background(self._take_part(), self._watch()):
            await leave.wait()
            if self._roles.all[PARTITION]:
                await self._roles.leave(LEAVE_SECONDS)

    async def close(self) -> bool:
        return True  # whatever it has not saved is in the log

    async def _take_part(self) -> None:
        async with self._connection.opened():
            await self.view.listen()
            try:
                while True:
                    agreed = await self._join()
                    with contextlib.suppress(ClusterChangedError):
                        await self._work(agreed)
            finally:
                self._me.left = True
                with contextlib.suppress(UnavailableError):
                    await membership.post(self._js, self._me)

    async def _join(self) -> ClusterSettings:
        js, settings, before = self._js, self._settings, self._agreed
        await layout.create(js, settings)
        agreed = self._agreed = await agreement.agree(js, settings, self._me, before)
        if before and before.store != agreed.store:
            logger.error(
                "NATS has lost the cluster's store, which is now set up again. Lost with it are "
                "all models, the Sparkplug aliases and the samples that were in the log, and each "
                "stream's seq starts from 0. Keep JetStream's store_dir on a lasting disk"
            )
        await upgrade.await_older_nodes(js)
        await js.retry("widen the log", partial(layout.widen_log, js, settings))
        logger.info("joined the cluster at %s", self._connection.servers)
        return agreed

    async def _work(self, agreed: ClusterSettings) -> None:
        """Until it is cancelled, or the cluster is no longer the one that it joined."""
        counts = {INGEST: len(agreed.sessions), PARTITION: agreed.partitions}
        context = Context(self._js, agreed, self.pipeline, self.session, lambda: self._roles.alone)
        async with in_background(self._watch_store(agreed)):
            await lease.create(self._js, [role_name(k, n) for k in KINDS for n in range(counts[k])])
            await self._roles.run(counts, partial(_role, context))

    async def _watch_store(self, agreed: ClusterSettings) -> None:
        while True:
            await asyncio.sleep(STORE_SECONDS)
            await agreement.confirm(self._js, self._settings, agreed)
            with contextlib.suppress(UnavailableError):
                if (await layout.log_usage(self._js)).share > FULL_LOG:
                    for term in self._roles.terms.values():
                        if isinstance(term.role, PartitionRole) and term.role.checkpoints:
                            term.role.checkpoints.wanted = True

    def _abilities(self) -> tuple[str, ...]:
        if self.session.problem:
            return ()
        return KINDS if all(worker.ready for worker in self.pipeline.workers) else (INGEST,)

    async def _watch(self) -> None:
        roles, shown = self._roles, None
        while True:
            await asyncio.sleep(0.5)
            self._connection.check_open()
            if self._connection.problem or roles.problem or roles.unfilled(INGEST):
                self.pipeline.excuse_absence()
            held = len(roles.terms.keys() & roles.all[PARTITION])
            state = held, len(roles.all[PARTITION]), len(roles.members)
            settled = self.view.problem() is None and roles.wanted == roles.terms.keys()
            if settled and state != shown:
                logger.info("ready, with %d of %d partitions; the cluster has %d node(s)", *state)
                shown = state


def _role(node: Context, kind: str, number: int, held: lease.Lease) -> Role:
    return IngestRole(node, number) if kind == INGEST else PartitionRole(node, number, held)


class _Reminders:
    """Listens on the session that a node publishes on. The broker keeps nothing for that one."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline

    def receive(self, topic: str, payload: bytes, retained: bool, packet: int, dup: bool) -> None:
        if payload == BIRTH:
            self._pipeline.publish_again()

    def connected(self, resumed: bool) -> None:
        self._pipeline.publish_again()

    async def wait_for_room(self) -> None:
        pass

    def connecting(self, link: Link) -> None:
        pass

    def contested(self) -> None:
        pass


@contextlib.contextmanager
def own_folder(settings: Settings) -> Iterator[Path]:
    """For what is set aside: the first that no other node on this machine is using."""
    parent = settings.state_dir
    if Checkpoint(parent.expanduser()).path.is_file():
        message = "the streams saved in %s are not used by a cluster; `rtident move` brings them in"
        logger.warning(message, parent)
    with contextlib.ExitStack() as stack:
        for number in count(1):
            with contextlib.suppress(InUseError):
                folder = stack.enter_context(locked(parent / f"node-{number}"))
                break
        Checkpoint(folder).path.unlink(missing_ok=True)  # a node of format 2 that crashed left one
        yield folder
