"""Two-level differential evolution: an outer level over orders, an inner one over coefficients.

After a paper that finds an ARMA model's order and coefficients together, and tests this on a rotary
motion system. Both levels are Storn and Price's DE/rand/1/bin (1997). In `plain` the inner level's
cost selects the orders, as in the paper. In `search` the screen and Gauss-Newton take its place.

The paper needs these repairs:

- Its inner level stops far short of the least error, so here it runs until it has converged.
- Noisy costs never tie exactly, so the criterion's penalty says when the smaller model wins.
- Its bounds of ±1 exclude most plants, so here they bound reflection coefficients.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtident.jit import Flags, Floats, Ints, compiled
from rtident.model.fit import Batch, least_squares
from rtident.model.polynomials import from_reflections
from rtident.model.population import RESOLUTION, costs, excerpt, has_converged, settling_rows
from rtident.model.shape import Shape
from rtident.search.scoring.scoreboard import Scoreboard
from rtident.search.scoring.scorer import Scorer
from rtident.search.scoring.space import Shapes, Space


class Rates(NamedTuple):
    weight: float  # F, of the difference between two members
    crossover: float  # CR, the share of a trial's genes that are new


# The outer level has the paper's. Coefficients must move together, along narrow valleys, so the
# inner level has those that Storn and Price advise.
OUTER, INNER = Rates(0.75, 0.25), Rates(0.5, 0.9)
# The paper's: members for each dimension, and the outer generations that we call a round.
MEMBERS, OUTER_GENERATIONS = 10, 10
# These cap the cost when there are many inputs, or many spare coefficients.
MOST_MEMBERS, MOST_INNER_MEMBERS, MOST_INNER_GENERATIONS = 96, 64, 400
# A search ends after PATIENCE rounds without a better fit. With the aids, each round's best few
# members are fitted.
ROUNDS, PATIENCE, FINALISTS = 15, 3, 3
# B is sought within this many times its largest least-squares coefficient, which noise biases.
REACH = 1.25
# The offset is small, since the signals are centred and have variance 1.
OFFSET_REACH = 0.25


def plain(board: Scoreboard, random: np.random.Generator) -> None:
    """Each candidate gets one run of the inner level, whose result it keeps."""
    space, sample = board.space, excerpt(board.batch)
    board.resolution = RESOLUTION
    if board.objective.penalty:  # that settles the paper's ties; more would lose weak coefficients
        board.margin = 0.0
    population = _first_population(space, random)

    def score(shapes: Shapes) -> Floats:
        return board.scores(shapes, lambda shape: evolve_coefficients(sample, shape, random))

    idle, leader = 0, None
    for _ in range(ROUNDS):
        evolve_orders(board, population, score, random)
        before, leader = leader, board.winner_among(board.fits.values())
        idle = idle + 1 if leader is before else 0
        if idle == PATIENCE or board.expired:
            break
    board.fit_leaders_again(lambda batch, shape: evolve_coefficients(batch, shape, random))


def search(scorer: Scorer, random: np.random.Generator) -> None:
    """The screen scores the members, and only each round's finalists are fitted."""
    space = scorer.space
    population = _first_population(space, random)
    idle = 0
    for _ in range(ROUNDS):
        scores = evolve_orders(scorer, population, scorer.estimates, random)
        scorer.fit_best(_shapes(space, population), scores, FINALISTS)
        idle = 0 if scorer.relinearise() else idle + 1
        if idle == PATIENCE or scorer.expired:
            return


def evolve_orders(
    board: Scoreboard,
    population: Floats,
    score: Callable[[Shapes], Floats],
    random: np.random.Generator,
) -> Floats:
    """The outer level, in place. Returns the members' scores."""
    low, high = _bounds(board.space)
    shapes = _shapes(board.space, population)
    sizes, scores = shapes.coefficients, score(shapes)
    for _ in range(OUTER_GENERATIONS):
        trials = offspring(population, low, high, OUTER, random)
        shapes = _shapes(board.space, trials)
        trial_sizes, trial_scores = shapes.coefficients, score(shapes)
        # The better of trial and parent survives, but on a tie the smaller.
        tie = board.tie(np.minimum(trial_scores, scores))
        wins = trial_scores + tie * np.sign(trial_sizes - sizes) <= scores
        population[wins], sizes[wins] = trials[wins], trial_sizes[wins]
        scores[wins] = trial_scores[wins]
    return scores


def evolve_coefficients(batch: Batch, shape: Shape, random: np.random.Generator) -> Floats:
    """The inner level. A, C and D evolve as reflection coefficients, for which ±1 is no limit."""
    count, first_b, settling = shape.coefficients, shape.first_b, settling_rows(batch)
    if not count:
        return np.zeros(1)
    high = np.ones(count + 1)
    high[first_b:count] = REACH * np.abs(least_squares(batch, shape)[first_b:count]).max(initial=0)
    high[count] = OFFSET_REACH
    size = min(MEMBERS * len(high), MOST_INNER_MEMBERS)
    population = random.uniform(-high, high, (size, len(high)))

    def decoded(members: Floats) -> Floats:
        thetas = members.copy()
        _to_polynomials(shape, thetas)
        return thetas

    errors = costs(batch, shape, decoded(population), settling)
    for _ in range(MOST_INNER_GENERATIONS):
        trials = offspring(population, -high, high, INNER, random)
        trial_errors = costs(batch, shape, decoded(trials), settling)
        wins = trial_errors <= errors
        population[wins], errors[wins] = trials[wins], trial_errors[wins]
        if has_converged(errors, batch.rows):
            break
    return np.array(decoded(population)[errors.argmin()])


def offspring(
    population: Floats, low: Floats, high: Floats, rates: Rates, random: np.random.Generator
) -> Floats:
    """DE/rand/1/bin. A gene that leaves its bounds lands half-way from its parent to the bound."""
    size, genes = population.shape
    # Three different turns of a shuffled ring give each member three different others.
    ring, turns = random.permutation(size), 1 + random.permutation(size - 1)[:3]
    crossed = random.random((size, genes)) < rates.crossover
    crossed[np.arange(size), random.integers(genes, size=size)] = True
    trials = population.copy()
    _mutate(population, ring, turns, rates.weight, crossed, low, high, trials)
    return trials


@compiled
def _mutate(
    population: Floats,
    ring: Ints,
    turns: Ints,
    weight: float,
    crossed: Flags,
    low: Floats,
    high: Floats,
    trials: Floats,
) -> None:
    """Each crossed gene of `trials` becomes base + weight · (plus − minus)."""
    size, genes = population.shape
    for position in range(size):
        member, base = ring[position], ring[(position + turns[0]) % size]
        plus, minus = ring[(position + turns[1]) % size], ring[(position + turns[2]) % size]
        for gene in range(genes):
            if crossed[member, gene]:
                difference = population[plus, gene] - population[minus, gene]
                value = population[base, gene] + weight * difference
                bounded = min(max(value, low[gene]), high[gene])
                halfway = (population[member, gene] + bounded) / 2
                trials[member, gene] = value if value == bounded else halfway


def _shapes(space: Space, population: Floats) -> Shapes:
    return space.shapes(population.astype(np.int64))


def _bounds(space: Space) -> tuple[Floats, Floats]:
    """The outer level's genes are real numbers, cut to whole ones only to be scored."""
    return space.low.astype(np.float64), space.high.astype(np.float64) + 1


def _first_population(space: Space, random: np.random.Generator) -> Floats:
    size = min(MEMBERS * int((space.high > space.low).sum()), MOST_MEMBERS)
    return random.uniform(*_bounds(space), (size, len(space.low)))


@compiled
def _to_polynomials(shape: Shape, members: Floats) -> None:
    for member in range(len(members)):
        first = 0
        for length in (shape.na, shape.nc, shape.nd):
            from_reflections(members[member, first : first + length])
            first += length
