"""The entries of the log: everything that changes a stream.

An entry takes effect only when it is read back, so running the log again gives the same records.
Each has a position, a whole number that rises along the log. These classes are a saved format, in
MessagePack: a field may be appended, but not moved or removed.
"""

import zlib
from collections import Counter
from collections.abc import Sequence

import msgspec
from msgspec import Struct

from rtident.payloads.rules import SourceRule
from rtident.service.mqtt.outbox import Message


class _Entry(Struct, array_like=True, tag=True, gc=False):
    stream: str


class PackedSamples(_Entry, tag=0):
    """One stream's samples from one MQTT message. `columns.py` describes the table."""

    arrival: float  # in Unix seconds
    count: int
    inputs: int
    optional_columns: int
    table: bytes
    batch: bool = False  # it is answered with one array of records
    rule: int | None = None  # the source rule that matched, as `rule_ids` numbers it
    old_name: str | None = None  # under which its records are published too


class StartWork(_Entry, tag=1):
    """The stream hands out its request for an order search or a plant fit, and plans the next."""


class Accept(_Entry, tag=2):
    """The stream takes in the search process's answer."""

    answer: bytes


class NoteSilence(_Entry, tag=3):
    """No message has come for so many seconds, unless the stream has gone past `seq` since."""

    seq: int
    seconds: float


class Forget(_Entry, tag=4):
    """The stream's model starts again, and its `seq` goes on."""


class Load(_Entry, tag=5):
    """A new stream goes on from a saved state, such as the one that it had under its old name."""

    seq: int
    seen: float
    state: bytes


class End(_Entry, tag=6):
    """No more samples are expected, so the stream expires before its silence raises an alarm."""


class Remove(_Entry, tag=7):
    """The stream expires, unless it has had a message after `seen`."""

    seen: float
    withdraw: bool = True  # whether its retained model is taken off the broker


class Dropped(_Entry, tag=8):
    """Earlier entries of the stream that were shed, quarantined or failed. A replay skips them."""

    positions: list[int]
    reset: bool = False  # the model started again where they stood


class Unsent(_Entry, tag=9):
    """Records that came with a moved stream, and have yet to be published."""

    messages: list[Message]


#: What a worker runs, in each stream's order. The partition deals with the others itself.
WorkerEntry = PackedSamples | StartWork | Accept | NoteSilence | Forget | Load
Entry = WorkerEntry | End | Remove | Dropped | Unsent


class Waiting(Struct, array_like=True, gc=False):
    """An entry that has been read back, and waits for its worker."""

    position: int
    entry: WorkerEntry


def rule_ids(rules: Sequence[SourceRule]) -> list[int]:
    """A number for each rule that stays the same when other rules are added or removed."""
    ids = []
    namesakes: Counter[tuple[str, ...]] = Counter()
    for rule in rules:
        key = (rule.topic, *rule.output)
        namesakes[key] += 1
        ids.append(zlib.crc32(msgspec.msgpack.encode((key, namesakes[key]))))
    return ids
