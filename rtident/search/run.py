"""One search from end to end: each family of models in turn, then a ranking."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtident.model.orders import Orders
from rtident.search.data.dataset import DataError, Dataset
from rtident.search.methods import de, exhaustive, ga, ga_reduce
from rtident.search.options import Method, SearchOptions
from rtident.search.polish import polish, try_trades
from rtident.search.scoring.scoreboard import Fit, Scoreboard
from rtident.search.scoring.scorer import Scorer
from rtident.search.scoring.space import Space, make_space
from rtident.search.scoring.units import orders_of

# A method leaves its findings in the scorer, as fits.
Search = Callable[[Scorer, np.random.Generator], None]

SEARCHES: dict[Method, Search] = {
    "ga": ga.search,
    "ga-reduce": ga_reduce.search,
    "de": de.search,
    "exhaustive": exhaustive.search,
}
# Differences are searched unless their high-order ARX model scores this much worse than levels do.
# With a true unit root the gap is Dickey and Fuller's statistic (1979), which seldom passes 12.
STATIONARY = 20.0
RUNNERS_UP = 5
# The GA over orders is so quick that a thorough search runs it afresh, from other reference models.
GA_ATTEMPTS = 3


@dataclass(frozen=True)
class SearchOutcome:
    """`ranking` has the winner first. `unpolished` is what the method alone would have chosen.

    `history` has the score of each fit in turn: `searched` by the method, then the polish's.
    """

    ranking: dict[Orders, Fit]
    unpolished: Orders
    history: tuple[float, ...]
    searched: int
    timed_out: bool


def run(dataset: Dataset, options: SearchOptions, *, thorough: bool) -> SearchOutcome:
    """`thorough` takes several times as long, and misses the best model less often."""
    random = np.random.default_rng(options.seed)
    deadline = time.monotonic() + options.seconds
    history: list[float] = []
    scorers: list[Scorer] = []
    with np.errstate(all="ignore"):  # a wild candidate overflows, and then simply loses
        for _ in range(GA_ATTEMPTS if thorough and options.method == "ga" else 1):
            for scorer in _families(dataset, options, deadline, history):
                if not (scorers and scorer.out_of_time):
                    SEARCHES[options.method](scorer, random)
                    scorers.append(scorer)
        searched = len(history)
        unpolished = next(iter(rank(scorers, dataset, options)))
        for scorer in scorers:
            polish(scorer)
        if thorough:
            worst_first = sorted(scorers, key=lambda scorer: -scorer.best.score)
            for leader in {(s.space.rational, s.differences): s for s in worst_first}.values():
                try_trades(leader)
    return SearchOutcome(
        ranking=rank(scorers, dataset, options),
        unpolished=unpolished,
        history=tuple(history),
        searched=searched,
        timed_out=scorers[0].expired,
    )


def _families(
    dataset: Dataset, options: SearchOptions, deadline: float, history: list[float]
) -> list[Scorer]:
    """A scorer for each of ARMAX and OE/BJ that may be tried, on levels and on differences."""

    def scorer(rational: bool, differences: int) -> Scorer:
        space = space_of(dataset, options, rational=rational)
        return Scorer(dataset, space, differences, options.criterion, deadline, history)

    if options.structure == "oe":
        return [scorer(True, 0)]  # differences would be a noise model, and OE has none
    scorers = [scorer(options.structure == "bj", differences) for differences in (0, 1)]
    if scorers[1].arx_score > scorers[0].arx_score + STATIONARY:
        scorers.pop()
    if options.structure == "auto" and dataset.inputs:
        scorers += [scorer(True, known.differences) for known in scorers]
    return scorers


def space_of(dataset: Dataset, options: SearchOptions, *, rational: bool) -> Space:
    inputs, noise_model = len(dataset.inputs), options.structure != "oe"
    if not (inputs or noise_model):
        raise DataError(
            "an output-error model needs an input that excites the output: "
            "give one, or use the structure armax"
        )
    return make_space(
        dataset.max_order, dataset.delays, inputs, rational=rational, noise_model=noise_model
    )


def rank(
    boards: Sequence[Scoreboard], dataset: Dataset, options: SearchOptions
) -> dict[Orders, Fit]:
    """The smallest of the fits that tie with the best, then the runners-up by score."""
    fits = [fit for board in boards for fit in board.fits.values()]
    if options.structure == "auto":
        fits = [_plainest(fit) for fit in fits if not fit.rational or fit.shape.has_input]
    fits.sort(key=lambda fit: fit.score)
    ranking: dict[Orders, Fit] = {}
    for fit in [boards[0].winner_among(fits), *fits]:
        orders = orders_of(fit, dataset)
        if options.structure == "bj":
            orders = replace(orders, structure="bj")
        ranking.setdefault(orders, fit)
        if len(ranking) > RUNNERS_UP:
            break
    return ranking


def _plainest(fit: Fit) -> Fit:
    """Without denominators the families coincide. Such a model is OE, or ARMAX if it has a C."""
    if fit.shape.na or fit.shape.nd or not fit.shape.has_input:
        return fit
    return replace(fit, rational=not fit.shape.nc)
