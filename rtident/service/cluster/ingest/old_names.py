"""Old names, where the ingest decides whose they are, and the streams are on other nodes."""

from collections.abc import Awaitable, Callable

from rtident.payloads.memory import Memory
from rtident.payloads.sample import Reading
from rtident.payloads.state import DecoderState
from rtident.service.cluster.store.entries import Adopt, Entry, Remove, Snapshot, Work
from rtident.service.ingest.old_names import MIXED, PROBATION, OldNames
from rtident.service.logger import Throttle
from rtident.service.workers.messages import Forget


class ClusterOldNames(OldNames):
    """`publish` says whether streams are published under their old names too."""

    def __init__(self, state: DecoderState, publish: bool) -> None:
        super().__init__(state)
        self._publish = publish
        self._names: Memory[str, None] = Memory()  # that were heard
        self._heirs: dict[str, str] = {}  # streams that have just been given an old name
        self._probation: Memory[str, int] = Memory()  # samples left of it
        self._disowned: list[str] = []
        self._throttle = Throttle()

    def hear(self, stream: str) -> None:
        if stream not in self._names:
            self._names.store(stream, None)
            if self._owners.get(stream):  # another series has this as its only name
                self._retire(stream)

    def of(self, reading: Reading) -> tuple[str, ...]:
        """The name, if any, under which it is published too."""
        if (old := self._owned.get(reading.stream)) is None:
            return ()
        if reading.stream in self._probation:
            self._probation[reading.stream] -= len(reading.samples)
        return (old,) if self._publish else ()

    async def take_entries(
        self, find_moved: Callable[[str], Awaitable[Snapshot | None]]
    ) -> list[tuple[str, Entry]]:
        """What must go into the log before the samples so far, each with its stream."""
        heirs, self._heirs = self._heirs, {}
        found: list[tuple[str, Entry]] = [(name, Work(Forget(name))) for name in self._disowned]
        self._disowned = []
        for stream, old in heirs.items():
            if (snapshot := await find_moved(old)) and self._owned.get(stream) == old:
                snapshot.name = stream
                found += (
                    (stream, Adopt(snapshot)),
                    (old, Remove(old, snapshot.seen, not self._publish)),
                )
                self._probation.store(stream, PROBATION)
        return found

    def _heard(self, stream: str) -> bool:
        return stream in self._names

    def _given(self, old: str, stream: str) -> None:
        self._heirs[stream] = old

    def _retired(self, old: str, stream: str) -> None:
        if self._publish and stream in self._names:
            self._throttle.warn("old name", MIXED, old, stream)
        if self._probation.pop(stream, 0) > 0:
            self._disowned.append(stream)
