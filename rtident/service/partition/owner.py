"""A partition's life in this process, from its recovery to its handover."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from rtident.service.partition.checkpoints import Checkpoints
from rtident.service.partition.partition import POLL_SECONDS, Partition, PartitionState
from rtident.service.partition.sweep import sweep
from rtident.service.waiting import at_most, in_background, is_set, until

PROGRESS_SECONDS = 0.25  # about so much of the records come again after a crash
# At a handover. What is not done by then, the next owner does from the log.
SAVE_SECONDS, PUBLISH_SECONDS = 30.0, 5.0


async def own(
    partition: Partition,
    checkpoints: Checkpoints,
    leave: asyncio.Event,
    catch_up_seconds: Callable[[], float],
    progress_seconds: float = PROGRESS_SECONDS,
) -> bool:
    """Run a loaded partition until `leave` is set. Say whether all of its records are safe then.

    `catch_up_seconds` says how long to go on at the end, to answer all that is in the log.
    """
    async with running_log(partition):
        async with in_background(sweep(partition)):
            while not await is_set(leave, progress_seconds):
                if checkpoints.due:
                    await checkpoints.take()
                await checkpoints.note_progress()
        seconds = catch_up_seconds()
        async with at_most(seconds + SAVE_SECONDS):
            if seconds:
                async with at_most(seconds):
                    await catch_up(partition)
            # The streams go on while they are saved, so they pause only for the next owner to load.
            await checkpoints.take()

    async with at_most(PUBLISH_SECONDS):
        await until(lambda: partition.idle, every=POLL_SECONDS)
        await partition.pipeline.publisher.flush_models(partition.streams.values())
        return await checkpoints.secure_records()
    return False


@asynccontextmanager
async def running_log(partition: Partition) -> AsyncIterator[None]:
    """Within this block a loaded partition replays its log, and then follows it."""

    async def run() -> None:
        await partition.replay()
        await partition.follow()

    async with in_background(run()):
        await until(lambda: partition.state is not PartitionState.LOADING, every=POLL_SECONDS)
        yield


async def catch_up(partition: Partition) -> None:
    """Return when the whole log is answered, with what the answers themselves have added to it."""
    while (end := await partition.log.end()) > partition.answered_through:
        await until(lambda: partition.answered_through >= end, every=POLL_SECONDS)
