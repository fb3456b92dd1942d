"""Reads what a cluster of format 2 (release 0.2.0) left in JetStream. The classes here are frozen.

Its values are MessagePack arrays, where today's are maps, so each can be told by its first byte.
"""

from typing import Any

import msgspec
from msgspec import Struct

from rtident.payloads.decoder import JoinedInput, JoinedValue
from rtident.payloads.sample import Reading
from rtident.service.cluster.store.layout import last_position
from rtident.service.log import entries
from rtident.service.log.columns import pack
from rtident.service.log.ingest_state import Changes, Held, Receipt
from rtident.service.log.storage import LogProgress, Snapshot
from rtident.service.mqtt.outbox import Message


class _Snapshot(Struct, array_like=True):
    name: str
    sequence: int
    seq: int = 0
    seen: float = 0.0
    state: bytes = b""
    old_name: str | None = None
    removed: bool = False
    moved: bool = False


class _LogItem(Struct, array_like=True, tag=True):
    pass


class _Readings(_LogItem, tag=0):
    readings: list[tuple[Reading, float]]  # with their arrivals


class _Work(_LogItem, tag=1):
    job: list[Any]  # a tag, the stream, and for tag 3 the search's answer


class _Remove(_LogItem, tag=2):
    stream: str
    seen: float
    withdraw: bool = True


class _Adopt(_LogItem, tag=3):
    snapshot: _Snapshot


class _Owed(_LogItem, tag=4):
    messages: list[Message]


class _IngestChanges(Struct, array_like=True):
    decoder: bytes
    receipts: list[Receipt]
    joined: list[tuple[JoinedInput, JoinedValue]]
    held: list[tuple[str, Held | None]]
    #: The filters, whether the broker had the session, and the rules' digest.
    subscription: tuple[list[str], bool, str] | None = None


_JOBS = {2: entries.StartWork, 3: entries.Accept, 4: entries.Forget}
_decode_items = msgspec.msgpack.Decoder(list[_Readings | _Work | _Remove | _Adopt | _Owed]).decode

#: An entry that changes nothing, but that an owner of format 2 reads and then records as read.
NO_OPERATION = msgspec.msgpack.encode([_Remove("", 0.0)])


def is_format2(value: bytes) -> bool:
    return value[0] >> 4 == 0x9 or value[0] in (0xDC, 0xDD)


def read_entries(value: bytes) -> list[entries.Entry]:
    found: list[entries.Entry] = []
    for item in _decode_items(value):
        match item:
            case _Readings():
                for reading, arrival in item.readings:
                    found.append(
                        pack(reading, arrival, reading.rule, next(iter(reading.old), None))
                    )
            case _Work([tag, *fields]):
                found.append(_JOBS[tag](*fields))
            case _Remove():
                found.append(entries.Remove(item.stream, item.seen, item.withdraw))
            case _Adopt(saved):
                found.append(entries.Load(saved.name, saved.seq, saved.seen, saved.state))
            case _Owed():
                found.append(entries.Unsent("", item.messages))
    return found


def read_snapshot(value: bytes) -> Snapshot:
    old = msgspec.msgpack.decode(value, type=_Snapshot)
    return Snapshot(
        old.name, last_position(old.sequence), old.seq, old.seen, old.state, old.old_name,
        removed=old.removed, moved=old.moved,
    )  # fmt: skip


def read_progress(note: bytes) -> LogProgress:
    saved, published = msgspec.msgpack.decode(note, type=tuple[int, int])
    return LogProgress(last_position(saved), last_position(published))


def read_ingest(value: bytes) -> tuple[Changes, tuple[list[str], bool] | None]:
    """With the session's filters and whether it was established, if the value has them."""
    old = msgspec.msgpack.decode(value, type=_IngestChanges)
    changes = Changes(old.receipts, old.decoder, old.joined, old.held)
    if old.subscription is None:
        return changes, None
    filters, established, changes.rules = old.subscription
    changes.new_session = True  # such a value repeats all the receipts that still count
    return changes, (filters, established)
