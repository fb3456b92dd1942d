"""The role of ingesting one persistent MQTT session."""

import asyncio
import contextlib
from dataclasses import replace

from rtident.payloads.topics import matches
from rtident.service.checkpoints import until
from rtident.service.cluster import charter
from rtident.service.cluster.context import Context
from rtident.service.cluster.ingest.intake import ClusterIntake
from rtident.service.cluster.ingest.state import IngestLog, IngestState, Subscription, learned_by
from rtident.service.logger import logger
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.outbox import Outbox
from rtident.service.mqtt.session import Session

FLUSH_SECONDS = 10.0  # at a handover; what is not written by then, the broker sends again


class Ingest:
    def __init__(self, node: Context, number: int) -> None:
        self._node, self._number = node, number
        self._filters = node.charter.sessions[number]
        self._session: Session | None = None

    @property
    def problem(self) -> str | None:
        return self._session.problem if self._session else "a node is taking it over"

    async def run(self, leave: asyncio.Event) -> None:
        node = self._node
        await charter.confirm(node.js, node.settings, node.charter)
        ingest_log, state = await IngestLog.claim(node.js, self._number)
        obsolete = await self._adapt(state)
        outbox = Outbox(lambda: None)
        intake = ClusterIntake(node, ingest_log, state, obsolete, outbox, self._filters)
        session = self._session = Session(
            self._login(), self._filters, node.settings.qos, intake, outbox,
            obsolete=obsolete, established=state.subscription.established,
        )  # fmt: skip
        session.failures, session.shortfalls = node.session.failures, node.session.shortfalls
        filters = " ".join(self._filters) or "nothing"
        logger.info("this node ingests %s, as the client %s", filters, session.login.client_id)
        try:
            async with asyncio.TaskGroup() as group:
                parts = intake.run(), self._connect(session, intake, state)
                tasks = [group.create_task(part) for part in parts]
                await leave.wait()
                session.stop_intake()
                intake.stop()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(FLUSH_SECONDS):
                        await intake.flush()
                for task in tasks:
                    task.cancel()
        finally:
            intake.stop()
            for topic, kind in list(node.findings.warnings):
                if any(matches(wanted, topic) for wanted in self._filters):
                    node.findings.withdraw(topic, kind)

    async def _connect(self, session: Session, intake: ClusterIntake, state: IngestState) -> None:
        """The filters are written first, so that none is ever subscribed to and then forgotten."""
        await intake.flush()
        async with asyncio.TaskGroup() as group:
            group.create_task(session.run())
            await until(lambda: session.problem is None, every=0.25)
            state.subscription.filters = self._filters
            state.subscription.established = session.established
            intake.restate()

    async def _adapt(self, state: IngestState) -> list[str]:
        """To settings that have changed since. Gives the filters that have gone."""
        node, before = self._node, state.subscription
        if not set(self._filters) <= set(before.filters):  # they may come from another session
            for other in range(len(node.charter.sessions)):
                if other != self._number:
                    state.learning.adopt(await learned_by(node.js, other), lambda _: False)
        rules = charter.digest(node.charter.settings["source"])
        if rules != before.rules:
            state.joined.clear()
            state.held.clear()
        obsolete = [each for each in before.filters if each not in self._filters]
        state.subscription = Subscription(self._filters + obsolete, before.established, rules)
        return obsolete

    def _login(self) -> Login:
        """The first session speaks for the cluster on the status topic."""
        node, first = self._node, self._number == 0
        own = f"rtident-{node.charter.id}-{self._number}"
        return replace(
            node.session.login,
            client_id=(first and node.settings.client_id) or own,
            persistent=node.settings.qos > 0,
            will=node.status_topic if first else None,
        )
