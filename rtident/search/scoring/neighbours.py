"""The moves from a candidate to its neighbours, as changes of genes, and a descent along them."""

from itertools import combinations, permutations

import numpy as np

from rtident.jit import Ints
from rtident.model.shape import Shape
from rtident.search.scoring.screen import Screen, estimates
from rtident.search.scoring.space import Space

# How many coefficients may pass from one polynomial to another.
TRADES = (1, -1, 2, -2)


def descend(screen: Screen, space: Space, shape: Shape, moves: Ints) -> Shape:
    """Steepest descent by the screen's estimates. The first of `moves` must be to stay put."""
    while True:
        shapes = space.around(shape, moves)
        best = int(estimates(screen, shapes).argmin())
        shape = shapes.at(best)
        if best == 0:
            return shape


def steps(space: Space) -> Ints:
    """No change first; then one gene, two of the model's own orders, a shift or a whole input."""
    orders = _lengthen(space)
    single = np.eye(len(space.genes()), dtype=np.int64)
    pairs = [a + times * b for a, b in permutations(orders, 2) for times in (-1, -2)]
    pairs += [a + b for a, b in combinations(orders, 2)]
    each_input = np.eye(space.inputs, dtype=np.int64)
    shifts = [space.genes(end=one, nk=one) for one in each_input]
    whole_inputs = [space.genes(end=space.max_nb * one) for one in each_input]
    moves = np.vstack([single, 2 * single, pairs, *shifts, *whole_inputs])
    factors = common_factors(space)
    return np.vstack([space.genes(), moves, -moves, factors, -factors])


def trades(space: Space) -> Ints:
    """Poles for zeros, and one kind of noise term for the other."""
    a, c, d, b = _lengthen(space)
    swaps = (a - b, c - (d if space.rational else a))
    return np.array([times * swap for swap in swaps for times in TRADES])


def common_factors(space: Space, degrees: tuple[int, ...] = (1, 2)) -> Ints:
    """What a factor of each degree adds, if a numerator and its denominator share it."""
    a, c, d, b = _lengthen(space)
    factors = (a + b, c + d) if space.rational else (a + b + c,)
    return np.array([degree * factor for factor in factors for degree in degrees])


def _lengthen(space: Space) -> tuple[Ints, Ints, Ints, Ints]:
    """The moves that lengthen A, C, D, and every B at once."""
    return space.genes(na=1), space.genes(nc=1), space.genes(nd=1), space.genes(end=1)
