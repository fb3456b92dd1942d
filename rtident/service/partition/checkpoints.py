"""Keeps the log short. A checkpoint is:

1. note how far the log has been read, and which streams have changed;
2. a few streams at a time: take their snapshots, see that the records so far are safe, and write
   the snapshots, since what a snapshot includes is never run again;
3. commit the position of step 1, and trim the log up to it.

The streams go on meanwhile, so each snapshot has a position of its own.
"""

import asyncio
import contextlib
import time
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple

from rtident.service.log.storage import LogProgress, Snapshot
from rtident.service.logger import Throttle, logger
from rtident.service.partition.partition import Partition
from rtident.service.waiting import until

DUMPED_AT_ONCE = 8  # streams, for which samples wait about two milliseconds
WRITTEN_AT_ONCE, WRITTEN_BYTES = 64, 8 << 20  # streams, and bytes, after which they are written
USUAL_SECONDS = 0.05  # in which the broker takes the records, unless it is slow
BROKER_SECONDS = 1.0  # for it to take them, before they are kept in the store instead
RETRY_SECONDS = 5.0  # while checkpoints fail
OVERGROWN = 8  # times the log that asks for a checkpoint; then it is trimmed without one


class _Mark(NamedTuple):
    """The records of the entries up to `position` are among the outbox's first `messages`."""

    position: int
    messages: int


class _BrokerAwayError(Exception):
    pass


class Checkpoints:
    """`turn` is held during each, so that partitions need not all save at once."""

    def __init__(
        self, partition: Partition, turn: AbstractAsyncContextManager[object] | None = None
    ) -> None:
        self._partition, self._store = partition, partition.store
        self._outbox, self._tally = partition.pipeline.outbox, partition.pipeline.tally
        self._settings = partition.pipeline.settings
        self._turn = turn or contextlib.nullcontext()
        self.wanted = False  # set it to ask for one soon
        self._failing = False
        self._last_attempt = time.monotonic()
        self._mark: _Mark | None = None  # to be committed once a slow broker has its records
        self._unsent_count = self._outbox.count  # when the store last took the outbox's messages
        self._throttle = Throttle()

    @property
    def due(self) -> bool:
        partition, waited = self._partition, time.monotonic() - self._last_attempt
        if self._store.unsent is None and not self._outbox.connected:
            return False
        if self._failing:
            return waited > min(RETRY_SECONDS, self._settings.checkpoint_seconds)
        late = self.wanted or waited > self._settings.checkpoint_seconds
        unsaved = partition.log_bytes > 0 or bool(partition.changed)
        return partition.log_bytes > self._budget or (late and unsaved)

    async def take(self) -> bool:
        """Say whether all was written."""
        partition = self._partition
        async with self._turn:
            position, log_bytes = partition.read_through, partition.log_bytes
            names, overgrown = list(partition.changed), log_bytes > OVERGROWN * self._budget
            self.wanted = False
            try:
                await self._save(names)
                await self._commit_saved(position)
                self._succeed(len(names))
                trimmed = True
            except _BrokerAwayError:
                trimmed = False
            except OSError as error:
                self._fail(error)
                trimmed = overgrown and await self._give_up_log(position)
            self._last_attempt = time.monotonic()
            if trimmed:
                partition.log_bytes -= log_bytes
        return trimmed and not self._failing

    async def note_progress(self) -> None:
        """Called often, so that few records come twice after a crash."""
        mark = self._mark = self._mark or self._now()
        if await until(lambda: self._outbox.has_sent(mark.messages), USUAL_SECONDS, every=0.01):
            await self._commit_published(mark.position)
            self._mark = None
        if self._store.unsent and self._outbox.has_sent(self._unsent_count):
            with contextlib.suppress(OSError):  # at worst they come twice
                await self._store.keep_unsent([])
        await self._partition.log.trim(self._store.progress.saved)

    async def secure_records(self) -> bool:
        """Say whether all records so far are now with the broker, or in the store."""
        try:
            await self._secure_records()
        except _BrokerAwayError:
            return False
        except OSError as error:
            self._fail(error)
            return False
        return True

    @property
    def _budget(self) -> int:
        limits = self._partition.limits
        return max(limits.log_bytes, limits.log_bytes_for_a_stream * len(self._partition.changed))

    def _now(self) -> _Mark:
        return _Mark(self._partition.answered_through, self._outbox.count)

    async def _save(self, names: list[str]) -> None:
        """A stream counts as changed unless its snapshot has been written, with nothing waiting."""
        partition, unsaved = self._partition, set(names)
        snapshots: list[Snapshot] = []
        undumped = []
        try:
            for first in range(0, len(names), DUMPED_AT_ONCE):
                some = names[first : first + DUMPED_AT_ONCE]
                partition.changed.difference_update(some)
                dumped = await asyncio.gather(*map(partition.snapshot, some))
                undumped += [name for name, each in zip(some, dumped, strict=True) if not each]
                snapshots += filter(None, dumped)
                if first + DUMPED_AT_ONCE >= len(names) or _enough_to_write(snapshots):
                    await self._secure_records()
                    async with partition.storage_lock:
                        await self._store.write(snapshots)
                    unsaved -= {each.name for each in snapshots if not each.waiting}
                    snapshots = []
        finally:
            partition.changed |= unsaved
        if undumped:
            raise OSError(f"stream {undumped[0]} cannot be saved")

    async def _secure_records(self) -> None:
        outbox, mark = self._outbox, self._now()

        def sent_or_away() -> bool:
            return outbox.has_sent(mark.messages) or not outbox.connected

        if self._store.unsent is None:
            await until(sent_or_away, every=0.005)
            if not outbox.has_sent(mark.messages):
                raise _BrokerAwayError
        elif mark.messages > self._unsent_count:  # else the store has them already
            await until(sent_or_away, BROKER_SECONDS, every=0.005)
            if not outbox.has_sent(mark.messages):
                count = outbox.count
                await self._store.keep_unsent(self._partition.pipeline.unsent())
                self._unsent_count = count
        await self._commit_published(mark.position)

    async def _commit_published(self, position: int) -> None:
        progress = self._store.progress
        if position > progress.published:
            await self._store.commit(LogProgress(progress.saved, position))

    async def _commit_saved(self, position: int) -> None:
        progress = self._store.progress
        if position > progress.saved:
            await self._secure_records()
            async with self._partition.storage_lock:
                await self._store.commit(LogProgress(position, self._store.progress.published))
                await self._partition.log.trim(position)

    async def _give_up_log(self, position: int) -> bool:
        """Trim it although snapshots are missing, lest it fill the disk. Say if it was trimmed."""
        try:
            await self._commit_saved(position)
        except _BrokerAwayError:
            return False
        except OSError:
            async with self._partition.storage_lock:
                await self._partition.log.trim(position)
        logger.error("the log has outgrown its limit: a crash goes back to the checkpoint")
        return True

    def _succeed(self, streams: int) -> None:
        if self._failing:
            logger.info("checkpoints are being written again")
        self._failing = self._tally.checkpoint_failing = False
        if streams:
            self._tally.checkpoints += 1

    def _fail(self, error: OSError) -> None:
        self._failing = self._tally.checkpoint_failing = True
        self._tally.checkpoint_failures += 1
        self._throttle.error("save", "cannot write the checkpoint (%s); predictions go on", error)


def _enough_to_write(snapshots: list[Snapshot]) -> bool:
    size = sum(len(snapshot.state) for snapshot in snapshots)
    return len(snapshots) >= WRITTEN_AT_ONCE or size >= WRITTEN_BYTES
