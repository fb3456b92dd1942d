"""The default client.

aiomqtt connects, subscribes and drives the socket. Messages and publishes go straight to the paho
client inside it, since a queue, a future and a timer for each cost more than the whole model.
That is why both versions are pinned closely.
"""

import asyncio
import contextlib
import socket
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from rtident.payloads.topics import unshared
from rtident.service.logger import logger
from rtident.service.mqtt import link
from rtident.service.mqtt.link import LinkError, Login, OnAcknowledged, OnMessage

UNSENT = 1024  # packets waiting for the socket
READ_AT_ONCE = 256  # packets, before the loop gets a turn
_ANNOUNCED = {
    "retain": "RetainAvailable",
    "qos": "MaximumQoS",
    "keepalive": "ServerKeepAlive",
    "window": "ReceiveMaximum",
    "expiry": "SessionExpiryInterval",
    "packet_bytes": "MaximumPacketSize",
}


class AiomqttLink:
    def __init__(self, login: Login, on_message: OnMessage, acknowledged: OnAcknowledged) -> None:
        self.limits, self.resumed = login.limits, False
        self._reading: asyncio.Handle | None = None
        self._paused = False
        self._login, self._ending = login, link.ending(None)
        will = aiomqtt.Will(login.will or "", b"offline", login.limits.qos, login.limits.retain)
        version = aiomqtt.ProtocolVersion.V5 if login.version5 else aiomqtt.ProtocolVersion.V311
        self._client = aiomqtt.Client(
            login.broker.host,
            login.broker.port,
            identifier=login.client_id,
            username=login.username,
            password=login.password,
            protocol=version,
            will=will if login.will else None,
            transport="websockets" if login.broker.websockets else "tcp",
            websocket_path=login.broker.path if login.broker.websockets else None,
            tls_context=login.tls,
            timeout=link.TIMEOUT,
            keepalive=login.limits.keepalive,
            max_inflight_messages=0,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **_session(login),
        )
        self._paho = self._client._client
        self._paho.disable_logger()
        self._paho.manual_ack_set(True)
        self._paho.on_message = lambda _, __, m: on_message(
            m.topic, bytes(m.payload), m.retain, m.mid if m.qos == 1 else 0, m.dup
        )
        self._paho.on_publish = None
        self._paho._handle_pubackcomp = self._on_puback  # type: ignore[method-assign]
        self._acknowledged = acknowledged
        self._paho.on_connect = self._on_connect
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_socket_open = self._on_socket_open
        self._paho.on_socket_register_write = self._on_wish_to_write

    async def open(self) -> None:
        try:
            await self._client.__aenter__()
        except MqttConnectError as error:
            raise link.refusal(getattr(error.rc, "value", 0), str(error.rc)) from None
        except aiomqtt.MqttError as error:
            cause = error.__context__ if isinstance(error.__context__, OSError) else EOFError()
            raise link.unreachable(cause, self._login) from None

    async def subscribe(self, filters: list[str], qos: int) -> list[int]:
        wanted: list[Any] = [(topic, qos) for topic in filters]
        if self._login.version5:  # No Local spares us our own records; a shared one cannot have it
            wanted = [(f, SubscribeOptions(qos, noLocal=f == unshared(f))) for f in filters]
        try:
            codes: Any = await self._client.subscribe(wanted)
        except aiomqtt.MqttError as error:
            raise LinkError("network", f"no answer to the subscription ({error})") from None
        return [code.value for code in codes]

    async def unsubscribe(self, filters: list[str]) -> None:
        try:
            await self._client.unsubscribe(filters)
        except aiomqtt.MqttError as error:
            raise LinkError("network", f"no answer to unsubscribing ({error})") from None

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        if not qos:
            return self._paho.publish(topic, payload, qos, retain).mid
        packet = self._paho._mid_generate()  # the outbox keeps the message, so paho need not
        self._paho._send_publish(packet, topic.encode(), payload, qos, retain)
        return packet

    def congested(self) -> bool:
        return len(self._paho._out_packet) > UNSENT

    def acknowledge(self, packet: int) -> None:
        if self._paho.socket():
            self._paho.ack(packet, 1)

    def pause_reading(self) -> None:
        self._paused = True
        if connection := self._paho.socket():
            self._client._loop.remove_reader(connection.fileno())

    def resume_reading(self) -> None:
        paused, self._paused = self._paused, False
        if paused and (connection := self._paho.socket()):
            self._client._loop.add_reader(connection.fileno(), self._read)
            self._reading = self._client._loop.call_soon(self._read)  # TLS may have some buffered

    async def lost(self) -> LinkError:
        await asyncio.wait([self._client._disconnected])
        return self._ending

    async def close(self) -> None:
        with contextlib.suppress(aiomqtt.MqttError):
            await self._client.__aexit__(None, None, None)
        if self._client._disconnected.done() and not self._client._disconnected.cancelled():
            self._client._disconnected.exception()  # seen, so that asyncio does not log it
        self._paho._sock_close()

    def _on_connect(self, *arguments: Any) -> None:
        _, _, flags, _, properties = arguments
        given = {key: getattr(properties, name, None) for key, name in _ANNOUNCED.items()}
        self.limits = self.limits.narrowed({k: v for k, v in given.items() if v is not None})
        self.resumed = flags.session_present
        self._client._on_connect(*arguments)

    def _on_disconnect(self, *arguments: Any) -> None:
        """aiomqtt would wait out its timeout for answers that can no longer come."""
        _, _, flags, code, _ = arguments
        if flags.is_disconnect_packet_from_server:
            self._ending = link.ending(code.value)
        pending: list[Any] = [self._client._connected, *self._client._pending_subscribes.values()]
        for answer in pending:
            if not answer.done():
                answer.set_exception(aiomqtt.MqttError("the connection was closed"))
        self._client._on_disconnect(*arguments)

    def _on_socket_open(self, _: Any, __: Any, connection: Any) -> None:
        """Called in a thread."""
        client = self._client

        def watch() -> None:
            if (present := self._paho.socket()) and present is connection:
                client._loop.add_reader(present.fileno(), self._read)
                client._misc_task = client._loop.create_task(client._misc_loop())

        client._loop.call_soon_threadsafe(watch)

    def _read(self) -> None:
        """All that is there: uvloop tells only once of a socket that has been reset."""
        if self._reading:
            self._reading.cancel()
        try:
            for _ in range(READ_AT_ONCE):
                if self._paused or not self._paho.socket():
                    return
                code = self._paho._packet_read()
                if code == MQTTErrorCode.MQTT_ERR_AGAIN:
                    return
                if code > 0:
                    self._paho._loop_rc_handle(code)
            self._reading = self._client._loop.call_soon(self._read)
        except Exception as error:
            self._abandon(error)

    def _abandon(self, error: Exception) -> None:
        """End the connection, so that the session makes another."""
        if not self._client._disconnected.done():
            if not isinstance(error, OSError | aiomqtt.MqttError):
                logger.error("the MQTT client failed, and connects again", exc_info=error)
            self._client._disconnected.set_exception(error)

    def _on_wish_to_write(self, _: Any, __: Any, connection: Any) -> None:
        """As aiomqtt does it, but the socket may close before the loop gets to it."""
        loop = self._client._loop

        def write() -> None:
            try:
                self._paho.loop_write()
            except Exception as error:
                self._abandon(error)

        def watch() -> None:
            if (present := self._paho.socket()) and present is connection:
                with contextlib.suppress(RuntimeError):  # it was reset, as `_read` will find
                    loop.add_writer(present.fileno(), write)

        loop.call_soon_threadsafe(watch)

    def _on_puback(self, cmd: str) -> MQTTErrorCode:
        """paho's own handler builds objects that cost more than all else in a sample's path."""
        packet = self._paho._in_packet["packet"]
        self._acknowledged(int.from_bytes(packet[:2]), packet[2] if len(packet) > 2 else 0)
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def _session(login: Login) -> dict[str, Any]:
    if not login.version5:
        return {"clean_session": not login.persistent}
    properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.SessionExpiryInterval = login.limits.expiry if login.persistent else 0
    return {"clean_start": not login.persistent, "properties": properties}
