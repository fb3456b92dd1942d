"""Around every format: MAGIC, one byte of version, four of CRC-32, and the body. No pickle.

From format 3 on, the body is compressed.
"""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import zstandard

from rtident.errors import RtidentError
from rtident.online.saved import format1, format2, packing

MAGIC = b"rtident"
#: Each gives the tree of the latest format.
READERS: dict[int, Callable[[memoryview], Any]] = {
    1: lambda body: format2.upgraded(format1.read(body)),
    2: lambda body: format2.upgraded(packing.read(body)),
    3: packing.read,
}
VERSION = max(READERS)
FIRST_COMPRESSED = 3
_HEADER = len(MAGIC) + 5
LEVEL = 1  # of Zstandard. It finds the runs of zeros, and higher ones find little else in floats.
LARGEST = 1 << 30  # bytes of a body, far above what the longest window with all inputs takes
# What reading a body raises if its parts do not fit together.
_MISFITS = (
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError),
    *(msgspec.DecodeError, zstandard.ZstdError),
)


class StateError(RtidentError):
    """The bytes are damaged, or are not a stream's state."""


class NewerStateError(RtidentError):
    """The bytes are from a later release, and may be perfectly good."""


def seal(tree: Any) -> bytes:
    return wrapped(VERSION, packing.write(tree))


@contextmanager
def opened(state: bytes) -> Iterator[Any]:
    """Gives the tree. If it turns out not to fit together, that is a StateError too."""
    try:
        version, body = unwrapped(state)
        yield READERS[version](body)
    except _MISFITS as error:
        raise StateError(f"the saved state is damaged: {error}") from None


def wrapped(version: int, body: bytes) -> bytes:
    if version >= FIRST_COMPRESSED:
        body = zstandard.compress(body, LEVEL)
    return b"".join((MAGIC, bytes([version]), zlib.crc32(body).to_bytes(4, "little"), body))


def unwrapped(state: bytes) -> tuple[int, memoryview]:
    """The format, and the body as its reader takes it."""
    if len(state) < _HEADER or not state.startswith(MAGIC):
        raise StateError("these bytes are not the saved state of a stream")
    version, body = state[len(MAGIC)], memoryview(state)[_HEADER:]
    if version > VERSION:
        raise NewerStateError(
            f"the state has format {version} and this release reads up to {VERSION}: "
            "upgrade rtident"
        )
    if zlib.crc32(body).to_bytes(4, "little") != state[_HEADER - 4 : _HEADER]:
        raise StateError("the saved state is damaged: its checksum is wrong")
    return version, memoryview(_decompressed(body)) if version >= FIRST_COMPRESSED else body


def _decompressed(body: memoryview) -> bytes:
    if not 0 <= zstandard.frame_content_size(body) <= LARGEST:
        raise ValueError("it claims to be larger than any stream")
    return zstandard.decompress(body)
