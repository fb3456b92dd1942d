"""Saved state, and the Python API's refusals."""

import gzip
import json
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.recfunctions import repack_fields

from rtident import Orders, RtidentError, Stream, StreamOptions
from rtident.online.clean.timeline import Pace
from rtident.online.ensemble.experts import EXPERTS
from rtident.online.machine import StreamMachine
from rtident.online.rls.regressors import LEVEL, Regressors, Term
from rtident.online.saved import envelope, packing
from rtident.service.log import storage
from rtident.service.state import session_file
from rtident.service.state.folder import StateFolder
from tests.online.plants import column, driven, noise, run

CHECKPOINTS = Path(__file__).parents[1] / "checkpoints"
STREAMS = sorted(CHECKPOINTS.glob("v*/streams/*.bin.gz"))


def goes_on_as_its_release_did(stream, samples, wanted):
    """Later releases may predict a little differently, but nothing that was learned is lost."""
    records = [stream.update(**sample) for sample in samples]
    assert [record.seq for record in records] == [record["seq"] for record in wanted]
    assert records[0].expected == wanted[0]["expected"]
    assert all(record.ready for record in records)
    half_width = np.mean([record["upper"] - record["prediction"] for record in wanted])
    for name in ("prediction", "lower", "upper"):
        assert column(records, name) == pytest.approx(
            [r[name] for r in wanted], abs=half_width / 10
        )
    return records


def test_a_state_folder_of_format_1_opens_whole(tmp_path):
    """A daemon wrote it, and `following.json` has the records that it went on to give."""
    folder = shutil.copytree(CHECKPOINTS / "v1", tmp_path / "state")
    following = json.loads((folder / "following.json").read_text())
    assert session_file.read(folder, None) == session_file.SavedSession(
        "rtident-test", ["sensors/#"], None
    )
    opened = StateFolder(folder)
    [listed] = opened.index
    stream = Stream.from_bytes(opened.checkpoint.load(listed.name).state)
    assert listed.seq == following["records"][0]["seq"]
    assert str(stream.model.orders) == following["orders"]
    goes_on_as_its_release_did(stream, following["samples"], following["records"])


@pytest.mark.parametrize("path", STREAMS, ids=lambda path: f"{path.parts[-3]}-{path.name[:-7]}")
@pytest.mark.parametrize("saved_again", [False, True])
def test_a_stream_that_a_release_saved_opens_whole(path, saved_again):
    following = json.loads(
        gzip.decompress(path.with_name(path.name.replace("bin", "json")).read_bytes())
    )
    stream = Stream.from_bytes(gzip.decompress(path.read_bytes()))
    if saved_again:
        stream = Stream.from_bytes(stream.to_bytes())
    model = stream.model.to_dict()
    for name in ("na", "nb", "nk", "nc", "a", "b", "c", "forgetting"):
        assert model[name] == following["model"][name]
    machine = StreamMachine.from_bytes(stream.to_bytes())
    if "plant" in following:  # format 1 had neither
        kept = [(plant.trust, plant.gain, plant.nk) for plant in machine.plant()]
        assert kept == [(each["trust"], each["gain"], each["nk"]) for each in following["plant"]]
        assert (machine.incident and machine.incident.kind) == following["incident"]
    if loop := following.get("loop"):
        assert machine.loop().controller.kp == loop["controller"]["kp"]
    records = goes_on_as_its_release_did(stream, following["samples"], following["records"])
    assert len(records[-1].horizon) == len(following["records"][-1].get("horizon", ()))
    takeovers = [event for event in stream.take_events() if event["event"] == "orders"]
    assert takeovers == following["events"]


def test_an_expert_is_one_entry_in_the_table_and_restored_streams_get_it(monkeypatch):
    u = noise(1500)
    y = np.r_[np.zeros(40), u[:-40]]
    saved = run(y[:1000], u[:1000], orders=Orders(na=1))[1].to_bytes()

    def error():
        records = Stream.from_bytes(saved).update_many(y[1000:], u[1000:])
        return np.abs(column(records, "error")[200:]).mean()

    without = error()
    lag_40 = Regressors((Term(LEVEL, 1, 40), Term(LEVEL, 0, 1)), predicts_change=False)
    monkeypatch.setitem(EXPERTS, "lag_40", lambda traits: lag_40 if traits.inputs else None)
    assert error() < 0.5 * without


def test_state_that_is_new_comes_from_a_fresh_stream_and_none_is_dropped():
    _, stream = run(*driven(200))
    with envelope.opened(stream.to_bytes()) as tree:
        pass
    del tree["pace"]
    monitor = tree["predictor"]["monitor"]
    monitor["interval"] = repack_fields(monitor["interval"][["errors", "fast", "slow"]])
    older = StreamMachine.from_bytes(envelope.seal(tree))
    assert older.pace == Pace()
    assert older.predictor.monitor.interval["factor"] == 2.46
    assert older.predictor.monitor.interval["errors"] > 190

    monitor["forgotten"] = 1
    with pytest.raises(RtidentError, match="Monitor has no forgotten"):
        Stream.from_bytes(envelope.seal(tree))


def test_a_change_in_the_number_of_inputs_is_counted_across_a_restart():
    machine = StreamMachine.start(StreamOptions(), 1)
    assert machine.input_counts([1, 2, 0, 2]) == [1, 1, 1, 1]
    assert StreamMachine.from_bytes(machine.to_bytes()).input_counts([2, 1]) == [2, 2]


def test_the_checkpoints_version_rises_with_the_streams():
    assert envelope.VERSION <= storage.VERSION


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda saved: saved[:-1], "checksum"),
        (lambda saved: saved[:500] + bytes([saved[500] ^ 1]) + saved[501:], "checksum"),
        (lambda saved: saved[:7] + b"\x63" + saved[8:], "upgrade"),
        (lambda saved: b"", "not the saved state"),
    ],
)
def test_damaged_or_newer_bytes_are_refused(damage, words):
    with pytest.raises(RtidentError, match=words):
        Stream.from_bytes(damage(Stream().to_bytes()))


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("predictor/adaptation/bank", np.zeros(0), "ndarray in place of"),
        ("seq", "seven", "str in place of"),
        ("predictor/history/marks", np.zeros((2, 2), np.uint8), "2 dimensions"),
        ("predictor/history/rows", np.zeros((2, 2)), "does not fit the window"),
        ("predictor/season/lag", 2**40, "beyond the window"),
        (
            "predictor/adaptation/responses",
            [{"column": 9, "delay": 1, "lags": [], "integrates": False}],
            "not there",
        ),
        ("held", np.zeros(10**6), "500000 inputs"),
    ],
)
def test_a_state_whose_checksum_is_right_and_whose_parts_do_not_fit_is_refused(path, value, words):
    with envelope.opened(run(*driven(50))[1].to_bytes()) as tree:
        pass
    *parents, name = path.split("/")
    reduce(getitem, parents, tree)[name] = value
    with pytest.raises(RtidentError, match=words):
        Stream.from_bytes(envelope.seal(tree))


def test_a_young_stream_with_a_long_window_saves_little():
    stream = Stream(inputs=32, options=StreamOptions(window=100_000))
    stream.update_many(noise(20), noise(20 * 32).reshape(20, 32))
    assert len(stream.to_bytes()) < 500_000


@pytest.mark.parametrize(
    "change",
    [
        {"window": 300},
        {"window": 5000},
        {"units": 3},
        {"units": 30, "lambda_range": 0.01},
        {"horizon": 4},
        {"orders": Orders(3, (3,), (1,))},
        {"combine": "winner", "method": "de"},
    ],
)
def test_other_settings_keep_the_model_warm(change):
    y, u = driven(2600)
    machine = StreamMachine.from_bytes(run(y[:2500], u[:2500])[1].to_bytes())
    machine.configure(StreamOptions(**change), Pace())
    machine = StreamMachine.from_bytes(machine.to_bytes())
    results = machine.update(np.c_[y, u, np.full(2600, np.nan)][2500:], None)
    assert machine.seq == 2600
    assert all(record.ready for record in results.records([None] * 100, y[2500:]))
    assert np.abs(y[2500:] - results.expected).mean() < 0.05
    assert machine.model().orders == change.get("orders", Orders(2, (2,), (1,)))
    assert len(machine.predictor.adaptation.lambdas) == change.get("units", 11)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Stream().update(1.0, u=2.0), "inputs=N"),
        (lambda: Stream(inputs=2).update(1.0, u=[1, 2, 3]), "2 value"),
        (lambda: Stream(inputs=1).update_many([1, 2], u=[1]), "y has 2"),
        (lambda: Stream().update("warm"), "must be numbers"),
        (lambda: Stream(inputs=99), "0 to 32"),
        (lambda: Stream(options=StreamOptions(orders=Orders(1, (1,), (1,)))), "pinned"),
    ],
)
def test_the_api_names_what_is_wrong(call, words):
    with pytest.raises(RtidentError, match=words):
        call()


def test_the_plants_history_of_format_2_keeps_its_values():
    saved = gzip.decompress((CHECKPOINTS / "v2/streams/plant_in_alarm.bin.gz").read_bytes())
    history = packing.read(saved[12:])["predictor"]["plant"]["history"]
    codes, (low, high) = history["codes"][:8], np.split(history["ranges"][:8], 2, axis=-1)
    wanted = np.where(codes == 65535, np.nan, low + codes * (high - low) / 65534)
    kept = StreamMachine.from_bytes(saved).predictor.plant.signals_since(0)[:2, : 8 * 64]
    np.testing.assert_allclose(kept, np.hstack(list(wanted)), rtol=1e-10)


def test_a_plant_of_format_2_gains_advice():
    saved = gzip.decompress((CHECKPOINTS / "v2/streams/plant_in_alarm.bin.gz").read_bytes())
    plant = StreamMachine.from_bytes(saved).plant()[0]
    assert plant.first_order.gain == plant.gain
    assert plant.tuning.kp * plant.gain > 0
