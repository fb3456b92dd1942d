"""Exceptions of our own: what each costs, and that each leaves a traceback in the log."""

import pytest

from rtident import Stream
from rtident.online.options import StreamOptions
from rtident.payloads.sample import Reading, Sample
from rtident.service.log.columns import pack
from rtident.service.log.entries import Accept, Load
from rtident.service.state import set_aside
from rtident.service.workers.hosted import Hosted
from rtident.service.workers.messages import Assignment, Describe, Dump, Failed, Profile, Take
from rtident.service.workers.worker import Worker
from simulators.rig import wait_for
from tests.service.test_faults import PINNED, Y, got, hook, undisturbed


def take(first, end):
    return Take("a", first, 0.0, [pack(Reading("a", list(map(Sample, Y[first:end]))), 0.0)])


def fail(*_):
    raise ZeroDivisionError


@pytest.fixture
def worker(tmp_path):
    worker = Worker(Assignment(tmp_path, {None: Profile(StreamOptions())}, 0, "info"))
    worker.run([take(0, 100)])
    return worker


def test_a_job_that_only_reads_never_costs_the_model(worker, monkeypatch, caplog, tmp_path):
    [before] = worker.run([Dump("a")])
    monkeypatch.setattr(Hosted, "describe", fail)
    monkeypatch.setattr(Hosted, "recall", fail)
    jobs = [Describe("a"), Dump("a"), Load("b", 100, 0.0, before), Dump("b")]
    described, after, _, loaded = worker.run(jobs)
    assert described == Failed() and after == before
    assert Stream.from_bytes(loaded).update(1.0).seq == 100
    assert caplog.text.count("Traceback") == 2 and not list(tmp_path.iterdir())


def test_a_job_that_changes_a_stream_sets_its_state_aside_first(worker, caplog, tmp_path):
    [before] = worker.run([Dump("a")])
    assert worker.run([Accept("a", b"no answer"), Dump("a")]) == [Failed(), None]
    [kept] = tmp_path.iterdir()
    assert kept.read_bytes() == before
    assert "Traceback" in caplog.text and str(kept) in caplog.text


def test_what_is_set_aside_cannot_fill_the_disk(monkeypatch, tmp_path):
    monkeypatch.setattr(set_aside, "STREAMS_BYTES", 1500)
    said = [set_aside.set_aside_stream(tmp_path, name, bytes(1000)) for name in ("a/..", "b", "c")]
    assert [words.startswith("kept") for words in said] == [True, True, False]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.slow
def test_the_daemon_outlives_errors_in_the_page_and_the_decoder(start, broker, user, tmp_path):
    faulty = """
import sys
if "--multiprocessing-fork" in sys.argv:
    from rtident.service.workers.hosted import Hosted
    describe = Hosted.describe
    Hosted.describe = lambda self, detail: 1 / 0 if detail else describe(self, detail)
else:
    from rtident.payloads.decoder import Decoder
    from rtident.service.web.view import LocalView
    decode = Decoder.decode
    Decoder.decode = lambda self, *m: [][0] if m[1] == b"666" else decode(self, *m)
    LocalView.listing = lambda *_: {}["key"]
"""
    daemon = start(broker.url, PINNED, **hook(tmp_path, faulty)).ready()
    daemon.errors_expected = True
    user.send("sensors/a", Y[:100], 666)
    user.records("sensors/a", 100)
    assert daemon.get("/api/stream?name=sensors/a")[0] == daemon.get("/api/streams")[0] == 500
    wait_for(lambda: daemon.metric("dropped_total", reason="error") == 1)
    assert daemon.stop() == 0
    for error in ("ZeroDivisionError", "IndexError", "KeyError"):
        assert error in daemon.log
    assert daemon.log.count("Traceback") == 3
    daemon.start()
    user.send("sensors/a", Y[100:200])
    assert got(user.records("sensors/a", 200)) == undisturbed(Y[:200])
