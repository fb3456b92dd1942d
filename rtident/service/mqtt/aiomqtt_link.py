"""The MQTT client.

aiomqtt, and paho within it, connect, log in, subscribe and disconnect. They are given a stand-in
for their socket, and so see only the packets for that. Samples and records go between `wire.py` and
`packets.py`, and never reach them.
"""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from rtident.payloads.topics import unshared
from rtident.service.logger import logger
from rtident.service.mqtt import link, packets, paho_internals
from rtident.service.mqtt.link import LinkError, Login, OnAcknowledged, OnMessage
from rtident.service.mqtt.wire import CONGESTED_BYTES, Socket, Wire
from rtident.service.waiting import is_set, until

T = TypeVar("T")

LOOK_SECONDS = 0.5  # between two looks at the keep-alive
_ANNOUNCED = {
    "retain": "RetainAvailable",
    "qos": "MaximumQoS",
    "keepalive": "ServerKeepAlive",
    "window": "ReceiveMaximum",
    "expiry": "SessionExpiryInterval",
    "packet_bytes": "MaximumPacketSize",
}


class _StandIn:
    """What paho takes for its socket. paho opens it in a thread, so it calls back on the loop."""

    def __init__(self, on_send: Callable[[bytes], None], on_close: Callable[[], None]) -> None:
        self._loop, self._on_send, self._on_close = asyncio.get_running_loop(), on_send, on_close
        self.incoming = bytearray()
        self.ended = False

    def recv(self, size: int) -> bytes:
        if not (self.incoming or self.ended):
            raise BlockingIOError
        data = bytes(self.incoming[:size])
        del self.incoming[:size]
        return data

    def send(self, data: bytes) -> int:
        self._loop.call_soon_threadsafe(self._on_send, bytes(data))
        return len(data)

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):  # paho also closes it as it is collected
            self._loop.call_soon_threadsafe(self._on_close)

    def setblocking(self, flag: bool) -> None:
        pass


class AiomqttLink:
    def __init__(self, login: Login, on_message: OnMessage, acknowledged: OnAcknowledged) -> None:
        self.limits, self.resumed = login.limits, False
        self._login, self._version5 = login, login.version5
        self._ending, self._lost = link.ending(None), asyncio.Event()
        self._reader = packets.PacketReader(login.version5, on_message, acknowledged, self._to_paho)
        self._stand_in = _StandIn(self._write, self._hang_up)
        self._wire: Wire | None = None
        self._keeping_alive: asyncio.Task[None] | None = None

        self._client = _client(login)
        paho = self._paho = paho_internals.paho_of(self._client)
        self._next_packet = paho_internals.next_packet_id(paho)
        loop = asyncio.get_running_loop()

        def take_over(connection: Socket) -> _StandIn:
            loop.call_soon_threadsafe(self._attach, connection)
            return self._stand_in

        paho_internals.wrap_socket(paho, take_over)
        paho.disable_logger()
        paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        # Only at QoS 2, which a session may have from another client that had our id.
        paho.on_message = lambda _, __, m: on_message(m.topic, bytes(m.payload), m.retain, 0, False)
        self._their_on_connect: Any = paho.on_connect
        self._their_on_disconnect: Any = paho.on_disconnect
        paho.on_connect, paho.on_disconnect = self._on_connect, self._on_disconnect

    async def open(self) -> None:
        try:
            await self._unless_lost(self._client.__aenter__())
        except MqttConnectError as error:
            raise link.refusal(getattr(error.rc, "value", 0), str(error.rc)) from None
        except aiomqtt.MqttError as error:
            cause = error.__context__ if isinstance(error.__context__, OSError) else EOFError()
            raise link.unreachable(cause, self._login) from None
        self._keeping_alive = asyncio.create_task(self._keep_alive())

    async def subscribe(self, filters: list[str], qos: int) -> list[int]:
        wanted: list[Any] = [(topic, qos) for topic in filters]
        if self._version5:  # No Local spares us our own records; a shared one cannot have it
            wanted = [(f, SubscribeOptions(qos, noLocal=f == unshared(f))) for f in filters]
        try:
            codes: Any = await self._unless_lost(self._client.subscribe(wanted))
        except aiomqtt.MqttError as error:
            raise LinkError("network", f"no answer to the subscription ({error})") from None
        return [code.value for code in codes]

    async def unsubscribe(self, filters: list[str]) -> None:
        try:
            await self._unless_lost(self._client.unsubscribe(filters))
        except aiomqtt.MqttError as error:
            raise LinkError("network", f"no answer to unsubscribing ({error})") from None

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        packet = self._next_packet() if qos else 0
        self._write(packets.publish(topic, payload, packet, retain, self._version5))
        return packet

    def congested(self) -> bool:
        return self._wire is not None and self._wire.unsent > CONGESTED_BYTES

    def acknowledge(self, packet: int) -> None:
        self._write(packets.puback(packet))

    def pause_reading(self) -> None:
        if self._wire:
            self._wire.pause_reading()

    def resume_reading(self) -> None:
        if self._wire:
            self._wire.resume_reading()

    async def lost(self) -> LinkError:
        await self._lost.wait()
        return self._ending

    async def close(self) -> None:
        """What is written goes out first, so that our DISCONNECT can follow and cancel the will."""
        try:
            if wire := self._wire:
                await until(lambda: wire.closed or not wire.unsent, link.TIMEOUT, every=0.002)
            with contextlib.suppress(aiomqtt.MqttError):
                await self._client.__aexit__(None, None, None)
            await asyncio.sleep(0)  # for the stand-in to pass that packet on
        finally:
            paho_internals.dismiss_error(self._client)
            self._hang_up()

    def _attach(self, connection: Socket) -> None:
        if self._lost.is_set():  # it was closed while the thread was still connecting
            connection.close()
        else:
            self._wire = Wire(connection, self._reader.feed, self._on_end)

    def _write(self, data: bytes) -> None:
        if self._wire and not self._wire.closed:
            self._wire.write(data)

    def _to_paho(self, packet: bytes) -> None:
        if packet != packets.PINGRESP:
            self._stand_in.incoming += packet
            self._paho.loop_read()
            if self._paho.want_write():
                self._paho.loop_write()

    def _on_end(self, error: Exception | None) -> None:
        if isinstance(error, packets.MalformedError):
            self._ending = LinkError("network", f"the broker sent a malformed packet ({error})")
        elif error and not isinstance(error, OSError):
            logger.error("the MQTT client failed, and connects again", exc_info=error)
        self._stand_in.ended = True
        self._stand_in.incoming.clear()
        self._paho.loop_read()  # so that it knows, and does not wait to disconnect
        self._hang_up()

    def _hang_up(self) -> None:
        self._lost.set()
        if self._wire:
            self._wire.close()

    def _on_connect(self, *arguments: Any) -> None:
        _, _, flags, _, properties = arguments
        given = {key: getattr(properties, name, None) for key, name in _ANNOUNCED.items()}
        self.limits = self.limits.narrowed({k: v for k, v in given.items() if v is not None})
        self.resumed = flags.session_present
        self._their_on_connect(*arguments)

    def _on_disconnect(self, *arguments: Any) -> None:
        _, _, flags, code, _ = arguments
        if flags.is_disconnect_packet_from_server:
            self._ending = link.ending(code.value)
        self._their_on_disconnect(*arguments)

    async def _unless_lost(self, work: Awaitable[T]) -> T:
        """aiomqtt would wait out its timeout for an answer that can no longer come."""
        working, lost = asyncio.ensure_future(work), asyncio.ensure_future(self._lost.wait())
        try:
            await asyncio.wait([working, lost], return_when=asyncio.FIRST_COMPLETED)
            # The answer, such as a refusal, may have come just before the end.
            await asyncio.wait([working], timeout=0.05)
            if not working.done():
                raise aiomqtt.MqttError("the connection was closed")
            return working.result()
        finally:
            working.cancel()
            lost.cancel()

    async def _keep_alive(self) -> None:
        """paho cannot do this, since it does not see the traffic."""
        wire, seconds = self._wire, self.limits.keepalive
        assert wire is not None
        pinged: float | None = None  # since the broker was last heard
        while not await is_set(self._lost, LOOK_SECONDS):
            wire.read()
            now = time.monotonic()
            if pinged is not None and wire.last_read >= pinged:
                pinged = None
            if not seconds:
                continue
            if pinged is not None and now - pinged > seconds:
                self._on_end(None)
            elif pinged is None and now - min(wire.last_read, wire.last_write) >= seconds:
                pinged = now
                self._write(packets.PINGREQ)


def _client(login: Login) -> aiomqtt.Client:
    will = aiomqtt.Will(login.will or "", b"offline", login.limits.qos, login.limits.retain)
    session: dict[str, Any] = {"clean_session": not login.persistent}
    if login.version5:
        properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = login.limits.expiry if login.persistent else 0
        session = {"clean_start": not login.persistent, "properties": properties}
    return aiomqtt.Client(
        login.broker.host,
        login.broker.port,
        identifier=login.client_id,
        username=login.username,
        password=login.password,
        protocol=aiomqtt.ProtocolVersion.V5 if login.version5 else aiomqtt.ProtocolVersion.V311,
        will=will if login.will else None,
        transport="websockets" if login.broker.websockets else "tcp",
        websocket_path=login.broker.path if login.broker.websockets else None,
        tls_context=login.tls,
        timeout=link.TIMEOUT,
        keepalive=login.limits.keepalive,
        **session,
    )
