"""A single daemon: a node that holds every role for good, with its log and store in a folder."""

import asyncio
import contextlib
from pathlib import Path

import msgspec
from pydantic import ValidationError

from rtident.service.address import Broker
from rtident.service.ingest.writer import IngestWriter
from rtident.service.log.storage import Snapshot
from rtident.service.logger import logger
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.session import Session
from rtident.service.partition.checkpoints import Checkpoints
from rtident.service.partition.owner import (
    PUBLISH_SECONDS,
    SAVE_SECONDS,
    catch_up,
    own,
    running_log,
)
from rtident.service.partition.partition import Partition, PartitionLimits, PartitionState
from rtident.service.pipeline import Pipeline
from rtident.service.publish.home_assistant import birth_filters
from rtident.service.settings import DECISIVE, Settings
from rtident.service.state import session_file
from rtident.service.state.folder import StateFolder
from rtident.service.waiting import at_most, in_background, until
from rtident.service.web import metrics
from rtident.service.web.view import LocalView

# A checkpoint rewrites about 120 KB for each stream that changed, so the journal may grow with
# their number. The least is some 200,000 single samples, which are run again in seconds.
LOG_BYTES, LOG_BYTES_FOR_A_STREAM = 16 << 20, 8 << 10
CATCH_UP_SECONDS = 30.0  # at a stop, to answer all that was acknowledged
LEAVE_SECONDS = CATCH_UP_SECONDS + SAVE_SECONDS + PUBLISH_SECONDS
SETTLE_SECONDS = 900.0  # to finish an earlier run's work, which may have to compile the kernels


class Standalone:
    """The `Node` of a single daemon."""

    def __init__(self, settings: Settings, broker: Broker, folder: StateFolder) -> None:
        self._settings, self._folder, self._journal = settings, folder, folder.journal
        self.pipeline = pipeline = Pipeline(settings, folder.path)
        self._partition = _partition(pipeline, folder)
        self._checkpoints = Checkpoints(self._partition)
        self.description = f"{len(folder.index)} streams in {folder.path}"
        self.status_topics = [settings.status_topic]

        self._saved = saved = session_file.read(folder.path, settings.instance)
        login = Login.of(settings, broker, settings.client_id or saved.client_id, daemon=True)
        self._place = f"{login.client_id} at {broker}" if settings.broker else None
        filters, optional = settings.filters, birth_filters(settings)
        self._filters = filters + optional
        obsolete = [topic for topic in saved.filters if topic not in self._filters]
        self._ingest = IngestWriter(
            pipeline, folder.journal, filters, pipeline.outbox, self._find_saved
        )
        self._ingest.intake.expects_strays = bool(obsolete)
        self.session = Session(
            login, filters, settings.qos, self._ingest, pipeline.outbox,
            optional=optional, obsolete=obsolete,
            established=self._place is not None and saved.established == self._place,
        )  # fmt: skip
        self.view = LocalView(pipeline, self.session, self._recovering)
        self.metrics = metrics.registry(pipeline, self.session)

    async def run(self, leave: asyncio.Event) -> None:
        self._save_session()
        ingested = asyncio.Event()
        async with (
            self._journal.writing(decisive(self._settings)),
            in_background(self._ingest.run(), self._watch()),
            asyncio.TaskGroup() as group,
        ):
            owning = group.create_task(self._own(ingested))
            await leave.wait()
            self.session.stop_intake()
            with self.pipeline.draining():
                async with at_most(LEAVE_SECONDS):
                    await self._ingest.finish()
                    ingested.set()
                    await asyncio.wait([owning])
            owning.cancel()
        if self._folder.unfinished:
            logger.warning("some work is left in the journal, and the next start goes on with it")

    async def close(self) -> bool:
        """Once the broker has taken what it would. Say whether everything is saved."""
        self._save_session()
        unsent = self.pipeline.unsent()
        if unsent:
            message = "the broker did not take %d messages; the next start sends them"
            logger.warning(message, len(unsent))
        if unsent != self._folder.unsent:
            with contextlib.suppress(OSError):  # then those that it has already come twice
                await self._folder.keep_unsent(unsent)
        return not (self._journal.error or self.pipeline.tally.checkpoint_failing)

    async def _own(self, leave: asyncio.Event) -> None:
        await self._partition.load()
        await own(self._partition, self._checkpoints, leave, lambda: CATCH_UP_SECONDS)

    async def _watch(self) -> None:
        pipeline, partition, session_saved = self.pipeline, self._partition, False
        while True:
            await asyncio.sleep(0.1)
            # The counters balance, although an earlier run received these.
            pipeline.tally.received += partition.recovered_samples
            partition.recovered_samples = 0
            # What the journal could not take is safe only once it is in a checkpoint.
            pipeline.tally.journal_failing = self._journal.error is not None
            self._checkpoints.wanted |= pipeline.tally.journal_failing
            if self.session.problem:
                pipeline.excuse_silence()
            elif not session_saved:
                session_saved = True
                await asyncio.to_thread(self._save_session)

    def _recovering(self) -> bool:
        return self._partition.state is not PartitionState.FOLLOWING

    async def _find_saved(self, name: str) -> Snapshot | None:
        # The ingest waits meanwhile, and may stop reading the broker's acknowledgements too.
        with self.pipeline.draining():
            await until(lambda: not self._recovering())
        snapshot = await self._partition.snapshot(name)
        return None if snapshot is None or snapshot.removed else snapshot

    def _save_session(self) -> None:
        self._saved.filters = self._filters + self.session.obsolete
        self._saved.established = self._place if self.session.established else None
        session_file.write(self._folder.path, self._saved)


def decisive(settings: Settings) -> bytes:
    rules = [rule.model_dump(mode="json", exclude_unset=True) for rule in settings.source]
    chosen = settings.model_dump(mode="json", include=DECISIVE) | {"source": rules}
    return msgspec.json.encode(chosen, order="sorted")


async def open_folder(path: Path, settings: Settings) -> StateFolder:
    """Under other settings the journal would give other records, so the old ones finish it."""
    folder = StateFolder(path)
    if folder.unfinished and folder.journal.settings != decisive(settings):
        folder = await settle(folder)
        if folder.unfinished:
            logger.error("that failed, so the journal is run under the new settings")
    return folder


async def settle(folder: StateFolder) -> StateFolder:
    """Finish a crashed run's work under that run's settings, and open the folder again.

    It is all in the checkpoint then, with the records that are still to be published.
    """
    logger.info("finishing the work in the journal, under the settings that it was written with")
    written_with = folder.journal.settings or b"{}"
    try:
        settings = Settings(**msgspec.json.decode(written_with), placement="streams")
    except ValidationError:
        return folder
    pipeline = Pipeline(settings, folder.path)
    partition = _partition(pipeline, folder)
    checkpoints = Checkpoints(partition)
    async with at_most(SETTLE_SECONDS), folder.journal.writing(written_with), pipeline.working():
        with pipeline.draining():
            await partition.load()
            async with running_log(partition):
                await catch_up(partition)
            await pipeline.publisher.flush_models(partition.streams.values())
            await checkpoints.take()
    return StateFolder(folder.path)


def _partition(pipeline: Pipeline, folder: StateFolder) -> Partition:
    settings = pipeline.settings
    limits = PartitionLimits(
        settings.max_streams, settings.queue_limit, LOG_BYTES, LOG_BYTES_FOR_A_STREAM
    )
    return Partition(pipeline, folder.journal, folder, limits)
