"""A genetic algorithm over binary-coded orders.

Chen Guo, "基于遗传算法的 ARMA 模型定阶新技术" (a new technique for ARMA order determination based
on a genetic algorithm). `evolve` is the paper's: roulette selection with one elite, one-point
crossover and bit flips. `plain` runs it as the paper does, and `search` with our aids.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtident.jit import Floats, Ints, compiled_entry
from rtident.model.fit import two_stage
from rtident.search.scoring.reference import high_order_arx_errors
from rtident.search.scoring.scoreboard import Scoreboard
from rtident.search.scoring.scorer import Scorer
from rtident.search.scoring.screen import estimate
from rtident.search.scoring.space import Space, decode

# The paper's settings.
POPULATION, GENERATIONS, CROSSOVER, MUTATION = 30, 100, 0.75, 0.05
# Bits flipped in a child, at most, on average: many inputs make long chromosomes.
MOST_FLIPS = 1.5
# A round ends early after this many generations, for each gene, without a new best.
PATIENCE = 6
# Each round ends with proper fits of its finalists. The best is the next one's reference model.
ROUNDS, FINALISTS = 6, 4
# A roulette wheel whose slots narrow with rank. Slots in proportion to 1/ARV are nearly equal,
# since good models differ by a fraction of a percent.
BY_RANK = np.sqrt(np.arange(1, POPULATION + 1) / POPULATION)


class Rules(NamedTuple):
    """What differs between the paper's run and ours."""

    #: Fills its second argument with a score for each row of genes.
    score: Callable[[Ints, Floats], None]
    #: From the scores, the best first, to where each member's slot ends on a wheel of length 1.
    wheel: Callable[[Floats], Floats]
    gray_code: bool
    mutation: float
    #: Generations without a new best that end the run.
    patience: int


def plain(board: Scoreboard, random: np.random.Generator) -> None:
    """Each candidate is fitted by the long-AR method, and its fitness is 1/ARV."""
    space, objective = board.space, board.objective
    innovations = high_order_arx_errors(objective, space.widest)

    def score(genes: Ints, scores: Floats) -> None:
        shapes = space.shapes(genes)
        scores[:] = board.scores(shapes, lambda shape: two_stage(board.batch, shape, innovations))

    def by_fitness(scores: Floats) -> Floats:
        """A score is rows · ln ARV plus a constant, or plus the penalty of another criterion."""
        ends = np.nan_to_num(np.exp((scores[0] - scores) / objective.rows), nan=1.0).cumsum()
        return np.array(ends / ends[-1])

    rules = Rules(score, by_fitness, gray_code=False, mutation=MUTATION, patience=GENERATIONS)
    evolve(space, _first_population(space, random), rules, random)


def search(scorer: Scorer, random: np.random.Generator) -> None:
    """The screen scores the members, and only each round's finalists are fitted."""
    space = scorer.space
    population = _first_population(space, random)
    shapes = space.shapes(np.tile(space.low, (POPULATION, 1)))
    theta = np.empty(len(scorer.screen.gram))

    def score(genes: Ints, scores: Floats) -> None:
        decode(space, genes, shapes)
        estimate(scorer.screen, shapes, scores, theta)

    rules = Rules(
        score,
        lambda _: BY_RANK,
        gray_code=True,
        mutation=min(MUTATION, MOST_FLIPS / population.shape[1]),
        patience=PATIENCE * len(space.low),
    )
    for _ in range(ROUNDS):
        genes, scores = evolve(space, population, rules, random)
        scorer.fit_best(space.shapes(genes), scores, FINALISTS)
        if scorer.expired or not scorer.relinearise():
            return


def evolve(
    space: Space, population: Ints, rules: Rules, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """Evolve the chromosomes in place. Returns the genes and the score of every member tried."""
    _seed(int(random.integers(2**32)))
    low, high, bits = space.low, space.high, _bits(space)
    all_genes = np.empty((GENERATIONS, POPULATION, len(low)), np.int64)
    all_scores = np.empty((GENERATIONS, POPULATION))
    best_score, idle, done = np.inf, 0, 0
    while done < GENERATIONS and idle < rules.patience:
        genes, scores = all_genes[done], all_scores[done]
        _read(population, bits, low, high, rules.gray_code, genes)
        rules.score(genes, scores)
        ranking = scores.argsort(kind="stable")
        ranked = scores[ranking]
        breed(population.take(ranking, axis=0), rules.wheel(ranked), rules.mutation, population)
        idle = 0 if ranked[0] < best_score else idle + 1
        best_score = min(best_score, ranked[0])
        done += 1
    return all_genes[:done].reshape(-1, len(low)), all_scores[:done].ravel()


def _bits(space: Space) -> Ints:
    """How many bits of a chromosome each gene takes."""
    return np.array([span.bit_length() for span in (space.high - space.low).tolist()])


def _first_population(space: Space, random: np.random.Generator) -> Ints:
    return random.integers(0, 2, (POPULATION, _bits(space).sum()))


@compiled_entry
def _seed(seed: int) -> None:
    """Kernels have a random generator of their own, one for each thread."""
    np.random.seed(seed)


@compiled_entry
def _read(population: Ints, bits: Ints, low: Ints, high: Ints, gray: bool, genes: Ints) -> None:
    """Fill `genes` from the chromosomes. In a Gray code, neighbouring orders are one bit apart."""
    for member in range(len(population)):
        at = 0
        for gene in range(len(bits)):
            value = bit = 0
            for _ in range(bits[gene]):
                bit = population[member, at] ^ (bit & gray)
                value = 2 * value + bit
                at += 1
            genes[member, gene] = low[gene] + (value * (high[gene] - low[gene] + 1) >> bits[gene])


@compiled_entry
def breed(ranked: Ints, wheel: Floats, mutation: float, children: Ints) -> None:
    """Fill `children` from the parents, who come best first. The first child is that elite."""
    bits = ranked.shape[1]
    for child in range(len(children)):
        first_spin = np.random.random() if child else 0.0
        second_spin = np.random.random()
        mother = father = 0
        for slot in range(len(wheel) - 1):
            mother += wheel[slot] <= first_spin
            father += wheel[slot] <= second_spin
        crossed = child > 0 and np.random.random() < CROSSOVER
        cut = int(bits * np.random.random()) if crossed else bits
        for bit in range(bits):
            flipped = child > 0 and np.random.random() < mutation
            children[child, bit] = ranked[mother if bit < cut else father, bit] ^ flipped
