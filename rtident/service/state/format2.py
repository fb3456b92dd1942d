"""Turns a journal of format 2 (release 0.2.0) into today's. The classes here are frozen.

That journal has messages as they were received, and then the batches in which workers took them.
The batches, in their order, become the new entries, followed by the messages that still waited.
"""

import contextlib
import math
from collections import defaultdict, deque
from pathlib import Path

import msgspec
from msgspec import Struct
from pydantic import ValidationError

from rtident.payloads.sample import Reading
from rtident.service.log import entries
from rtident.service.log.columns import pack
from rtident.service.log.ingest_state import Changes, IngestState, Receipt
from rtident.service.log.storage import VERSION
from rtident.service.logger import logger
from rtident.service.mqtt.outbox import Message
from rtident.service.settings import Settings
from rtident.service.state import files, records, segments
from rtident.service.state.checkpoint import Checkpoint

DECODER_FILE = "decoder.json"

_Received = tuple[Reading, float, int]  # a message with its arrival and its number


class _BatchJob(Struct, array_like=True, tag=True):
    stream: str


class _Took(_BatchJob, tag=0):
    """`count` messages from the number `first` on. Older ones that no batch took were shed."""

    first: int
    count: int
    seq: int


class _StartWork(_BatchJob, tag=2):
    pass


class _Accept(_BatchJob, tag=3):
    answer: bytes


class _Forget(_BatchJob, tag=4):
    """The stream was removed, or else only its model was reset."""


class _Inherit(_BatchJob, tag=5):
    old: str


class _JournalItem(Struct, array_like=True, tag=True):
    pass


class _Started(_JournalItem, tag=0):
    version: int
    settings: bytes
    lists_all_waiting: bool  # in the next item


class _Messages(_JournalItem, tag=1):
    received: list[_Received]
    receipts: list[Receipt]


class _Learned(_JournalItem, tag=2):
    decoder: bytes


class _Answered(_JournalItem, tag=3):
    number: int
    serial: int  # as the checkpoint has it for each stream
    jobs: list[_Took | _StartWork | _Accept | _Forget | _Inherit]


class _PublishedUpTo(_JournalItem, tag=4):
    number: int
    unsent: list[Message] = []


_decode = msgspec.msgpack.Decoder(
    list[_Started | _Messages | _Learned | _Answered | _PublishedUpTo]
).decode


def upgrade(folder: Path, checkpoint: Checkpoint) -> None:
    """The new journal is written last and at one go, so after a crash this can run again."""
    found = segments.find(folder)
    firsts = {path: next(segments.read(path), None) for path in found.values()}
    old = [path for path, body in firsts.items() if body and _is_format2(body)]
    converted = any(body and not _is_format2(body) for body in firsts.values())
    if not converted and (old or (folder / DECODER_FILE).exists()):
        journal = _Conversion(checkpoint)
        journal.read_decoder(folder / DECODER_FILE)
        for path in old:
            for body in segments.read(path, report=True):
                journal.read(body)
        journal.write(segments.path_of(folder, max(found, default=0) + 1))
    for path in (*old, folder / DECODER_FILE):
        with contextlib.suppress(FileNotFoundError):
            path.unlink()


def _is_format2(body: bytes) -> bool:
    """Its frames are short arrays of arrays, where today's begin with a number."""
    return len(body) > 1 and body[0] >> 4 == body[1] >> 4 == 0x9


class _Conversion:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self._serials = {snapshot.name: snapshot.position for snapshot in checkpoint.index()}
        self._floor = max(self._serials.values(), default=0)
        self._settings = b"{}"
        self._rule_ids: list[int] = []
        self._ingest = IngestState()
        self._waiting: dict[str, deque[_Received]] = defaultdict(deque)
        self._entries: list[entries.Entry] = []
        self._counts = {0: 0}  # of the entries so far, after the batch with each number
        self._removals: dict[str, int] = {}  # the index of a Remove that may prove to be a reset
        self._sent = _PublishedUpTo(0)

    def read_decoder(self, path: Path) -> None:
        try:
            self._ingest.apply(Changes(decoder=path.read_bytes()))
        except FileNotFoundError:
            return
        except (OSError, ValueError, msgspec.DecodeError) as error:
            logger.error("cannot read %s (%s); what it held is learned again", path, error)

    def read(self, body: bytes) -> None:
        try:
            items = _decode(body)
        except msgspec.DecodeError:
            raise records.later_release() from None
        for item in items:
            match item:
                case _Started():
                    self._start(item)
                case _Messages():
                    for received in item.received:
                        self._waiting[received[0].stream].append(received)
                    self._ingest.apply(Changes(item.receipts))
                case _Learned():
                    self._ingest.apply(Changes(decoder=item.decoder))
                case _Answered():
                    for job in item.jobs:
                        self._convert(job, item.serial)
                    self._counts[item.number] = len(self._entries)
                case _PublishedUpTo():
                    self._sent = item

    def write(self, path: Path) -> None:
        for name, queue in self._waiting.items():
            if queue:
                self._keep_seq(name)
                self._entries += map(self._packed, queue)
        sent = max(count for number, count in self._counts.items() if number <= self._sent.number)
        frames = [records.encode(records.Header(VERSION, self._settings, self._floor + sent))]
        for position, entry in enumerate(self._entries, self._floor + 1):
            frames.append(records.encode(records.Appended(position, [entry])))
        if self._sent.unsent:
            unsent = self._checkpoint.unsent() + self._sent.unsent
            self._checkpoint.replace_unsent(dict.fromkeys(unsent))
        records.write_ingest(path.parent, self._ingest.as_changes(), 0)
        files.replace_file(path, b"".join(map(segments.framed, frames)))

    def _start(self, started: _Started) -> None:
        if started.version > VERSION:
            raise records.later_release()
        if not (self._entries or any(self._waiting.values())):
            self._settings = started.settings
            with contextlib.suppress(ValidationError):
                rules = Settings(**msgspec.json.decode(started.settings)).source
                self._rule_ids = entries.rule_ids(rules)
        if started.lists_all_waiting:
            self._waiting.clear()
            self._ingest.receipts.clear()

    def _convert(self, job: _BatchJob, serial: int) -> None:
        name = job.stream
        taken = self._take(job) if isinstance(job, _Took) else []
        if serial <= self._serials.get(name, -1):  # its snapshot has this
            return
        match job:
            case _Took():
                if job.seq:
                    self._keep_seq(name)
                    if name not in self._serials:  # its snapshot was lost, but not its `seq`
                        self._entries.append(entries.Load(name, job.seq, 0.0, b""))
                self._serials.setdefault(name, 0)
                self._removals.pop(name, None)
                self._entries += map(self._packed, taken)
            case _StartWork():
                self._entries.append(entries.StartWork(name))
            case _Accept():
                self._entries.append(entries.Accept(name, job.answer))
            case _Forget():
                self._removals[name] = len(self._entries)
                self._entries.append(entries.Remove(name, math.inf))
            case _Inherit() if old := self._checkpoint.load(job.old):
                self._entries.append(entries.Load(name, old.seq, old.seen, old.state))
                self._entries.append(entries.Remove(old.name, math.inf, withdraw=False))

    def _keep_seq(self, name: str) -> None:
        """The stream goes on, so it was only its model that was forgotten."""
        if name in self._removals:
            self._entries[self._removals.pop(name)] = entries.Forget(name)

    def _take(self, job: _Took) -> list[_Received]:
        queue = self._waiting[job.stream]
        while queue and queue[0][2] < job.first:
            queue.popleft()
        if not queue or queue[0][2] != job.first:  # the journal is damaged
            return []
        return [queue.popleft() for _ in range(min(job.count, len(queue)))]

    def _packed(self, received: _Received) -> entries.PackedSamples:
        reading, arrival, _ = received
        known = reading.rule is not None and reading.rule < len(self._rule_ids)
        return pack(reading, arrival, self._rule_ids[reading.rule or 0] if known else None)
