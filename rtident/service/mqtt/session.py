"""Stays connected and subscribed, whatever the broker does."""

import asyncio
import logging
import random
import time
from collections import Counter
from typing import Protocol

from rtident.service.logger import logger
from rtident.service.mqtt import trials
from rtident.service.mqtt.aiomqtt_link import AiomqttLink
from rtident.service.mqtt.link import Failure, Link, LinkError, Login, subscribe, unsubscribe
from rtident.service.mqtt.outbox import Outbox
from rtident.service.mqtt.shortfalls import Shortfalls

FIRST_WAIT, LONGEST_WAIT = 0.25, 10.0  # seconds; a broker's default queue fills in minutes
STEADY = 10.0  # seconds a connection must last before the waits start from the shortest again
REPEAT = 300.0  # seconds before the same failure is logged again
# Seconds for which one publish may be the next to be acknowledged. MQTT allows no second try on
# the same connection, so then a new one is made.
ACKNOWLEDGEMENT_SECONDS = 15.0
# So many short connections in a row, with no other cause, point to another client with our id.
THROWN_OFF = 3


class Listener(Protocol):
    async def wait_for_room(self) -> None:
        """Return when it could take more messages."""

    def connecting(self, link: Link) -> None:
        """The next messages come on this link, and are for the listener to acknowledge there."""

    def receive(self, topic: str, payload: bytes, retained: bool, packet: int, dup: bool) -> None:
        """As `link.OnMessage`."""

    def connected(self, resumed: bool) -> None:
        """`resumed` says whether the broker still had our session."""

    def contested(self) -> None:
        """Another client has our id, so the session may hold its filters too."""


class Session:
    """`obsolete` has filters of an earlier run, which the broker's session may still hold.

    The broker may refuse the `optional` ones. `established` says that it should have a session.
    """

    def __init__(
        self,
        login: Login,
        filters: list[str],
        qos: int,
        listener: Listener,
        outbox: Outbox,
        *,
        optional: list[str] | None = None,
        obsolete: list[str] | None = None,
        established: bool = False,
    ) -> None:
        self.login, self.obsolete, self.established = login, obsolete or [], established
        self._filters, self._optional, self._qos = filters, optional or [], qos
        self._listener, self._outbox = listener, outbox
        self._asking = login  # less what the broker was found to refuse
        self._link: Link | None = None
        self._logged_problem, self._logged_at = "", 0.0
        # Seeded by the client id: daemons spread out, and each one's waits can be repeated.
        self._jitter = random.Random(login.client_id)
        self.connected = False
        self.problem: str | None = "not connected yet"  # None while subscribed
        self.failures: Counter[Failure] = Counter()
        self.shortfalls = Shortfalls()
        self._thrown_off = 0
        self._stopping = False

    async def run(self) -> None:
        """Runs until cancelled, and then says goodbye properly, so that no will is sent."""
        wait = FIRST_WAIT
        while not self._stopping:
            began = time.monotonic()
            try:
                error = await self._serve(await self._open(slowly=wait > trials.PAUSE))
            except LinkError as failure:
                error = failure
            finally:
                self.connected = False
                blamed = self._outbox.detach()
                if self._link:
                    await self._link.close()
            _heed_cancellation()
            steady = time.monotonic() - began > STEADY + wait
            self._report(self._diagnose(error, steady or blamed))
            if steady:
                self._asking = self.login  # the broker may come back with other settings
            wait = FIRST_WAIT if steady or blamed else wait
            await asyncio.sleep(wait * self._jitter.uniform(0.5, 1.0))
            wait = min(2 * wait, LONGEST_WAIT)

    def stop_intake(self) -> None:
        self._stopping, self.problem = True, "stopping"

    async def _open(self, slowly: bool) -> Link:
        try:
            link = await self._connect()
            resumed = link.resumed
        except LinkError as error:
            if not error.negotiable:
                raise
            if self._link:
                await self._link.close()
            self._link = None
            self._asking, resumed = await trials.acceptable(self.login, slowly)
            link = await self._connect()
        self.shortfalls.of_connection(link.limits, self.login, self.established and not resumed)
        self.established = self.established and resumed
        self._listener.connected(resumed)
        return link

    async def _connect(self) -> Link:
        def receive(topic: str, payload: bytes, retained: bool, packet: int, dup: bool) -> None:
            if not self._stopping:  # else the broker keeps it for the next start
                self._listener.receive(topic, payload, retained, packet, dup)

        await self._listener.wait_for_room()
        link = self._link = AiomqttLink(self._asking, receive, self._outbox.acknowledged)
        self._listener.connecting(link)
        await link.open()
        return link

    async def _serve(self, link: Link) -> LinkError:
        """Give the reason why the connection ended."""
        self.connected = True
        await unsubscribe(link, self.obsolete)
        self.obsolete = []
        refused = await self._subscribe(link, self._filters)
        await subscribe(link, self._optional, 0)
        self.established = self.login.persistent and link.limits.expiry > 0
        self._outbox.attach(link)  # only now, so that a hang-up is known to be over a publish
        if self.login.will and not self._stopping:
            self._outbox.put(self.login.will, b"online", retain=True)
        if not refused and not self._stopping:
            self.problem, self._logged_problem = None, ""
            filters = f", subscribed to {' '.join(self._filters)}" if self._filters else ""
            logger.info("connected to %s%s", self.login.broker, filters)
        _heed_cancellation()
        end = asyncio.ensure_future(self._watch(link))
        try:
            while refused and not end.done():  # the other filters go on working meanwhile
                message = f"the broker refused the subscription to {' '.join(refused)}"
                self._report(LinkError("subscription", f"{message}: check its access rules"))
                if not (await asyncio.wait([end], timeout=LONGEST_WAIT))[0]:
                    refused = await self._subscribe(link, refused)
                    _heed_cancellation()
                    self.problem = self.problem if refused or self._stopping else None
            return await end
        finally:
            end.cancel()

    async def _subscribe(self, link: Link, filters: list[str]) -> list[str]:
        granted = await subscribe(link, filters, self._qos)
        self.shortfalls.of_subscription([f for f, code in granted.items() if code < self._qos])
        return [topic for topic, code in granted.items() if code >= 0x80]

    async def _watch(self, link: Link) -> LinkError:
        lost, awaited, looks = asyncio.ensure_future(link.lost()), None, 0
        try:
            # Counted in looks and not by the clock, which runs on while this process is frozen.
            while not (await asyncio.wait([lost], timeout=ACKNOWLEDGEMENT_SECONDS / 10))[0]:
                looks = looks + 1 if awaited == self._outbox.awaited else 0
                awaited = self._outbox.awaited
                if awaited is not None and looks >= 10:
                    words = "the broker leaves publishes unacknowledged"
                    words += ": if it limits their rate, set publish_rate"
                    self._outbox.fell_behind("timeout", words)
                    return LinkError("network", words)
            return lost.result()
        finally:
            lost.cancel()

    def _diagnose(self, error: LinkError, explained: bool) -> LinkError:
        """Most brokers just close the connection of a client whose id another one takes."""
        self._thrown_off = self._thrown_off + 1 if error.unexplained and not explained else 0
        if error.failure != "takeover" and self._thrown_off < THROWN_OFF:
            return error
        self._listener.contested()
        caveat = "" if error.failure == "takeover" else "unless the network keeps failing, "
        return LinkError(
            "takeover",
            f"{caveat}another client has taken over the client id {self.login.client_id}: "
            "give each daemon its own `instance`, or its own client_id",
        )

    def _report(self, error: LinkError) -> None:
        self.failures[error.failure] += 1
        self.problem = str(error)
        now = time.monotonic()
        if self._logged_problem != self.problem or now - self._logged_at > REPEAT:
            level = logging.WARNING if error.failure == "network" else logging.ERROR
            logger.log(level, "%s: %s; trying again", self.login.broker, error)
            self._logged_problem, self._logged_at = self.problem, now


def _heed_cancellation() -> None:
    """In Python 3.11, aiomqtt's `wait_for` loses a cancellation that comes with a result."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError
