"""What the page and the probes are told of a daemon's own streams."""

import asyncio
import heapq
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import msgspec

from rtident.service.mqtt.session import Session
from rtident.service.pipeline import Pipeline
from rtident.service.streams import AILMENTS, HEALTHS, LiveStream
from rtident.service.workers.messages import Describe, Failed

WARNINGS = 20  # in one answer; the log has them all
PATIENCE = 5.0  # seconds to wait for a worker
_NO_DETAIL: dict[str, Any] = {
    **dict.fromkeys(("model", "trail", "wrap")),
    **dict.fromkeys(("phases", "horizon", "responses"), ()),
}


@dataclass(frozen=True)
class LocalView:
    pipeline: Pipeline
    session: Session
    recovering: Callable[[], bool] = lambda: False

    def problem(self) -> str | None:
        if self.session.problem is None and not all(w.ready for w in self.pipeline.workers):
            return "a worker is starting"
        if self.session.problem is None and self.recovering():
            return "the saved streams are being loaded"
        return "; ".join(filter(None, (self.session.problem, self.pipeline.outbox.problem))) or None

    async def listing(self, words: list[str], health: str | None, limit: int) -> dict[str, Any]:
        streams = list(self.pipeline.streams.values())
        answer = await asyncio.to_thread(_listing, streams, words, health, limit)
        answer["warnings"] = list(islice(self.pipeline.findings.warnings.values(), WARNINGS))
        return answer | {"problem": self.problem(), "samples": self.pipeline.tally.samples}

    async def detail(self, name: str) -> tuple[dict[str, Any], int]:
        stream = self.pipeline.find(name)
        if stream is None:
            return {"error": "there is no stream of that name"}, 404
        if not stream.worker.ready:
            return {"error": "its worker is starting"}, 503
        try:
            asking = stream.worker.request(stream.queue, Describe(stream.name, detail=True))
            detail = (await asyncio.wait_for(asking, PATIENCE)).outcome
        except TimeoutError:
            return {"error": "its worker is busy"}, 503
        if isinstance(detail, Failed):
            return {"error": "its model cannot be shown: see the daemon's log"}, 500
        parts = msgspec.json.decode(detail) if isinstance(detail, bytes) else _NO_DETAIL
        return _summary(stream) | parts | {"events": list(stream.events or ())}, 200


def _listing(
    streams: list[LiveStream], words: list[str], health: str | None, limit: int
) -> dict[str, Any]:
    """The first matches: those in alarm, then the worst loops, and then the least healthy."""
    rank = {name: place for place, name in enumerate(HEALTHS)}
    rows = [(rank[stream.health], stream.name, stream) for stream in streams]
    counts = Counter(row[0] for row in rows)
    if health:
        rows = [row for row in rows if HEALTHS[row[0]] == health]
    for word in words:
        rows = [row for row in rows if word in " ".join(row[2].names).casefold()]
    first = heapq.nsmallest(
        limit,
        rows,
        key=lambda row: (row[2].alarm_rank, AILMENTS.index(row[2].ailment), row[:2]),
    )
    return {
        "total": len(streams),
        "health": {name: counts[place] for name, place in rank.items()},
        "in_alarm": sum(stream.incident is not None for stream in streams),
        "matching": len(rows),
        "streams": [_summary(row[2]) for row in first],
    }


def _summary(stream: LiveStream) -> dict[str, Any]:
    return {
        "name": stream.name,
        "old_name": stream.old_name,
        "health": stream.health,
        "trust": stream.trust,
        "ailment": stream.ailment,
        "incident": stream.incident,
        "samples": stream.seq,
        "age": max(0.0, time.time() - stream.seen),
        "y": stream.y,
        "prediction": stream.prediction,
        "orders": stream.bank.orders if stream.bank else None,
        "forgetting": stream.bank.forgetting if stream.bank else None,
        "error": stream.error if stream.bank else None,
        "relative_error": stream.relative_error,
    }
