"""The checkpoint: an SQLite file with each stream's snapshot."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from rtident.errors import RtidentError
from rtident.service.log.entries import Waiting
from rtident.service.log.storage import VERSION, Snapshot
from rtident.service.mqtt.outbox import Message

FILE = "checkpoint.sqlite"
APPLICATION = 0x72746964  # "rtid"
LOCK_SECONDS = 60.0  # for which one thread waits while another writes
PAGE_BYTES, PAGE_STREAMS = 8 << 20, 256  # in memory at once, while snapshots are read

# `streams` is as it was in format 1, where `serial` is the snapshot's position. Its large column is
# last, so that listing the streams reads little. Few streams have a row in `details`.
TABLES = """
CREATE TABLE IF NOT EXISTS streams (
    name TEXT PRIMARY KEY, seq INTEGER NOT NULL, seen REAL NOT NULL, serial INTEGER NOT NULL,
    state BLOB NOT NULL
);
CREATE TABLE IF NOT EXISTS details (name TEXT PRIMARY KEY, old_name TEXT, waiting BLOB);
CREATE TABLE IF NOT EXISTS removed (name TEXT PRIMARY KEY, position INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS progress (only INTEGER PRIMARY KEY, saved INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS unsent (topic TEXT, payload BLOB, qos INTEGER, retain INTEGER);
"""
_STREAMS = "FROM streams LEFT JOIN details USING (name)"

_decode_waiting = msgspec.msgpack.Decoder(list[Waiting]).decode


class DamagedError(RtidentError):
    pass


class Checkpoint:
    """Each call has a connection of its own, so any thread may use it. A failure raises OSError.

    It keeps a rollback journal, since a write-ahead log cannot even be read on a full disk.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE

    def check(self) -> int:
        """Gives its format, or 0 if it is new. Raises DamagedError, or refuses a later format."""
        try:
            with self._reading() as db:
                owner, version, tables = (
                    db.execute(f"PRAGMA {name}").fetchone()[0]
                    for name in ("application_id", "user_version", "schema_version")
                )
                if owner != APPLICATION and tables:
                    raise DamagedError("it is some other database")
                if version > VERSION:
                    raise RtidentError(
                        f"{self.path} has format {version}, and this release reads up to "
                        f"{VERSION}: upgrade rtident, or use another state folder"
                    )
                verdict = db.execute("PRAGMA quick_check(1)").fetchone()[0]
        except sqlite3.OperationalError as error:
            raise RtidentError(f"cannot read {self.path}: {error}") from None
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise DamagedError(str(error)) from None
        if verdict != "ok":
            raise DamagedError(" ".join(verdict.split()))
        return int(version)

    def upgrade(self) -> None:
        """Add this format's tables. From then on the release that wrote the file refuses it."""
        with self._writing():
            pass

    def index(self) -> list[Snapshot]:
        """Every stream, without its state and its waiting entries; the longest history first."""
        rows = self._select(f"SELECT name, serial, seq, seen, old_name {_STREAMS} ORDER BY -seq")
        return [Snapshot(name, at, seq, seen, old_name=old) for name, at, seq, seen, old in rows]

    def removed(self) -> list[Snapshot]:
        rows = self._select("SELECT name, position FROM removed")
        return [Snapshot(name, position, removed=True) for name, position in rows]

    def has_waiting(self) -> bool:
        return bool(self._select("SELECT 1 FROM details WHERE waiting IS NOT NULL LIMIT 1"))

    def saved(self) -> int:
        """As `Progress.saved`."""
        return max((saved for (saved,) in self._select("SELECT saved FROM progress")), default=0)

    def load(self, name: str) -> Snapshot | None:
        found = self._snapshots("WHERE name = ?", name)
        return found[0] if found else None

    def page(self, after: str | None) -> list[Snapshot]:
        """The next snapshots in the order of their names."""
        if after is None:
            return self._snapshots("ORDER BY name")
        return self._snapshots("WHERE name > ? ORDER BY name", after)

    def save(self, snapshots: Iterable[Snapshot]) -> None:
        with self._writing() as db:
            for each in snapshots:
                _delete(db, each.name)
                if each.removed:
                    db.execute("INSERT INTO removed VALUES (?, ?)", (each.name, each.position))
                    continue
                row = each.name, each.seq, each.seen, each.position, each.state
                db.execute("INSERT INTO streams VALUES (?, ?, ?, ?, ?)", row)
                if each.old_name or each.waiting:
                    waiting = msgspec.msgpack.encode(each.waiting) if each.waiting else None
                    details = each.name, each.old_name, waiting
                    db.execute("INSERT INTO details VALUES (?, ?, ?)", details)

    def delete(self, names: Iterable[str]) -> None:
        with self._writing() as db:
            for name in names:
                _delete(db, name)

    def commit(self, saved: int) -> None:
        with self._writing() as db:
            db.execute("REPLACE INTO progress VALUES (0, ?)", (saved,))
            db.execute("DELETE FROM removed WHERE position <= ?", (saved,))

    def unsent(self) -> list[Message]:
        """Messages that the broker had not taken when their samples went into a snapshot."""
        rows = self._select("SELECT * FROM unsent ORDER BY rowid")
        return [(topic, payload, qos, bool(retain)) for topic, payload, qos, retain in rows]

    def replace_unsent(self, messages: Iterable[Message]) -> None:
        with self._writing() as db:
            db.execute("DELETE FROM unsent")
            db.executemany("INSERT INTO unsent VALUES (?, ?, ?, ?)", messages)

    def _snapshots(self, clause: str, *values: object) -> list[Snapshot]:
        """At most a page of them."""
        query = f"SELECT name, serial, seq, seen, state, old_name, waiting {_STREAMS} {clause}"
        found: list[Snapshot] = []
        size = 0
        with _as_os_error(), self._reading() as db:
            for name, position, seq, seen, state, old_name, packed in _rows(db, query, values):
                waiting = _decode_waiting(packed) if packed else []
                found.append(Snapshot(name, position, seq, seen, state, old_name, waiting))
                size += len(state)
                if size > PAGE_BYTES or len(found) >= PAGE_STREAMS:
                    break
        return found

    def _select(self, query: str) -> list[Any]:
        with _as_os_error(), self._reading() as db:
            return list(_rows(db, query, ()))

    def _reading(self) -> closing[sqlite3.Connection]:
        path = self.path if self.path.exists() else ":memory:"
        return closing(sqlite3.connect(path, timeout=LOCK_SECONDS))

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with _as_os_error(), closing(sqlite3.connect(self.path, timeout=LOCK_SECONDS)) as db:
            if db.execute("PRAGMA user_version").fetchone()[0] < VERSION:
                marks = f"PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {VERSION};"
                db.executescript(f"BEGIN IMMEDIATE; {TABLES} {marks} COMMIT;")
            with db:
                db.execute("BEGIN IMMEDIATE")
                yield db


def _rows(db: sqlite3.Connection, query: str, values: tuple[object, ...]) -> Iterable[Any]:
    """A file that has never been written has no tables."""
    return db.execute(query, values) if db.execute("PRAGMA user_version").fetchone()[0] else ()


def _delete(db: sqlite3.Connection, name: str) -> None:
    for table in ("streams", "details", "removed"):
        db.execute(f"DELETE FROM {table} WHERE name = ?", (name,))


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise OSError(str(error)) from error
