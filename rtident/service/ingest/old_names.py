"""Streams that have a second, older name: by position in a list, or without their sender.

The old name belongs to a stream for as long as no other series has come under it. The stream is
published under both, and takes over the state that was saved under the old one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

from rtident.payloads.memory import Memory
from rtident.payloads.sample import Reading
from rtident.payloads.state import DecoderState
from rtident.service.logger import Throttle
from rtident.service.streams import Entry, Streams
from rtident.service.workers import messages

NOBODY = ""
# If a second series shows up within so many samples, it was in the saved model too.
PROBATION = 100
MIXED = "%s now mixes several series, so %s is no longer published under that name"


class OldNames(ABC):
    """Decides whose each old name is. A subclass acts on it."""

    def __init__(self, state: DecoderState) -> None:
        self._owners = state.table("old names", str)
        self._owned: Memory[str, str] = Memory()
        for old, stream in self._owners.items():
            if stream != NOBODY:
                self._owned.store(stream, old)

    @abstractmethod
    def _heard(self, stream: str) -> bool:
        """Whether a stream with this as its own name has had a message since the start."""

    @abstractmethod
    def _given(self, old: str, stream: str) -> None: ...

    @abstractmethod
    def _retired(self, old: str, stream: str) -> None:
        """`stream` had the name, and may be NOBODY."""

    def note(self, readings: list[Reading]) -> None:
        """All of a message's readings at once, since two of them may have one old name."""
        names = {reading.stream for reading in readings}
        for reading in readings:
            for old in reading.old:
                owner = self._owners.get(old)
                if owner is None and self._can_own(reading, old, names):
                    self._owners.store(old, reading.stream)
                    self._owned.store(reading.stream, old)
                    self._given(old, reading.stream)
                elif owner not in (reading.stream, NOBODY):
                    self._retire(old)
            reading.old = ()

    def _can_own(self, reading: Reading, old: str, names: set[str]) -> bool:
        """An old name that has only a share of a series' samples was never right."""
        if len(reading.old) > 1 or reading.stream in self._owned or old in names:
            return False
        return not self._heard(old)

    def _retire(self, old: str) -> None:
        stream = self._owners.get(old, NOBODY)
        self._owners.store(old, NOBODY)
        self._owned.pop(stream, None)
        self._retired(old, stream)


class LocalOldNames(OldNames):
    """`withdraw` is told of a name under which no more will be published."""

    def __init__(
        self, state: DecoderState, streams: Streams, publish: bool, withdraw: Callable[[str], None]
    ) -> None:
        super().__init__(state)
        self._streams, self._publish, self._withdraw = streams, publish, withdraw
        self._inherited: Memory[str, int] = Memory()  # the `seq` that a stream took over
        self._throttle = Throttle()
        for stream, old in self._owned.items():
            self._given(old, stream)
            if not publish and stream in streams.entries:
                withdraw(old)

    def admit(self, name: str, now: float) -> Entry | None:
        """As `Streams.admit`, but a stream that was saved under its old name goes on."""
        if self._owners.get(name):  # another series has this as its only name
            self._retire(name)
        old = self._owned.get(name)
        saved = self._streams.entries.get(old) if old else None
        entry: Entry | None
        if saved is None or saved.messages:
            entry = self._streams.admit(name, now)
        else:
            entry = self._streams.rename(saved, name)
            entry.worker.tell(messages.Inherit(name, saved.name))
            self._inherited.store(name, entry.seq)
            if not self._publish:
                self._withdraw(saved.name)
        if entry is not None and self._publish:
            entry.old_name = old
        return entry

    def _heard(self, stream: str) -> bool:
        entry = self._streams.entries.get(stream)
        return bool(entry and entry.messages)

    def _given(self, old: str, stream: str) -> None:
        if self._publish and (entry := self._streams.entries.get(stream)):
            entry.old_name = old

    def _retired(self, old: str, stream: str) -> None:
        if (entry := self._streams.entries.get(stream)) is None:
            return
        if entry.old_name:
            entry.old_name = None
            self._withdraw(old)
            self._throttle.warn("old name", MIXED, old, stream)
        if stream in self._inherited and entry.seq - self._inherited.pop(stream) < PROBATION:
            entry.worker.tell(messages.Forget(stream))
