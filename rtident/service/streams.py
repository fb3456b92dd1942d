"""A stream as the daemon's own process sees it: its queue, its health and its latest results."""

from collections import Counter, deque
from collections.abc import Callable
from typing import Any, Literal

from rtident.service.log.entries import Entry
from rtident.service.workers.backlog import StreamQueue
from rtident.service.workers.messages import BankSummary, OpenIncident, Report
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


class LiveStream:
    """Its model lives in `worker`. `submit` appends an entry to its partition's log."""

    __slots__ = (
        "announced", "bank", "ended", "error", "events", "expiring", "incident", "incident_due",
        "lacks_values", "loop", "messages", "model_due", "name", "old_name", "persistence_error",
        "plant", "plant_changes", "prediction", "published", "quarantines", "queue", "ready",
        "seen", "silence_noted", "since", "stale", "submit", "wait", "worker", "y",
    )  # fmt: skip

    def __init__(
        self, queue: StreamQueue, seen: float, worker: Supervisor, submit: Callable[[Entry], None]
    ) -> None:
        self.name, self.queue, self.worker, self.submit = queue.name, queue, worker, submit
        self.seen = seen  # the arrival of its last message, in Unix seconds
        #: Older snapshots and entries with its name are not its own. None until it is loaded.
        self.since: int | None = None
        self.old_name: str | None = None  # under which it is published too
        self.messages = 0  # since the daemon started
        self.wait = 0.0  # the longest recent time between two of them
        self.silence_noted = False  # the present silence is in the log
        self.ended = False  # no more samples are expected
        self.expiring = False  # its removal is in the log
        self.lacks_values = False
        self.y: float | None = None
        self.prediction: float | None = None
        self.error = self.persistence_error = 0.0
        self.ready = self.stale = self.announced = self.model_due = False
        self.bank: BankSummary | None = None
        self.plant: list[dict[str, Any]] | None = None  # None until the worker has said
        self.plant_changes: Counter[int] | None = None  # by the input's place
        self.loop: dict[str, Any] | None = None
        self.incident: OpenIncident | None = None
        self.incident_due = False  # it began or ended since the model was last published
        self.published = 0.0  # when its model last was
        self.quarantines = 0  # in a row
        self.events: deque[dict[str, Any]] | None = None

    @property
    def seq(self) -> int:
        """Of its next sample."""
        return self.queue.seq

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

    def recall(self, report: Report) -> None:
        """What a stream that has just been loaded knows before its next sample."""
        assert report.plant
        self.queue.longest_wait = report.longest_wait
        self.plant, self.loop = report.plant.estimates, report.plant.loop
        self.incident, self.lacks_values = report.incident, report.lacks_values

    def update(self, report: Report, had_samples: bool) -> None:
        if had_samples:
            self.error, self.persistence_error = report.error, report.persistence_error
        if report.payloads:
            self.y, self.prediction, self.ready = report.y, report.prediction, report.ready
        if bank := report.bank:
            if self.bank and self.bank.orders != bank.orders:
                self.published = 0.0
            self.bank, self.model_due = bank, True
        if report.plant:
            self.plant, self.loop = report.plant.estimates, report.plant.loop
        self.lacks_values = report.lacks_values
        if report.incident != self.incident:
            self.incident = report.incident
            self.model_due = self.incident_due = True

    def heard(self, now: float) -> None:
        waited = now - self.seen
        if self.stale:  # it may just have slowed down
            self.wait, self.stale = min(waited, STALE_GAPS * self.wait + 2.0), False
        elif self.messages:
            self.wait = max(waited, 0.95 * self.wait)
        if self.messages + 1 >= RHYTHM:
            remembered = self.queue.longest_wait * 0.5 ** (max(waited, 0.0) / WAIT_HALF_LIFE)
            counted = min(waited, LONGEST_OUTAGE) if self.silence_noted else waited
            self.queue.longest_wait = max(remembered, counted, self.wait)
        self.seen = now
        self.silence_noted = self.ended = self.expiring = False
        self.messages += 1

    def overdue(self, now: float) -> bool:
        limit = max(STALE_SECONDS, STALE_GAPS * self.wait)
        return self.messages >= RHYTHM and now - self.seen > limit

    def is_silent(self, seconds: float) -> bool:
        """Whether so long without a message is an incident. After a restart, `wait` is unknown."""
        wait = self.wait if self.messages >= RHYTHM else self.queue.longest_wait
        limit = max(STALE_SECONDS, STALE_GAPS * wait, SILENT_WAITS * self.queue.longest_wait)
        return seconds > limit and (self.messages >= RHYTHM or self.queue.longest_wait > 0)

    def remember(self, event: dict[str, Any]) -> None:
        self.events = self.events or deque(maxlen=KEPT_EVENTS)
        self.events.append(event)
        if event["event"] == "plant":
            self.plant_changes = (self.plant_changes or Counter()) + Counter([event["input"]])
