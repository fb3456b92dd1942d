"""The estimator's history, saved state and dealings with a fit that runs elsewhere."""

import json

import msgspec
import numba
import numpy as np
import pytest

from benchmarks.plant_kinds import ordinary, steps
from rtident.online.plant.estimator import PlantEstimator
from rtident.online.plant.history import STRIDES, WINDOW, record_sample, signals_since
from rtident.online.saved import envelope, tree
from rtident.plant.request import fit_plant

record_from_python = numba.njit(lambda history, y, u: record_sample(history, y, u, np.nan, np.nan))


def record(samples=2000):
    """A plant with a gain of 1."""
    random = np.random.default_rng(3)
    truth, u = ordinary(random), steps(random, 200, samples)
    return truth.respond(u) / truth.gain + random.normal(0, 0.02, samples), u


def feed(estimator, y, u, fit=fit_plant):
    for value, row in zip(y.tolist(), u.reshape(len(y), -1), strict=True):
        record_from_python(estimator.history, value, row)
        if estimator.count % 128 == 0 and fit and estimator.due():
            estimator.accept(fit(estimator.request(estimator.count)))
    return estimator


def test_the_history_gives_back_the_latest_samples_and_older_means():
    y, u = record(9000)
    y, u = y + 1e9, u * 1e-9
    y[[100, 5000, 8999]] = np.nan
    history = feed(PlantEstimator.new(1), y, u, fit=None).history
    signals, start = signals_since(history, 0)
    assert start <= 9000 - WINDOW
    np.testing.assert_allclose(signals[0] - 1e9, y[start:] - 1e9, atol=1e-4)
    np.testing.assert_allclose(signals[1], u[start:], atol=2e-14)
    assert signals_since(history, 8990)[0].shape == (3, 10)
    means, start = signals_since(history, 0, level=1)
    expected = np.nanmean(y[: 9000 // 32 * 32].reshape(-1, STRIDES[1]), axis=1)
    assert start == 0
    np.testing.assert_allclose(means[0] - 1e9, expected - 1e9, atol=1e-4)


def test_one_input_takes_about_sixty_kilobytes():
    assert sum(array.nbytes for array in PlantEstimator.new(1).history) < 66_000


def test_a_restored_estimator_goes_on_as_if_nothing_had_happened():
    y, u = record()
    kept = feed(PlantEstimator.new(1), y[:1100], u[:1100])
    with envelope.opened(envelope.seal(tree.of(kept))) as state:
        restored = tree.restore(state, PlantEstimator.new(1))
    assert restored.plant() == kept.plant()
    assert restored.plant()[0].step_response() == kept.plant()[0].step_response() is not None
    assert feed(restored, y[1100:], u[1100:]).plant() == feed(kept, y[1100:], u[1100:]).plant()


def test_requests_and_results_survive_msgpack():
    def packed(value):
        return msgspec.msgpack.decode(msgspec.msgpack.encode(value, enc_hook=np.ndarray.tolist))

    y, u = record(1200)
    far = feed(PlantEstimator.new(1), y, u, lambda request: packed(fit_plant(packed(request))))
    assert far.plant() == feed(PlantEstimator.new(1), y, u).plant()
    assert far.plant()[0].gain == pytest.approx(1, rel=0.02)


def test_a_result_may_come_late():
    y, u = record()
    estimator = feed(PlantEstimator.new(1), y[:1500], u[:1500], fit=None)
    assert estimator.due()
    request = estimator.request(1500)
    feed(estimator, y[1500:], u[1500:], fit=None)
    assert estimator.accept(fit_plant(request)) == []
    (plant,) = estimator.plant(2.0, ["valve"])
    assert (plant.name, plant.trust) == ("valve", "good")
    assert plant.seq <= 1500
    assert plant.seconds["dead_time"] == 2 * plant.dead_time


def test_the_last_samples_of_a_file_get_a_fit():
    y, u = record(700)
    estimator = feed(PlantEstimator.new(1), y, u)
    assert estimator.due(last=True)
    estimator.request(700)
    assert not estimator.due(last=True)


@pytest.mark.parametrize(
    ("spoil", "trusted"),
    [
        (lambda y, u: (y * 1e300, u * 1e300), True),
        (lambda y, u: (np.where(np.arange(len(y)) % 7, y, np.inf), u), True),
        (lambda y, u: (y * 1e300, u * 1e-300), False),
        (lambda y, u: (y * np.nan, u), False),
        (lambda y, u: (y, u * np.nan), False),
        (lambda y, u: (y * 0, u), False),
    ],
)
@pytest.mark.filterwarnings("error")
def test_awkward_numbers_give_strict_json(spoil, trusted):
    (plant,) = feed(PlantEstimator.new(1), *spoil(*record(1100))).plant(1.0)
    assert (plant.trust == "good") == trusted
    assert json.loads(json.dumps(plant.to_dict(), allow_nan=False))["trust"] == plant.trust


@pytest.mark.parametrize("code", [4294967295.0, 9.9e37, -3.4e38])
@pytest.mark.parametrize("rows", [slice(70, 81), slice(66, 120)])
def test_error_codes_cost_their_block_nothing(code, rows):
    y, u = record(256)
    y[rows] = code
    signals, _ = signals_since(feed(PlantEstimator.new(1), y, u, fit=None).history, 0)
    np.testing.assert_allclose(signals[0], y, rtol=0, atol=2e-3)
    np.testing.assert_array_equal(signals[1], u)


def test_an_error_code_in_the_input_does_not_hide_its_later_moves():
    y, u = record(3000)
    u[300] = 9.9e37
    assert feed(PlantEstimator.new(1), y, u).schedule.moved_at[0] > 2500


def test_a_result_in_a_journal_of_format_2_is_still_taken():
    def as_format_2(request):
        result = fit_plant(request)
        del result["since"]
        for estimate in result["estimates"]:
            estimate["doubt"] = estimate.pop("reason")
        return result

    assert feed(PlantEstimator.new(1), *record(1200), as_format_2).plant()[0].trust == "good"
