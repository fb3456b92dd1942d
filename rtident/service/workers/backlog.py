"""The entries that wait for a worker: served in turns, and shed from the longest queues."""

from itertools import islice
from typing import Any

from msgspec import Struct

from rtident.service.log.entries import PackedSamples, Waiting
from rtident.service.workers.messages import Job, Outcome, Report, Take

TURN = 512  # samples of one stream in a batch, before the next stream has its turn
BATCH = 2048  # samples in a batch: some milliseconds, which is how long a quiet stream waits
KEEP = 0.9  # shedding goes this far below the limit, so that it need not run for each message


class StreamQueue:
    """One stream's unanswered entries, in the order of the log."""

    __slots__ = (
        "answered", "longest_wait", "name", "queued", "running", "samples", "seq", "silent_through",
    )  # fmt: skip

    def __init__(self, name: str, seq: int = 0, silent_through: int = 0) -> None:
        self.name = name
        self.seq = seq  # of the next sample
        self.silent_through = silent_through  # the records up to this position were published
        self.longest_wait = 0.0  # between its messages, over weeks and over restarts
        self.answered = 0  # the position of the last entry that the worker is done with
        self.running: list[Waiting] = []  # in the batch in progress
        self.queued: list[Waiting] = []
        self.samples = 0  # in `queued`

    @property
    def oldest(self) -> Waiting | None:
        entries = self.running or self.queued
        return entries[0] if entries else None


class StreamTurn(Struct, gc=False):
    """What a worker does for a stream at one go: a run of messages, or one other entry."""

    queue: StreamQueue
    waiting: list[Waiting]

    def job(self) -> Job:
        """It is made only when it is sent, since each earlier answer moves `seq` on."""
        entries: list[Any] = [each.entry for each in self.waiting]
        first: Job | PackedSamples = entries[0]
        if isinstance(first, PackedSamples):
            return Take(self.queue.name, self.queue.seq, self.queue.longest_wait, entries)
        return first

    def finish(self, outcome: Outcome) -> int:
        """Take its entries off the queue, and say how many records they gave."""
        queue = self.queue
        del queue.running[: len(self.waiting)]
        queue.answered = self.waiting[-1].position
        if not (isinstance(outcome, Report) and outcome.payloads):
            return 0
        records, queue.seq = outcome.seq - queue.seq, outcome.seq
        return records


class Backlog:
    def __init__(self) -> None:
        self._queues: dict[StreamQueue, None] = {}  # those with entries, in the order of turns
        self.samples = 0

    def add(self, queue: StreamQueue, waiting: Waiting) -> None:
        queue.queued.append(waiting)
        self._queues[queue] = None
        if type(entry := waiting.entry) is PackedSamples:
            queue.samples += entry.count
            self.samples += entry.count

    def discard(self, queue: StreamQueue) -> None:
        self._queues.pop(queue, None)
        self.samples -= queue.samples
        queue.queued, queue.samples = [], 0

    def next_batch(self) -> list[StreamTurn]:
        """A turn for each stream, for as many streams as fit."""
        batch, total = [], 0
        for queue in list(islice(self._queues, BATCH)):
            length, samples = _next_turn(queue)
            turn, queue.queued = queue.queued[:length], queue.queued[length:]
            queue.running += turn
            queue.samples -= samples
            del self._queues[queue]
            if queue.queued:
                self._queues[queue] = None
            batch.append(StreamTurn(queue, turn))
            total += samples
            if total >= BATCH:
                break
        self.samples -= total
        return batch

    def shed(self, limit: int) -> list[StreamTurn]:
        """Cut the queues to one length, the longest that fits. Gives the messages that went."""
        target = KEEP * limit
        longest_first = sorted(self._queues, key=lambda queue: queue.samples, reverse=True)
        room = level = target
        for sharing, queue in zip(
            range(len(longest_first), 0, -1), longest_first[::-1], strict=True
        ):
            level = room / sharing
            if queue.samples > level:
                break
            room -= queue.samples
        shed = []
        for queue in longest_first:
            excess = min(queue.samples - level, self.samples - target)
            if excess > 0:
                shed.append(self._drop_oldest(queue, excess))
        return shed

    def _drop_oldest(self, queue: StreamQueue, excess: float) -> StreamTurn:
        """Whole messages, with at least so many samples. Other entries stay."""
        dropped, kept, samples = [], [], 0
        for waiting in queue.queued:
            if samples >= excess:
                break
            if isinstance(waiting.entry, PackedSamples):
                dropped.append(waiting)
                samples += waiting.entry.count
            else:
                kept.append(waiting)
        queue.queued[: len(dropped) + len(kept)] = kept
        queue.samples -= samples
        self.samples -= samples
        if not queue.queued:
            del self._queues[queue]
        return StreamTurn(queue, dropped)


def _next_turn(queue: StreamQueue) -> tuple[int, int]:
    """Its entries and its samples. Either all of its records were published before, or none."""
    silent = queue.queued[0].position <= queue.silent_through
    length = samples = 0
    for waiting in queue.queued:
        entry = waiting.entry
        if type(entry) is not PackedSamples or (silent and waiting.position > queue.silent_through):
            break
        length += 1
        samples += entry.count
        if samples >= TURN:
            break
    return max(length, 1), samples
