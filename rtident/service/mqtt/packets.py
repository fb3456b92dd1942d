"""The MQTT packets that carry samples and records: PUBLISH at QoS 0 or 1, and PUBACK.

They are read and written here, a whole buffer at a time, since a client library's objects for each
packet cost more than a stream's model does. The layouts are those of MQTT 3.1.1 and 5, chapter 3.
"""

import struct
from collections.abc import Callable

from rtident.service.mqtt.link import OnAcknowledged, OnMessage

# The first byte of a packet has its kind, and for PUBLISH these flags.
_KIND, _PUBLISH, _PUBACK = 0xF0, 0x30, 0x40
_DUP, _QOS_2, _QOS_1, _RETAIN = 8, 4, 2, 1
PINGREQ, PINGRESP = b"\xc0\x00", b"\xd0\x00"

_puback = struct.Struct(">BBH").pack


class MalformedError(Exception):
    pass


def publish(topic: str, payload: bytes, packet: int, retain: bool, version5: bool) -> bytes:
    """With the packet id 0 it has QoS 0."""
    name = topic.encode()
    head = len(name).to_bytes(2) + name
    first = _PUBLISH | retain
    if packet:
        head += packet.to_bytes(2)
        first |= _QOS_1
    if version5:
        head += b"\0"  # the length of its properties
    return _fixed_header(first, len(head) + len(payload)) + head + payload


def puback(packet: int) -> bytes:
    return _puback(_PUBACK, 2, packet)


def _fixed_header(first: int, length: int) -> bytes:
    """Each byte has seven bits of the length, the lowest first, and one for whether more follow."""
    header = [first]
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header)


class PacketReader:
    """Cuts a stream of bytes into packets. `on_other` gets those of any other kind, whole."""

    def __init__(
        self,
        version5: bool,
        on_message: OnMessage,
        on_acknowledged: OnAcknowledged,
        on_other: Callable[[bytes], None],
    ) -> None:
        self._version5 = version5
        self._on_message, self._on_acknowledged = on_message, on_acknowledged
        self._on_other = on_other
        self._unfinished: list[bytes] = []  # the pieces so far of the next packet
        self._missing = 0  # of its bytes, as far as is known

    def feed(self, data: bytes) -> None:
        """Raises MalformedError."""
        if self._unfinished:
            self._unfinished.append(data)
            self._missing -= len(data)
            if self._missing > 0:
                return
            data, self._unfinished = b"".join(self._unfinished), []
        start, size = 0, len(data)
        while start < size:
            try:
                length, body = _variable_integer(data, start + 1)
            except IndexError:  # even its length is cut off
                length, body = 1, size
            end = body + length
            if end > size:
                self._unfinished, self._missing = [data[start:]], end - size
                return
            first = data[start]
            if first & (_KIND | _QOS_2) == _PUBLISH:
                self._read_publish(data, first, body, end)
            elif first == _PUBACK and length >= 2:
                code = data[body + 2] if length > 2 else 0
                self._on_acknowledged(data[body] << 8 | data[body + 1], code)
            else:
                self._on_other(data[start:end])
            start = end

    def _read_publish(self, data: bytes, first: int, body: int, end: int) -> None:
        try:
            payload = topic_end = body + 2 + (data[body] << 8 | data[body + 1])
            packet = 0
            if first & _QOS_1:
                packet = data[payload] << 8 | data[payload + 1]
                payload += 2
            if self._version5:  # none of the properties matters, since we allow no topic aliases
                length, properties = _variable_integer(data, payload)
                payload = properties + length
        except IndexError:
            payload = end + 1
        if payload > end:
            raise MalformedError("a PUBLISH packet is shorter than its header says")
        topic = data[body + 2 : topic_end].decode(errors="replace")
        self._on_message(topic, data[payload:end], first & _RETAIN > 0, packet, first & _DUP > 0)


def _variable_integer(data: bytes, start: int) -> tuple[int, int]:
    """The number, and where it ends. Raises IndexError if the data ends first."""
    if (value := data[start]) < 0x80:
        return value, start + 1
    value &= 0x7F
    for index in (1, 2, 3):
        byte = data[start + index]
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, start + index + 1
    raise MalformedError("a length has more than four bytes")
