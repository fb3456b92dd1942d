"""The journal: a single daemon's log, as files in its state folder.

An append is one system call, and the files are synced to the disk once a second. While the disk
is full, appends are kept in memory and read back from there, so predictions go on.
"""

import asyncio
import contextlib
import logging
import math
import os
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass
from pathlib import Path

from rtident.service.log.entries import Entry
from rtident.service.log.ingest_state import NO_CHANGES, Changes
from rtident.service.log.storage import VERSION, Logged
from rtident.service.logger import Throttle
from rtident.service.state import files, records, segments
from rtident.service.state.records import Appended, Header, Published
from rtident.service.waiting import in_background

SYNC_SECONDS = 1.0  # the most that a power cut loses
SEGMENT_BYTES = 1 << 20  # a file is read, and deleted, as a whole
PAGE_BYTES = 4096
RECENT_BYTES = 4 << 20  # of the latest appends, which the reader gets without the disk
UNWRITTEN_BYTES = 64 << 20  # kept while the disk is full; past this the oldest are given up


@dataclass
class _Segment:
    path: Path
    last: int = 0  # the last position in it; 0 if it has none
    size: int = 0


class Journal:
    """Both the `IngestLog` and the `PartitionLog`. New positions start above `floor`."""

    largest_message = math.inf

    def __init__(self, folder: Path, floor: int) -> None:
        self._folder = folder
        self.settings: bytes | None = None  # that the last run had
        self.published = 0
        self.behind = False
        self.error: str | None = None  # why it cannot be written
        self.ingest_state, self._end = records.read_ingest(folder)
        self._ingest_saved = self._end  # the position of the ingest's file
        self._trimmed = 0

        found = segments.find(folder)
        self._number = max(found, default=0)
        self._segments = [self._open_segment(path) for path in found.values()]
        # Entries may have been lost whose positions still count as saved or as published.
        self.first_end = self._end = max(self._end, floor, self.published)

        self._handle: int | None = None  # of the last segment
        self._unsynced: set[Path] = set()
        self._unwritten: deque[tuple[int, bytes]] = deque()  # each record with its last position
        self._unwritten_bytes = 0
        self._recent: deque[Logged] = deque()
        self._recent_bytes = 0
        self._grown = asyncio.Event()
        self._saving_ingest = asyncio.Lock()
        self._throttle = Throttle()

    def has_entries_after(self, position: int) -> bool:
        return any(segment.last > position for segment in self._segments)

    @contextlib.asynccontextmanager
    async def writing(self, settings: bytes) -> AsyncIterator[None]:
        """Appends are allowed within this block, and synced during it and at its end."""
        self.settings = settings
        self._write_pending()
        try:
            async with in_background(self._keep_synced()):
                yield
            await self.sync()
        finally:
            self._close_segment()

    async def append(self, entries: list[Entry], changes: Changes) -> None:
        if changes == NO_CHANGES:
            self._append(Appended(self._end + 1, entries))
        else:
            self._append(Appended(self._end + 1, entries, changes))
            self.ingest_state.apply(changes)

    def submit(self, entry: Entry) -> None:
        self._append(Appended(self._end + 1, [entry]))

    def note_published(self, position: int) -> None:
        """It is not worth a sync of its own: if it is lost, some more records come twice."""
        self.published = position
        if self._handle is not None:
            try:
                self._write(records.encode(Published(position)))
            except OSError as error:
                self._fail(error)

    async def end(self) -> int:
        return self._end

    async def scan(self, after: int, until: int) -> AsyncIterator[list[Logged]]:
        bodies: Iterable[bytes]
        while after < until:
            if segment := next((each for each in self._segments if each.last > after), None):
                bodies, last = segments.read(segment.path), segment.last
            else:
                bodies, last = self._unwritten_after(after)
            # In a thread, so that the loop goes on feeding the workers.
            yield await asyncio.to_thread(_writes_among, bodies, after, min(last, until))
            after = last

    async def follow(self, after: int) -> AsyncIterator[list[Logged]]:
        while True:
            if after == self._end:
                self._grown.clear()
                await self._grown.wait()
            end, recent = self._end, self._recent
            self._recent, self._recent_bytes = deque(), 0
            if recent and recent[0].first <= after + 1:
                yield [logged for logged in recent if logged.first > after]
            else:
                self.behind = True
                async for page in self.scan(after, end):
                    yield page
                self.behind = False
            after = end

    async def trim(self, position: int) -> None:
        if position <= self._trimmed:
            return
        self._trimmed = position
        await self._save_ingest()  # if there is no room for it, deleting may make some
        while self._unwritten and self._unwritten[0][0] <= position:
            self._forget_unwritten()
        if self._handle is not None and self._segments[-1].last <= position:
            self._close_segment()
            self._write_pending()
        open_now = self._segments[-1] if self._handle is not None else None
        for segment in [each for each in self._segments if each.last <= position]:
            if segment is not open_now:
                self._delete(segment)

    async def sync(self) -> None:
        """Also tries again whatever could not be written."""
        if self.error:
            self._write_pending()
        if self._ingest_saved < self._trimmed:
            await self._save_ingest()
        for path in list(self._unsynced):
            self._unsynced.discard(path)
            try:
                await asyncio.to_thread(files.sync, path)
            except FileNotFoundError:  # it was trimmed meanwhile
                continue
            except OSError as error:
                self._fail(error)

    def _open_segment(self, path: Path) -> _Segment:
        segment = _Segment(path)
        for body in segments.read(path, report=True):
            match record := records.decode(body):
                case Header():
                    self.settings, self.published = record.settings, record.published
                case Published():
                    self.published = record.position
                case Appended():
                    records.check_tables(record)
                    segment.last = record.logged(0).last
                    if record.changes and record.first > self._ingest_saved:
                        self.ingest_state.apply(record.changes)
        self._end = max(self._end, segment.last)
        return segment

    def _append(self, record: Appended) -> None:
        body = records.encode(record)
        logged = record.logged(len(body))
        self._end = logged.last

        self._unwritten.append((logged.last, body))
        self._unwritten_bytes += len(body)
        if not self.error:
            self._write_pending()
        while self._unwritten_bytes > UNWRITTEN_BYTES and len(self._unwritten) > 1:
            self._forget_unwritten()

        self._recent.append(logged)
        self._recent_bytes += logged.size
        while self._recent_bytes > RECENT_BYTES:
            self._recent_bytes -= self._recent.popleft().size
        self._grown.set()

    def _write_pending(self) -> None:
        try:
            if self._handle is None:
                self._start_segment()
            while self._unwritten:
                if self._segments[-1].size > SEGMENT_BYTES:
                    self._start_segment()
                last, body = self._unwritten[0]
                self._write(body)
                self._segments[-1].last = last
                self._unsynced.add(self._segments[-1].path)
                self._forget_unwritten()
        except OSError as error:
            self._fail(error)
            return
        if self.error:
            self.error = None
            self._throttle.log(logging.INFO, "again", "the journal is being written again")

    def _start_segment(self) -> None:
        assert self.settings is not None
        self._close_segment()
        self._number += 1
        path = segments.path_of(self._folder, self._number)
        self._handle = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
        self._segments.append(_Segment(path))
        self._unsynced.add(self._folder)
        self._write(records.encode(Header(VERSION, self.settings, self.published)))
        for segment in self._segments[:-1]:
            if not segment.last:  # the new header says all that it did
                self._delete(segment)

    def _write(self, body: bytes) -> None:
        assert self._handle is not None
        segment, frame = self._segments[-1], segments.framed(body)
        start, segment.size = segment.size, segment.size + len(frame)
        # A frame that enters a new page fills it with zeros. So the file's length changes only once
        # for each page, and most syncs write that page alone, and no record of the file system's.
        if len(frame) > -start % PAGE_BYTES:
            frame += bytes(-segment.size % PAGE_BYTES)
        position = start
        while position < segment.size:
            position += os.pwrite(self._handle, frame[position - start :], position)

    def _close_segment(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            with contextlib.suppress(OSError):
                os.close(handle)

    def _delete(self, segment: _Segment) -> None:
        self._segments.remove(segment)
        with contextlib.suppress(OSError):
            segment.path.unlink()

    def _fail(self, error: OSError) -> None:
        """The segment may end in a torn frame, so it takes no more."""
        if self._handle is not None and not self._segments[-1].last:
            self._delete(self._segments[-1])
        self._close_segment()
        if not self.error:
            message = "cannot write the journal (%s); predictions go on, but a crash loses samples"
            self._throttle.error("journal", message, error.strerror or error)
        self.error = error.strerror or str(error)

    def _forget_unwritten(self) -> None:
        _, body = self._unwritten.popleft()
        self._unwritten_bytes -= len(body)

    def _unwritten_after(self, position: int) -> tuple[list[bytes], int]:
        """About a segment's worth of records, and the last position that they cover."""
        bodies, size = [], 0
        for last, body in self._unwritten:
            if last > position:
                bodies.append(body)
                size += len(body)
                if size > SEGMENT_BYTES:
                    return bodies, last
        return bodies, self._end

    async def _save_ingest(self) -> None:
        whole, position = self.ingest_state.as_changes(), self._end
        try:
            async with self._saving_ingest:
                await asyncio.to_thread(records.write_ingest, self._folder, whole, position)
        except OSError as error:
            self._fail(error)
        else:
            self._ingest_saved = position

    async def _keep_synced(self) -> None:
        while True:
            began = time.monotonic()
            await self.sync()
            await asyncio.sleep(SYNC_SECONDS - (time.monotonic() - began))


def _writes_among(bodies: Iterable[bytes], after: int, until: int) -> list[Logged]:
    found = []
    for body in bodies:
        record = records.decode(body)
        if isinstance(record, Appended) and after < record.first <= until:
            found.append(record.logged(len(body)))
    return found
