"""The evolutionary operators and the screen on their own."""

import math

import numpy as np
import pytest

from benchmarks.plants import record
from rtident.model.model import Model
from rtident.model.orders import Orders
from rtident.model.shape import Shape
from rtident.search.data.prepare import prepare
from rtident.search.methods import de, ga
from rtident.search.options import SearchOptions
from rtident.search.polish import cancelled
from rtident.search.scoring.scoreboard import Fit
from rtident.search.scoring.scorer import Scorer
from rtident.search.scoring.space import Shapes, make_space

PLANT = Model(Orders(2, (2,), (1,), structure="oe"), (1, -1.2, 0.6), ((1, 0.5),))
Y, U = record(PLANT, 1000, 10, np.random.default_rng(0))
SHAPE = Shape.of(PLANT.orders)
TRUTH = [-1.2, 0.6, 1, 0.5]


def new_scorer():
    dataset = prepare(Y, U, SearchOptions())
    space = make_space(10, dataset.delays, 1, rational=True, noise_model=True)
    return Scorer(dataset, space, 0, "bic", math.inf, [])


def test_de_offspring_differ_from_their_parents_and_keep_their_bounds():
    random = np.random.default_rng(0)
    parents = random.uniform(-1, 1, (50, 4))
    trials = de.offspring(parents, -np.ones(4), np.ones(4), de.OUTER, random)
    assert (trials != parents).any(axis=1).all()
    assert np.abs(trials).max() <= 1


def test_the_ga_over_orders_needs_few_fits():
    scorer = new_scorer()
    ga.search(scorer, np.random.default_rng(0))
    assert len(scorer.fits) < 30
    assert scorer.best.score < new_scorer().fit(SHAPE).score + 20


def test_a_common_factor_is_cancelled_exactly():
    theta = np.array(
        [*np.convolve(PLANT.a, (1, 0.9))[1:], *np.convolve((1, 0.5), (1, 0.9)), 0, 1, 2, 3]
    )
    padded = Fit(Shape.of(Orders(3, (3,), (1,))), theta, 0.0, rational=True, differences=0)
    assert cancelled(padded, SHAPE) == pytest.approx([*TRUTH, 0, 0, 0])
    assert cancelled(padded, Shape.of(Orders(1, (1,), (1,)))) is None


def test_the_screen_estimates_fits_near_its_reference_model_and_fits_are_cached():
    scorer = new_scorer()
    reference = scorer.fit(SHAPE)
    scorer.relinearise()
    assert scorer.fit(SHAPE) is reference
    shapes = [
        SHAPE,
        SHAPE._replace(nc=1),
        Shape.of(Orders(2, (3,), (1,))),
        Shape.of(Orders(2, (4,), (0,), nd=2, structure="bj")),
    ]
    expected = scorer.estimates(Shapes.of(shapes))
    fitted = np.array([scorer.fit(shape).score for shape in shapes])
    assert expected - expected[0] == pytest.approx(fitted - fitted[0], abs=0.5)
