"""What the partitions of one process share: the workers, the search process and the outbox."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, contextmanager
from pathlib import Path

from rtident.payloads.findings import Findings
from rtident.service.log.entries import rule_ids
from rtident.service.mqtt.outbox import Message, Outbox
from rtident.service.publish.publisher import Publisher
from rtident.service.searches import Searches
from rtident.service.settings import Settings
from rtident.service.streams import LiveStream
from rtident.service.tally import Tally
from rtident.service.waiting import in_background
from rtident.service.workers.messages import Assignment, Profile
from rtident.service.workers.supervisor import Supervisor


class Pipeline:
    """`folder` takes what is set aside."""

    def __init__(self, settings: Settings, folder: Path) -> None:
        self.settings, self.folder = settings, folder
        self.tally, self.findings = Tally(), Findings()
        self.streams: dict[str, LiveStream] = {}  # of all partitions, the oldest first
        self.outbox = Outbox(self._wake_workers)
        self.publisher = Publisher(settings, self.outbox, self.tally, self._has_room)
        self.searches = Searches(settings, self.tally)
        helpers = settings.workers - 1 if settings.placement == "units" else 0
        assignment = Assignment(folder, _profiles(settings), helpers, settings.log_level)
        self.workers = [
            Supervisor(assignment, settings.worker_timeout, self._has_room)
            for _ in range(settings.workers - helpers)
        ]
        self._drains = 0
        # A silence counts only while samples could have come. These are on the monotonic clock.
        self.running_since = self.listening_since = time.monotonic()

    def working(self) -> AbstractAsyncContextManager[None]:
        """The workers run within this block."""
        return in_background(*(worker.run() for worker in self.workers))

    def worker_for(self, stream: str) -> Supervisor:
        digest = hashlib.blake2s(stream.encode(), digest_size=4).digest()
        return self.workers[int.from_bytes(digest) % len(self.workers)]

    def find(self, name: str) -> LiveStream | None:
        """By either of its names."""
        namesakes = (stream for stream in self.streams.values() if stream.old_name == name)
        return self.streams.get(name) or next(namesakes, None)

    @contextmanager
    def draining(self) -> Iterator[None]:
        """Within this block all samples are answered, however full the outbox is."""
        self._drains += 1
        self._wake_workers()
        try:
            yield
        finally:
            self._drains -= 1

    def excuse_silence(self) -> None:
        """Samples cannot come in, so the silence so far is no incident of the streams."""
        self.listening_since = time.monotonic()

    def excuse_absence(self) -> None:
        """As if the process had only just started: nor are the streams stale or expired."""
        self.running_since = self.listening_since = time.monotonic()

    def unsent(self) -> list[Message]:
        """What is worth sending at the next start."""
        status = self.settings.status_topic
        return [message for message in self.outbox.unsent() if message[0] != status]

    def publish_again(self) -> None:
        """The broker, or Home Assistant, has forgotten what was retained."""
        for stream in self.streams.values():
            stream.announced = False
            stream.model_due = stream.model_due or stream.ready

    def _has_room(self) -> bool:
        return self._drains > 0 or not self.outbox.full

    def _wake_workers(self) -> None:
        for worker in self.workers:
            worker.wake()


def _profiles(settings: Settings) -> dict[int | None, Profile]:
    profiles: dict[int | None, Profile] = {
        None: Profile(settings.model, timezone=settings.timezone)
    }
    ids = rule_ids(settings.source)
    for index, rule in enumerate(settings.source):
        zone = rule.timezone or settings.timezone
        profiles[ids[index]] = Profile(settings.options(index), rule.period, rule.hold, zone, rule)
    return profiles
