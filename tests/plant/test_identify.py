"""`identify`'s plant, and the value that it is given as."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from benchmarks.plant import identified, make, step_error
from benchmarks.plant_kinds import closed_loop, lags, ordinary, steps, walk
from rtident import Orders, RtidentError, identify
from rtident.demo.plants import PLANTS
from rtident.model.plant import Plant
from rtident.plant.identify import MAX_ROWS
from rtident.plant.whole_record import WholeRecord

SMALL = {"max_order": 2, "structure": "armax"}


def plants_of(y, u):
    u = u.reshape(len(y), -1)
    return WholeRecord(y, u, [f"u{place + 1}" for place in range(u.shape[1])], 0).plants


@pytest.fixture(scope="module")
def plant():
    """A gain of −3, a lag of 20 samples and a dead time of 7."""
    random, pole = np.random.default_rng(0), np.exp(-1 / 20)
    u = steps(random, 150, 1500)
    y = np.convolve(u, np.r_[np.zeros(8), -3 * (1 - pole) * pole ** np.arange(400)])[:1500]
    return plants_of(y + random.normal(0, 0.03, 1500), u)[0]


def test_the_times_are_those_of_the_continuous_plant(plant):
    assert plant.gain_low < -3 < plant.gain_high
    assert plant.dead_time == pytest.approx(7, abs=0.2)
    assert plant.time_constants == pytest.approx([20], rel=0.02)
    assert plant.rise_time == pytest.approx(27, rel=0.02)
    assert (plant.nk, plant["nk"], plant.why, plant.slope) == (8, 8, None, None)
    assert "lowers level by 3" in plant.sentence("level")
    assert "starts after 7 min" in replace(plant, period=60.0).sentence()


def test_the_band_and_both_conversions_agree_with_the_coefficients(plant):
    control = pytest.importorskip("control")
    curve, times = plant.step_response(), np.arange(200)
    at = np.array(curve["samples"], int)
    timed = replace(plant, period=0.5)
    by_control = control.step_response(timed.to_control(), times * 0.5).outputs
    assert by_control[at] == pytest.approx(curve["y"], abs=1e-5)
    assert plant.to_scipy().step(n=200)[1][0][at, 0] == pytest.approx(curve["y"], abs=1e-5)
    true = -3 * (1 - np.exp(-np.maximum(at - 7, 0) / 20))
    assert np.all((curve["low"] <= true) & (true <= curve["high"]))


def test_an_unknown_plant_has_no_numbers():
    plant = Plant("unknown", "The input has not moved.", period=1.0)
    assert {name for name, value in plant.to_dict().items() if value is not None} == {
        "name",
        "trust",
        "why",
    }
    assert plant.step_response() is None
    with pytest.raises(RtidentError, match="no model for u1"):
        plant.to_control()


def test_under_feedback_the_model_is_the_plant():
    random = np.random.default_rng(0)
    run = closed_loop(random, steps(random, 500), np.zeros(9000))
    found = identify(run.y[:3000], run.u[:3000], **SMALL)
    assert found.plant[0].trust == "good"
    assert step_error(found.plant[0], run.truths[0]) < 0.03
    assert found.options.min_delay == 1
    assert "under feedback" in found.notes[0]
    assert found.to_dict(2.0)["plant"][0]["seconds"]["rise_time"] == 2 * found.plant[0].rise_time


@pytest.mark.parametrize("given", [SMALL, {"orders": Orders(1, (2,), (0,))}])
def test_with_a_fixed_setpoint_the_controller_is_not_passed_off(given):
    random = np.random.default_rng(0)
    run = closed_loop(random, np.zeros(9000), 0.3 * walk(random))
    found = identify(run.y[:1000], run.u[:1000], input_names=["valve"], **given)
    assert (found.plant[0].name, found.plant[0].trust) == ("valve", "unknown")
    assert "the controller, not the plant" in found.notes[0]


def test_the_search_reaches_a_long_dead_time_that_steps_show():
    random = np.random.default_rng(0)
    truth, u = lags(random, 5, 140), steps(random, 200, 2000)
    found = identify(truth.respond(u) + truth.gain * random.normal(0, 0.01, 2000), u, **SMALL)
    assert found.plant[0].nk == pytest.approx(141, abs=2)
    assert found.model.orders.nk[0] == pytest.approx(141, abs=3)


def test_an_input_that_repeats_another_a_little_later_moves_together_with_it():
    random = np.random.default_rng(0)
    u = steps(random, 200, 1512)
    u = np.column_stack([u[12:], u[:-12]])
    y = sum((truth := ordinary(random)).respond(x) / truth.gain for x in u.T)
    plants = plants_of(y + random.normal(0, 0.02, 1500), u)
    assert "good" not in {plant.trust for plant in plants}
    assert any("together" in plant.why for plant in plants)


@pytest.mark.slow
def test_a_long_record_is_fitted_where_its_input_moves():
    random = np.random.default_rng(0)
    truth, u = ordinary(random), steps(random, 300, 3 * MAX_ROWS)
    u[3000:] = u[3000]
    (plant,) = plants_of(truth.respond(u) + truth.gain * random.normal(0, 0.02, len(u)), u)
    assert plant.trust == "good"
    assert step_error(plant, truth) < 0.02


def test_the_demos_loop_can_be_identified():
    kiln = next(each for each in PLANTS if each.control)
    rows = [
        msgspec.json.decode(each) for each, _ in zip(kiln.payloads(3), range(3000), strict=False)
    ]
    (plant,) = plants_of(*(np.array([row[name] for row in rows]) for name in "yu"))
    assert plant.trust == "good"
    assert plant.gain == pytest.approx(kiln.models[0].gain[0], rel=0.02)


def test_the_heater_is_near_the_output_error_fit(data):
    table = np.genfromtxt(data / "tclab_steps.csv", delimiter=",", names=True)
    heater = plants_of(table["y"], np.column_stack([table["u1"], table["u2"]]))[0]
    assert heater.gain == pytest.approx(0.47, rel=0.15)
    assert heater.trust == "rough"


def test_a_very_slow_plant_is_not_lost_to_a_chance_fit():
    """With a drift's noise model, a jump at a delay of 204 fits this run better at first."""
    assert identified(make("spikes and gaps", 7014)).errors[0] < 0.15
