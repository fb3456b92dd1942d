"""The daemon's side of one worker: feeds it, and replaces it without losing or doubling a record.

One batch is under way at a time. A new worker loads the last checkpoint and is sent the batches
since then, whose answers are thrown away, and then the batch that was left unanswered.
"""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Protocol

import msgspec

from rtident.service.logger import Throttle, logger
from rtident.service.workers import messages, process
from rtident.service.workers.answered import Answered
from rtident.service.workers.backlog import Backlog, Waiting
from rtident.service.workers.messages import Assignment, Batch, Job, Take, Taken
from rtident.service.workers.pipe import Pipe

STRIKES = 3  # deaths over one message before it is quarantined; fewer could be coincidence
BYTES_IN_A_TIMEOUT = 256 << 10  # some 8,000 samples; a longer batch gets more time in proportion
RETRY_SAVE = 5.0  # seconds between attempts while checkpoints fail
OVERDUE = 2.0  # budgets of answered batches, past which it saves without waiting for the others

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(messages.Reply).decode
_decode_batch = msgspec.msgpack.Decoder(Batch).decode


class _Request(NamedTuple):
    job: Job
    settle: Callable[[bytes | None], object]


Task = list[Waiting] | _Request  # one stream's messages, or some other job


class Owner(Protocol):
    def accepts_records(self) -> bool: ...
    def job_for(self, turn: list[Waiting]) -> Take: ...
    def deliver(self, turn: list[Waiting], taken: Taken | None) -> None: ...
    def quarantine(self, waiting: Waiting) -> None: ...
    def reran(self, job: Job, taken: Taken, publish: bool) -> None: ...

    async def secure_records(self) -> None:
        """Return when all that was delivered is with the broker, or in the journal."""


class Recorder(Protocol):
    def answered(
        self, batch: Batch, firsts: list[int], answers: list[Any], then: Callable[[], None]
    ) -> None: ...


@dataclass
class _Flight:
    tasks: list[Task]
    save: bool = False
    batch: Batch | None = None
    frame: bytes = b""
    strikes: int = 0


class Supervisor:
    def __init__(
        self,
        assignment: Assignment,
        owner: Owner,
        journal: Recorder,
        serials: Iterator[int],
        queue_limit: int,
        timeout: float,
    ) -> None:
        self._assignment, self._owner, self._journal = assignment, owner, journal
        self._serials, self._timeout = serials, timeout
        self.backlog = Backlog(queue_limit)
        self.streams = 0
        self.ready = False
        self.restarts = self.checkpoints = self.checkpoint_failures = 0
        self.checkpoint_error: str | None = None
        self.wants_checkpoint = False
        self.snapshots_behind = False  # of the journal that an earlier run left
        self._requests: list[Task] = []
        self._answered = Answered()
        self._reruns: deque[bool] = deque()  # for the last of `_replay`: whether to publish
        self._landing: _Flight | None = None  # answered, and on its way into the journal
        self._securing: asyncio.Task[None] | None = None
        self._replay: deque[bytes] = deque()
        self._replay_strikes = 0
        self._flights: deque[_Flight] = deque()  # the first is under way, or next to be
        self._sent: float | None = None  # when the frame that awaits its answer went out
        self._save_wanted = self._saving = self._woken = False
        self._save_again = 0.0
        self._throttle = Throttle()

    @property
    def idle(self) -> bool:
        busy = self._requests or self._flights or self._landing or self._reruns
        return not (self.backlog.samples or busy)

    @property
    def recovering(self) -> bool:
        """Whether batches of an earlier run are still to be answered."""
        return bool(self._reruns)

    @property
    def saved(self) -> bool:
        """Whether no checkpoint is wanted or being written."""
        return not (self._save_wanted or self._saving)

    def holds(self, stream: str) -> bool:
        """Whether samples of the stream are queued or under way."""
        flights = [self._landing, *self._flights] if self._landing else self._flights
        return stream in self.backlog or any(w[0].stream == stream for w in _messages(flights))

    def unanswered(self) -> Iterator[Waiting]:
        """Each stream's in their order."""
        yield from _messages(self._flights)
        yield from self.backlog

    def rerun(self, batch: Batch, publish: bool) -> None:
        """Before `run`: a batch that an earlier run answered after its last checkpoint."""
        self._replay.append(frame := _encode(batch))
        self._answered.add(batch.serial, frame)
        self._reruns.append(publish)

    def wake(self) -> None:
        """Send what has come, as soon as the loop has read all that is there."""
        if not self._woken and self._sent is None:
            self._woken = True
            asyncio.get_running_loop().call_soon(self._dispatch)

    def tell(self, job: Job, then: Callable[[bytes | None], object] = lambda _: None) -> None:
        self._requests.append(_Request(job, then))
        self.wake()

    async def ask(self, job: Job) -> bytes | None:
        answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        self.tell(job, lambda given: None if answer.done() else answer.set_result(given))
        return await answer

    def save(self) -> None:
        self._save_wanted = self._save_wanted or bool(self._answered) or not self.idle
        self.wake()

    async def run(self) -> None:
        failed_starts = 0
        while True:
            child, connection = process.spawn(f"{__package__}.worker", self._assignment)
            self._pipe = await Pipe.open(connection, self._receive)
            try:
                await self._watch(child)
            finally:
                self._pipe.close()
                process.end(child)
            message = "worker %d ended with status %s, and is replaced"
            self._throttle.log(logging.ERROR, "death", message, child.pid, child.exitcode)
            failed_starts = 0 if self.ready else failed_starts + 1
            self._recover()
            await asyncio.sleep(min(failed_starts, 10))

    async def _watch(self, child: Any) -> None:
        while not self._pipe.closed.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._timeout / 4):
                    await self._pipe.closed.wait()
            if self._sent is not None:
                length = len(self._replay[0] if self._replay else self._flights[0].frame)
                allowed = self._timeout * max(1.0, length / BYTES_IN_A_TIMEOUT)
                if time.monotonic() - self._sent > allowed:
                    logger.error("worker %d has not answered for %.0f s", child.pid, allowed)
                    child.kill()

    def _dispatch(self) -> None:
        self._woken = False
        if not self.ready or self._sent is not None or self._landing:
            return
        if self._replay:
            frame = self._replay[0]
        elif self._flights or self._prepare():
            flight = self._flights[0]
            frame = flight.frame or self._seal(flight)
        else:
            return
        self._sent = time.monotonic()
        self._pipe.send(frame)

    def _prepare(self) -> bool:
        tasks: list[Task] = []
        if not (self.snapshots_behind and any(map(_inherits, self._requests))):
            tasks, self._requests = self._requests, []
            if self.backlog.samples and self._owner.accepts_records():
                tasks += self.backlog.next_batch()
        save = self._save_wanted and not self._saving
        if save:
            self._save_wanted, self._saving = False, True
        if tasks or save:
            self._flights.append(_Flight(tasks, save))
        return bool(self._flights)

    def _seal(self, flight: _Flight) -> bytes:
        """Jobs are made only now, when every earlier answer has moved `seq` on."""
        job_for = self._owner.job_for
        jobs: list[Any] = [job_for(t) if isinstance(t, list) else t.job for t in flight.tasks]
        flight.batch = Batch(next(self._serials), jobs, flight.save)
        flight.frame = _encode(flight.batch)
        return flight.frame

    def _receive(self, frame: bytes) -> None:
        reply = _decode(frame)
        if isinstance(reply, messages.Checkpointed):
            self._checkpointed(reply)
        elif isinstance(reply, messages.Ready):
            self.ready = True
        elif isinstance(reply, messages.MaySave):
            self._securing = asyncio.create_task(self._let_save(self._pipe))
        elif self._replay:
            self._sent, frame = None, self._replay.popleft()
            if len(self._replay) < len(self._reruns):
                self._reran(_decode_batch(frame), reply.answers, self._reruns.popleft())
        else:
            self._sent, self._replay_strikes = None, 0
            self._land(self._flights.popleft(), reply.answers)
        self._dispatch()

    async def _let_save(self, pipe: Pipe) -> None:
        await self._owner.secure_records()
        pipe.send(messages.GO_AHEAD)

    def _reran(self, batch: Batch, answers: list[Any], publish: bool) -> None:
        for job, answer in zip(batch.jobs, answers, strict=True):
            if isinstance(answer, Taken):
                self._owner.reran(job, answer, publish)

    def _land(self, flight: _Flight, answers: list[Any]) -> None:
        assert flight.batch is not None
        self._answered.add(flight.batch.serial, flight.frame)
        used = self._answered.keep_within(self.streams)
        self.wants_checkpoint = used > 1.0
        if used > OVERDUE and not self._saving and time.monotonic() > self._save_again:
            self._save_wanted = True
        self._landing = flight
        firsts = [task[0][2] if isinstance(task, list) else 0 for task in flight.tasks]
        self._journal.answered(flight.batch, firsts, answers, partial(self._deliver, answers))

    def _deliver(self, answers: list[Any]) -> None:
        assert self._landing is not None
        tasks, self._landing = self._landing.tasks, None
        for task, answer in zip(tasks, answers, strict=True):
            if isinstance(task, list):
                self._owner.deliver(task, answer)
            else:
                task.settle(answer)
        self._dispatch()

    def _checkpointed(self, reply: messages.Checkpointed) -> None:
        self._saving = False
        if reply.error is None:
            self.checkpoints += 1
            self._answered.discard(reply.serial)
            self.wants_checkpoint = False
            if self.checkpoint_error:
                logger.info("checkpoints are being written again")
        else:
            self.checkpoint_failures += 1
            self._save_again = time.monotonic() + RETRY_SAVE
            message = "cannot write the checkpoint in %s (%s); predictions go on"
            self._throttle.log(logging.ERROR, "save", message, self._assignment.folder, reply.error)
        self.checkpoint_error = reply.error

    def _recover(self) -> None:
        if self._sent is not None and self._replay:
            self._replay_strikes += 1
            if self._replay_strikes >= STRIKES:
                logger.error("workers die on the journal: their models go back to the checkpoint")
                self._answered = Answered()
                self._reruns.clear()
        elif self._sent is not None:
            self._blame(self._flights[0])
        self.restarts += 1
        self.ready, self._sent, self._replay = False, None, self._answered.frames()
        self._save_wanted, self._saving = True, False

    def _blame(self, flight: _Flight) -> None:
        """Send the batch again; then its messages one by one; then give up on the one at fault."""
        flight.strikes += 1
        singles: list[Task] = []
        for task in flight.tasks:
            singles += [[one] for one in task] if isinstance(task, list) else [task]
        if len(singles) > 1 and flight.strikes >= STRIKES - 1:
            self._flights.popleft()
            self._flights.extendleft(_Flight([task], strikes=1) for task in reversed(singles))
        elif flight.strikes >= STRIKES:
            self._flights.popleft()
            for task in singles:
                if isinstance(task, list):
                    self._owner.quarantine(task[0])
                else:
                    task.settle(None)


def _messages(flights: Iterable[_Flight]) -> Iterator[Waiting]:
    turns = (task for flight in flights for task in flight.tasks if isinstance(task, list))
    return chain.from_iterable(turns)


def _inherits(task: Task) -> bool:
    """Such a job reads another stream's snapshot."""
    return isinstance(task, _Request) and isinstance(task.job, messages.Inherit)
