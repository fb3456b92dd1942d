"""The genetic algorithm that `ga_reduce` runs on the coefficients of one set of orders.

A generation, after section 3 of Abo-Hammour et al.:

1. the better half of the population are the parents;
2. random pairs of them swap genes by five-point crossover;
3. the children mutate;
4. the best of the old members and the children survive.

The paper does not say how a real-valued gene mutates. Here it takes a normally distributed step.
"""

from collections.abc import Callable

import numpy as np

from rtident.jit import Floats
from rtident.model.fit import Batch
from rtident.model.population import costs, has_converged, settling_rows
from rtident.model.shape import Shape

CUTS = 5  # the paper's
CROSSOVER = 0.9  # the share of pairs that swap genes; the paper gives 0.6 to 1

# With Gauss-Newton steps to follow, evolution need only come near a minimum, in the paper's 100
# generations. A tenth of the genes mutate, by steps down to this share of their first spread.
ROUGH_MEMBERS, ROUGH_GENERATIONS, MUTATION, FINEST = 48, 100, 0.1, 1e-3

# Alone, it runs until it has converged. The limit is for chromosomes with many spare coefficients.
MEMBERS, MOST_GENERATIONS = 128, 400
# A child's step is between these multiples of its parents' spread, evenly on a logarithmic scale.
SMALLEST_STEP, LARGEST_STEP = 0.2, 2.0

# From the parents and the spread of the first genes, to a step for each gene of each child.
Mutation = Callable[[Floats, Floats, np.random.Generator], Floats]


def evolve_roughly(batch: Batch, shape: Shape, random: np.random.Generator) -> Floats:
    """A fixed number of generations from a random start. Gives the members, the best first."""
    spread = _shared_spread(shape)
    population = random.normal(0.0, spread, (ROUGH_MEMBERS, len(spread)))
    errors = costs(batch, shape, population)
    for _ in range(ROUGH_GENERATIONS):
        children = offspring(_better_half(population, errors), spread, independent_steps, random)
        population, errors = _survivors(population, errors, children, costs(batch, shape, children))
    return population


def evolve(batch: Batch, shape: Shape, random: np.random.Generator) -> Floats:
    """From a random start until it has converged. Gives the members, the best first."""
    spread, settling = _fading_spread(shape), settling_rows(batch)
    population = random.normal(0.0, spread, (MEMBERS, len(spread)))
    errors = costs(batch, shape, population, settling)
    for _ in range(MOST_GENERATIONS):
        children = offspring(_better_half(population, errors), spread, correlated_steps, random)
        child_errors = costs(batch, shape, children, settling)
        population, errors = _survivors(population, errors, children, child_errors)
        if has_converged(errors, batch.rows):
            break
    return population


def offspring(
    parents: Floats, spread: Floats, mutation: Mutation, random: np.random.Generator
) -> Floats:
    """Random pairs swap every other stretch between five random points, and then mutate."""
    pairs, genes = parents.shape
    mothers, fathers = parents[random.integers(pairs, size=(2, pairs))]
    points = random.integers(genes + 1, size=(CUTS, pairs, 1))
    swapped = np.logical_xor.reduce(points <= np.arange(genes))
    swapped &= random.random((pairs, 1)) < CROSSOVER
    children = np.vstack([np.where(swapped, fathers, mothers), np.where(swapped, mothers, fathers)])
    children += mutation(parents, spread, random)
    return children


def independent_steps(parents: Floats, spread: Floats, random: np.random.Generator) -> Floats:
    """A few genes move, each on its own."""
    size = 2 * len(parents), len(spread)
    scales = spread * FINEST ** random.random((size[0], 1))
    mutated = random.random(size) < max(MUTATION, 1 / len(spread))
    return mutated * scales * random.standard_normal(size)


def correlated_steps(parents: Floats, spread: Floats, random: np.random.Generator) -> Floats:
    """All genes move, with the parents' covariance: Schwefel's correlated mutation (1981).

    The cost of a pole and a zero lies along a narrow valley that no axis follows. The parents line
    that valley, so these steps follow it, where independent ones would need thousands of
    generations.
    """
    count = len(parents)
    deviations = (parents - parents.mean(axis=0)) / np.sqrt(count)
    root = np.linalg.qr(deviations, mode="r")  # its square is the covariance
    scales = LARGEST_STEP * (SMALLEST_STEP / LARGEST_STEP) ** random.random((2 * count, 1))
    return np.asarray(scales * random.standard_normal((2 * count, len(root))) @ root)


def _better_half(population: Floats, errors: Floats) -> Floats:
    return population[errors.argsort(kind="stable")[: len(population) // 2]]


def _survivors(
    population: Floats, errors: Floats, children: Floats, child_errors: Floats
) -> tuple[Floats, Floats]:
    both = np.concatenate([errors, child_errors])
    best = both.argsort(kind="stable")[: len(population)]
    return np.vstack([population, children])[best], both[best]


def _shared_spread(shape: Shape) -> Floats:
    """A polynomial's is divided among its coefficients, so that most first members are stable."""
    lengths = np.array([*shape.lengths.values(), 1])  # the last is the offset
    return np.array(0.7 / np.sqrt(np.repeat(lengths, lengths)))


def _fading_spread(shape: Shape) -> Floats:
    """Later lags of A, C and D start smaller, so that they stay small unless they are needed.

    The offset is small too, since the signals are centred.
    """
    fading = [0.4 * (2 / 3) ** np.arange(length) for length in (shape.na, shape.nc, shape.nd)]
    taps = np.minimum(_shared_spread(shape)[shape.first_b : -1], 0.3)
    return np.concatenate([*fading, taps, [0.05]])
