"""Listens as the daemon would, and notes what it would make of each message."""

import asyncio
import os
import statistics
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import msgspec

from rtident.errors import RtidentError
from rtident.payloads.decoder import Decoder
from rtident.payloads.sample import PayloadError, Reading
from rtident.service.address import Broker
from rtident.service.mqtt.aiomqtt_link import AiomqttLink
from rtident.service.mqtt.link import LinkError, Login, subscribe
from rtident.service.settings import Settings


@dataclass
class _Heard:
    samples: int = 0
    retained: int = 0
    inputs: int = 0
    last: float | None = None
    times: deque[float] = field(default_factory=lambda: deque(maxlen=64))

    @property
    def period(self) -> float | None:
        steps = [later - earlier for earlier, later in pairwise(self.times) if later > earlier]
        return statistics.median(steps) if steps else None


class Survey:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._own = settings, settings.own_topics
        self._decoder = Decoder(settings.source, settings.timezone, filters=settings.filters)
        self._streams: dict[str, _Heard] = {}
        self._ignored: dict[str, str] = {}
        self._rejected: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    async def listen(self, seconds: float, stop: asyncio.Event, began: Callable[[], None]) -> None:
        """With a client id of its own and no session, so that a running daemon is not disturbed."""
        settings = self._settings
        broker = Broker.parse(settings.broker.get_secret_value() if settings.broker else "")
        login = Login.of(settings, broker, f"rtident-inspect-{os.getpid()}", daemon=False)
        link = AiomqttLink(login, self._receive, lambda *_: None)
        try:
            await link.open()
            granted = await subscribe(link, settings.filters, 0)
            if refused := [topic for topic, code in granted.items() if code >= 0x80]:
                raise LinkError("subscription", f"the subscription to {refused[0]} was refused")
            began()
            lost, stopped = asyncio.ensure_future(link.lost()), asyncio.ensure_future(stop.wait())
            await asyncio.wait(
                [lost, stopped], timeout=seconds, return_when=asyncio.FIRST_COMPLETED
            )
            if lost.done():
                raise lost.result()
        except LinkError as error:
            raise RtidentError(f"{broker}: {error}") from None
        finally:
            await link.close()

    def findings(self) -> dict[str, list[dict[str, Any]]]:
        return {
            "streams": [
                {
                    "stream": name,
                    "samples": heard.samples,
                    "retained": heard.retained,
                    "inputs": heard.inputs,
                    "period": heard.period,
                    "last_value": heard.last,
                }
                for name, heard in sorted(self._streams.items())
            ],
            "ignored": [
                {"name": name, "reason": reason}
                for name, reason in sorted(self._ignored.items())
                if name not in self._streams
            ],
            "rejected": [
                {"topic": topic, "messages": self._counts[topic], "reason": reason}
                for topic, reason in sorted(self._rejected.items())
            ],
            "warnings": msgspec.to_builtins(list(self._decoder.findings.warnings.values())),
        }

    def _receive(self, topic: str, payload: bytes, retained: bool, *_: object) -> None:
        now, most = time.time(), self._settings.max_streams
        notes: list[tuple[str, str]] = []
        if topic.startswith(self._own):
            notes.append((topic.partition("/")[0] + "/#", "rtident's own topics"))
        else:
            try:
                for reading in self._decoder.decode(topic, payload, now, notes):
                    if reading.stream in self._streams or len(self._streams) < most:
                        self._note(reading, retained, now)
                    else:
                        notes.append((topic, "more streams than max_streams"))
            except PayloadError as error:
                self._reject(topic, str(error))
            findings = self._decoder.findings
            if findings.refused["unnamed"]:
                self._reject(topic, "it has metrics that cannot be named; see the warning")
            for stream in findings.ended:
                self._streams.pop(stream, None)
            findings.clear_news()
        if len(self._ignored) < most:
            self._ignored.update(notes)

    def _reject(self, topic: str, reason: str) -> None:
        if topic in self._rejected or len(self._rejected) < self._settings.max_streams:
            self._rejected[topic] = reason
            self._counts[topic] += 1

    def _note(self, reading: Reading, retained: bool, now: float) -> None:
        heard = self._streams.setdefault(reading.stream, _Heard())
        heard.last, heard.inputs = reading.samples[-1].y, len(reading.samples[-1].u)
        if retained:
            heard.retained += len(reading.samples)
            return
        heard.samples += len(reading.samples)
        heard.times += [now if sample.t is None else sample.t for sample in reading.samples[-64:]]
