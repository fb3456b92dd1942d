"""A continuous genetic algorithm that refines a tentative model's coefficients and delays.

Igboanugo and Nwobi-Okoye, "Optimisation of Transfer Function Models using Genetic Algorithms". The
paper's are the rank weighting, the blending crossover and the mutation by fresh draws. Alone, they
move the coefficients: that is `plain`. In `search` Gauss-Newton fits those instead, and leaves the
GA the delays.
"""

import time
from typing import NamedTuple

import numpy as np

from rtident.jit import Floats, Ints, compiled, compiled_inner
from rtident.model.fit import Batch, least_squares, minimise
from rtident.model.polynomials import is_stable
from rtident.model.residuals import ERROR, Samples, residuals
from rtident.model.shape import Shape

# The paper's settings. Of 8 members 4 are kept, and mate with weights 0.4, 0.3, 0.2 and 0.1.
POPULATION, KEPT, MUTATION, GENERATIONS = 8, 4, 0.2, 4000
_WHEEL = (0, 0, 0, 0, 1, 1, 1, 2, 2, 3)
# Generations between two looks at the clock.
AT_ONCE = 40
# With Gauss-Newton fits there are only the delays to find, which takes few generations.
AIDED_GENERATIONS = 100
# Those fits need only tell delays apart: the winner is fitted again.
STEPS, TOLERANCE = 30, 1e-3
# The paper draws genes from 0 to 1. Here a coefficient may move from its tentative value by its
# own size, or by this much if that is more. The signals have variance 1.
LEAST_REACH = 1.0


class Population(NamedTuple):
    """A row for each member: its delays, its coefficients and its sum of squared errors."""

    delays: Ints
    thetas: Floats
    squares: Floats


class Bounds(NamedTuple):
    """Genes are drawn between these: `low` and `high` for each coefficient, and each delay's."""

    low: Floats
    high: Floats
    shortest: Ints
    longest: Ints


def plain(
    batch: Batch,
    shape: Shape,
    theta: Floats,
    delays: range,
    random: np.random.Generator,
    deadline: float,
) -> tuple[Shape, Floats]:
    """The best coefficients and delays found. The tentative model is kept until it is beaten.

    In one population a new delay would have to win at once, with coefficients that suit the old
    one. So each delay has a population of its own. After each of the paper's runs the worse half
    of them is given up, as in successive halving. Several inputs take turns.
    """

    def start(nk: Ints, first_member: Floats) -> _Run:
        return _Run(batch, shape._replace(nk=nk), first_member, nk, nk, random)

    best = start(shape.nk, theta)
    for index in np.flatnonzero(shape.nb):
        nk, own = best.shape.nk, np.arange(len(shape.nk)) == index
        others = sorted(set(delays) - {nk[index]}, key=lambda delay: abs(delay - nk[index]))
        runs = [best, *(start(np.where(own, delay, nk), best.theta) for delay in others)]
        while len(runs) > 1:
            for run in runs:
                run.evolve_until(deadline)
            runs = sorted(runs, key=lambda run: run.squares)[: (len(runs) + 1) // 2]
        [best] = runs
    best.evolve_until(deadline)
    return best.shape, best.theta


def search(
    batch: Batch,
    shape: Shape,
    theta: Floats,
    delays: range,
    random: np.random.Generator,
    deadline: float,
) -> tuple[Shape, Floats]:
    """Like `plain`, with one population, in which each new set of delays gets a fit of its own."""
    shortest, longest = np.full_like(shape.nk, delays.start), np.full_like(shape.nk, delays[-1])
    run = _Run(batch, shape, theta, shortest, longest, random)
    member_delays, thetas, squares = run.population
    fitted: dict[bytes, tuple[Floats, float]] = {}
    for _ in range(AIDED_GENERATIONS):
        run.evolve(1)
        for member in range(1, POPULATION):
            nk = member_delays[member]
            if nk.tobytes() not in fitted:
                fitted[nk.tobytes()] = _gauss_newton(batch, shape._replace(nk=nk), thetas[0])
            thetas[member], squares[member] = fitted[nk.tobytes()]
        if time.monotonic() > deadline:
            break
    return run.shape, run.theta


class _Run:
    """A population that starts from one model and random others. It shows its best member."""

    def __init__(
        self,
        batch: Batch,
        shape: Shape,
        theta: Floats,
        shortest: Ints,
        longest: Ints,
        random: np.random.Generator,
    ) -> None:
        self._samples, self._start, self._random = batch.samples, shape, random
        self._bounds = bounds = _bounds(theta, shortest, longest)
        self._signals = batch.signals(shape, theta)
        self.population = Population(
            delays=np.tile(shape.nk, (POPULATION, 1)),
            thetas=random.uniform(bounds.low, bounds.high, (POPULATION, len(theta))),
            squares=np.full(POPULATION, np.inf),
        )
        self.population.thetas[0] = theta
        self.population.squares[0] = self._signals[ERROR] @ self._signals[ERROR]

    @property
    def shape(self) -> Shape:
        return self._start._replace(
            nk=self.population.delays[self.population.squares.argmin()].copy()
        )

    @property
    def theta(self) -> Floats:
        return np.array(self.population.thetas[self.population.squares.argmin()])

    @property
    def squares(self) -> float:
        return float(self.population.squares.min())

    def evolve(self, generations: int) -> None:
        seed = int(self._random.integers(2**32))
        evolve(
            self._samples,
            self._start,
            self._bounds,
            seed,
            generations,
            self.population,
            self._signals,
        )

    def evolve_until(self, deadline: float) -> None:
        """For the paper's number of generations, time allowing.

        Genes are drawn around the best member so far, since the first may be far from the minimum.
        """
        self._bounds = _bounds(self.theta, self._bounds.shortest, self._bounds.longest)
        for _ in range(GENERATIONS // AT_ONCE):
            if time.monotonic() <= deadline:
                self.evolve(AT_ONCE)


def _bounds(theta: Floats, shortest: Ints, longest: Ints) -> Bounds:
    reach = np.maximum(np.abs(theta), LEAST_REACH)
    return Bounds(theta - reach, theta + reach, shortest, longest)


def _gauss_newton(batch: Batch, shape: Shape, old: Floats) -> tuple[Floats, float]:
    """The old coefficients may lead to a local minimum, so least squares gives a second start."""
    starts = old, least_squares(batch, shape)
    ends = (minimise(batch, shape, each, steps=STEPS, tolerance=TOLERANCE) for each in starts)
    return min(ends, key=lambda end: end[1])


@compiled
def evolve(
    samples: Samples,
    tentative: Shape,
    bounds: Bounds,
    seed: int,
    generations: int,
    population: Population,
    signals: Floats,
) -> None:
    """Evolve in place, with `signals` as room for each member's in turn. The best never mutates."""
    np.random.seed(seed)
    na, nc, squares = tentative.na, tentative.nc, population.squares
    for _ in range(generations):
        _sort(population)
        for child in range(KEPT, POPULATION, 2):
            _mate(population, child)
        for member in range(1, POPULATION):
            theta, nk = population.thetas[member], population.delays[member]
            _mutate(theta, nk, tentative.nb, bounds)
            squares[member] = np.inf
            if is_stable(theta[na : na + nc]) and (not samples.rational or is_stable(theta[:na])):
                residuals(samples, Shape(na, nc, tentative.nd, tentative.nb, nk), theta, signals)
                total = 0.0
                for error in signals[ERROR]:
                    total += error * error
                squares[member] = total if total < np.inf else np.inf


@compiled_inner
def _sort(population: Population) -> None:
    """The best member first, by insertion sort."""
    delays, thetas, squares = population.delays, population.thetas, population.squares
    for member in range(1, POPULATION):
        for i in range(member, 0, -1):
            if squares[i] < squares[i - 1]:
                squares[i], squares[i - 1] = squares[i - 1], squares[i]
                for j in range(delays.shape[1]):
                    delays[i, j], delays[i - 1, j] = delays[i - 1, j], delays[i, j]
                for j in range(thetas.shape[1]):
                    thetas[i, j], thetas[i - 1, j] = thetas[i - 1, j], thetas[i, j]


@compiled_inner
def _mate(population: Population, child: int) -> None:
    """Two children: the parents' genes are blended at a random point, and swapped after it."""
    delays, thetas = population.delays, population.thetas
    mother = _WHEEL[int(len(_WHEEL) * np.random.random())]
    father = _WHEEL[int(len(_WHEEL) * np.random.random())]
    point, blend = int(thetas.shape[1] * np.random.random()), np.random.random()
    for gene in range(thetas.shape[1]):
        share = 0.0 if gene < point else blend if gene == point else 1.0
        moved = share * (thetas[father, gene] - thetas[mother, gene])
        thetas[child, gene] = thetas[mother, gene] + moved
        thetas[child + 1, gene] = thetas[father, gene] - moved
    for gene in range(delays.shape[1]):
        delays[child, gene], delays[child + 1, gene] = delays[mother, gene], delays[father, gene]


@compiled_inner
def _mutate(theta: Floats, nk: Ints, nb: Ints, bounds: Bounds) -> None:
    """Some genes are drawn afresh."""
    low, high, shortest, longest = bounds
    for gene in range(len(theta)):
        if np.random.random() < MUTATION:
            theta[gene] = low[gene] + (high[gene] - low[gene]) * np.random.random()
    for i in range(len(nk)):
        if nb[i] and np.random.random() < MUTATION:
            nk[i] = shortest[i] + int((longest[i] - shortest[i] + 1) * np.random.random())
