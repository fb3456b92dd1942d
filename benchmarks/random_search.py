"""Each plain method with as many random draws in place of its evolution: the peer to beat."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from rtident.jit import Floats, Ints
from rtident.model.fit import Batch
from rtident.model.residuals import Samples
from rtident.model.shape import Shape
from rtident.search.methods import coefficient_ga, de, ga, refine


@contextmanager
def random_draws(seed: int) -> Iterator[None]:
    """Every new member is drawn as the first ones were. The best so far is still kept."""
    random = np.random.default_rng([seed, 1])  # apart from the method's own draws

    def bits(ranked: Ints, wheel: Floats, mutation: float, children: Ints) -> None:
        children[:] = random.integers(0, 2, children.shape)

    def coefficients(parents: Floats, spread: Floats, *_: object) -> Floats:
        return random.normal(0.0, spread, (2 * len(parents), len(spread)))

    def trials(population: Floats, low: Floats, high: Floats, *_: object) -> Floats:
        return random.uniform(low, high, population.shape)

    def models(
        samples: Samples,
        tentative: Shape,
        bounds: refine.Bounds,
        _: int,
        generations: int,
        population: refine.Population,
        signals: Floats,
    ) -> None:
        batch = Batch(samples.y, samples.u, samples.weight, samples.rational)
        for _ in range(generations * (refine.POPULATION - 1)):
            theta = random.uniform(bounds.low, bounds.high)
            nk = random.integers(bounds.shortest, bounds.longest + 1)
            errors = batch.errors(tentative._replace(nk=nk), theta)
            if (squares := errors @ errors) < population.squares[0]:
                population.thetas[0], population.delays[0] = theta, nk
                population.squares[0] = squares

    with (
        patch.object(ga, "breed", bits),
        patch.object(coefficient_ga, "offspring", coefficients),
        patch.object(de, "offspring", trials),
        patch.object(refine, "evolve", models),
    ):
        yield
