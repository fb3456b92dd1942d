"""The client of the `fast` extra. It reaches into gmqtt, whose version is pinned closely."""

import asyncio
import contextlib
from typing import Any

import gmqtt
from gmqtt.mqtt.constants import MQTTCommands
from gmqtt.mqtt.handler import MQTTConnectError
from gmqtt.storage import PersistentStorage

from rtident.payloads.topics import unshared
from rtident.service.mqtt import link
from rtident.service.mqtt.link import LinkError, Login, OnAcknowledged, OnMessage

UNSENT = 1 << 20  # bytes waiting for the socket
PACKET_IDS = 65_535
_ANNOUNCED = {
    "retain": "retain_available",
    "qos": "max_qos",
    "keepalive": "server_keep_alive",
    "window": "receive_maximum",
    "expiry": "session_expiry_interval",
    "packet_bytes": "maximum_packet_size",
}


class _LastPacket(PersistentStorage):  # type: ignore[misc]
    """Only gmqtt's store of unacknowledged packets is told their ids. Ours are in the outbox."""

    last = 0

    def push_message(self, mid: int, _: bytes) -> None:
        self.last = mid


class _Gathering:
    """Stands before gmqtt's transport, so that one turn of the loop makes one system call."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self.is_closing = transport, transport.is_closing
        self._packets: list[bytes] = []

    def write(self, packet: bytes) -> None:
        if not self._packets:
            asyncio.get_running_loop().call_soon(self.flush)
        self._packets.append(packet)

    def flush(self) -> None:
        packets, self._packets = self._packets, []
        if packets and not self.is_closing():
            self._transport.write(b"".join(packets))

    def close(self) -> None:
        self.flush()
        self._transport.close()


class _Client(gmqtt.Client):  # type: ignore[misc]
    async def reconnect(self, delay: bool = False) -> None:
        """The session reconnects, with a new link."""


class GmqttLink:
    def __init__(self, login: Login, on_message: OnMessage, acknowledged: OnAcknowledged) -> None:
        self.limits, self.resumed = login.limits, False
        self._login, self._sent, self._acknowledged = login, _LastPacket(), acknowledged
        self._ending = link.ending(None)
        self._transport: Any = None  # until it is open
        self._lost = asyncio.Event()
        self._answers: asyncio.Queue[tuple[int, ...]] = asyncio.Queue()
        expiry = {"session_expiry_interval": login.limits.expiry * login.persistent}
        will = gmqtt.Message(login.will or "", b"offline", login.limits.qos, login.limits.retain)
        self._client = client = _Client(
            login.client_id.encode(),  # gmqtt takes the length of text for that of its bytes
            clean_session=not login.persistent,
            will_message=will if login.will else None,
            persistent_storage=self._sent,
            **(expiry if login.version5 else {}),
        )
        if login.username:
            client.set_auth_credentials(login.username, login.password)
        self._handler = client._package_handler
        self._handler.on_message = lambda topic, payload, _, properties: on_message(
            topic, payload, bool(properties["retain"]), 0, False
        )
        self._handler._handle_qos_1_publish_packet = lambda mid, payload, topic, flags: on_message(
            topic, payload, bool(flags["retain"]), mid, bool(flags["dup"])
        )
        self._handler._handler_cache[MQTTCommands.PUBACK] = self._on_puback
        self._handler.on_connect = self._on_connect
        self._handler.on_disconnect = self._on_disconnect
        self._handler.on_subscribe = lambda _, codes, __: self._answers.put_nowait(codes)
        self._handler.on_unsubscribe = lambda _, codes: self._answers.put_nowait(codes)

    async def open(self) -> None:
        broker, version = self._login.broker, 5 if self._login.version5 else 4
        tls = self._login.tls or False
        try:
            await self._unless_lost(
                self._client.connect(broker.host, broker.port, tls, self.limits.keepalive, version)
            )
        except MQTTConnectError as error:
            raise link.refusal(error._code, error.message) from None
        except (OSError, EOFError) as error:
            if refused := self._handler._error:
                raise link.refusal(refused._code, refused.message) from None
            raise link.unreachable(error, self._login) from None
        connection = self._client._connection
        self._transport = connection._transport
        connection._transport = connection._protocol._transport = _Gathering(self._transport)

    async def subscribe(self, filters: list[str], qos: int) -> list[int]:
        version5 = self._login.version5  # No Local spares us our own records
        self._client.subscribe(
            [gmqtt.Subscription(f, qos, no_local=version5 and f == unshared(f)) for f in filters]
        )
        return list(await self._answer())

    async def unsubscribe(self, filters: list[str]) -> None:
        self._client._connection.unsubscribe([topic.encode() for topic in filters])
        await self._answer()

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        self._client.publish(topic, payload, qos, retain)
        return self._sent.last

    def congested(self) -> bool:
        return bool(self._transport.get_write_buffer_size() > UNSENT)

    def acknowledge(self, packet: int) -> None:
        if not (self._lost.is_set() or self._client._connection.is_closing()):
            self._client._connection.send_package(b"\x40\x02" + packet.to_bytes(2, "big"))

    def pause_reading(self) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.pause_reading()

    def resume_reading(self) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.resume_reading()

    async def lost(self) -> LinkError:
        await self._lost.wait()
        return self._ending

    async def close(self) -> None:
        with contextlib.suppress(OSError):
            await asyncio.wait_for(self._client.disconnect(), link.TIMEOUT)

    def _on_connect(self, resumed: int, *_: Any) -> None:
        given = self._handler._connack_properties
        announced = {key: given[name][0] for key, name in _ANNOUNCED.items() if name in given}
        self.limits, self.resumed = self.limits.narrowed(announced), bool(resumed)
        # gmqtt takes the receive maximum for the highest packet id, and so runs out of them.
        self._handler.id_generator._max = PACKET_IDS

    def _on_puback(self, _: int, packet: bytes) -> None:
        """gmqtt's own handler drops the reason code."""
        mid = int.from_bytes(packet[:2], "big")
        self._handler.id_generator.free_id(mid)
        self._acknowledged(mid, packet[2] if len(packet) > 2 else 0)

    def _on_disconnect(self, packet: object) -> None:
        if isinstance(packet, bytes) and packet:
            self._ending = link.ending(packet[0])
        self._lost.set()

    async def _answer(self) -> Any:
        try:
            return await self._unless_lost(self._answers.get())
        except (OSError, EOFError):
            raise LinkError("network", "no answer to the subscription") from None

    async def _unless_lost(self, work: Any) -> Any:
        """gmqtt waits for ever on a connection that has closed, or that never answers."""
        tasks = asyncio.ensure_future(work), asyncio.ensure_future(self.lost())
        try:
            await asyncio.wait(tasks, timeout=link.TIMEOUT, return_when=asyncio.FIRST_COMPLETED)
            if tasks[0].done():
                return tasks[0].result()
            raise EOFError if self._lost.is_set() else TimeoutError
        finally:
            for task in tasks:
                task.cancel()
