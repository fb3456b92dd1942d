"""The log as files in the state folder, one for each cut. An entry has a length and a checksum."""

import asyncio
import contextlib
import os
import re
import shutil
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from rtident.errors import RtidentError
from rtident.service.logger import logger
from rtident.service.state import files

_HEADER = struct.Struct("<II")
_NAME = re.compile(r"journal-([0-9]+)\.log")


class FileLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._handle: int | None = None
        self._position = max(self.files(), default=0)
        self._unsynced: set[Path] = set()
        self._syncing = asyncio.Lock()
        self.error: str | None = None

    def files(self) -> dict[int, Path]:
        """By their positions, in order."""
        named = ((_NAME.fullmatch(path.name), path) for path in self._folder.glob("journal-*"))
        return dict(sorted((int(name[1]), path) for name, path in named if name))

    def read(self) -> Iterator[bytes]:
        for path in self.files().values():
            try:
                content = path.read_bytes()
            except OSError as error:
                raise RtidentError(f"cannot read {path}: {error.strerror}") from None
            yield from _entries(content, path)

    def cut(self) -> int:
        self.close()
        self._position += 1
        self._path, self._empty = self._folder / f"journal-{self._position:08}.log", True
        try:
            self._handle = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
            self._unsynced.add(self._folder)
            self.error = None
        except OSError as error:
            self._fail(error)
        return self._position

    def append(self, entry: bytes, then: Callable[[], None]) -> None:
        if self._handle is not None:
            rest = _HEADER.pack(len(entry), zlib.crc32(entry)) + entry
            try:
                while rest:
                    rest = rest[os.write(self._handle, rest) :]
                self._unsynced.add(self._path)
                self._empty = False
            except OSError as error:
                self._fail(error)
        then()

    async def sync(self) -> None:
        async with self._syncing:
            paths, self._unsynced = self._unsynced, set()
            try:
                for path in paths:
                    with contextlib.suppress(FileNotFoundError):  # trimmed meanwhile
                        await asyncio.to_thread(files.sync, path)
            except asyncio.CancelledError:
                self._unsynced |= paths
                raise
            except OSError as error:
                self._fail(error)

    def trim(self, position: int) -> None:
        for number, path in self.files().items():
            if number < position:
                with contextlib.suppress(OSError):
                    path.unlink()

    def close(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            with contextlib.suppress(OSError):
                os.close(handle)

    def _fail(self, error: OSError) -> None:
        self.error = error.strerror or str(error)
        self.close()
        if self._empty:
            with contextlib.suppress(OSError):
                self._path.unlink()


def _entries(content: bytes, path: Path) -> Iterator[bytes]:
    """A last write may be torn: nothing was acknowledged on it, unless the power failed."""
    start = whole = 0
    damaged = False
    while start + _HEADER.size <= len(content):
        length, checksum = _HEADER.unpack_from(content, start)
        entry = content[start + _HEADER.size : start + _HEADER.size + length]
        if not 0 < length == len(entry):
            break
        damaged |= whole < start
        start += _HEADER.size + length
        if zlib.crc32(entry) == checksum:
            whole = start
            yield entry
    if damaged:
        aside = files.set_aside_name(path)
        with contextlib.suppress(OSError):
            shutil.copyfile(path, aside)
        logger.error("%s is damaged; kept as %s, and its whole entries are used", path, aside.name)
    elif whole < len(content):
        logger.warning(
            "%s ends in %d bytes of a write that was cut short", path, len(content) - whole
        )
