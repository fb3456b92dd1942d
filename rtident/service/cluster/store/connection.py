"""The connection to NATS: requests, their replies, and what is wrong if there are none."""

import asyncio
import contextlib
import math
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from itertools import count
from typing import Any, TypeVar

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from rtident.errors import RtidentError
from rtident.service import credentials
from rtident.service.address import NatsServers
from rtident.service.logger import Throttle, logger
from rtident.service.settings import Settings

T = TypeVar("T")

TIMEOUT = 3.0  # seconds for a reply; a request that meets an election gets none
RETRY_SECONDS = 0.25
QUIET_SECONDS, REPEAT_SECONDS = 2.0, 60.0  # before a failure is logged, and logged again
# A server whose machine has gone closes nothing. Three of these must pass well within a lease.
PING_SECONDS = 2
LEAST_VERSION = (2, 12, 1)  # the first whose atomic batches can end in a compare-and-set
NO_ANSWER = "no answer; are most of the NATS servers running?"
# What to do about an error of the server's, by a phrase in it.
_LIMITS = {
    "maximum subscriptions": ": raise max_subs for rtident's account and on the server. A node "
    "needs up to two for each partition, and 20 more",
    "maximum payload": ": raise max_payload, or start this node again if it was lowered meanwhile",
}


class UnavailableError(RtidentError):
    """It may work later. A write may have been carried out all the same."""


class _Client(Client):
    """nats-py knows the server's `max_payload`, but not the account's, sent after the login."""

    least_max_payload = math.inf

    async def _process_info(self, info: dict[str, Any], initial_connection: bool = False) -> None:
        self.least_max_payload = min(self.least_max_payload, info.get("max_payload", math.inf))
        await super()._process_info(info, initial_connection)


class Connection:
    def __init__(self, settings: Settings) -> None:
        assert settings.cluster is not None
        self.servers = NatsServers.parse(settings.cluster.get_secret_value())
        self._login = _login(settings, self.servers)
        self.client = _Client()
        self._inbox = self.client.new_inbox()
        self._tokens = count()
        self._replies: dict[str, asyncio.Queue[Msg]] = {}
        self._cause = "no answer yet"
        self._refusal: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._failing: dict[object, str] = {}
        self._throttle = Throttle()

    @property
    def problem(self) -> str | None:
        if not self.client.is_connected:
            return f"cannot reach NATS at {self.servers} ({self._cause})"
        return next(iter(self._failing.values()), None)

    @property
    def max_payload(self) -> int:
        return int(min(self.client.least_max_payload, self.client.max_payload))

    def check_open(self) -> None:
        """The client gives up for good when the server reports an error, such as a limit."""
        if self.client.is_closed:
            cause = str(self.client.last_error).removeprefix("nats: ")
            advice = next((words for key, words in _LIMITS.items() if key in cause.lower()), "")
            raise RtidentError(
                f"NATS at {self.servers} has closed the connection ({cause}){advice}"
            )

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        """Waits for a server that is away, but not for one that refuses us."""
        connecting = asyncio.ensure_future(
            self.client.connect(
                self.servers.urls, error_cb=self._note, max_reconnect_attempts=-1,
                reconnect_time_wait=1, ping_interval=PING_SECONDS, max_outstanding_pings=2,
                name="rtident", **self._login,
            )
        )  # fmt: skip
        try:
            ends: list[asyncio.Future[Any]] = [connecting, self._refusal]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            if not connecting.done():
                raise RtidentError(f"NATS at {self.servers} {self._refusal.result()}")
            connecting.result()
            version = self.client.connected_server_version
            if (found := (version.major, version.minor, version.patch)) < LEAST_VERSION:
                raise RtidentError(
                    f"NATS at {self.servers} is version {'.'.join(map(str, found))}: upgrade it "
                    f"to {'.'.join(map(str, LEAST_VERSION))} or later"
                )
            await self.client.subscribe(f"{self._inbox}.*", cb=self._receive)
            yield
        finally:
            connecting.cancel()
            if self.client.is_connected:
                with contextlib.suppress(TimeoutError, OSError, nats.errors.Error):
                    await asyncio.wait_for(self.client.close(), TIMEOUT)

    async def publish(
        self, subject: str, body: bytes, reply: str = "", headers: dict[str, str] | None = None
    ) -> None:
        self.check_open()
        if not self.client.is_connected:  # it would be buffered, and arrive at any later time
            raise UnavailableError(self.problem)
        task = asyncio.current_task()
        assert task is not None
        cancellations = task.cancelling()
        try:
            await self.client.publish(subject, body, reply, headers)
        except (nats.errors.Error, OSError) as error:
            raise UnavailableError(str(error)) from None
        if task.cancelling() > cancellations:  # the client swallows one that comes as it flushes
            raise asyncio.CancelledError

    @contextlib.asynccontextmanager
    async def asking(
        self,
        subject: str,
        body: bytes,
        headers: dict[str, str] | None = None,
        seconds: float = TIMEOUT,
    ) -> AsyncIterator[asyncio.Queue[Msg]]:
        """Gives the replies to a request, for so many seconds."""
        inbox = f"{self._inbox}.{next(self._tokens)}"
        replies = self._replies[inbox] = asyncio.Queue()
        try:
            async with asyncio.timeout(seconds):
                await self.publish(subject, body, inbox, headers)
                yield replies
        except TimeoutError:
            raise UnavailableError(NO_ANSWER) from None
        finally:
            del self._replies[inbox]

    async def request(
        self,
        subject: str,
        body: bytes,
        headers: dict[str, str] | None = None,
        seconds: float = TIMEOUT,
    ) -> Msg:
        async with self.asking(subject, body, headers, seconds) as replies:
            reply = await replies.get()
        if status(reply) == "503":
            raise UnavailableError(
                "no server answers for it; is JetStream on, and has it a leader?"
            )
        return reply

    async def pull(self, subject: str, body: bytes, seconds: float) -> Msg:
        """As `request`. A consumer's message comes under its own subject, and not the inbox's."""
        replies: asyncio.Queue[Msg] = asyncio.Queue()
        async with self.subscribed(inbox := self.client.new_inbox(), replies.put):
            try:
                async with asyncio.timeout(seconds):
                    await self.publish(subject, body, inbox)
                    return await replies.get()
            except TimeoutError:
                raise UnavailableError(NO_ANSWER) from None

    @contextlib.asynccontextmanager
    async def subscribed(
        self, subject: str, receive: Callable[[Msg], Awaitable[None]]
    ) -> AsyncIterator[None]:
        try:
            subscription = await self.client.subscribe(subject, cb=receive)
        except nats.errors.Error as error:
            self.check_open()
            raise UnavailableError(str(error)) from None
        try:
            yield
        finally:
            with contextlib.suppress(nats.errors.Error):
                await subscription.unsubscribe()

    async def retry(self, what: str, attempt: Callable[[], Awaitable[T]]) -> T:
        """Try until it works. Meanwhile `problem` says that we cannot do `what`."""
        key, quiet_until = object(), time.monotonic() + QUIET_SECONDS
        try:
            while True:
                try:
                    return await attempt()
                except UnavailableError as error:
                    words = self._failing[key] = f"cannot {what} in JetStream ({error})"
                if self.client.is_connected and time.monotonic() > quiet_until:
                    self._throttle.warn(what, "%s; trying again", words)
                    quiet_until = time.monotonic() + REPEAT_SECONDS
                await asyncio.sleep(RETRY_SECONDS)
        finally:
            self._failing.pop(key, None)

    async def _receive(self, message: Msg) -> None:
        if (replies := self._replies.get(message.subject)) is not None:
            replies.put_nowait(message)

    async def _note(self, error: Exception) -> None:
        before = self._cause
        self._cause = str(error).removeprefix("nats: ") or "no answer"
        if (refusal := _refusal(error)) and not self._refusal.done():
            self._refusal.set_result(refusal)
        elif self._cause != before:
            self._throttle.warn("connection", "NATS at %s: %s", self.servers, self._cause)
        else:
            logger.debug("NATS: %r", error)


def status(message: Msg) -> str | None:
    """The code of a message that the server sends in place of a reply."""
    return message.headers.get("Status") if message.headers else None


def _login(settings: Settings, servers: NatsServers) -> dict[str, Any]:
    username = settings.cluster_username or servers.username
    password = credentials.password(
        settings.cluster_password, settings.cluster_password_file, servers.password, "cluster_"
    )
    login: dict[str, Any] = {"token": username or password}
    if username and password:
        login = {"user": username, "password": password}
    files = settings.cluster_tls_ca, settings.cluster_tls_cert, settings.cluster_tls_key
    if servers.secure or any(files):
        login["tls"] = credentials.tls(*files, "cluster_")
    return login


def _refusal(error: Exception) -> str | None:
    """What no waiting will cure."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"has a TLS certificate that is not trusted ({error.verify_message}): give its "
            "authority as cluster_tls_ca, and use a host name that is on it"
        )
    if isinstance(error, ssl.SSLError) and "CERTIFICATE" in str(error):
        return f"refused our certificate ({error.reason}): check cluster_tls_cert"
    if isinstance(error, nats.errors.SecureConnWantedError):
        return "has no TLS: turn it on there, or use nats:// and no cluster_tls settings"
    if "authorization violation" in str(error).lower():
        return "refused the login: check cluster_username and cluster_password"
    return None
