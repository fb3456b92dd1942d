"""A genetic algorithm over coefficients that cuts its own orders.

Abo-Hammour et al., "A Genetic Algorithm Approach for Prediction of Linear Dynamical Systems". A
cycle is:

1. evolve the coefficients of a chromosome, at first the widest, with `coefficient_ga`;
2. read the best members for coefficients that are not needed, and cut the orders there;
3. give the cut orders one spare coefficient at each end, so that they can grow again.

It ends when the orders stay the same. `plain` and `search` differ in step 2.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtident.jit import Floats, Ints
from rtident.model.fit import minimise
from rtident.model.population import RESOLUTION, excerpt, with_state
from rtident.model.shape import Shape
from rtident.search.methods.coefficient_ga import evolve, evolve_roughly
from rtident.search.scoring.neighbours import common_factors, descend, steps
from rtident.search.scoring.objective import TOLERANCE
from rtident.search.scoring.scoreboard import Fit, Scoreboard
from rtident.search.scoring.scorer import Scorer
from rtident.search.scoring.screen import Screen, estimates, stricter
from rtident.search.scoring.space import Shapes, Space

# From the paper: the members that are read, and the unchanged cycles that end the search.
READ, CONFIRMATIONS = 5, 2
# The factor that makes a drop.
DROP = 3.0
# Gauss-Newton steps before a member is read: its spare coefficients are not yet small without them.
READ_STEPS = 6
# A backstop, for orders that never settle.
CYCLES = 10


def plain(board: Scoreboard, random: np.random.Generator) -> None:
    """The paper's three forms in turn: zeros alone (MA), poles alone (AR), and both (ARMA).

    Its user knows which to run; here the criterion chooses among all that they fit. The paper has
    no delays. The MA form evolves the impulse response, whose start gives them to the others.
    """
    space, widest = board.space, board.space.widest
    board.resolution = RESOLUTION

    def run(form: Shape, bounds: Shape) -> Shape:
        reducer = _PlainReducer(board, space.inside(bounds), random)
        return cycles(board, reducer.space, form, reducer.cycle)

    zeros_alone = widest._replace(na=0, nd=0)
    nk = run(zeros_alone, zeros_alone).nk
    poles_alone = widest._replace(nc=0, nb=np.ones_like(nk), nk=nk)
    run(poles_alone, poles_alone)
    run(widest._replace(nb=np.full_like(nk, space.max_nb), nk=nk), widest)
    board.fit_leaders_again(lambda batch, shape: evolve(batch, shape, random)[0])


def search(scorer: Scorer, random: np.random.Generator) -> None:
    """The best members get Gauss-Newton steps, and then the screen judges each cut."""
    space, batch, moves = scorer.space, scorer.batch, steps(scorer.space)
    sample = excerpt(batch)

    def cycle(chromosome: Shape) -> Shape:
        for member in evolve_roughly(sample, chromosome, random)[:READ]:
            theta = with_state(batch, chromosome, member)
            theta, _ = minimise(batch, chromosome, theta, steps=READ_STEPS, tolerance=TOLERANCE)
            shape = chromosome
            for screen in stricter(scorer.screen_around(chromosome, theta)):
                shape = _cut(screen, space, shape, moves)
                scorer.fit(shape, scorer.start(shape, screen))
                if scorer.expired:
                    return scorer.best.shape
        return scorer.best.shape

    cycles(scorer, space, space.widest, cycle)


def cycles(
    board: Scoreboard, space: Space, chromosome: Shape, cycle: Callable[[Shape], Shape]
) -> Shape:
    """`cycle` evolves a chromosome, and gives the orders that it shows."""
    shape, unchanged = chromosome, 0
    for number in range(CYCLES):
        if board.expired or unchanged == CONFIRMATIONS:
            break
        before, shape = shape, cycle(chromosome)
        unchanged = unchanged + 1 if number and shape.key == before.key else 0
        chromosome = _with_spares(space, shape)
    return shape


class _Evolved(NamedTuple):
    """The best fit of some orders so far, and the last members that were evolved for them."""

    fit: Fit
    members: Floats


class _PlainReducer:
    """Cuts a chromosome by evolution alone.

    The paper cuts where the coefficients drop in size. But a spare pole and a spare zero fit
    equally well anywhere, as long as they cancel, and then nothing drops. And a true coefficient
    may be small. So each cut is evolved too, and stands only if it fits as well.
    """

    def __init__(self, board: Scoreboard, space: Space, random: np.random.Generator) -> None:
        self.space, self._board, self._random = space, board, random
        self._sample = excerpt(board.batch)
        self._best: Fit | None = None  # of the cycles so far
        self._small_cuts = np.vstack([-common_factors(space, degrees=(1,)), _one_less(space)])

    def cycle(self, chromosome: Shape) -> Shape:
        if chromosome.nb.max(initial=0) > self.space.max_nb:  # no model may be so long
            chromosome = self._at_drops(chromosome, evolve(self._sample, chromosome, self._random))
        current = self._evolved(chromosome)
        while smaller := self._cut(current):
            current = smaller
        if self._best is None or self._board.prefers(current.fit, self._best):
            self._best = current.fit
        return self._best.shape

    def _cut(self, current: _Evolved) -> _Evolved | None:
        """At the drops; or else without a common factor or one coefficient, whichever fits best."""
        shape = current.fit.shape
        at_drops = [self._at_drops(shape, current.members)]
        for candidates in (at_drops, self.space.around(shape, self._small_cuts).each()):
            smaller = {
                each.key: each for each in candidates if each.coefficients < shape.coefficients
            }
            cuts = [self._evolved(each) for each in smaller.values() if not self._board.expired]
            if as_good := [cut for cut in cuts if self._board.prefers(cut.fit, current.fit)]:
                return min(as_good, key=lambda cut: cut.fit.score)
        return None

    def _evolved(self, shape: Shape) -> _Evolved:
        members = evolve(self._sample, shape, self._random)
        return _Evolved(self._board.submit(shape, members[0]), members)

    def _at_drops(self, chromosome: Shape, members: Floats) -> Shape:
        return _before_drops(self.space, chromosome, np.abs(members[:READ]).mean(axis=0))


def _before_drops(space: Space, chromosome: Shape, sizes: Floats) -> Shape:
    """The orders that the coefficients' sizes show. A drop towards B's start shows the delay."""
    a, c, d, *b, _ = np.split(sizes, np.cumsum(list(chromosome.lengths.values())))
    end = chromosome.nk + np.array([_kept(taps) for taps in b], np.int64)
    nk = chromosome.nk + np.array([len(taps) - _kept(taps[::-1]) for taps in b], np.int64)
    genes = space.genes(na=_kept(a), nc=_kept(c), nd=_kept(d), end=end, nk=nk)
    return space.shapes(genes[None]).at(0)


def _kept(sizes: Floats) -> int:
    """How many there are, up to the first that is `DROP` times as large as all that follow it."""
    for count in range(1, len(sizes)):
        if sizes[count - 1] >= DROP * sizes[count:].max():
            return count
    return len(sizes)


def _cut(screen: Screen, space: Space, chromosome: Shape, moves: Ints) -> Shape:
    """Drop the coefficients at each polynomial's end, and at B's start, that are not needed.

    One is not needed if, with the others adjusted, the criterion is better without it. Its size
    alone would not tell: a pole and a zero that cancel leave large coefficients behind.
    """
    inside = space.inside(chromosome)
    any_nb = inside.with_any_nb()
    drops = _one_less(space)
    shape = chromosome
    while True:
        smaller = [other for other in any_nb.around(shape, drops).each() if other.key != shape.key]
        candidates = [shape, *smaller]
        scores = estimates(screen, Shapes.of(candidates))
        if shape.nb.max(initial=0) > space.max_nb:
            scores[0] = np.inf
        best = int(np.nan_to_num(scores).argmin())
        if best == 0:
            break
        shape = candidates[best]
    # Dropping one at a time can trade a pole for a long B, so the ends may also move back.
    shape = descend(screen, inside, shape, moves)
    return space.shapes(space.genes_of(shape)[None]).at(0)


def _one_less(space: Space) -> Ints:
    """The changes of genes that each take away one coefficient: a last one, or the first of a B."""
    return np.diag(space.genes(na=-1, nc=-1, nd=-1, end=-1, nk=1))


def _with_spares(space: Space, shape: Shape) -> Shape:
    """One more coefficient at each end, so that the orders can grow. Unused inputs keep all."""
    end = np.where(shape.nb, shape.nk + shape.nb + 1, space.max_end)
    genes = space.genes(na=shape.na + 1, nc=shape.nc + 1, nd=shape.nd + 1, end=end, nk=shape.nk - 1)
    return space.with_any_nb().shapes(genes[None]).at(0)
