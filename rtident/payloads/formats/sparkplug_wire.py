"""Sparkplug B's Protocol Buffers: the part of the schema that is read, compression and numbers.

The field numbers and data types are those of the Eclipse Sparkplug specification 3.0, section 6.4.
"""

import math
import struct
import zlib
from functools import cache
from typing import Any

from rtident.payloads.limits import MAX_PAYLOAD_BYTES
from rtident.payloads.point import check_fields
from rtident.payloads.sample import PayloadError

INT64, DOUBLE, BOOLEAN, TEMPLATE = 4, 10, 11, 19
# By data type: the bits of an integer, and whether it has a sign.
_INTEGERS = {1: (8, True), 2: (16, True), 3: (32, True), 4: (64, True)}
_INTEGERS |= {5: (8, False), 6: (16, False), 7: (32, False), 8: (64, False)}
_FLOATS = (9, 10)
# Arrays are packed little-endian. These are their items' codes in `struct`.
ARRAYS = dict(zip(range(22, 32), "bhiqBHIQfd", strict=True))
NUMERIC = frozenset({*_INTEGERS, *_FLOATS})

_COMPRESSED = b"SPBV1.0_COMPRESSED"
# Inner messages are declared as bytes, so that they are counted before they are built. So is
# text, which devices do not always send as UTF-8.
_SCHEMA = {
    "Payload": "uint64 timestamp 1, bytes* metrics 2, uint64 seq 3, bytes uuid 4, bytes body 5",
    "Metric": "bytes name 1, uint64 alias 2, uint64 timestamp 3, uint32 datatype 4,"
    "bool is_historical 5, bool is_null 7, bytes properties 9, uint32 int_value 10,"
    "uint64 long_value 11, float float_value 12, double double_value 13, bool boolean_value 14,"
    "bytes bytes_value 16, bytes template_value 18",
    "Template": "bytes* metrics 2, bool is_definition 5",
    "PropertySet": "bytes* keys 1, bytes* values 2",
    "PropertyValue": "uint32 int_value 3, uint64 long_value 4",
}


@cache
def _classes() -> dict[str, Any]:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    Descriptor = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for kind, field, number in map(str.split, fields.split(",")):
            message.field.add(
                name=field,
                number=int(number),
                type=Descriptor.Type.Value(f"TYPE_{kind.rstrip('*').upper()}"),
                label=Descriptor.LABEL_REPEATED if "*" in kind else Descriptor.LABEL_OPTIONAL,
            )
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return {
        name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in _SCHEMA
    }


def parse(kind: str, data: bytes) -> Any:
    message = _classes()[kind]()
    try:
        message.ParseFromString(data)
    except _malformed():
        raise PayloadError("syntax", "the payload is not valid Sparkplug B") from None
    return message


def _malformed() -> type[Exception]:
    from google.protobuf.message import DecodeError

    return DecodeError


def payload(data: bytes) -> Any:
    """The Payload, unpacked if it was sent compressed."""
    outer = parse("Payload", data)
    if outer.uuid != _COMPRESSED:
        return outer
    inner = parse("Payload", _inflate(outer.body))
    if inner.uuid == _COMPRESSED:
        raise PayloadError("syntax", "the Sparkplug payload is compressed twice")
    return inner


def _inflate(body: bytes) -> bytes:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # DEFLATE or GZIP, as its header says
    try:
        data = inflater.decompress(body, MAX_PAYLOAD_BYTES + 1)
    except zlib.error:
        data = b""
    if len(data) > MAX_PAYLOAD_BYTES:
        raise PayloadError(
            "limit", f"the payload expands to over {MAX_PAYLOAD_BYTES:,} bytes; split it"
        )
    if not inflater.eof:
        raise PayloadError("syntax", "the compressed body is damaged, or is not DEFLATE or GZIP")
    return data


def number(metric: Any, datatype: int) -> float | None:
    """A metric of a NUMERIC type. Signed integers travel as unsigned, in either integer field."""
    if metric.is_null:
        return None
    for field in ("double_value", "float_value"):
        if metric.HasField(field):
            return _finite(getattr(metric, field))
    for field, sent_bits in (("long_value", 64), ("int_value", 32)):
        if metric.HasField(field):
            bits, signed = _INTEGERS.get(datatype, (64, True))
            bits = min(bits, sent_bits)
            value: int = getattr(metric, field) & ((1 << bits) - 1)
            return float(value - (1 << bits) if signed and value >> (bits - 1) else value)
    return None


def array(metric: Any, datatype: int) -> list[float | None]:
    item, data = struct.Struct("<" + ARRAYS[datatype]), metric.bytes_value
    check_fields(len(data) // item.size)
    if len(data) % item.size:
        raise PayloadError("value", "a Sparkplug array does not hold a whole number of items")
    return [_finite(value) for (value,) in item.iter_unpack(data)]


def quality(metric: Any) -> int | None:
    """The code in its `Quality` property, if it has one."""
    if not metric.properties:
        return None
    properties = parse("PropertySet", metric.properties)
    for key, value in zip(properties.keys, properties.values, strict=False):
        if key == b"Quality":
            code = parse("PropertyValue", value)
            if code.HasField("int_value") or code.HasField("long_value"):
                return int(code.int_value or code.long_value)
    return None


def rebirth_request(now: float) -> bytes:
    classes, t = _classes(), int(1000 * now)
    metric = classes["Metric"](
        name=b"Node Control/Rebirth", timestamp=t, datatype=BOOLEAN, boolean_value=True
    )
    request = classes["Payload"](timestamp=t, metrics=[metric.SerializeToString()])
    return bytes(request.SerializeToString())


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
