"""A role is held by the client that the server has pinned to its consumer (NATS ADR-42).

The consumer has one message, which is never acknowledged. So the server sends it again every
second, to the pinned client alone, and pins another when that one has stopped asking.
"""

import asyncio
import contextlib
import time
from functools import partial

import msgspec

from rtident.service.cluster.store import layout
from rtident.service.cluster.store.connection import RETRY_SECONDS, UnavailableError, status
from rtident.service.cluster.store.jetstream import (
    WRONG_SEQUENCE,
    JetStream,
    RefusedError,
    following,
)

# An election among the NATS servers stalls everything for up to 8 s, and may begin 2 s after the
# request that last renewed a lease.
SECONDS = 12
REPEAT_SECONDS = 1
PULL_SECONDS = 2  # for which a request waits at the server
GROUP = "owner"


async def create(js: JetStream, roles: list[str]) -> None:
    """Whatever is not there yet."""
    await asyncio.gather(*(js.retry("create a role", partial(_create, js, r)) for r in roles))


async def _create(js: JetStream, role: str) -> None:
    try:
        await js.put([(layout.role(role), b"")], following(0))
    except RefusedError as error:
        if error.code != WRONG_SEQUENCE:
            raise
    config = {
        "durable_name": role,
        "filter_subject": layout.role(role),
        "ack_policy": "explicit",
        "ack_wait": REPEAT_SECONDS * 10**9,
        "priority_policy": "pinned_client",
        "priority_groups": [GROUP],
        "priority_timeout": SECONDS * 10**9,
    }
    try:
        await js.api(f"CONSUMER.INFO.{layout.ROLES}.{role}")
    except RefusedError:
        call = f"CONSUMER.CREATE.{layout.ROLES}.{role}"
        await js.api(call, stream_name=layout.ROLES, config=config)


class Lease:
    """For one term in a role. Once it has run out, it stays so."""

    def __init__(self, js: JetStream, role: str) -> None:
        self._js, self.role = js, role
        self._pin: str | None = None
        self._reply = ""
        self._began = self._renewed = -float("inf")

    @property
    def valid(self) -> bool:
        """Counted from our request, so it ends here before it does at the server."""
        return time.monotonic() < self._renewed + SECONDS

    @property
    def undisputed(self) -> bool:
        """Whether every earlier holder's lease has run out, by that holder's own clock."""
        return self.valid and self._renewed > self._began + SECONDS

    async def acquire(self) -> bool:
        """Stand by for a moment. Not to be cancelled: the server might pin us all the same."""
        asked = time.monotonic()
        if await self._pull():
            self._began, self._renewed = time.monotonic(), asked
        return self.valid

    async def keep(self) -> None:
        """Return when it is lost."""
        while self.valid:
            asked = time.monotonic()
            try:
                async with asyncio.timeout(self._renewed + SECONDS - asked):
                    unpinned, pinned = self._pin is None, await self._pull()
            except TimeoutError:
                break
            if pinned and self.valid:
                self._renewed = asked
            elif unpinned and pinned is False:
                break
        self._renewed = -float("inf")

    async def release(self) -> None:
        """A node that stands by is pinned at once."""
        held, self._renewed = self.valid, -float("inf")
        if held:
            with contextlib.suppress(UnavailableError):
                await self._js.api(f"CONSUMER.UNPIN.{layout.ROLES}.{self.role}", group=GROUP)
                await self._js.connection.publish(self._reply, b"-NAK")

    async def _pull(self) -> bool | None:
        """Whether the message came to us; None if the server did not say."""
        request = {"batch": 1, "expires": PULL_SECONDS * 10**9, "group": GROUP, "id": self._pin}
        subject = f"$JS.API.CONSUMER.MSG.NEXT.{layout.ROLES}.{self.role}"
        try:
            reply = await self._js.connection.pull(
                subject, msgspec.json.encode(request), PULL_SECONDS + 0.5
            )
        except UnavailableError:
            await asyncio.sleep(RETRY_SECONDS)
            return None
        if (code := status(reply)) is None:
            self._pin, self._reply = (reply.headers or {})["Nats-Pin-Id"], reply.reply
            return True
        if code == "423":  # another has it, or a new leader has forgotten whom it had pinned
            self._pin = None
        elif code != "408":
            await asyncio.sleep(RETRY_SECONDS)
            return None
        return False
