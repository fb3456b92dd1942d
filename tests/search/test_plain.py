"""Each paper's method does its own work: it succeeds, and as many random draws do not."""

import json
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from benchmarks.plants import TEST_SYSTEMS, record
from benchmarks.random_search import random_draws
from rtident.errors import RtidentError
from rtident.model.fit import Batch
from rtident.model.model import Model
from rtident.model.orders import Orders
from rtident.model.shape import Shape
from rtident.search import run
from rtident.search.data.prepare import prepare
from rtident.search.final import refit
from rtident.search.identify import identify
from rtident.search.methods import coefficient_ga, de, ga_reduce, refine
from rtident.search.options import SearchOptions
from rtident.search.scoring import reference, scorer
from rtident.search.scoring.scoreboard import Scoreboard

PLANT = Model(Orders(2, (2,), (1,), structure="oe"), (1, -1.2, 0.6), ((1, 0.5),))
Y, U = record(PLANT, 300, 30, np.random.default_rng(0))


@pytest.fixture(autouse=True)
def no_aids(monkeypatch):
    for module in (scorer, reference, refit, ga_reduce, refine):
        monkeypatch.setattr(module, "minimise", Mock(side_effect=AssertionError("Gauss-Newton")))
    monkeypatch.setattr(reference, "Screen", Mock(side_effect=AssertionError("screen")))
    monkeypatch.setattr(run, "polish", Mock(side_effect=AssertionError("polish")))


def evolved_and_drawn(y, u, **options):
    evolved = identify(y, u, plain=True, **options)
    with random_draws(0):
        return evolved, identify(y, u, plain=True, **options)


def test_the_ga_over_orders_beats_random_draws():
    """Three inputs make a space that 3,000 draws cannot cover."""
    plant = Model(Orders(1, (1, 1, 1), (2, 9, 5)), (1, -0.6), ((1,), (-1,), (1,)))
    y, u = record(plant, 400, 30, np.random.default_rng(0))
    evolved, drawn = evolved_and_drawn(y, u, criterion="bic", max_order=3, max_delay=12)
    assert evolved.bic < drawn.bic - 10
    assert evolved.model.gain == pytest.approx(plant.gain, rel=0.05)


@pytest.mark.slow
def test_orders_and_delay_are_read_from_evolved_coefficients_but_not_from_drawn_ones():
    taps = TEST_SYSTEMS["MA(4)"].b
    plant = Model(Orders(0, (5,), (2,), structure="oe"), b=taps)
    y, u = record(plant, 300, 30, np.random.default_rng(0))
    evolved, drawn = evolved_and_drawn(y, u, method="ga-reduce", max_order=7, max_delay=3)
    assert evolved.model.orders == plant.orders
    assert evolved.model.b[0] == pytest.approx(taps[0], abs=0.02)
    assert drawn.noise > 2 * evolved.noise


@pytest.mark.slow
def test_poles_are_read_from_evolved_coefficients():
    plant = Model(Orders(2, (1,), (0,), structure="oe"), (1, -0.9, 0.5), ((1,),))
    y, u = record(plant, 300, 30, np.random.default_rng(0))
    model = identify(y, u, method="ga-reduce", plain=True, max_order=5, max_delay=0).model
    assert model.orders == plant.orders
    assert model.a == pytest.approx(plant.a, abs=0.02)


@pytest.mark.slow
def test_a_pole_and_a_zero_that_cancel_are_cut_although_nothing_drops():
    plant = TEST_SYSTEMS["ARMA(4,2)"]
    y, u = record(plant, 400, 50, np.random.default_rng(0))
    model = identify(y, u, method="ga-reduce", plain=True, max_order=5, max_delay=0).model
    assert model.orders == plant.orders
    assert model.a == pytest.approx(plant.a, abs=0.005)


@pytest.mark.parametrize(
    "evolve",
    [de.evolve_coefficients, lambda *given: coefficient_ga.evolve(*given)[0]],
    ids=["de", "ga"],
)
def test_an_evolution_follows_the_narrow_valley_of_slow_poles_to_its_end(evolve):
    a = tuple(np.poly([0.94, 0.55]))
    plant = Model(Orders(2, (2,), (1,), structure="oe"), a, ((1, 0.5),))
    y, u = record(plant, 400, np.inf, np.random.default_rng(0))
    batch = Batch(y / y.std(), u.T.copy(), (np.arange(400) > 3).astype(float), rational=True)
    theta = evolve(batch, Shape.of(plant.orders), np.random.default_rng(0))
    assert theta[:2] == pytest.approx(a[1:], abs=1e-3)


@pytest.mark.slow
def test_the_plain_de_finds_more_zeros_than_poles_and_their_delay():
    plant = Model(Orders(1, (3,), (2,), structure="oe"), (1, -0.7), ((1, 0.3, 0.6),))
    y, u = record(plant, 300, 30, np.random.default_rng(0))
    model = identify(y, u, method="de", plain=True, max_order=3, max_delay=3).model
    assert model.orders == plant.orders


@pytest.mark.parametrize(("criterion", "margin"), [("bic", 0), ("arv", 2)])
def test_the_plain_de_has_a_margin_for_ties_only_where_no_penalty_settles_them(criterion, margin):
    options = SearchOptions(structure="oe", max_order=1, max_delay=0, criterion=criterion)
    dataset = prepare(Y, U, options)
    space = run.space_of(dataset, options, rational=True)
    board = Scoreboard(dataset, space, 0, criterion, np.inf, [])
    de.plain(board, np.random.default_rng(0))
    assert board.tie(np.array(0.0)) == pytest.approx(margin, abs=0.01)


@pytest.mark.slow
def test_the_continuous_ga_corrects_a_delay_whose_coefficients_are_far_off():
    plant = Model(Orders(1, (1,), (3,), structure="oe"), (1, 0.7), ((2,),))
    y, u = record(plant, 200, 20, np.random.default_rng(0))
    wrong = replace(plant.orders, nk=(2,))
    model = identify(y, u, orders=wrong, refine=True, plain=True).model
    assert model.orders == plant.orders
    assert model.a == pytest.approx(plant.a, abs=0.03)


@pytest.mark.slow
def test_the_inner_differential_evolution_selects_the_orders_and_random_draws_do_not():
    evolved, drawn = evolved_and_drawn(Y, U, method="de", max_order=3, min_delay=1, max_delay=1)
    assert evolved.model.orders == PLANT.orders
    assert evolved.model.a == pytest.approx(PLANT.a, abs=0.05)  # beyond the paper's bounds of ±1
    assert drawn.noise > 1.2 * evolved.noise


def test_the_outer_differential_evolution_beats_random_draws(monkeypatch):
    """With an inner level that is exact and quick, in a space too large to draw."""
    monkeypatch.setattr(de, "evolve_coefficients", lambda *given: de.least_squares(*given[:2]))
    plant = Model(Orders(1, (1, 1), (2, 9)), (1, -0.6), ((1,), (-1,)))
    y, u = record(plant, 400, 30, np.random.default_rng(0))
    evolved, drawn = evolved_and_drawn(y, u, method="de", structure="armax")
    assert evolved.model.orders.parameters < drawn.model.orders.parameters
    assert evolved.noise < 1.05 * drawn.noise


@pytest.mark.slow
def test_the_continuous_ga_moves_the_coefficients_and_random_draws_do_not():
    y, u = record(PLANT, 300, 10, np.random.default_rng(0))
    tentative = identify(y, u, orders=PLANT.orders, plain=True)
    evolved, drawn = evolved_and_drawn(
        y, u, orders=PLANT.orders, refine=True, min_delay=1, max_delay=1
    )
    assert tentative.model.a != pytest.approx(PLANT.a, abs=0.2)  # least squares is biased
    assert evolved.model.a == pytest.approx(PLANT.a, abs=0.12)
    assert drawn.noise > 1.2 * evolved.noise


def test_a_tentative_box_jenkins_model_has_its_noise_model():
    plant = Model(Orders(0, (1,), (2,), 1, 1, structure="bj"), b=((2,),), c=(1, 0.3), d=(1, -0.7))
    y, u = record(plant, 3000, 10, np.random.default_rng(0))
    model = identify(y, u, orders=plant.orders, plain=True).model
    assert (*model.c, *model.d) == pytest.approx((*plant.c, *plant.d), abs=0.1)


@pytest.mark.parametrize("method", ["ga", "ga-reduce", "de"])
@pytest.mark.parametrize("u", [U, None], ids=["input", "no input"])
def test_out_of_time_it_still_returns_a_model_and_says_so(method, u):
    found = identify(Y, u, method=method, plain=True, max_order=2, seconds=1e-9)
    described = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert len(found.search_scores) == 1
    assert any("stopped" in note for note in described["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "exhaustive"}, "no plain form"), ({"structure": "bj"}, "gives no bj model")],
)
def test_clear_refusals(options, message):
    with pytest.raises(RtidentError, match=message):
        identify(Y, U, plain=True, **options)
