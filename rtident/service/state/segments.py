"""The journal's files. Each is a run of frames, and a frame has a length and a checksum.

Zeros fill the rest of a file's last page.
"""

import contextlib
import re
import shutil
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from rtident.errors import RtidentError
from rtident.service.logger import logger
from rtident.service.state.set_aside import damaged_name

_HEADER = struct.Struct("<II")
_NAME = re.compile(r"journal-([0-9]+)\.log")


def find(folder: Path) -> dict[int, Path]:
    """By their numbers, in order."""
    named = ((_NAME.fullmatch(path.name), path) for path in folder.glob("journal-*"))
    return dict(sorted((int(name[1]), path) for name, path in named if name))


def path_of(folder: Path, number: int) -> Path:
    return folder / f"journal-{number:08}.log"


def framed(body: bytes) -> bytes:
    return _HEADER.pack(len(body), zlib.crc32(body)) + body


def read(path: Path, report: bool = False) -> Iterator[bytes]:
    """The bodies of the whole frames. With `report`, damage is logged and the file is copied.

    The last write may be torn: nothing was acknowledged on it, unless the power failed.
    """
    try:
        content = path.read_bytes()
    except OSError as error:
        raise RtidentError(f"cannot read {path}: {error.strerror}") from None
    start = whole = 0
    damaged = False
    while start + _HEADER.size <= len(content):
        length, checksum = _HEADER.unpack_from(content, start)
        body = content[start + _HEADER.size : start + _HEADER.size + length]
        if not 0 < length == len(body):
            break
        damaged |= whole < start
        start += _HEADER.size + length
        if zlib.crc32(body) == checksum:
            whole = start
            yield body
    if report and damaged:
        aside = damaged_name(path)
        with contextlib.suppress(OSError):
            shutil.copyfile(path, aside)
        logger.error("%s is damaged; kept as %s, and its whole entries are used", path, aside.name)
    elif report and (torn := len(content[whole:].rstrip(b"\0"))):
        logger.warning("%s ends in %d bytes of a write that was cut short", path, torn)
