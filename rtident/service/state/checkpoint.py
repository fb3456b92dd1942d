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

# The large column is last, so that listing the streams reads little. A name is not declared unique,
# since `save` adds the new row before it deletes the old one.
TABLES = """
CREATE TABLE IF NOT EXISTS snapshots (
    name TEXT NOT NULL, position INTEGER NOT NULL, seq INTEGER NOT NULL, seen REAL NOT NULL,
    removed INTEGER NOT NULL, old_name TEXT, waiting BLOB, state BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS names ON snapshots (name);
CREATE INDEX IF NOT EXISTS removals ON snapshots (position) WHERE removed;
CREATE TABLE IF NOT EXISTS progress (only INTEGER PRIMARY KEY, saved INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS unsent (topic TEXT, payload BLOB, qos INTEGER, retain INTEGER);
"""
_INSERT = "INSERT INTO snapshots VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
# Formats 1 and 2 have the table `streams`, where `serial` serves as the position.
_UPGRADE = (
    "INSERT INTO snapshots SELECT name, serial, seq, seen, 0, NULL, NULL, state FROM streams "
    "ORDER BY rowid LIMIT 64",
    "DELETE FROM streams WHERE rowid IN (SELECT rowid FROM streams ORDER BY rowid LIMIT 64)",
)

_decode_waiting = msgspec.msgpack.Decoder(list[Waiting]).decode


class DamagedError(RtidentError):
    pass


class Checkpoint:
    """Each call has a connection of its own, so any thread may use it. A failure raises OSError.

    It keeps a rollback journal, since a write-ahead log cannot even be read on a full disk.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE

    def check(self) -> None:
        """Raise DamagedError, or RtidentError for a format from a later release."""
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

    def upgrade(self) -> None:
        """Move an earlier format's rows over, a few at a time, so that it needs little room.

        From the first step on, the release that wrote the file refuses it.
        """
        while self._select("SELECT 1 FROM sqlite_master WHERE name = 'streams'"):
            with self._writing() as db:
                if not all(db.execute(statement).rowcount for statement in _UPGRADE):
                    db.execute("DROP TABLE streams")

    def index(self) -> list[Snapshot]:
        """Every stream, without its state and its waiting entries; the longest history first."""
        columns = "name, position, seq, seen, old_name"
        rows = self._select(f"SELECT {columns} FROM snapshots WHERE NOT removed ORDER BY -seq")
        return [Snapshot(name, at, seq, seen, old_name=old) for name, at, seq, seen, old in rows]

    def last_position(self) -> int:
        """The latest that any snapshot includes."""
        rows = self._select("SELECT max(position) FROM snapshots")
        return max([self.saved(), *(position or 0 for (position,) in rows)])

    def has_waiting(self) -> bool:
        return bool(self._select("SELECT 1 FROM snapshots WHERE waiting IS NOT NULL LIMIT 1"))

    def saved(self) -> int:
        """As `LogProgress.saved`."""
        return max((saved for (saved,) in self._select("SELECT saved FROM progress")), default=0)

    def load(self, name: str) -> Snapshot | None:
        found = self._snapshots("WHERE name = ? AND NOT removed", name)
        return found[0] if found else None

    def page(self, after: str | None) -> list[Snapshot]:
        """The next snapshots in the order of their names."""
        if after is None:
            return self._snapshots("ORDER BY name")
        return self._snapshots("WHERE name > ? ORDER BY name", after)

    def save(self, snapshots: Iterable[Snapshot]) -> None:
        """Each page is written once.

        SQLite first copies a page to its rollback journal, unless the page was free when the
        transaction began. So the old rows are deleted last, and their pages serve the next time.
        """
        with self._writing() as db:
            replaced = []
            for each in snapshots:
                waiting = msgspec.msgpack.encode(each.waiting) if each.waiting else None
                row = each.name, each.position, each.seq, each.seen, each.removed, each.old_name
                added = db.execute(_INSERT, (*row, waiting, each.state)).lastrowid
                replaced.append((each.name, added))
            db.executemany("DELETE FROM snapshots WHERE name = ? AND rowid < ?", replaced)

    def delete(self, names: Iterable[str]) -> None:
        with self._writing() as db:
            db.executemany("DELETE FROM snapshots WHERE name = ?", [(name,) for name in names])

    def commit(self, saved: int) -> None:
        with self._writing() as db:
            db.execute("REPLACE INTO progress VALUES (0, ?)", (saved,))
            db.execute("DELETE FROM snapshots WHERE removed AND position <= ?", (saved,))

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
        query = f"SELECT * FROM snapshots {clause}"
        found: list[Snapshot] = []
        size = 0
        with _as_os_error(), self._reading() as db:
            for row in _rows(db, query, values):
                name, position, seq, seen, removed, old_name, packed, state = row
                waiting = _decode_waiting(packed) if packed else []
                found.append(
                    Snapshot(name, position, seq, seen, state, old_name, waiting, bool(removed))
                )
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
            db.execute("PRAGMA secure_delete = OFF")  # some builds would write zeros to freed pages
            if db.execute("PRAGMA user_version").fetchone()[0] < VERSION:
                marks = f"PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {VERSION};"
                db.executescript(f"BEGIN IMMEDIATE; {TABLES} {marks} COMMIT;")
            with db:
                db.execute("BEGIN IMMEDIATE")
                yield db


def _rows(db: sqlite3.Connection, query: str, values: tuple[object, ...]) -> Iterable[Any]:
    """A file that has never been written has no tables."""
    return db.execute(query, values) if db.execute("PRAGMA user_version").fetchone()[0] else ()


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise OSError(str(error)) from error
