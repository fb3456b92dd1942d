"""The few JetStream calls that the cluster needs, by the server's JSON API.

nats-py has no calls for atomic batches (ADR-50) or for direct gets in batches (ADR-31).
A value that is longer than a message may be is cut into parts, which are written together.
"""

import base64
import secrets
from collections.abc import AsyncIterator, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import msgspec
from nats.aio.msg import Msg

from rtident.service.cluster.store.connection import TIMEOUT, Connection, UnavailableError, status

NO_STREAM, NO_MESSAGE, WRONG_SEQUENCE = 10059, 10037, 10071  # the server's error codes
PAGE_MESSAGES, PAGE_BYTES = 512, 4 << 20
# A server takes 1,000 messages in an atomic batch (ADR-50), and one is left for a fence.
BATCH_MESSAGES, BATCH_BYTES = 999, 4 << 20
SLOWEST = 2e6  # bytes a second, for which a long write or read is given time
HEADER_BYTES = 1024  # kept free in each message
_FIRST, _LAST = 1, 2  # flags in the first byte of a part

Write = tuple[str, bytes]  # subject and body


class RefusedError(UnavailableError):
    def __init__(self, error: dict[str, Any]) -> None:
        super().__init__(error.get("description", "refused"))
        self.code = error.get("err_code")


class Stored(NamedTuple):
    sequence: int  # its number in the JetStream stream
    body: bytes
    parts: int = 1  # the messages that it came in


class Last(NamedTuple):
    sequence: int = 0
    body: bytes = b""
    headers: bytes = b""


class JetStream:
    """All but `scan` and `latest` try once, and raise UnavailableError."""

    def __init__(self, connection: Connection) -> None:
        self.connection, self.retry = connection, connection.retry

    @property
    def largest_value(self) -> int:
        """The bytes that fit in one batch."""
        return BATCH_MESSAGES * self._part_bytes

    @property
    def _part_bytes(self) -> int:
        return self.connection.max_payload - HEADER_BYTES

    async def api(self, call: str, **arguments: Any) -> dict[str, Any]:
        body = msgspec.json.encode(arguments) if arguments else b""
        return _answer(await self.connection.request(f"$JS.API.{call}", body))

    async def put(self, writes: list[Write], headers: dict[str, str] | None = None) -> int:
        """As an atomic batch. The last one gets `headers`, and its sequence number is given.

        A server without replicas whose store fills meanwhile keeps the first ones, and is silent.
        """
        *others, (subject, body) = writes
        if others:
            batch = secrets.token_hex(8)
            for number, (other, content) in enumerate(others, 1):
                await self.connection.publish(other, content, "", _in_batch(batch, number))
            headers = _in_batch(batch, len(writes)) | {"Nats-Batch-Commit": "1"} | (headers or {})
        seconds = TIMEOUT + sum(len(content) for _, content in writes) / SLOWEST
        return int(_answer(await self.connection.request(subject, body, headers, seconds))["seq"])

    async def last(self, stream: str, subject: str) -> Last:
        """From the stream's leader, and so never out of date."""
        try:
            found = (await self.api(f"STREAM.MSG.GET.{stream}", last_by_subj=subject))["message"]
        except RefusedError as error:
            if error.code == NO_MESSAGE:
                return Last()
            raise
        return Last(found["seq"], *(base64.b64decode(found.get(k, "")) for k in ("data", "hdrs")))

    async def page(
        self, stream: str, subjects: str, after: int, most_bytes: int = PAGE_BYTES
    ) -> tuple[list[Stored], bool]:
        """The next messages, and whether there are more. Any replica answers, and it may lag."""
        asked = {"seq": after + 1, "next_by_subj": subjects}
        body = msgspec.json.encode(asked | {"batch": PAGE_MESSAGES, "max_bytes": most_bytes})
        found: list[Stored] = []
        async with self.connection.asking(
            f"$JS.API.DIRECT.GET.{stream}", body, seconds=TIMEOUT + most_bytes / SLOWEST
        ) as replies:
            while True:
                reply = await replies.get()
                code, headers = status(reply), reply.headers or {}
                if code == "404":
                    return found, False
                if code not in (None, "204"):
                    raise UnavailableError(f"no replica of {stream} can be read (status {code})")
                if int(headers["Nats-Last-Sequence"]) != (found[-1].sequence if found else 0):
                    return found, True  # one was lost on its way
                if code:
                    return found, headers["Nats-Num-Pending"] != "0"
                found.append(Stored(int(headers["Nats-Sequence"]), reply.data))

    async def scan(
        self, stream: str, subjects: str, after: int, until: int, page_bytes: int = PAGE_BYTES
    ) -> AsyncIterator[list[Stored]]:
        """Whole values, a page at a time, up to a message that is known to be at `until`."""
        parts = Parts()
        while after < until:
            read = partial(self._next_page, stream, subjects, after, page_bytes)
            page = await self.retry("read the saved state", read)
            after = page[-1].sequence
            yield list(parts.join(page))

    async def latest(self, stream: str, subjects: str, after: int = 0) -> list[Stored]:
        """All whole values, of subjects that another node may be writing."""
        found: list[Stored] = []
        more = True
        while more:
            read = partial(self.page, stream, subjects, found[-1].sequence if found else after)
            page, more = await self.retry("read the saved state", read)
            found += page
        return list(Parts().join(found))

    async def purge(self, stream: str, subjects: str, before: int) -> None:
        if before > 1:  # to the server, 0 means all
            await self.api(f"STREAM.PURGE.{stream}", filter=subjects, seq=before)

    def cut(self, value: bytes) -> list[bytes]:
        """Into the parts that `Parts` joins."""
        size = self._part_bytes
        starts = range(0, len(value), size)
        return [
            bytes((_FIRST * (at == 0) | _LAST * (at == starts[-1]),)) + value[at : at + size]
            for at in starts
        ]

    async def _next_page(
        self, stream: str, subjects: str, after: int, most_bytes: int
    ) -> list[Stored]:
        page, _ = await self.page(stream, subjects, after, most_bytes)
        if not page:
            raise UnavailableError("a replica is behind")
        return page


class Parts:
    """Passes over other messages, and what is left of a value that was replaced or purged."""

    def __init__(self) -> None:
        self._open: list[bytes] = []

    def join(self, messages: Iterable[Stored]) -> Iterator[Stored]:
        """A value has the sequence of its last part."""
        for sequence, body, _ in messages:
            if not body or body[0] > _FIRST | _LAST:
                continue
            if body[0] & _FIRST:
                self._open = [body[1:]]
            elif self._open:
                self._open.append(body[1:])
            if body[0] & _LAST and self._open:
                parts, self._open = self._open, []
                yield Stored(sequence, b"".join(parts), len(parts))


def in_batches(units: list[list[Write]]) -> list[list[Write]]:
    """At least one batch. A unit is never cut, so one that is too large has a batch to itself."""
    batches: list[list[Write]] = [[]]
    size = 0
    for unit in units:
        unit_bytes = sum(len(body) for _, body in unit)
        too_much = len(batches[-1]) + len(unit) > BATCH_MESSAGES or size + unit_bytes > BATCH_BYTES
        if batches[-1] and too_much:
            batches.append([])
            size = 0
        batches[-1] += unit
        size += unit_bytes
    return batches


def following(sequence: int) -> dict[str, str]:
    """Headers for a write that is refused unless its subject's last message is at `sequence`."""
    return {"Nats-Expected-Last-Subject-Sequence": str(sequence)}


def _in_batch(batch: str, number: int) -> dict[str, str]:
    return {"Nats-Batch-Id": batch, "Nats-Batch-Sequence": str(number)}


def _answer(reply: Msg) -> dict[str, Any]:
    answer: dict[str, Any] = msgspec.json.decode(reply.data)
    if "error" in answer:
        raise RefusedError(answer["error"])
    return answer
