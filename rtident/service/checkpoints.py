"""Decides when to checkpoint, and trims the journal once every worker has done so."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from functools import partial

from rtident.service.ingest.intake import Intake
from rtident.service.journal.learning import Learning
from rtident.service.journal.writer import Journal
from rtident.service.logger import Throttle, logger
from rtident.service.publish.router import Router
from rtident.service.state.storage import Snapshots
from rtident.service.workers import answered

LOOK_SECONDS = 0.25  # about twice this of records come again after a crash
RETRY_SECONDS = 5.0  # while the checkpoint or the journal cannot be written
MOST = 8  # times the size that asks for a checkpoint; then the journal is trimmed without one


class Checkpoints:
    def __init__(
        self,
        router: Router,
        intake: Intake,
        journal: Journal,
        snapshots: Snapshots,
        learning: Learning,
    ) -> None:
        self._router, self._intake, self._journal = router, intake, journal
        self._workers, self._snapshots, self._learning = router.workers, snapshots, learning
        self._throttle = Throttle()
        self._position: int | None = None  # up to which the next checkpoint lets us trim

    @property
    def _budget(self) -> int:
        return sum(answered.budget(worker.streams) for worker in self._workers)

    async def run(self, seconds: float) -> None:
        """The first is at once, so that no start replays what an earlier one has."""
        await until(lambda: not any(worker.recovering for worker in self._workers))
        marking = asyncio.create_task(self._note_published())
        try:
            while True:
                complete = await self.take()
                wait = seconds if complete else min(seconds, RETRY_SECONDS)
                due = partial(self._due, time.monotonic() + wait, complete)
                await asyncio.sleep(min(wait, LOOK_SECONDS) if complete else wait)
                await until(due, every=min(seconds, LOOK_SECONDS))
        finally:
            marking.cancel()

    async def take(self, last: bool = False) -> bool:
        """Say whether all was written. The `last` leaves no batch in the journal."""
        journal, failed = self._journal, self._journal.error
        overgrown = self._position is not None and journal.bytes > MOST * self._budget
        if self._position is None or failed or overgrown or last:
            self._position = self._restate()
        if overgrown:
            logger.error("the journal has outgrown its limit: a crash goes back to the checkpoint")
            journal.trim(self._position)
        if error := journal.error or failed:
            message = "cannot write the journal (%s); predictions go on, but a crash loses samples"
            self._throttle.log(logging.ERROR, "journal", message, error)
        for worker in self._workers:
            worker.save()
        saved = await self._save_decoder()
        await until(lambda: all(worker.saved for worker in self._workers))
        for worker in self._workers:
            worker.snapshots_behind = False
            worker.wake()
        if saved := saved and not any(worker.checkpoint_error for worker in self._workers):
            await journal.sync()
            journal.trim(self._position)
            self._position = None
        if failed and not journal.error:
            logger.info("the journal is being written again")
        return saved and not journal.error

    def _restate(self) -> int:
        waiting = (each for worker in self._workers for each in worker.unanswered())
        return self._journal.restate(waiting, self._intake.receipts.all(), self._router.outbox)

    def _due(self, when: float, complete: bool) -> bool:
        journal = self._journal
        long = journal.bytes > self._budget or any(w.wants_checkpoint for w in self._workers)
        changed = journal.bytes > 0 or not complete
        return long or journal.error is not None or (changed and time.monotonic() > when)

    async def _save_decoder(self) -> bool:
        if not self._journal.learned:
            return True
        self._journal.learned = written = False
        try:
            await asyncio.to_thread(self._snapshots.save_decoder, self._learning.dump())
            written = True
        except OSError as error:
            self._throttle.warn("decoder", "cannot write decoder.json: %s", error)
        finally:
            self._journal.learned |= not written
        return written

    async def _note_published(self) -> None:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            self._journal.note_published(self._router.outbox)


async def until(
    condition: Callable[[], bool], seconds: float = math.inf, every: float = 0.02
) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        await asyncio.sleep(every)
    return True
