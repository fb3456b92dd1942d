"""What the decoder has learned from earlier messages, and must still know after a restart."""

from collections.abc import Hashable
from typing import Any, TypeVar

import msgspec

from rtident.payloads.memory import Memory

V = TypeVar("V")


class StateTable(Memory[str, V]):
    """Its keys are topics or stream names. Those that may have changed are added to `changed`."""

    def __init__(self, name: str, changed: set[tuple[str, str]]) -> None:
        super().__init__()
        self._name, self._changed = name, changed

    def store(self, key: str, value: V) -> V:
        self._changed.add((self._name, key))
        return super().store(key, value)

    def __getitem__(self, key: str) -> V:
        """A value that is taken out like this, and not with `get`, may be changed in place."""
        value = super().__getitem__(key)
        if not isinstance(value, Hashable):
            self._changed.add((self._name, key))
        return value


class DecoderState:
    """Named tables of JSON values. Raises msgspec.DecodeError if `saved` is no such thing."""

    def __init__(self, saved: bytes = b"{}") -> None:
        self._unopened = msgspec.json.decode(saved, type=dict[str, dict[str, Any]])
        self._tables: dict[str, StateTable[Any]] = {}
        self._changed: set[tuple[str, str]] = set()  # table and key
        #: What a format knows only for as long as this process has heard every message.
        self.unsaved: Memory[str, Any] = Memory()

    def table(self, name: str, kind: type[V]) -> StateTable[V]:
        """A saved entry that is not of this kind is left out, and so learned again."""
        if (table := self._tables.get(name)) is None:
            table = self._tables[name] = StateTable(name, self._changed)
            for key, value in self._unopened.pop(name, {}).items():
                try:
                    table[key] = msgspec.convert(value, kind, str_keys=True)
                except msgspec.ValidationError:
                    continue
        return table

    def dump(self) -> bytes:
        return msgspec.json.encode(self._unopened | self._tables)

    def take_changes(self) -> bytes:
        """As `dump`, but only the entries that changed since the last call. Empty if none did."""
        if not self._changed:
            return b""
        changes: dict[str, dict[str, Any]] = {}
        for name, key in self._changed:
            if (value := self._tables[name].get(key)) is not None:
                changes.setdefault(name, {})[key] = value
        self._changed.clear()
        return msgspec.json.encode(changes)
