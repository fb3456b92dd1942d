"""All between the two ends of the broker connection, going on from where the last run ended."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import Any

import msgspec
from pydantic import ValidationError

from rtident.payloads.decoder import Decoder
from rtident.service.checkpoints import Checkpoints, until
from rtident.service.ingest.local import LocalIntake
from rtident.service.ingest.receipts import Receipts
from rtident.service.journal.recovery import Recovery, recover
from rtident.service.journal.writer import Journal
from rtident.service.logger import logger
from rtident.service.publish.router import Router
from rtident.service.settings import Settings
from rtident.service.state.file_log import FileLog
from rtident.service.state.storage import Log, Snapshots
from rtident.service.state.store import Store
from rtident.service.workers.messages import Assignment, Batch, Profile, worker_of

# Seconds that a stop allows for each stage. With the daemon's they are within the 90 of deploy/.
FINISH, SAVE = 40.0, 25.0
SETTLE = 900.0  # seconds to finish an earlier run's work, which may have to compile the kernels
# The settings that records, or their topics, depend on.
DECISIVE = {"model", "timezone", "prefix", "qos", "old_names", "home_assistant", "max_streams"}


class Pipeline:
    """`folder` takes what is set aside. `obsolete` is as for the `Intake`."""

    def __init__(
        self,
        settings: Settings,
        folder: Path,
        storage: tuple[Log, Snapshots],
        found: Recovery,
        obsolete: list[str],
    ) -> None:
        entries, snapshots = storage
        self.journal = Journal(
            entries, decisive(settings), found.last_number + 1, found.learning,
            settings.status_topic,
        )  # fmt: skip
        self.journal.learned = found.learned
        assignment = assignment_for(settings, folder, snapshots)
        saved = list(found.streams.values())
        self.router = Router(settings, assignment, saved, self.journal, found.last_serial)
        for message in found.unsent:
            self.router.outbox.put(*message)
        self.decoder = Decoder(
            settings.source, settings.timezone, found.learning, filters=settings.filters
        )
        receipts = Receipts(found.receipts)
        self.intake = LocalIntake(
            settings, obsolete, self.router, self.journal, self.decoder, receipts
        )
        self.checkpoints = Checkpoints(
            self.router, self.intake, self.journal, snapshots, found.learning
        )
        self._resume(found)

    @asynccontextmanager
    async def working(self) -> AsyncIterator[None]:
        async with asyncio.TaskGroup() as group:
            parts = [self.journal.keep_synced(), *(w.run() for w in self.router.workers)]
            tasks = [group.create_task(part) for part in parts]
            yield
            for task in tasks:
                task.cancel()

    async def finish(self, seconds: float = FINISH) -> bool:
        """Answer all that was received, and checkpoint. Say whether all is saved."""
        router, deadline = self.router, time.monotonic() + seconds + SAVE
        router.draining = True
        router.wake()
        if not await until(lambda: all(worker.idle for worker in router.workers), seconds):
            logger.warning("the workers did not finish in %.0f s; the next start goes on", seconds)
            await self.journal.sync()
            return not self.journal.error
        router.publish_models()
        try:
            async with asyncio.timeout(deadline - time.monotonic()):
                await until(lambda: all(worker.idle for worker in router.workers))
                return await self.checkpoints.take(last=True)
        except TimeoutError:
            logger.error("the last checkpoint was not written in time")
            return False

    async def keep_unsent(self) -> bool:
        """Note in the journal what the broker has not taken. Say whether that was written."""
        if not any(worker.recovering for worker in self.router.workers):
            await self.journal.secure(self.router.outbox, always=True)
        return not self.journal.error

    def _resume(self, found: Recovery) -> None:
        workers = self.router.workers
        for number, batch in found.batches:
            shares: dict[int, list[Any]] = defaultdict(list)  # there may be other workers now
            for job in batch.jobs:
                shares[worker_of(job.stream, len(workers))].append(job)
            for index, jobs in shares.items():
                workers[index].rerun(Batch(batch.serial, jobs), publish=number > found.published)
        for worker in workers:
            worker.snapshots_behind = bool(found.batches)
        waiting = [each for queue in found.waiting.values() for each in queue]
        for each in waiting:
            self.intake.resume(each)
        if found.unfinished:
            message = "the journal has %d batches to run again, and %d messages to answer"
            logger.info(message, len(found.batches), len(waiting))


def decisive(settings: Settings) -> bytes:
    rules = [rule.model_dump(mode="json", exclude_unset=True) for rule in settings.source]
    chosen = settings.model_dump(mode="json", include=DECISIVE) | {"source": rules}
    return msgspec.json.encode(chosen, order="sorted")


async def settle(store: Store, found: Recovery) -> bool:
    """Finish a crashed run's work under that run's settings, and leave it in the checkpoint.

    Records that are still to be published stay in the journal. Says whether it all went well.
    """
    logger.info("finishing the work in the journal, under the settings that it was written with")
    try:
        settings = Settings(**msgspec.json.decode(found.settings or b"{}"), placement="streams")
    except ValidationError:
        return False
    folder = store.path.parent
    with closing(FileLog(folder)) as entries:
        pipeline = Pipeline(settings, folder, (entries, store), found, [])
        async with pipeline.working():
            finished = await pipeline.finish(SETTLE)
            kept = await pipeline.keep_unsent()
    return finished and kept and not recover(FileLog(folder), store).unfinished


def assignment_for(settings: Settings, folder: Path, snapshots: Snapshots) -> Assignment:
    profiles: dict[int | None, Profile] = {
        None: Profile(settings.model, timezone=settings.timezone)
    }
    for index, rule in enumerate(settings.source):
        zone = rule.timezone or settings.timezone
        profiles[index] = Profile(settings.options(index), rule.period, rule.hold, zone, rule)
    helpers = settings.workers - 1 if settings.placement == "units" else 0
    workers = settings.workers - helpers
    return Assignment(folder, snapshots, profiles, helpers, settings.log_level, workers)
