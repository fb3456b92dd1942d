"""The role of ingesting one persistent MQTT session."""

import asyncio
from dataclasses import replace
from functools import partial

from rtident.payloads.topics import matches
from rtident.service.cluster import agreement
from rtident.service.cluster.context import Context
from rtident.service.cluster.store.ingest_log import JetStreamIngestLog, Subscription, learned_by
from rtident.service.cluster.store.snapshots import find_moved
from rtident.service.ingest.writer import IngestWriter
from rtident.service.logger import logger
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.outbox import Outbox
from rtident.service.mqtt.session import Session
from rtident.service.waiting import at_most, in_background, until

FLUSH_SECONDS = 10.0  # at a handover; what is not written by then, the broker sends again


class IngestRole:
    def __init__(self, node: Context, number: int) -> None:
        self._node, self._number = node, number
        self._settings = node.pipeline.settings
        self._filters = node.agreed.sessions[number]
        self._session: Session | None = None

    @property
    def problem(self) -> str | None:
        return self._session.problem if self._session else "a node is taking it over"

    async def run(self, leave: asyncio.Event) -> None:
        node, filters, findings = self._node, self._filters, self._node.pipeline.findings
        await agreement.confirm(node.js, self._settings, node.agreed)
        log = await JetStreamIngestLog.claim(node.js, self._number, node.agreed.partitions)
        obsolete = await self._adapt(log)
        outbox = Outbox(lambda: None)
        find_saved = partial(find_moved, node.js, node.agreed.partitions)
        writer = IngestWriter(node.pipeline, log, filters, outbox, find_saved)
        writer.intake.expects_strays = bool(obsolete)
        session = self._session = Session(
            self._login(), filters, self._settings.qos, writer, outbox,
            obsolete=obsolete, established=log.subscription.established,
        )  # fmt: skip
        session.failures, session.shortfalls = node.session.failures, node.session.shortfalls
        message = "this node ingests %s, as the client %s"
        logger.info(message, " ".join(filters) or "nothing", session.login.client_id)
        try:
            async with in_background(
                writer.run(), session.run(), self._note_subscribed(log, session)
            ):
                await leave.wait()
                session.stop_intake()
                async with at_most(FLUSH_SECONDS):
                    await writer.finish()
        finally:
            for topic, kind in list(findings.warnings):
                if any(matches(wanted, topic) for wanted in filters):
                    findings.withdraw(topic, kind)

    async def _adapt(self, log: JetStreamIngestLog) -> list[str]:
        """To settings that have changed since. Gives the filters that have gone.

        The filters are written first, so that none is ever subscribed to and then forgotten.
        """
        node, before = self._node, log.subscription
        if not set(self._filters) <= set(before.filters):  # they may come from another session
            for other in range(len(node.agreed.sessions)):
                if other != self._number:
                    log.ingest_state.learn(await learned_by(node.js, other), lambda _: False)
        obsolete = [each for each in before.filters if each not in self._filters]
        await log.save_subscription(Subscription(self._filters + obsolete, before.established))
        return obsolete

    async def _note_subscribed(self, log: JetStreamIngestLog, session: Session) -> None:
        await until(lambda: session.problem is None, every=0.25)
        await log.save_subscription(Subscription(self._filters, session.established))

    def _login(self) -> Login:
        """The first session speaks for the cluster on the status topic."""
        first, settings = self._number == 0, self._settings
        own = f"rtident-{self._node.agreed.id}-{self._number}"
        return replace(
            self._node.session.login,
            client_id=(first and settings.client_id) or own,
            persistent=settings.qos > 0,
            will=f"{settings.prefix}/status" if first else None,
        )
