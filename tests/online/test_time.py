"""The policy on time."""

import numpy as np
import pytest

from rtident import RtidentError, Stream, StreamOptions
from rtident.online.clean.timeline import Pace
from rtident.online.machine import StreamMachine
from tests.online.plants import noise, wave

START = 1_772_360_100.0
Y, T = wave(400), START + 10.0 * np.arange(400)


def take(y, t):
    stream = Stream()
    records = stream.update_many(y, t=t)
    events = [e for e in stream.take_events() if e["event"] in ("gap", "clock")]
    return [record.prediction for record in records], events


PLAIN = take(Y, None)[0]


def test_jitter_changes_nothing():
    assert take(Y, T + np.clip(noise(400), -2, 2)) == (PLAIN, [])


def test_a_message_sent_three_times_is_learned_once():
    assert take(np.repeat(Y, 3), np.repeat(T, 3)) == (PLAIN, [])


@pytest.mark.parametrize("length", [20, 400])
def test_a_batch_sent_again_is_learned_once(length):
    machine = StreamMachine.start(StreamOptions(), 0)
    for _ in range(2):
        machine.update(Y[:length, None].copy(), T[:length])
    assert machine.seq == length


def test_a_clock_coarser_than_the_sampling_loses_nothing():
    assert take(Y, START + np.arange(400) // 5) == (PLAIN, [])


def test_a_late_sample_is_refused():
    stream = Stream()
    stream.update_many(Y[:100], t=T[:100])
    with pytest.raises(RtidentError, match="duplicate or late"):
        stream.update(20.0, t=T[97] + 1)
    assert stream.update(Y[100], t=T[100]).prediction == PLAIN[100]


@pytest.mark.parametrize(("back", "lost"), [(3600, 0), (45, 2)])
def test_a_clock_that_steps_back_is_counted_and_the_stream_goes_on(back, lost):
    predictions, events = take(Y, T - back * (np.arange(400) >= 200))
    assert len(predictions) == 400 - lost
    assert [event["event"] for event in events] == ["clock"]


@pytest.mark.parametrize(("stray", "kinds"), [(0.0, ["clock"]), (4.1e9, ["clock", "gap"])])
def test_one_message_from_1970_or_2099(stray, kinds):
    predictions, events = take(Y, np.where(np.arange(400) == 200, stray, T))
    assert sorted(event["event"] for event in events) == kinds
    assert predictions[230:] == pytest.approx(PLAIN[230:], abs=0.06)


def test_a_gap_is_missing_samples():
    kept = np.r_[:200, 207:400]
    predictions, events = take(Y[kept], T[kept])
    holes = np.where(np.isin(np.arange(400), kept), Y, np.nan)
    assert predictions == list(np.array(take(holes, None)[0])[kept])
    assert events == [{"event": "gap", "seq": 200, "missing": 7}]


def test_a_gap_of_any_length_takes_a_bounded_number_of_steps():
    machine = StreamMachine.start(StreamOptions(), 0)
    machine.update(Y[:, None].copy(), T + 1e300 * (np.arange(400) == 399))
    assert machine.predictor.history.now == 400 + 256


def test_a_source_without_a_beat_has_no_gaps():
    t = START + np.cumsum(np.random.default_rng(0).exponential(60, 400))
    assert take(Y, t) == (PLAIN, [])


def test_a_new_rate_is_accepted_after_a_few_samples():
    t = START + np.cumsum(np.where(np.arange(400) < 200, 10, 60))
    assert 0 < len(take(Y, t)[1]) <= 4


def test_with_hold_silence_repeats_the_last_value():
    changes, steps = Y[:60], np.random.default_rng(0).integers(1, 6, 60)
    held, full = (StreamMachine.start(StreamOptions(), 0) for _ in range(2))
    held.configure(StreamOptions(), Pace(period=10.0, hold=True))
    results = held.update(changes[:, None].copy(), START + 10.0 * (np.cumsum(steps) - steps))
    every = full.update(np.repeat(changes, steps)[:, None], None)
    np.testing.assert_array_equal(results.table, every.table[np.cumsum(steps) - steps])
    assert not [event for event in held.take_events() if event["event"] == "gap"]


@pytest.mark.parametrize("burst", [1, 7])
def test_a_backlog_between_live_samples_is_late(burst):
    backlog = np.arange(200, 270).reshape(-1, burst)
    live = 270 + np.arange(len(backlog))
    order = np.r_[:200, np.column_stack([live, backlog]).ravel(), live[-1] + 1 : 400]
    kept = np.r_[:200, 270:400]
    assert take(Y[order], T[order]) == take(Y[kept], T[kept])


def test_a_clock_that_runs_ahead_for_a_while_loses_nothing():
    predictions, events = take(Y, T + 3600 * np.isin(np.arange(400), range(200, 220)))
    assert (len(predictions), {event["event"] for event in events}) == (400, {"gap", "clock"})


@pytest.mark.parametrize(("samples", "changes"), [(20, []), (200, [(10, 5)])])
def test_only_a_lasting_change_of_period_is_an_event(samples, changes):
    stream, quick = Stream(), np.isin(np.arange(400), range(200, 200 + samples))
    stream.update_many(Y, t=START + np.cumsum(np.where(quick, 5, 10)))
    assert [(e["from"], e["to"]) for e in stream.take_events() if e["event"] == "period"] == changes
