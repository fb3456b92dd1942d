"""All that the pipeline needs of the place where its log and its snapshots are kept."""

from collections.abc import AsyncIterator
from typing import NamedTuple, Protocol

from msgspec import Struct

from rtident.service.log.entries import Entry, Waiting
from rtident.service.log.ingest_state import Changes, IngestState
from rtident.service.mqtt.outbox import Message

#: Of the saved format. It rises with the log, the snapshots and `online.saved.envelope.VERSION`.
VERSION = 3


class Logged(Struct, gc=False):
    """One write, as it is read back. Its entries have the positions from `first` on."""

    first: int
    last: int  # no later write has a position up to this one
    entries: list[Entry]
    size: int  # in bytes


class Snapshot(Struct, omit_defaults=True):
    """One stream, with all of its entries up to `position`: in `state`, or else in `waiting`."""

    name: str
    position: int
    seq: int = 0
    seen: float = 0.0  # the arrival of its last message, in Unix seconds
    state: bytes = b""  # empty if it has no model
    old_name: str | None = None
    waiting: list[Waiting] = []
    removed: bool = False  # the entries up to `position` must not bring it back
    moved: bool = False  # it is as it came from a state folder


class LogProgress(NamedTuple):
    """Two positions in a partition's log."""

    saved: int = 0  # the snapshots include every entry up to here
    published: int = 0  # every record that came of the entries up to here is safe


class IngestLog(Protocol):
    """The log, for the one that writes an MQTT session's samples into it."""

    @property
    def ingest_state(self) -> IngestState:
        """As of the last write."""

    @property
    def largest_message(self) -> float:
        """The bytes of entries that one MQTT message may give."""

    async def append(self, entries: list[Entry], changes: Changes) -> None:
        """All or nothing, and once only. Returns when they would outlive this process."""


class PartitionLog(Protocol):
    """The log, for the one that runs a partition's entries."""

    @property
    def first_end(self) -> int:
        """Where it ended when it was opened."""

    @property
    def behind(self) -> bool:
        """Whether `follow` knows of entries that it has not given yet."""

    async def end(self) -> int: ...

    def scan(self, after: int, until: int) -> AsyncIterator[list[Logged]]:
        """The writes between two positions, a bounded page at a time."""

    def follow(self, after: int) -> AsyncIterator[list[Logged]]:
        """The same, for ever."""

    def submit(self, entry: Entry) -> None:
        """Append an entry as soon as can be, after those that were submitted before it."""

    async def trim(self, position: int) -> None:
        """The entries up to here are no longer needed."""


async def entries_between(
    log: PartitionLog, after: int, until: int
) -> AsyncIterator[tuple[int, Entry]]:
    """One by one, with their positions."""
    async for page in log.scan(after, until):
        for logged in page:
            for numbered in enumerate(logged.entries, logged.first):
                yield numbered


class SnapshotStore(Protocol):
    """A partition's snapshots and its progress. A write that fails raises OSError."""

    @property
    def progress(self) -> LogProgress: ...

    @property
    def index(self) -> list[Snapshot]:
        """The streams that can be listed at once, without their states. It may be empty."""

    @property
    def unsent(self) -> list[Message] | None:
        """What `keep_unsent` was last given; None if this store does not keep messages."""

    def read(self) -> AsyncIterator[list[Snapshot]]:
        """A bounded page at a time. Of two with one name, the later counts."""

    async def write(self, snapshots: list[Snapshot]) -> None:
        """Each one whole or not at all."""

    async def commit(self, progress: LogProgress) -> None:
        """Also deletes the snapshots of removed streams that `progress.saved` has passed."""

    async def keep_unsent(self, messages: list[Message]) -> None:
        """In place of those that were kept before."""
