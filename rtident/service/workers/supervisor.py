"""Keeps one worker running: feeds it a batch at a time, and replaces it if it dies.

A new worker is first rebuilt from the snapshots and the log, up to the last entry that the old one
answered. Then it is sent the batch that was left unanswered. So no record is lost or doubled.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

from rtident.service.log.entries import Waiting
from rtident.service.logger import Throttle, logger
from rtident.service.workers.backlog import Backlog, StreamQueue, StreamTurn
from rtident.service.workers.messages import Assignment, Failed, Job, Outcome
from rtident.service.workers.remote import RemoteWorker, WorkerDiedError

MOST_DEATHS = 3  # over one job before it is given up; fewer could be coincidence


class WorkerState(Enum):
    STARTING = auto()  # its process is loading or compiling the kernels
    REBUILDING = auto()  # it is being given what its predecessor held
    RUNNING = auto()


class Owner(Protocol):
    """The partition that a stream belongs to."""

    def deliver(self, turn: StreamTurn, outcome: Outcome) -> None: ...

    def quarantine(self, turn: StreamTurn) -> None:
        """Its one entry keeps killing workers."""

    async def rebuild(self, worker: "Supervisor", remote: RemoteWorker, with_log: bool) -> None:
        """Give a new process those of our streams that are this worker's."""


class Reply(NamedTuple):
    """The outcome of a request, and where the stream's queue stood when it was run."""

    outcome: Outcome
    seq: int
    answered: int


@dataclass
class _Request:
    """A job that does not come from the log, and so need not wait in a stream's queue."""

    job: Job
    queue: StreamQueue
    reply: asyncio.Future[Reply]

    def answer(self, outcome: Outcome) -> None:
        if not self.reply.cancelled():
            self.reply.set_result(Reply(outcome, self.queue.seq, self.queue.answered))


@dataclass
class _Batch:
    requests: list[_Request]  # these go first
    turns: list[StreamTurn]
    deaths: int = 0


class Supervisor:
    """`has_room` says whether records may be made now."""

    def __init__(self, assignment: Assignment, timeout: float, has_room: Callable[[], bool]):
        self._assignment, self._timeout, self._has_room = assignment, timeout, has_room
        self.state = WorkerState.STARTING
        self.restarts = 0
        self.backlog = Backlog()
        self.owners: dict[StreamQueue, Owner] = {}  # of each of its streams
        self._requests: list[_Request] = []
        self._batches: deque[_Batch] = deque()  # the first is in progress; more after a split
        self._work = asyncio.Event()
        self._throttle = Throttle()

    @property
    def ready(self) -> bool:
        return self.state is WorkerState.RUNNING

    def wake(self) -> None:
        self._work.set()

    def enqueue(self, queue: StreamQueue, waiting: Waiting) -> None:
        self.backlog.add(queue, waiting)
        self._work.set()

    def request(self, queue: StreamQueue, job: Job) -> asyncio.Future[Reply]:
        """Run a job ahead of the stream's queue. It is sent even if nobody awaits the reply."""
        reply = asyncio.get_running_loop().create_future()
        self._requests.append(_Request(job, queue, reply))
        self._work.set()
        return reply

    async def run(self) -> None:
        failed_starts = failed_rebuilds = 0
        while True:
            self.state = WorkerState.STARTING
            try:
                async with RemoteWorker.started(
                    self._assignment, self._timeout, self.wake
                ) as remote:
                    failed_starts = 0
                    self.state = WorkerState.REBUILDING
                    await self._rebuild(remote, with_log=failed_rebuilds < MOST_DEATHS)
                    failed_rebuilds = 0
                    self.state = WorkerState.RUNNING
                    await self._serve(remote)
            except WorkerDiedError as death:
                self._throttle.error("death", "%s, and is replaced", death)
            if self.state is WorkerState.STARTING:
                failed_starts += 1
            elif self.state is WorkerState.REBUILDING:
                failed_rebuilds += 1
            self.state = WorkerState.STARTING
            self.restarts += 1
            await asyncio.sleep(min(failed_starts, 10))

    async def _rebuild(self, remote: RemoteWorker, with_log: bool) -> None:
        if not with_log:
            logger.error("workers die on the log: their models go back to their snapshots")
        for owner in dict.fromkeys(self.owners.values()):
            await owner.rebuild(self, remote, with_log)

    async def _serve(self, remote: RemoteWorker) -> None:
        while remote.alive:
            if not self._batches and not self._start_batch():
                self._work.clear()
                await self._work.wait()
                continue
            batch = self._batches[0]
            jobs = [request.job for request in batch.requests]
            jobs += [turn.job() for turn in batch.turns]
            try:
                outcomes = await remote.run(jobs)
            except WorkerDiedError:
                self._find_culprit(batch)
                raise
            self._batches.popleft()
            self._deliver(batch, outcomes)
        raise WorkerDiedError

    def _start_batch(self) -> bool:
        """Say whether there is anything to do."""
        requests, self._requests = self._requests, []
        turns = self.backlog.next_batch() if self._has_room() else []
        if requests or turns:
            self._batches.append(_Batch(requests, turns))
        return bool(self._batches)

    def _deliver(self, batch: _Batch, outcomes: list[Outcome]) -> None:
        for request, outcome in zip(batch.requests, outcomes, strict=False):
            request.answer(outcome)
        for turn, outcome in zip(batch.turns, outcomes[len(batch.requests) :], strict=True):
            if owner := self.owners.get(turn.queue):  # else its partition has been given up
                owner.deliver(turn, outcome)

    def _find_culprit(self, batch: _Batch) -> None:
        """Send the batch again; then its jobs one by one; then give up on the one at fault."""
        batch.deaths += 1
        singles = [_Batch([request], [], deaths=1) for request in batch.requests]
        for turn in batch.turns:
            singles += [
                _Batch([], [StreamTurn(turn.queue, [one])], deaths=1) for one in turn.waiting
            ]
        if len(singles) > 1 and batch.deaths >= MOST_DEATHS - 1:
            self._batches.popleft()
            self._batches.extendleft(reversed(singles))
        elif batch.deaths >= MOST_DEATHS:
            self._batches.popleft()
            for request in batch.requests:
                request.answer(Failed())
            for turn in batch.turns:
                if owner := self.owners.get(turn.queue):
                    owner.quarantine(turn)
