"""What an ingest knows from earlier messages, and must still know after a crash or a handover.

Its changes go into the log in one write with the samples that came of the same messages. Like the
entries, these classes are a saved format.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from rtident.payloads.decoder import JoinedInput, JoinedValue
from rtident.payloads.memory import Memory
from rtident.payloads.sample import Reading

Receipt = tuple[int, int]  # a message's packet id, and the checksum of its topic and payload
# Far more than brokers keep in flight, and far fewer than the 65,535 ids that they go through.
REMEMBERED_RECEIPTS = 2048

_decode_tables = msgspec.json.Decoder(dict[str, dict[str, msgspec.Raw]]).decode


class Held(NamedTuple):
    """The last sample of a source that reports only changes."""

    reading: Reading
    t: float
    arrival: float
    rule_id: int | None = None  # format 2 has only the index that is in the reading


class Changes(msgspec.Struct, array_like=True, omit_defaults=True):
    receipts: list[Receipt] = []
    decoder: bytes = b""  # the changed entries of its tables, as JSON
    joined: list[tuple[JoinedInput, JoinedValue]] = []
    held: list[tuple[str, Held | None]] = []  # None ends a hold
    new_session: bool = False  # the broker's packet ids start again, so earlier receipts are void
    rules: str | None = None  # a digest of the source rules, whose indices `joined` uses


NO_CHANGES = Changes()


class IngestState:
    """The sum of all changes so far."""

    def __init__(self) -> None:
        self.receipts: deque[Receipt] = deque(maxlen=REMEMBERED_RECEIPTS)
        self.joined: Memory[JoinedInput, JoinedValue] = Memory()
        self.held: Memory[str, Held] = Memory()
        self.rules: str | None = None
        self._tables: dict[str, Memory[str, msgspec.Raw]] = {}

    @property
    def decoder(self) -> bytes:
        """The decoder's tables, as `DecoderState` takes them."""
        return msgspec.json.encode(self._tables)

    def apply(self, changes: Changes) -> None:
        if changes.new_session:
            self.receipts.clear()
        self.receipts += changes.receipts
        if changes.decoder:
            self.learn(changes.decoder, preferred=lambda _: True)
        if changes.rules not in (None, self.rules):
            self.rules = changes.rules
            self.joined.clear()
        for source, value in changes.joined:
            self.joined.store(source, value)
        for stream, held in changes.held:
            if held is None:
                self.held.pop(stream, None)
            else:
                self.held.store(stream, held)

    def learn(self, decoder: bytes, preferred: Callable[[str], bool]) -> None:
        """Take the entries of a decoder's tables that are new here, or have a preferred key."""
        for name, entries in _decode_tables(decoder).items():
            table = self._tables.setdefault(name, Memory())
            for key, value in entries.items():
                if key not in table or preferred(key):
                    table.store(key, value.copy())

    def as_changes(self) -> Changes:
        """Changes that make a fresh state equal to this one."""
        return Changes(
            receipts=list(self.receipts),
            decoder=self.decoder,
            joined=list(self.joined.items()),
            held=list(self.held.items()),
            rules=self.rules,
        )
