"""A search by one paper's method alone: no screen, no Gauss-Newton steps and no polish."""

import time
from collections.abc import Callable

import numpy as np

from rtident.errors import RtidentError
from rtident.search.data.dataset import Dataset
from rtident.search.methods import de, ga, ga_reduce
from rtident.search.options import Method, SearchOptions, Structure
from rtident.search.run import SearchOutcome, rank, space_of
from rtident.search.scoring.scoreboard import Scoreboard

SEARCHES: dict[Method, Callable[[Scoreboard, np.random.Generator], None]] = {
    "ga": ga.plain,
    "ga-reduce": ga_reduce.plain,
    "de": de.plain,
}


def plain_structure(method: Method, structure: Structure, inputs: int) -> Structure:
    """The one structure that a plain method searches. For `auto`, that is its paper's."""
    if method not in SEARCHES:
        raise RtidentError(
            f"the method {method} comes from no paper, so it has no plain form: "
            f"use one of {', '.join(SEARCHES)}, or leave out plain"
        )
    if method == "ga" and structure in ("oe", "bj"):
        raise RtidentError(
            f"the plain ga fits by the long-AR method, which gives no {structure} model: "
            "use the structure armax, or the method de or ga-reduce"
        )
    if structure != "auto":
        return structure
    return "oe" if inputs and method != "ga" else "armax"


def run_plain(dataset: Dataset, options: SearchOptions) -> SearchOutcome:
    """The papers' methods do not difference their data."""
    history: list[float] = []
    space = space_of(dataset, options, rational=options.structure != "armax")
    deadline = time.monotonic() + options.seconds
    board = Scoreboard(dataset, space, 0, options.criterion, deadline, history)
    SEARCHES[options.method](board, np.random.default_rng(options.seed))
    ranking = rank([board], dataset, options)
    return SearchOutcome(ranking, next(iter(ranking)), tuple(history), len(history), board.expired)
