"""What the decoder has learned from earlier messages, and must still know after a restart."""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from rtident.payloads.memory import Memory

V = TypeVar("V")


class Table(Memory[str, V]):
    """Its keys are topics or stream names."""

    changed = False

    def store(self, key: str, value: V) -> V:
        self.changed = True
        return super().store(key, value)


class DecoderState:
    """Named tables of JSON values. Raises msgspec.DecodeError if `saved` is no such thing."""

    def __init__(self, saved: bytes = b"{}") -> None:
        self._unopened = msgspec.json.decode(saved, type=dict[str, dict[str, Any]])
        self._tables: dict[str, Table[Any]] = {}
        #: What a format knows only for as long as this process has heard every message.
        self.unsaved: Memory[str, Any] = Memory()

    def table(self, name: str, kind: type[V]) -> Table[V]:
        """A saved entry that is not of this kind is left out, and so learned again."""
        if (table := self._tables.get(name)) is None:
            table = self._tables[name] = Table()
            for key, value in self._unopened.pop(name, {}).items():
                try:
                    table[key] = msgspec.convert(value, kind, str_keys=True)
                except msgspec.ValidationError:
                    continue
        return table

    @property
    def changed(self) -> bool:
        """Since the last `dump`."""
        return any(table.changed for table in self._tables.values())

    def adopt(self, other: "DecoderState", preferred: Callable[[str], bool]) -> None:
        """Take the entries of another saved state: those that are new, and the preferred keys."""
        for name, entries in other._unopened.items():
            own = self._unopened.setdefault(name, {})
            own |= {
                key: value for key, value in entries.items() if key not in own or preferred(key)
            }

    def dump(self) -> bytes:
        for table in self._tables.values():
            table.changed = False
        return msgspec.json.encode(self._unopened | self._tables)
