"""The page and the probes of a node. For the page it asks the other nodes, over NATS."""

import asyncio
import contextlib
import zlib
from collections import Counter
from typing import Any

import msgspec
from nats.aio.msg import Msg

from rtident.errors import RtidentError
from rtident.service.cluster.membership import INGEST, PARTITION
from rtident.service.cluster.roles import Roles
from rtident.service.cluster.store import layout
from rtident.service.cluster.store.connection import Connection
from rtident.service.streams import AILMENTS, HEALTHS, alarm_rank
from rtident.service.web.view import PATIENCE, WARNINGS, LocalView

LISTING_SECONDS = 2.0  # for which a node is waited for; then the list goes without its streams


class ClusterView:
    def __init__(self, local: LocalView, connection: Connection, roles: Roles, name: str) -> None:
        self._local, self._connection, self._roles, self._name = local, connection, roles, name
        self._answering: set[asyncio.Task[None]] = set()

    async def listen(self) -> None:
        await self._connection.client.subscribe(layout.questions(self._name), cb=self._hear)

    def problem(self) -> str | None:
        """None while samples are ingested, and this node does its share."""
        roles = self._roles
        if own := self._connection.problem or roles.problem or self._local.problem():
            return own
        for role, why in roles.unfilled(INGEST).items():
            return f"{role} is not subscribed: {why}"
        terms = roles.terms
        if awaited := [r for r in roles.wanted if r not in terms or terms[r].role.problem]:
            return f"taking over {len(awaited)} of its {len(roles.wanted)} roles"
        return None if roles.offering else "joining or leaving the cluster"

    async def listing(self, words: list[str], health: str | None, limit: int) -> dict[str, Any]:
        answers = await self._ask_all(LISTING_SECONDS, "listing", words, health, limit)
        parts = [answer for answer in answers.values() if answer]
        rows = [
            row | {"node": name}
            for name, answer in answers.items()
            for row in (answer["streams"] if answer else ())
        ]
        rows.sort(
            key=lambda r: (
                alarm_rank(r["incident"] and r["incident"]["priority"]),
                AILMENTS.index(r.get("ailment")),
                HEALTHS.index(r["health"]),
                r["name"],
            )
        )
        healths = sum((Counter(part["health"]) for part in parts), Counter[str]())
        sums = "total", "in_alarm", "matching", "samples"
        return {key: sum(part[key] for part in parts) for key in sums} | {
            "health": {name: healths[name] for name in HEALTHS},
            "streams": rows[:limit],
            "warnings": [each for part in parts for each in part["warnings"]][:WARNINGS],
            "problem": self.problem() or self._missing(answers),
        }

    async def detail(self, name: str) -> tuple[dict[str, Any], int]:
        """Every node is asked, since an old name says nothing of the partition."""
        asking = {
            asyncio.ensure_future(self._ask(node, PATIENCE + 1, "detail", name)): node
            for node in self._roles.members
        }
        answers, pending = {}, set(asking)
        try:
            while pending:
                done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                for each in done:
                    answer = answers[asking[each]] = each.result()
                    if answer and answer[1] != 404:
                        return answer[0] | {"node": asking[each]}, answer[1]
        finally:
            for each in pending:
                each.cancel()
        missing = self._missing(answers)
        return ({"error": missing}, 503) if missing else (answers[self._name][0], 404)

    def _missing(self, answers: dict[str, Any]) -> str | None:
        if silent := sorted(name for name, answer in answers.items() if answer is None):
            return f"the streams of {', '.join(silent)} are left out, since it does not answer"
        if unfilled := self._roles.unfilled(PARTITION):
            return f"{len(unfilled)} partitions are changing hands, and their streams are left out"
        return self._connection.problem

    async def _ask_all(self, seconds: float, *question: Any) -> dict[str, Any]:
        names = list(self._roles.members)
        answers = await asyncio.gather(*(self._ask(name, seconds, *question) for name in names))
        return dict(zip(names, answers, strict=True))

    async def _ask(self, node: str, seconds: float, *question: Any) -> Any:
        """None if it does not answer."""
        if node == self._name:
            return await self._answer(*question)
        body = msgspec.json.encode(question)
        try:
            reply = await self._connection.request(layout.questions(node), body, seconds=seconds)
        except RtidentError:
            return None
        return msgspec.json.decode(zlib.decompress(reply.data))

    async def _answer(self, kind: str, *arguments: Any) -> Any:
        if kind == "listing":
            return await self._local.listing(*arguments)
        return await self._local.detail(*arguments)

    async def _hear(self, question: Msg) -> None:
        self._answering.add(task := asyncio.create_task(self._reply(question)))
        task.add_done_callback(self._answering.discard)

    async def _reply(self, question: Msg) -> None:
        """Compressed, for a thousand long names to fit in a message."""
        answer = await self._answer(*msgspec.json.decode(question.data))
        body = zlib.compress(msgspec.json.encode(answer), 1)
        # The server would hang up on more. A listing is in order, so its end can be left out.
        while len(body) > self._connection.max_payload:
            if not (isinstance(answer, dict) and answer["streams"]):
                return
            del answer["streams"][len(answer["streams"]) // 2 :]
            body = zlib.compress(msgspec.json.encode(answer), 1)
        with contextlib.suppress(RtidentError):
            await self._connection.publish(question.reply, body)
