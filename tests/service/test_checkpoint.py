"""The checkpoint file by itself."""

import contextlib
import random
import sqlite3
import sys

import psutil
import pytest

from rtident import Stream, StreamOptions
from rtident.service.log.storage import Snapshot
from rtident.service.state.checkpoint import APPLICATION, Checkpoint


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's count of written bytes")
def test_replacing_snapshots_writes_each_page_once(tmp_path):
    checkpoint, chance, size = Checkpoint(tmp_path), random.Random(0), 100_000

    def save_all(position):
        for first in range(0, 64, 16):
            names = map(str, range(first, first + 16))
            checkpoint.save(
                Snapshot(name, position, state=chance.randbytes(size)) for name in names
            )

    save_all(1)
    before = psutil.Process().io_counters().write_chars
    save_all(2)
    assert psutil.Process().io_counters().write_chars - before < 1.25 * 64 * size
    assert [snapshot.position for snapshot in checkpoint.index()] == [2] * 64
    assert checkpoint.path.stat().st_size < 1.4 * 64 * size


def test_a_removed_stream_is_remembered_until_the_log_has_passed_it(tmp_path):
    checkpoint, removed = Checkpoint(tmp_path), Snapshot("a", 9, removed=True)
    checkpoint.save([Snapshot("a", 5, state=b"model")])
    checkpoint.save([removed])
    checkpoint.commit(8)
    assert checkpoint.page(None) == [removed] and checkpoint.last_position() == 9
    assert checkpoint.index() == [] and checkpoint.load("a") is None
    checkpoint.commit(9)
    assert checkpoint.page(None) == []


def test_an_upgrade_moves_every_stream_over(tmp_path):
    checkpoint, rows = Checkpoint(tmp_path), [(f"{k:03}", k, 1.0, 7, b"%d" % k) for k in range(150)]
    with contextlib.closing(sqlite3.connect(checkpoint.path)) as db, db:
        db.executescript(f"PRAGMA application_id = {APPLICATION}; PRAGMA user_version = 2")
        db.execute("CREATE TABLE streams (name TEXT PRIMARY KEY, seq, seen, serial, state)")
        db.executemany("INSERT INTO streams VALUES (?, ?, ?, ?, ?)", rows)
    checkpoint.upgrade()
    assert [(s.name, s.seq, s.seen, s.position, s.state) for s in checkpoint.page(None)] == rows


def test_a_long_window_that_is_nearly_empty_takes_little_room():
    stream = Stream(inputs=8, options=StreamOptions(window=100_000))
    assert len(stream.to_bytes()) < 100_000
