"""From a worker's report on a stream to the topics: records, events and the retained model."""

import asyncio
import time
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from rtident.service.logger import Throttle
from rtident.service.mqtt.outbox import Outbox
from rtident.service.publish import home_assistant
from rtident.service.publish.event_log import log_event
from rtident.service.settings import Settings
from rtident.service.streams import LiveStream
from rtident.service.tally import Tally
from rtident.service.workers.messages import Describe, Report

MODEL_SECONDS = 2.0  # between two models of one stream, unless its orders or its incident changed


class Publisher:
    """`has_room` says whether the outbox should take more."""

    def __init__(
        self, settings: Settings, outbox: Outbox, tally: Tally, has_room: Callable[[], bool]
    ) -> None:
        self._settings, self._outbox, self._tally = settings, outbox, tally
        self._has_room = has_room
        self._predictions = f"{settings.prefix}/prediction/"
        self._describing: dict[LiveStream, asyncio.Task[None]] = {}
        self._throttle = Throttle()

    def publish_report(self, stream: LiveStream, report: Report) -> None:
        topic, qos, put = self._predictions + stream.name, self._settings.qos, self._outbox.put
        for payload in report.payloads:
            put(topic, payload, qos)
            if stream.old_name:
                put(self._predictions + stream.old_name, payload, qos)
        for event in report.events:
            self.publish_event(stream, event)
        if stream.model_due:
            self.publish_model(stream)

    def publish_event(self, stream: LiveStream, event: dict[str, Any]) -> None:
        event["time"] = time.time()
        self._tally.events[event["event"]] += 1
        stream.remember(event)
        for name in stream.names:
            topic = f"{self._settings.prefix}/event/{name}"
            self._outbox.put(topic, msgspec.json.encode(event), self._settings.qos)
        log_event(self._throttle, stream.name, event)

    def publish_model(self, stream: LiveStream, least_seconds: float = MODEL_SECONDS) -> None:
        """If it is too soon for that, the model stays due."""
        now = time.monotonic()
        early = not stream.ready or now - stream.published < least_seconds
        if (early and not stream.incident_due) or not self._has_room():
            return
        stream.published, stream.model_due, stream.incident_due = now, False, False
        self.abandon(stream)  # an earlier model that is still being described is out of date
        self._describing[stream] = asyncio.create_task(self._describe(stream))
        if self._settings.home_assistant and not stream.announced:
            stream.announced = True
            for name in stream.names:
                for topic, config in home_assistant.announcements(self._settings, name):
                    self._outbox.put(topic, config, retain=True)

    async def flush_models(self, streams: Iterable[LiveStream]) -> None:
        """Put all that are due in the outbox, whatever the rate limit says."""
        describing = []
        for stream in streams:
            if stream.model_due:
                self.publish_model(stream, least_seconds=0.0)
            if stream in self._describing:
                describing.append(self._describing[stream])
        if describing:
            await asyncio.wait(describing)

    def abandon(self, stream: LiveStream) -> None:
        """Do not publish a model that has been asked for."""
        if task := self._describing.pop(stream, None):
            task.cancel()

    def withdraw(self, name: str) -> None:
        """Take away what is retained under a stream's name, which an empty payload does."""
        if self._settings.home_assistant:  # first, or its template would be given the empty model
            for topic, _ in home_assistant.announcements(self._settings, name):
                self._outbox.put(topic, b"", retain=True)
        self._outbox.put(f"{self._settings.prefix}/model/{name}", b"", retain=True)

    def withhold(self, streams: Iterable[LiveStream]) -> None:
        """Give up their unsent messages. From here they would come after their next owner's."""
        names = {name for stream in streams for name in stream.names}
        root = len(self._settings.prefix) + 1
        self._outbox.discard(lambda topic: topic[root:].partition("/")[2] in names)

    async def _describe(self, stream: LiveStream) -> None:
        model = (await stream.worker.request(stream.queue, Describe(stream.name))).outcome
        del self._describing[stream]
        if isinstance(model, bytes):
            for name in stream.names:
                self._outbox.put(f"{self._settings.prefix}/model/{name}", model, retain=True)
