"""The plant's times are right in seconds, however its samples are logged."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from rtident import StreamOptions, identify
from rtident.cli.identify_grid import on_even_grid
from rtident.model.orders import Orders
from rtident.model.sampling import Sampling, intervals_of, on_grid, sampling_of
from rtident.online import inline
from rtident.online.replay import replay
from rtident.online.work import solve
from rtident.plant.regrid import regridded
from rtident.plant.whole_record import WholeRecord
from rtident.tables.series import Series
from simulators.logging_ways import GAIN, RISE_TIME, WAYS, logged

PINNED = StreamOptions(orders=Orders(na=1))  # saves the searches, which a plant fit ignores


def assert_true(plant):
    assert plant.gain == pytest.approx(GAIN, rel=0.05)
    assert plant.seconds["rise_time"] == pytest.approx(RISE_TIME, rel=0.15)


def replayed(t, y, u, options=PINNED):
    return replay(y, u[:, None], t, options)


def gridded(t, y):
    intervals, signals = intervals_of(np.asarray(t, float)), np.array([y], float)
    return on_grid(intervals, signals, sampling_of(intervals, signals, None))


@pytest.mark.parametrize("way", WAYS)
def test_a_whole_record(way):
    t, y, u = logged(way, hours=3)
    series, grid = on_even_grid(Series(y, u[:, None], t, "y", ("u",)))
    [plant] = WholeRecord(series.y, series.u, ["u"], filled=grid.filled).plants
    assert_true(replace(plant, period=grid.sampling.step))
    assert grid.sampling.on_change == (way == "on_change")
    assert len(grid.notes) == (way != "even")


def test_the_order_search_gets_the_filled_rows_and_the_plant_does_not():
    t, y, u = logged("on_change", hours=2, deadband=3)
    series, grid = on_even_grid(Series(y, u[:, None], t, "y", ("u",)))
    found = identify(series.y, series.u, filled=grid.filled, orders=Orders(1, (1,), (4,)))
    assert found.rows > 3 * len(y)
    assert found.plant[0].gain == pytest.approx(GAIN, rel=0.01)


@pytest.mark.parametrize("way", WAYS)
def test_live(way):
    outcome = replayed(*logged(way, hours=5))
    assert_true(outcome.plant[0])
    assert outcome.plant[0].period == outcome.period
    assert outcome.results.accepted.all()
    assert not outcome.incidents()
    changes = [(e["from"], e["to"]) for e in outcome.events if e["event"] == "period"]
    assert changes == {"slower": [(10, 30)], "faster": [(30, 10)]}.get(way, [])
    assert any("on a grid" in note for note in outcome.notes) == (way != "even")


def test_the_trusted_estimate_is_converted_and_kept():
    t, y, u = logged("faster", hours=12)
    machine, half = inline.start(PINNED, 1, "UTC"), len(t) // 4
    samples = np.column_stack([y, u, np.full(len(y), np.nan)])
    machine.update(samples[:half], t[:half], solve=solve)
    [before] = machine.plant()
    machine.update(samples[half:][:20], t[half:][:20])  # with no fit
    [after] = machine.plant()
    assert (before.trust, before.period, after.trust, after.period) == ("good", 30, "good", 10)
    assert after.rise_time == pytest.approx(3 * before.rise_time)
    assert after.tuning.seconds == pytest.approx(before.tuning.seconds)
    assert after.first_order.seconds == pytest.approx(before.first_order.seconds)
    step = after.to_scipy().step(n=40)[1][0].ravel()
    assert np.argmax(step > 0.63 * GAIN) == pytest.approx(RISE_TIME / 10, abs=1.5)


@pytest.mark.parametrize(("way", "hours"), [("faster", 24), ("on_change", 20), ("random", 8)])
def test_a_fault_still_raises_the_alarm_and_nothing_else_does(way, hours):
    t, y, u = logged(way, seed=1, hours=hours)
    fault = len(y) - 200
    y[fault:] = 30 + 0.8 * (y[fault:] - 30)
    found = replayed(t, y, u).incidents()
    assert min(each["since"] for each in found) >= fault
    assert "plant" in [each["kind"] for each in found]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["slower", "faster"])
def test_an_old_stream_changes_its_grid_without_news(way):
    outcome = replayed(*logged(way, seed=1, hours=110 if way == "slower" else 60), StreamOptions())
    kinds = Counter(event["event"] for event in outcome.events)
    assert (kinds["period"], kinds["plant"], kinds["alarm"]) == (1, 0, 0)
    assert not any("grid" in note for note in outcome.notes)
    assert_true(outcome.plant[0])


def test_frozen_rows_are_missing_live_too():
    t, y, u = logged("even", hours=1.2)
    for start in (70, 182, 310):
        y[start : start + 31], u[start : start + 31] = y[start], u[start]
    outcome = replayed(t, y, u)
    assert_true(outcome.plant[0])
    assert "frozen" in outcome.notes[0]


def test_jitter_and_a_coarse_clock_leave_the_rows_alone():
    random, y = np.random.default_rng(0), np.sin(np.arange(400) / 9)
    for t, step in (
        (10 * np.arange(400) + random.uniform(-1, 1, 400), 10),
        (np.arange(400) // 4, 0.25),
    ):
        grid = gridded(t, y)
        assert (grid.signals[0].tolist(), grid.notes) == (y.tolist(), [])
        assert grid.sampling.step == pytest.approx(step, rel=0.01)


def test_lost_samples_stay_missing_and_so_does_an_outage():
    kept = np.r_[:100, 103:400]
    grid = gridded(kept, np.sin(kept / 9))
    assert np.flatnonzero(np.isnan(grid.signals[0])).tolist() == [100, 101, 102]
    t = np.cumsum(np.random.default_rng(0).uniform(1, 4, 400)) + 200 * (np.arange(400) > 200)
    grid = gridded(t, np.sin(t / 30))
    assert np.isnan(grid.signals[0]).sum() * grid.sampling.step == pytest.approx(200, abs=5)


def test_means_from_before_a_change_of_period_are_left_out():
    def stretch(intervals, stride):
        signals = np.random.default_rng(0).normal(size=(2, len(intervals)))
        return {"signals": signals, "intervals": intervals, "start": 0, "stride": stride}

    means = np.r_[np.full(40, 30.0), np.full(60, 10.0)]
    means[70] = 50.0  # a gap
    (_, coarse), sampling, _ = regridded([stretch(np.full(99, 10.0), 1), stretch(means, 32)], None)
    assert (coarse.start, coarse.samples, sampling) == (40 * 32, 60 * 32, Sampling(10.0))
