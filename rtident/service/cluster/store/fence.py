"""Writes that succeed only while nobody else has written since: compare-and-set on one subject."""

import secrets
from functools import partial
from typing import Self

from rtident.errors import RtidentError
from rtident.service.cluster.store.jetstream import (
    WRONG_SEQUENCE,
    JetStream,
    RefusedError,
    Write,
    following,
    in_batches,
)


class FencedError(RtidentError):
    """Another writer has claimed the subject."""


class Fence:
    """`note` is the body of the subject's last message, which has the number `sequence`."""

    def __init__(self, js: JetStream, stream: str, subject: str, sequence: int, note: bytes):
        self._js, self._stream, self._subject = js, stream, subject
        self.sequence, self.note = sequence, note

    @classmethod
    async def claim(cls, js: JetStream, stream: str, subject: str) -> Self:
        """From now on every earlier writer fails. The note stays as it was."""
        while True:
            last = await js.retry("read the saved state", partial(js.last, stream, subject))
            fence = cls(js, stream, subject, last.sequence, last.body)
            try:
                await fence.write("take over", [], last.body)
            except FencedError:
                continue
            return fence

    async def write(self, what: str, units: list[list[Write]], note: bytes = b"") -> None:
        """All of it, in order, however long JetStream is away. `what` is for an error.

        It goes in batches of a bounded size, and the writes of one unit in the same batch. Where a
        server stores only the beginning of a batch, that part comes twice.
        """
        for batch in in_batches(units):
            attempt = partial(self._attempt, [*batch, (self._subject, note)], secrets.token_hex(8))
            self.sequence, self.note = await self._js.retry(what, attempt), note

    async def _attempt(self, writes: list[Write], mark: str) -> int:
        try:
            return await self._js.put(writes, following(self.sequence) | {"Rtident-Write": mark})
        except RefusedError as error:
            if error.code != WRONG_SEQUENCE:
                raise
            last = await self._js.last(self._stream, self._subject)
            if mark.encode() in last.headers:  # an earlier attempt, whose answer was lost
                return last.sequence
            if last.sequence == self.sequence:
                raise
            raise FencedError("another node has taken it over") from None
