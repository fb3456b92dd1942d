"""The streams that the daemon knows: their workers, their health, and when they expire."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any, Literal

from rtident.service.state.storage import Saved
from rtident.service.workers.messages import Incident, Shape, worker_of
from rtident.service.workers.supervisor import Supervisor

Health = Literal["stale", "poor", "warming", "good"]
HEALTHS: tuple[Health, ...] = ("stale", "poor", "warming", "good")  # the worst first
TRUSTS = ("unknown", "rough", "good")  # of a plant estimate, likewise
AILMENTS = ("stiction", "saturation", "oscillation", "offset", "tuning", None)  # of a loop

ESTABLISHED = 10  # samples, after which a stream is never displaced by a newcomer
DISPLACED_AFTER = 60.0  # seconds of silence, before that
STALE_GAPS, STALE_SECONDS = 5.0, 10.0  # silent for five times its longest recent wait, at least
# Silence is an incident only at twice the longest wait, so a device that reports on change may
# rest every night. That wait is forgotten slowly, and no outage counts as more than half a day.
SILENT_WAITS, WAIT_HALF_LIFE, LONGEST_OUTAGE = 2.0, 14 * 86_400.0, 43_200.0
RHYTHM = 5  # messages before a stream can be overdue
POOR = 1.25  # times the error of persistence; with persistence in the blend, this should not last
KEPT_EVENTS = 12


def alarm_rank(priority: str | None) -> int:
    """The most urgent first, and a stream without an incident last."""
    return ("high", "low", None).index(priority)


class Entry:
    """One stream as the event loop sees it. Its model lives in the worker."""

    __slots__ = (
        "announced", "ended", "error", "events", "incident", "incident_due", "lacks_values",
        "longest_wait", "loop", "messages", "model_due", "name", "old_name", "persistence_error",
        "plant", "plant_changes", "prediction", "published", "quarantines", "ready", "seen", "seq",
        "shape", "silence_noted", "stale", "wait", "worker", "y",
    )  # fmt: skip

    def __init__(self, name: str, worker: Supervisor, seq: int, seen: float) -> None:
        self.name, self.worker, self.seq, self.seen = name, worker, seq, seen
        self.old_name: str | None = None  # under which it is published too
        self.messages = 0  # since the daemon started
        self.wait = 0.0  # the longest recent time between two of them
        self.longest_wait = 0.0  # the same over weeks, and over restarts
        self.silence_noted = False  # the worker has been told of the present silence
        self.ended = False  # the decoder has found it to be a misreading
        self.lacks_values = False
        self.y: float | None = None
        self.prediction: float | None = None
        self.error = self.persistence_error = 0.0
        self.ready = self.stale = self.announced = self.model_due = False
        self.shape: Shape | None = None
        self.plant: list[dict[str, Any]] | None = None  # None until the worker has said
        self.plant_changes: Counter[int] | None = None  # by the input's place
        self.loop: dict[str, Any] | None = None
        self.incident: Incident | None = None
        self.incident_due = False  # it began or ended since the model was last published
        self.published = 0.0  # when its model last was
        self.quarantines = 0  # in a row
        self.events: deque[dict[str, Any]] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,) if self.old_name is None else (self.name, self.old_name)

    @property
    def relative_error(self) -> float | None:
        return self.error / self.persistence_error if self.persistence_error else None

    @property
    def health(self) -> Health:
        if self.stale or self.lacks_values or not self.messages:
            return "stale"
        if not self.ready:
            return "warming"
        return "poor" if (self.relative_error or 0.0) > POOR else "good"

    @property
    def trust(self) -> str | None:
        """That of its least trusted input."""
        return min((each["trust"] for each in self.plant or ()), key=TRUSTS.index, default=None)

    @property
    def ailment(self) -> str | None:
        """What to mend first in its control loop."""
        return self.loop["ailment"] if self.loop else None

    @property
    def alarm_rank(self) -> int:
        return alarm_rank(self.incident.priority if self.incident else None)

    def heard(self, now: float) -> None:
        waited = now - self.seen
        if self.stale:  # it may just have slowed down
            self.wait, self.stale = min(waited, STALE_GAPS * self.wait + 2.0), False
        elif self.messages:
            self.wait = max(waited, 0.95 * self.wait)
        if self.messages + 1 >= RHYTHM:
            remembered = self.longest_wait * 0.5 ** (max(waited, 0.0) / WAIT_HALF_LIFE)
            counted = min(waited, LONGEST_OUTAGE) if self.silence_noted else waited
            self.longest_wait = max(remembered, counted, self.wait)
        self.seen, self.silence_noted, self.ended = now, False, False
        self.messages += 1

    def overdue(self, now: float) -> bool:
        limit = max(STALE_SECONDS, STALE_GAPS * self.wait)
        return self.messages >= RHYTHM and now - self.seen > limit

    def is_silent(self, seconds: float) -> bool:
        """Whether so long without a message is an incident. After a restart, `wait` is unknown."""
        wait = self.wait if self.messages >= RHYTHM else self.longest_wait
        limit = max(STALE_SECONDS, STALE_GAPS * wait, SILENT_WAITS * self.longest_wait)
        return seconds > limit and (self.messages >= RHYTHM or self.longest_wait > 0)

    def remember(self, event: dict[str, Any]) -> None:
        self.events = self.events or deque(maxlen=KEPT_EVENTS)
        self.events.append(event)
        if event["event"] == "plant":
            self.plant_changes = (self.plant_changes or Counter()) + Counter([event["input"]])


class Streams:
    def __init__(
        self,
        workers: list[Supervisor],
        saved: Iterable[Saved],
        most: int,
        on_removal: Callable[[Entry], None],
    ) -> None:
        self.entries: dict[str, Entry] = {}  # the oldest first
        self._workers, self._most, self._on_removal = workers, most, on_removal
        self._young: deque[Entry] = deque()
        for stream in sorted(saved, key=lambda stream: -stream.seq):
            self.add(stream.name, stream.seq, stream.seen)

    def admit(self, name: str, now: float) -> Entry | None:
        """A new stream, if there is room or a stream that never got going can make way."""
        if len(self.entries) >= self._most and not self._displace(now):
            return None
        return self.add(name, 0, now)

    def find(self, name: str) -> Entry | None:
        """By either of its names."""
        namesakes = (entry for entry in self.entries.values() if entry.old_name == name)
        return self.entries.get(name) or next(namesakes, None)

    def rename(self, saved: Entry, name: str) -> Entry:
        """A stream that has not been heard from since the start goes on under another name."""
        self.drop(saved)
        return self.add(name, saved.seq, saved.seen)

    def remove(self, entry: Entry) -> bool:
        """A stream with samples on their way stays."""
        if entry.worker.holds(entry.name):
            return False
        self.drop(entry)
        self._on_removal(entry)
        return True

    def drop(self, entry: Entry) -> None:
        """Take it off the list, and no more."""
        del self.entries[entry.name]
        entry.worker.streams -= 1

    def add(self, name: str, seq: int, seen: float) -> Entry:
        worker = self._workers[worker_of(name, len(self._workers))]
        worker.streams += 1
        entry = self.entries[name] = Entry(name, worker, seq, seen)
        if len(self._young) > 2 * self._most:
            self._young = deque(filter(self._is_young, self._young))
        self._young.append(entry)
        return entry

    def _is_young(self, entry: Entry) -> bool:
        return entry.seq < ESTABLISHED and self.entries.get(entry.name) is entry

    def _displace(self, now: float) -> bool:
        """Look at one candidate for each newcomer, so that a flood of names costs little."""
        while self._young:
            entry = self._young.popleft()
            if self._is_young(entry):
                if now - entry.seen > DISPLACED_AFTER and self.remove(entry):
                    return True
                self._young.append(entry)
                break
        return False
