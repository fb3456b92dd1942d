"""The journal by itself: what is appended comes back, through crashes, damage and a full disk."""

import asyncio
import contextlib
import resource

import pytest

from rtident.errors import RtidentError
from rtident.payloads.decoder import Decoder
from rtident.payloads.state import DecoderState
from rtident.service.ingest.receipts import Receipts
from rtident.service.log.entries import Accept
from rtident.service.log.ingest_state import NO_CHANGES, Changes
from rtident.service.log.storage import entries_between
from rtident.service.state import journal as journals
from rtident.service.state import segments
from rtident.service.state.journal import Journal


def in_a_loop(test):
    return lambda tmp_path, monkeypatch: asyncio.run(test(tmp_path, monkeypatch))


@contextlib.asynccontextmanager
async def opened(folder, floor=0):
    journal = Journal(folder, floor)
    async with journal.writing(b"{}"):
        yield journal


@contextlib.contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


async def written(folder, *words):
    async with opened(folder) as journal:
        for word in words:
            journal.submit(Accept("stream", word))
    return list(segments.find(folder).values())[-1]


async def words_in(journal):
    return [entry.answer async for _, entry in entries_between(journal, 0, await journal.end())]


@in_a_loop
async def test_a_write_that_is_torn_anywhere_costs_only_itself(tmp_path, _):
    whole = (path := await written(tmp_path, b"first", b"second")).read_bytes().rstrip(b"\0")
    await written(tmp_path, b"next run")
    for size in range(whole.index(b"first") + 6, len(whole)):
        for zeros in (0, 64):
            path.write_bytes(whole[:size] + bytes(zeros))
            assert await words_in(Journal(tmp_path, 0)) == [b"first", b"next run"]
    assert not list(tmp_path.glob("*.damaged-*"))


@in_a_loop
async def test_a_file_grows_by_whole_pages_and_its_zeros_are_no_torn_write(tmp_path, monkeypatch):
    words, sizes = [bytes([k]) * 100 for k in range(1, 100)], set()
    async with opened(tmp_path) as journal:
        for word in words:
            journal.submit(Accept("stream", word))
            sizes |= {path.stat().st_size for path in segments.find(tmp_path).values()}
    assert sizes == {4096, 8192, 12288, 16384}
    monkeypatch.setattr(segments.logger, "warning", pytest.fail)
    assert await words_in(Journal(tmp_path, 0)) == words


@in_a_loop
async def test_a_damaged_entry_is_passed_over_and_its_file_kept(tmp_path, _):
    path = await written(tmp_path, b"first", b"second", b"third")
    path.write_bytes(damaged := path.read_bytes().replace(b"second", b"sec0nd"))
    assert await words_in(Journal(tmp_path, 0)) == [b"first", b"third"]
    assert [file.read_bytes() for file in tmp_path.glob("*.damaged-*")] == [damaged]


@in_a_loop
async def test_a_new_entry_never_gets_a_position_that_counts_as_published(tmp_path, _):
    async with opened(tmp_path) as journal:
        journal.submit(Accept("stream", b"lost"))
        journal.note_published(1)
    [path] = segments.find(tmp_path).values()
    path.write_bytes(path.read_bytes().replace(b"lost", b"l0st"))
    assert Journal(tmp_path, 0).first_end == 1


@in_a_loop
async def test_what_a_full_disk_refuses_is_read_from_memory_and_written_later(tmp_path, _):
    words = [b"fits", b"is cut short" * 10, b"waits"]
    async with opened(tmp_path) as journal:
        with files_limited_to(80):
            for word in words:
                journal.submit(Accept("stream", word))
            await journal.sync()
            assert journal.error and await words_in(journal) == words
            assert await words_in(Journal(tmp_path, 0)) == words[:1]
        await journal.sync()
        assert journal.error is None and await words_in(Journal(tmp_path, 0)) == words


@in_a_loop
async def test_that_memory_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "UNWRITTEN_BYTES", 2500)
    words = [bytes([k]) * 1000 for k in range(5)]
    async with opened(tmp_path) as journal:
        with files_limited_to(0):
            for word in words:
                journal.submit(Accept("stream", word))
        assert await words_in(journal) == words[-2:]


@in_a_loop
async def test_a_reader_that_is_far_behind_catches_up_from_the_files(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "RECENT_BYTES", 300)
    monkeypatch.setattr(journals, "SEGMENT_BYTES", 200)
    words, found = [bytes([k]) * 50 for k in range(40)], []
    async with opened(tmp_path) as journal:
        pages = journal.follow(0)
        for first, end in (0, 2), (2, 38), (38, 40):
            for word in words[first:end]:
                journal.submit(Accept("stream", word))
            while len(found) < end:
                found += [logged.entries[0].answer for logged in await anext(pages)]
        assert found == words and len(segments.find(tmp_path)) > 10


@in_a_loop
async def test_the_ingests_state_and_the_positions_outlast_a_trim(tmp_path, _):
    state = DecoderState()
    table = state.table("aliases", list[int])
    async with opened(tmp_path, floor=100) as journal:
        table.store("device", [1])
        await journal.append([], Changes([(7, 99)], state.take_changes()))
        journal.note_published(101)
        await journal.trim(101)
        table["device"].clear()
        Decoder(state=state).decode("hall", b'{"temperature": "21.5 C"}', 0.0)
        await journal.append([], Changes([(8, 99)], state.take_changes()))
        await journal.append([Accept("stream", b"later")], NO_CHANGES)
    again = Journal(tmp_path, 0)
    assert (again.first_end, again.published, len(segments.find(tmp_path))) == (103, 101, 1)
    assert list(again.ingest_state.receipts) == [(7, 99), (8, 99)]
    assert b"hall/temperature" in again.ingest_state.decoder
    assert DecoderState(again.ingest_state.decoder).table("aliases", list[int]) == {"device": []}


@in_a_loop
async def test_a_journal_from_a_later_release_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "VERSION", 99)
    before = (path := await written(tmp_path, b"first")).read_bytes()
    with pytest.raises(RtidentError, match="later release"):
        Journal(tmp_path, 0)
    assert path.read_bytes() == before


def test_a_receipt_proves_a_repeat_only_while_packet_ids_are_not_reused():
    same, other = Receipts.of(1, "a", b"21.5"), Receipts.of(1, "b", b"21.5")
    receipts = Receipts([same])
    assert (receipts.repeats(same), receipts.repeats(other)) == ("yes", "no")
    receipts.add(same)
    assert receipts.repeats(same) == "perhaps"
