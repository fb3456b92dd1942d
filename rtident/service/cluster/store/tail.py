"""Follows a partition's log.

The server repeats each message as it stores it, with the sequence number of the one before. While
those form a chain, nothing need be asked. Otherwise the log is read.
"""

import asyncio
from collections import deque
from contextlib import AbstractAsyncContextManager
from functools import partial

from nats.aio.msg import Msg

from rtident.service.cluster.store import layout
from rtident.service.cluster.store.jetstream import JetStream, Parts, Stored

CHUNK_BYTES = 256 << 10  # some 10,000 samples, whose records fit in the outbox
LOOK_SECONDS = 2.0  # of silence, in which a repeated message may have been lost
REPLICA_SECONDS = 0.02  # the wait for a replica that lacks what the leader has repeated


class Tail:
    def __init__(self, js: JetStream, partition: int, after: int) -> None:
        self._js, self._partition, self._sequence = js, partition, after
        self._parts = Parts()
        self._news: deque[tuple[int, Stored]] = (
            deque()
        )  # with the sequence number of the one before
        self._news_bytes = 0
        self._newest = after  # the last sequence number that was heard of
        self._heard = asyncio.Event()
        self._look = True

    @property
    def behind(self) -> bool:
        return self._look or self._sequence < self._newest

    def listening(self) -> AbstractAsyncContextManager[None]:
        return self._js.connection.subscribed(layout.news(self._partition), self._hear)

    async def read(self) -> list[Stored]:
        """The next entries. There may be none, after a wait."""
        if not self.behind:
            self._heard.clear()
            try:
                async with asyncio.timeout(LOOK_SECONDS):
                    await self._heard.wait()
            except TimeoutError:
                self._look = True
        found = self._chain()
        if not found:
            subject = layout.log(self._partition)
            read = partial(self._js.page, layout.LOG, subject, self._sequence, CHUNK_BYTES)
            found, self._look = await self._js.retry("read the log", read)
            if found:
                self._sequence = found[-1].sequence
            elif self.behind:
                await asyncio.sleep(REPLICA_SECONDS)
        return list(self._parts.join(found))

    def _chain(self) -> list[Stored]:
        found = []
        while self._news:
            before, stored = self._news[0]
            if stored.sequence > self._sequence:
                if before != self._sequence:
                    break
                found.append(stored)
                self._sequence, self._look = stored.sequence, False
            self._news.popleft()
            self._news_bytes -= len(stored.body)
        return found

    async def _hear(self, message: Msg) -> None:
        headers = message.headers or {}
        stored = Stored(int(headers["Nats-Sequence"]), message.data)
        self._newest = max(self._newest, stored.sequence)
        if self._news_bytes < CHUNK_BYTES:
            self._news.append((int(headers["Nats-Last-Sequence"]), stored))
            self._news_bytes += len(stored.body)
        self._heard.set()
