"""Shares the search process among streams: each in its turn, within a budget of time.

The process runs only while there is work for it, since it is a third of the daemon's memory.
"""

import asyncio
import logging
import time

import msgspec

from rtident.service.log.entries import Accept, StartWork
from rtident.service.logger import Throttle
from rtident.service.settings import Settings
from rtident.service.streams import LiveStream
from rtident.service.tally import Tally
from rtident.service.workers import messages, process
from rtident.service.workers.pipe import Pipe

BURST_SECONDS = 2.0  # unused budget that is kept, so that a handful of streams never wait
GRACE = 300.0  # seconds past a search's own limit: a method's first use compiles it
IDLE = 300.0  # seconds without work, after which it ends; a start takes about two


class Searches:
    """A search changes its stream twice, as it starts and as it ends, and both go by the log."""

    def __init__(self, settings: Settings, tally: Tally) -> None:
        self._settings, self._tally = settings, tally
        models = [settings.options(rule) for rule in (None, *range(len(settings.source)))]
        self._searching = any(model.orders is None for model in models)
        self._patience = GRACE + max(model.search_seconds for model in models)
        self._waiting: dict[LiveStream, float] = {}  # since when, in that order
        self._starting: LiveStream | None = None  # whose `StartWork` is on its way
        self._work: asyncio.Future[bytes | None]
        self._wanted = asyncio.Event()
        self._throttle = Throttle()
        self.ready = False

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def longest_wait(self) -> float:
        now = time.monotonic()
        return now - next(iter(self._waiting.values()), now)

    def prepare(self) -> None:
        """Start the process now, ahead of the first request."""
        self._wanted.set()

    def request(self, stream: LiveStream) -> None:
        if stream not in self._waiting:
            self._waiting[stream] = time.monotonic()
            self._wanted.set()

    def start(self, stream: LiveStream, work: bytes | None) -> None:
        """The stream's answer to `StartWork`. None if it has no work after all, or has gone."""
        self._waiting.pop(stream, None)
        if self._starting is stream:
            self._starting = None
            self._work.set_result(work)

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            self._answers: asyncio.Queue[bytes] = asyncio.Queue()
            usual = self._settings.model.search() if self._searching else None
            child, connection = process.spawn(
                f"{process.__package__}.searcher", usual, self._settings.log_level
            )
            pipe = await Pipe.open(connection, self._answers.put_nowait)
            serving = asyncio.create_task(self._serve(pipe))
            tasks = serving, asyncio.create_task(pipe.closed.wait())
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                pipe.close()
                process.end(child)
            was_ready, self.ready = self.ready, False
            error = serving.exception() if serving in done else None
            if serving in done and not error and serving.result():
                continue
            self._tally.searches["failed"] += 1
            message = "the search process ended or hung, and is replaced; predictions go on"
            self._throttle.log(logging.ERROR, "search", message, error=error)
            await asyncio.sleep(1.0 if was_ready else 10.0)

    async def _serve(self, pipe: Pipe) -> bool:
        """Say whether it ended for want of work, and not because a search hung."""
        await self._answers.get()
        self.ready = True
        share, credit, last = self._settings.search_share, BURST_SECONDS, time.monotonic()
        while True:
            await asyncio.sleep(max(0.0, -credit / share))
            try:
                async with asyncio.timeout(IDLE):
                    while not self._waiting:
                        self._wanted.clear()
                        await self._wanted.wait()
            except TimeoutError:
                return True
            stream = next(iter(self._waiting))
            search = await self._ask_for_work(stream)
            if search is None:
                continue
            began = time.monotonic()
            credit = min(BURST_SECONDS, credit + share * (began - last))
            pipe.send(search)
            try:
                async with asyncio.timeout(self._patience):
                    answer = await self._answers.get()
            except TimeoutError:
                return False
            last = time.monotonic()
            credit -= (1.0 - share) * (last - began)
            solved = msgspec.msgpack.decode(answer, type=messages.Solved)
            self._tally.search_seconds.observe(last - began)
            if solved.found_orders is not None:
                self._tally.searches["found" if solved.found_orders else "undecided"] += 1
            stream.submit(Accept(stream.name, solved.answer))

    async def _ask_for_work(self, stream: LiveStream) -> bytes | None:
        self._starting, self._work = stream, asyncio.get_running_loop().create_future()
        stream.submit(StartWork(stream.name))
        return await asyncio.shield(self._work)
