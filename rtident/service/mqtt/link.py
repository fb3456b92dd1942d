"""One connection to a broker: what it needs, and the small interface that the rest uses."""

import contextlib
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol, get_args

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from rtident.errors import RtidentError
from rtident.service import credentials
from rtident.service.address import Broker
from rtident.service.mqtt.limits import BrokerLimits
from rtident.service.settings import Settings

Failure = Literal["network", "login", "tls", "refused", "subscription", "takeover"]
FAILURES: tuple[Failure, ...] = get_args(Failure)

# Topic, payload, retained, the packet id to acknowledge (0 with QoS 0), and the DUP flag.
OnMessage = Callable[[str, bytes, bool, int, bool], None]
OnAcknowledged = Callable[[int, int], None]  # the packet id that `publish` gave, and a reason code

TIMEOUT = 10.0  # seconds for the broker to answer a connection or a subscription
FILTERS_AT_ONCE = 8  # AWS IoT takes no more in one packet
LOGIN_CODES = (4, 5, 134, 135, 138, 140)  # CONNACK, of MQTT 3.1.1 and then of MQTT 5
# Those that can be about the will or the keep-alive. Mosquitto refuses a long one as a bad id.
NEGOTIABLE_CODES = (2, 128, 130, 131, 133, 154, 155)
TAKEN_OVER, QUOTA_EXCEEDED = 0x8E, 0x97
# OpenSSL's codes for what only its strict checks refuse. Python makes those from 3.13 on.
STRICT_X509_CODES = range(78, 95)


class LinkError(RtidentError):
    """`negotiable`: asking for less may help. `unexplained`: a working connection just ended."""

    def __init__(
        self, failure: Failure, message: str, *, negotiable: bool = False, unexplained: bool = False
    ) -> None:
        super().__init__(message)
        self.failure, self.negotiable, self.unexplained = failure, negotiable, unexplained


@dataclass(frozen=True)
class Login:
    broker: Broker
    client_id: str
    version5: bool
    persistent: bool  # the broker keeps our subscriptions and samples while we are away
    will: str | None  # the topic that gets "offline"
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    limits: BrokerLimits

    @classmethod
    def of(cls, settings: Settings, broker: Broker, client_id: str, *, daemon: bool) -> "Login":
        username = settings.username or broker.username
        password = credentials.password(settings.password, settings.password_file, broker.password)
        if password and not username:
            raise RtidentError("a password needs a username")
        return cls(
            broker=broker,
            client_id=client_id,
            version5=settings.protocol == "5",
            persistent=daemon and settings.qos > 0,
            will=settings.status_topic if daemon else None,
            username=username,
            password=password,
            tls=_tls(settings, broker),
            limits=BrokerLimits(packet_bytes=settings.max_packet_bytes, rate=settings.publish_rate),
        )


class Link(Protocol):
    """Used for one connection only. Whatever fails raises LinkError."""

    # Both are known once it is open.
    limits: BrokerLimits
    resumed: bool  # the broker had a session for our client id

    async def open(self) -> None: ...

    async def subscribe(self, filters: list[str], qos: int) -> list[int]:
        """For each filter the QoS that was granted, or a reason code from 0x80 up."""

    async def unsubscribe(self, filters: list[str]) -> None: ...

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int: ...

    def congested(self) -> bool:
        """Whether so much waits to be written that QoS 0 publishes should pause."""

    def acknowledge(self, packet: int) -> None:
        """Does nothing once the connection has ended."""

    def pause_reading(self) -> None:
        """Leave further messages with the broker. Some that were read already may still come."""

    def resume_reading(self) -> None: ...

    async def lost(self) -> LinkError:
        """Return when the connection has ended, and say why."""

    async def close(self) -> None: ...


async def subscribe(link: Link, filters: list[str], qos: int) -> dict[str, int]:
    codes = [code for some in _in_packets(filters) for code in await link.subscribe(some, qos)]
    return dict(zip(filters, codes, strict=False))


async def unsubscribe(link: Link, filters: list[str]) -> None:
    for some in _in_packets(filters):
        await link.unsubscribe(some)


def _in_packets(filters: list[str]) -> list[list[str]]:
    return [filters[i : i + FILTERS_AT_ONCE] for i in range(0, len(filters), FILTERS_AT_ONCE)]


def reason(code: int) -> str:
    """
    >>> reason(0x87), reason(0xFF)
    ('Not authorized', 'reason code 0xff')
    """
    with contextlib.suppress(KeyError, ValueError):
        return str(ReasonCode(PacketTypes.DISCONNECT, identifier=code))
    return f"reason code {code:#x}"


def ending(code: int | None) -> LinkError:
    """`code` is that of the broker's DISCONNECT, if it sent one."""
    if not code:
        return LinkError("network", "the connection was lost", unexplained=True)
    failure: Failure = "takeover" if code == TAKEN_OVER else "network"
    return LinkError(failure, f"the broker ended the connection ({reason(code)})")


def refusal(code: int, words: str) -> LinkError:
    if code in LOGIN_CODES:
        return LinkError("login", f"the broker refused the login ({words}): check the credentials")
    message = f"the broker refused the connection ({words})"
    return LinkError("refused", message, negotiable=code in NEGOTIABLE_CODES)


def unreachable(cause: BaseException, login: Login) -> LinkError:
    if isinstance(cause, ssl.SSLCertVerificationError) and cause.verify_code in STRICT_X509_CODES:
        return LinkError(
            "tls",
            f"the broker's TLS certificate is not trusted ({cause.verify_message}), since it or "
            "its authority's is not well formed: make the authority's again with `openssl req "
            "-x509 -new -key ca.key -out ca.crt -days 3650 -addext "
            "keyUsage=critical,keyCertSign,cRLSign`, and sign the broker's again with `openssl "
            "x509 -req` and an -extfile that has subjectAltName=DNS:HOST and "
            "authorityKeyIdentifier=keyid",
        )
    if isinstance(cause, ssl.SSLCertVerificationError):
        return LinkError(
            "tls",
            f"the broker's TLS certificate is not trusted ({cause.verify_message}): "
            "give its authority as tls_ca, and use a host name that is on it",
        )
    if isinstance(cause, ssl.SSLError):
        return LinkError("tls", f"TLS failed ({cause.reason or cause})")
    hint = "; does it want a client certificate?" if login.tls else ""
    if isinstance(cause, ConnectionResetError | EOFError):
        return LinkError("network", f"the broker closed the connection{hint}", negotiable=True)
    words = getattr(cause, "strerror", None) or str(cause) or "no answer"
    return LinkError("network", f"cannot reach the broker ({words})")


def _tls(settings: Settings, broker: Broker) -> ssl.SSLContext | None:
    if broker.secure:
        return credentials.tls(settings.tls_ca, settings.tls_cert, settings.tls_key)
    if settings.tls_ca or settings.tls_cert:
        raise RtidentError(f"TLS files are set, but {broker} has no TLS: use mqtts or wss")
    return None
