"""Streams that have a second, older name: by position in a list, or without their sender.

The old name belongs to a stream for as long as no other series has come under it. The stream is
published under both, and takes over the state that was saved under the old one.
"""

from collections.abc import Awaitable, Callable

from rtident.payloads.memory import Memory
from rtident.payloads.sample import Reading
from rtident.payloads.state import DecoderState
from rtident.service.log.entries import Entry, Forget, Load, Remove
from rtident.service.log.storage import Snapshot
from rtident.service.logger import Throttle

NOBODY = ""
# If a second series shows up within so many samples, it was in the saved model too.
PROBATION = 100
MIXED = "%s now mixes several series, so %s is no longer published under that name"

#: Gives the whole saved state of a stream that has had no message since the start, if there is one.
FindSaved = Callable[[str], Awaitable[Snapshot | None]]


class OldNames:
    """`publish` says whether streams are published under their old names too.

    `log` is given the entries that must go into the log before the next samples.
    """

    def __init__(self, state: DecoderState, publish: bool, log: Callable[[Entry], None]) -> None:
        self._publish, self._log = publish, log
        self._owners = state.table("old names", str)  # the stream that has each old name
        self._old_names: Memory[str, str] = Memory()  # the same, the other way round
        for old, stream in self._owners.items():
            if stream != NOBODY:
                self._old_names.store(stream, old)
        self._heard: Memory[str, None] = Memory()  # the streams that had a message since the start
        self._probation: Memory[str, int] = Memory()  # the samples that are left of it
        self._throttle = Throttle()

    def assign(self, readings: list[Reading]) -> list[str]:
        """Gives the streams that have got an old name just now.

        All of a message's readings come at once, since two of them may have one old name.
        """
        names, renamed = {reading.stream for reading in readings}, []
        for reading in readings:
            for old in reading.old:
                owner = self._owners.get(old)
                if owner is None and self._can_own(reading, old, names):
                    self._owners.store(old, reading.stream)
                    self._old_names.store(reading.stream, old)
                    self._probation.store(reading.stream, PROBATION)
                    renamed.append(reading.stream)
                elif owner not in (reading.stream, NOBODY):
                    self._retire(old)
        return renamed

    def hear(self, reading: Reading) -> str | None:
        """Gives the other name, if any, under which the reading's records are published."""
        stream = reading.stream
        if stream not in self._heard:
            self._heard.store(stream, None)
            if self._owners.get(stream):  # another series has this as its only name
                self._retire(stream)
        if (old := self._old_names.get(stream)) is None:
            return None
        if stream in self._probation:
            self._probation[stream] -= len(reading.samples)
        return old if self._publish else None

    async def inherit(self, stream: str, find_saved: FindSaved) -> list[Entry]:
        """The entries by which a stream takes over the state that is saved under its old name."""
        old = self._old_names.get(stream)
        saved = await find_saved(old) if old else None
        if saved is None or self._old_names.get(stream) != old:
            self._probation.pop(stream, None)
            return []
        return [
            Load(stream, saved.seq, saved.seen, saved.state),
            Remove(saved.name, saved.seen, withdraw=not self._publish),
        ]

    def _can_own(self, reading: Reading, old: str, names: set[str]) -> bool:
        """An old name that has only a share of a series' samples was never right."""
        if len(reading.old) > 1 or reading.stream in self._old_names or old in names:
            return False
        return old not in self._heard

    def _retire(self, old: str) -> None:
        stream = self._owners.get(old, NOBODY)
        self._owners.store(old, NOBODY)
        self._old_names.pop(stream, None)
        if self._publish and stream in self._heard:
            self._throttle.warn("old name", MIXED, old, stream)
        if self._probation.pop(stream, 0) > 0:
            self._log(Forget(stream))
