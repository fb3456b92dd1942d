"""The live estimate on a seeded subset of the benchmark's plants."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.plant import follow, make, simulate
from benchmarks.plant_kinds import (
    IDENTIFIABLE,
    UNIDENTIFIABLE,
    Run,
    closed_loop,
    lags,
    ordinary,
    steps,
)
from rtident import Orders, StreamOptions
from rtident.model.validation import percent_fit
from rtident.online.machine import StreamMachine
from rtident.online.requests import FITS_AT_ONCE, ROWS_FOR_A_FIT
from rtident.online.work import Answer

QUICK = ("slow", "long dead time", "integrator", "PI loop", "fast, high order", "fixed setpoint")


def cases(kinds):
    return [
        pytest.param(kind, seed, marks=() if kind in QUICK and not seed else pytest.mark.slow)
        for kind in kinds
        for seed in range(2)
    ]


@pytest.mark.parametrize(("kind", "seed"), cases(IDENTIFIABLE))
def test_a_plant_that_can_be_identified_is(kind, seed):
    outcome = follow(replace(make(kind, seed), setpoint=None))
    assert {plant.trust for plant in outcome.plants} == {"good"}
    assert max(outcome.errors) < 0.04
    assert outcome.events == []


@pytest.mark.parametrize(("kind", "seed"), cases(UNIDENTIFIABLE))
def test_data_that_cannot_tell_is_not_trusted(kind, seed):
    cause = {
        "no excitation": "not moved",
        "fixed setpoint": "feedback",
        "inputs together": "together",
        "unrelated walks": "drift",
        "nonlinear": "nonlinear",
    }[kind]
    for plant in follow(replace(make(kind, seed), setpoint=None)).plants:
        assert plant.trust != "good"
        assert cause in plant.why


def test_a_change_of_gain_is_reported_once_and_followed():
    outcome = follow(make("gain changes", 0))
    assert len(outcome.events) == 1
    assert outcome.reported_in_time
    assert outcome.errors[0] < 0.03


def test_a_change_of_gain_that_also_moves_the_level_is_seen():
    random = np.random.default_rng(0)
    truth, u = ordinary(random), steps(random, 300, 7000)
    y = (truth.respond(u) / truth.gain + 5) * np.where(np.arange(7000) < 3500, 1.0, 0.7)
    outcome = follow(Run(y + random.normal(0, 0.02, 7000), u[:, None], changed_at=3500))
    assert outcome.reported_in_time
    assert outcome.plants[0].gain == pytest.approx(0.7, rel=0.03)


def test_a_plant_that_stops_answering_loses_its_trust():
    random = np.random.default_rng(0)
    truth, u = ordinary(random), steps(random, 200, 5000)
    y = truth.respond(u * (np.arange(5000) < 2500)) / truth.gain + random.normal(0, 0.02, 5000)
    assert follow(Run(y[:2500], u[:2500, None])).plants[0].trust == "good"
    assert follow(Run(y, u[:, None])).plants[0].trust != "good"


def test_the_estimate_outlasts_the_history_and_rest_costs_no_fits():
    random = np.random.default_rng(0)
    truth, u = ordinary(random), steps(random, 300, 40_000)
    u[2000:] = u[2000]
    y = truth.respond(u) + truth.gain * random.normal(0, 0.02, len(u))
    early, late = (follow(Run(y[:end], u[:end, None], (truth,))) for end in (6000, 40_000))
    assert late.plants == early.plants
    assert (late.plants[0].trust, late.fits) == ("good", early.fits)
    assert late.plants[0].seq < 3000


@pytest.mark.slow
def test_a_loop_keeps_its_plant_when_the_setpoint_comes_to_rest():
    random = np.random.default_rng(1)
    setpoint = steps(random, 400)
    setpoint[2400:] = setpoint[2400]
    moving = closed_loop(random, setpoint, np.zeros(len(setpoint)))
    y, u = (np.concatenate([x, x[4000:], x[4000:]]) for x in (moving.y, moving.u))
    outcome = follow(replace(moving, y=y, u=u, setpoint=None))
    assert outcome.plants[0].trust == "good"
    assert outcome.errors[0] < 0.04


@pytest.mark.slow
def test_single_steps_far_apart_are_pooled():
    random = np.random.default_rng(0)
    truth, u = ordinary(random), (np.arange(50_000) + 7000) // 8000 % 2 * 1.0
    y = truth.respond(u) + truth.gain * random.normal(0, 0.1, len(u))
    runs = (Run(y[:end], u[:end, None]) for end in (8000, 17_100, 20_000, 50_000))
    one, just_after_a_step, three, all_of_them = (follow(run).plants[0] for run in runs)
    assert (one.trust, just_after_a_step.trust, all_of_them.trust) == ("rough", "good", "good")
    assert all_of_them.gain_high - all_of_them.gain_low < 0.7 * (three.gain_high - three.gain_low)
    assert all_of_them.gain == pytest.approx(truth.gain, rel=0.01)


@pytest.mark.slow
def test_a_plant_slower_than_the_full_rate_history():
    random = np.random.default_rng(0)
    truth, u = lags(random, 3000, 100), steps(random, 5000, 50_000)
    y = truth.respond(u) + truth.gain * random.normal(0, 0.02, len(u))
    (plant,) = follow(Run(y, u[:, None])).plants
    step = np.ones(40_000)
    assert plant.trust == "good"
    assert np.abs(simulate(plant, step) - truth.respond(step)).max() < 0.03 * abs(truth.gain)


def test_the_hair_dryer(data):
    table = np.genfromtxt(data / "daisy_hair_dryer.csv", delimiter=",", names=True)
    y, u = table["y"], table["u1"]
    (plant,) = follow(Run(y, u[:, None])).plants
    errors = y - simulate(plant, u - u.mean())
    assert plant.trust == "good"
    assert percent_fit(y, errors - errors.mean()) >= 88


def test_an_input_that_explains_nothing_does_not_keep_a_replay_fitting():
    count, asked = 120_000, []
    y, u = np.random.default_rng(0).normal(size=count), np.arange(count) // 3000 % 2
    machine = StreamMachine.start(StreamOptions(orders=Orders(na=1)), 1)

    def note(request):
        asked.append(request.plant["count"])
        return Answer()

    machine.update(np.column_stack([y, u, np.full(count, np.nan)]), None, None, note)
    assert FITS_AT_ONCE < len(asked) <= FITS_AT_ONCE + 1 + count // ROWS_FOR_A_FIT
    machine.finish(note)
    assert asked[-1] == count
