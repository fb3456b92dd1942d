"""Reads the journal at a start, and works out what the last run left undone."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import Any

import msgspec

from rtident.errors import RtidentError
from rtident.payloads.state import DecoderState
from rtident.service.journal import entries
from rtident.service.journal.entries import Receipt, Took
from rtident.service.journal.learning import Learning
from rtident.service.logger import logger
from rtident.service.mqtt.outbox import Message
from rtident.service.state.storage import Log, Saved, Snapshots
from rtident.service.state.store import VERSION
from rtident.service.workers import messages
from rtident.service.workers.backlog import Waiting

_decode = msgspec.msgpack.Decoder(list[entries.Entry]).decode


@dataclass
class Recovery:
    streams: dict[str, Saved]  # as they are after `batches`
    learning: Learning
    settings: bytes | None = None  # under which `batches` ran and `waiting` was decoded
    batches: list[tuple[int, messages.Batch]] = field(default_factory=list)  # with their numbers
    published: int = 0  # the number up to which batches are run again in silence
    unsent: list[Message] = field(default_factory=list)
    waiting: dict[str, deque[Waiting]] = field(default_factory=lambda: defaultdict(deque))
    receipts: deque[Receipt] = field(default_factory=lambda: deque(maxlen=1 << 16))
    learned: bool = False
    last_number: int = 0
    last_serial: int = 0

    @property
    def unfinished(self) -> bool:
        return bool(self.batches) or any(self.waiting.values())


def recover(journal: Log, snapshots: Snapshots) -> Recovery:
    saved = {stream.name: stream for stream in snapshots.streams()}
    found = Recovery(dict(saved), _learning(snapshots))
    found.last_serial = max((stream.serial for stream in saved.values()), default=0)
    for group in journal.read():
        try:
            decoded = _decode(group)
        except msgspec.DecodeError:
            raise _later_release() from None
        for entry in decoded:
            _apply(entry, found, saved)
    return found


def _apply(entry: entries.Entry, found: Recovery, saved: dict[str, Saved]) -> None:
    match entry:
        case entries.Started():
            if entry.version > VERSION:
                raise _later_release()
            if not found.unfinished:
                found.settings = entry.settings
            if entry.restated:
                found.waiting.clear()
                found.receipts.clear()
        case entries.Received():
            for waiting in entry.waiting:
                found.waiting[waiting[0].stream].append(waiting)
                found.last_number = max(found.last_number, waiting[2])
            found.receipts += entry.receipts
        case entries.Learned():
            found.learning.adopt(DecoderState(entry.state), lambda _: True)
            found.learned = True
        case entries.Answered():
            found.last_number = max(found.last_number, entry.number)
            found.last_serial = max(found.last_serial, entry.serial)
            jobs = [_job(job, entry.serial, found, saved.get(job.stream)) for job in entry.jobs]
            if any(jobs):
                batch = messages.Batch(entry.serial, [job for job in jobs if job])
                found.batches.append((entry.number, batch))
        case entries.Published():
            found.published, found.unsent = entry.number, entry.unsent
            found.last_number = max(found.last_number, entry.number)


def _job(job: messages.Job, serial: int, found: Recovery, snapshot: Saved | None) -> Any:
    """What a worker must do again; None if the stream's snapshot includes it."""
    name, streams = job.stream, found.streams
    turn = _take_turn(job, found.waiting[name]) if isinstance(job, Took) else []
    if snapshot and serial <= snapshot.serial:
        return None
    if isinstance(job, Took):
        streams[name] = Saved(name, job.next_seq, job.seen, serial)
        if len(turn) < job.count:  # the journal is damaged
            return None
        readings, arrivals = [w[0] for w in turn], [w[1] for w in turn]
        return messages.Take(name, job.seq, job.seen, readings, arrivals, job.longest_wait)
    if isinstance(job, messages.Inherit) and job.old in streams:
        streams[name] = streams.pop(job.old)._replace(name=name)
    elif isinstance(job, messages.Forget) and not found.waiting[name]:
        streams.pop(name, None)
    return job


def _take_turn(job: Took, queue: deque[Waiting]) -> list[Waiting]:
    while queue and queue[0][2] < job.first:
        queue.popleft()
    if not queue or queue[0][2] != job.first:
        return []
    return [queue.popleft() for _ in range(min(job.count, len(queue)))]


def _learning(snapshots: Snapshots) -> Learning:
    try:
        return Learning(snapshots.load_decoder() or b"{}")
    except (OSError, ValueError, msgspec.DecodeError) as error:
        logger.error("cannot read decoder.json (%s); what it held is learned again", error)
        return Learning()


def _later_release() -> RtidentError:
    return RtidentError(
        "the journal in the state folder is from a later release: upgrade rtident, or use "
        "another state folder"
    )
