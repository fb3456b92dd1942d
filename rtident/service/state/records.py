"""What the journal's frames and the ingest's file hold, as MessagePack. This is a saved format."""

from pathlib import Path

import msgspec
from msgspec import Struct

from rtident.errors import RtidentError
from rtident.service.log.columns import is_whole
from rtident.service.log.entries import Entry, PackedSamples
from rtident.service.log.ingest_state import Changes, IngestState
from rtident.service.log.storage import VERSION, Logged
from rtident.service.logger import logger
from rtident.service.state.files import replace_file

INGEST_FILE = "ingest.msgpack"


class _Record(Struct, array_like=True, tag=True):
    pass


class Header(_Record, tag=0):
    """Opens each file. `settings` are those that records depend on, as JSON."""

    version: int
    settings: bytes
    published: int


class Appended(_Record, tag=1):
    """Entries with the positions from `first` on. If there are none, it takes one position."""

    first: int
    entries: list[Entry]
    changes: Changes | None = None

    def logged(self, size: int) -> Logged:
        return Logged(self.first, self.first + max(len(self.entries) - 1, 0), self.entries, size)


class Published(_Record, tag=2):
    position: int


JournalRecord = Header | Appended | Published

encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(JournalRecord).decode


def decode(body: bytes) -> JournalRecord:
    """The frame's checksum was right, so what cannot be read is from a later release."""
    try:
        record: JournalRecord = _decode(body)
    except msgspec.DecodeError:
        raise later_release() from None
    if isinstance(record, Header) and record.version > VERSION:
        raise later_release()
    return record


def check_tables(record: Appended) -> None:
    """A table that does not fit its description has columns that only a later release knows."""
    if not all(is_whole(entry) for entry in record.entries if type(entry) is PackedSamples):
        raise later_release()


def later_release() -> RtidentError:
    return RtidentError(
        "the journal in the state folder is from a later release: upgrade rtident, or use "
        "another state folder"
    )


def read_ingest(folder: Path) -> tuple[IngestState, int]:
    """With the journal's position up to which it has the changes."""
    state, path = IngestState(), folder / INGEST_FILE
    try:
        position, changes = msgspec.msgpack.decode(path.read_bytes(), type=tuple[int, Changes])
        state.apply(changes)
    except FileNotFoundError:
        position = 0
    except (OSError, ValueError, msgspec.DecodeError) as error:
        logger.error("cannot read %s (%s); what it held is learned again", path, error)
        return IngestState(), 0
    return state, position


def write_ingest(folder: Path, whole: Changes, position: int) -> None:
    replace_file(folder / INGEST_FILE, encode((position, whole)))
