"""The daemon's handle on one worker process: send jobs, await the answers, and kill a hung one."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

import msgspec

from rtident.service.logger import logger
from rtident.service.waiting import is_set
from rtident.service.workers import process
from rtident.service.workers.messages import Assignment, Job, Outcome
from rtident.service.workers.pipe import Pipe

BYTES_IN_A_TIMEOUT = 64 << 10  # up to 8,000 samples; a longer batch gets more time in proportion

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(list[Outcome]).decode


class WorkerDiedError(Exception):
    pass


class _Awaited(NamedTuple):
    reply: asyncio.Future[bytes | None]  # None if the process has ended
    deadline: float


class RemoteWorker:
    """`patience` is the seconds that it may take over a batch."""

    _pipe: Pipe

    def __init__(self, child: Any, patience: float) -> None:
        self._child, self._patience = child, patience
        self._awaited: deque[_Awaited] = deque()
        self.alive = True

    @classmethod
    @asynccontextmanager
    async def started(
        cls, assignment: Assignment, patience: float, on_death: Callable[[], None]
    ) -> AsyncIterator["RemoteWorker"]:
        """Enters once the worker has compiled its kernels, however long that takes."""
        child, connection = process.spawn(f"{__package__}.worker", assignment)
        self = cls(child, patience)
        greeting = self._expect(float("inf"))
        try:
            self._pipe = await Pipe.open(connection, self._receive)
            watching = asyncio.create_task(self._watch(on_death))
            try:
                if await greeting is None:
                    raise WorkerDiedError
                yield self
            finally:
                watching.cancel()
                self._pipe.close()
        except WorkerDiedError:
            process.end(child)
            raise WorkerDiedError(
                f"worker {child.pid} ended with status {child.exitcode}"
            ) from None
        finally:
            process.end(child)

    async def run(self, jobs: list[Job]) -> list[Outcome]:
        """Raises WorkerDiedError."""
        if self.alive:
            frame = _encode(jobs)
            reply = self._expect(self._patience * max(1.0, len(frame) / BYTES_IN_A_TIMEOUT))
            self._pipe.send(frame)
            if (outcomes := await reply) is not None:
                return _decode(outcomes)
        raise WorkerDiedError

    def _expect(self, seconds: float) -> asyncio.Future[bytes | None]:
        reply = asyncio.get_running_loop().create_future()
        self._awaited.append(_Awaited(reply, time.monotonic() + seconds))
        return reply

    def _receive(self, frame: bytes | None) -> None:
        reply = self._awaited.popleft().reply
        if not reply.cancelled():
            reply.set_result(frame)

    async def _watch(self, on_death: Callable[[], None]) -> None:
        while not await is_set(self._pipe.closed, self._patience / 4):
            if self._awaited and time.monotonic() > self._awaited[0].deadline:
                logger.error("worker %d has not answered in time, and is killed", self._child.pid)
                self._child.kill()
        self.alive = False
        while self._awaited:
            self._receive(None)
        on_death()
