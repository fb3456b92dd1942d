"""Waiting for a condition, or for a limited time."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any


async def until(
    condition: Callable[[], bool], seconds: float = math.inf, every: float = 0.02
) -> bool:
    """Say whether the condition came true within so many seconds."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        await asyncio.sleep(every)
    return True


@contextlib.asynccontextmanager
async def at_most(seconds: float) -> AsyncIterator[None]:
    """Leave the block quietly if it takes longer."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            yield


async def is_set(event: asyncio.Event, seconds: float) -> bool:
    """Say whether the event was set within so many seconds."""
    async with at_most(seconds):
        await event.wait()
    return event.is_set()


@contextlib.asynccontextmanager
async def in_background(*work: Coroutine[Any, Any, object]) -> AsyncIterator[None]:
    """Run these for as long as the block does. If one of them fails, the block is ended."""
    with plain_errors():
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(each) for each in work]
            yield
            for task in tasks:
                task.cancel()


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Raise the first error of a task group as itself, so that callers can catch it by its kind."""
    try:
        yield
    except ExceptionGroup as group:
        error: Exception = group
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        raise error from error.__cause__
