"""Each paper's own experiment: python -m benchmarks.papers FOLDER

It is run with the plain method, with random draws in place of its evolution, and by default. The
folder has sunspot_yearly_v1.csv, bj_gas_furnace.csv and bj_sales.csv.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from operator import eq
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.identification import show
from benchmarks.identification_real import SUNSPOT_YEARS, load
from benchmarks.plants import TEST_SYSTEMS, random_plant, record
from benchmarks.random_search import random_draws
from rtident.jit import Floats
from rtident.model.model import Model
from rtident.model.orders import Orders
from rtident.search.identification import Identification
from rtident.search.identify import identify
from rtident.search.options import ORDER_LIMIT, Method

ROWS = 1000
WAYS = ("plain", "random draws", "default")
# Random draws over coefficients are slow and come nowhere near, so they get this share of the runs.
RANDOM_SHARE = 5
# Of the random plants: their most poles, and their signal-to-noise ratio.
MOST_POLES, DECIBELS = 3, 30
# A refinement counts if its noise is within this share of the least that these orders allow.
CLOSE = 0.01
# Box and Jenkins' orders for the furnace, and Liu's for the sales.
TENTATIVE = {
    "bj_gas_furnace": Orders(1, (3,), (3,), nd=2, structure="bj"),
    "bj_sales": Orders(1, (1,), (3,), nc=1, differences=1, structure="bj"),
}

Data = Callable[[int], tuple[Floats, Floats]]


class Runs(NamedTuple):
    found: tuple[Identification, ...]
    seconds: float  # of the processor, for the median run


def runs(way: str, count: int, data: Data, **options: Any) -> Runs:
    """One for each seed from 0 on, on all cores."""
    with ProcessPoolExecutor() as pool:
        found, seconds = zip(
            *pool.map(partial(_run, way, data, options), range(count)), strict=True
        )
    return Runs(found, float(np.median(seconds)))


def _run(way: str, data: Data, options: dict[str, Any], seed: int) -> tuple[Identification, float]:
    started = time.process_time()
    with random_draws(seed) if way == "random draws" else nullcontext():
        found = identify(*data(seed), seed=seed, plain=way != "default", **options)
    return found, time.process_time() - started


def _tries(way: str, count: int) -> int:
    return max(count // RANDOM_SHARE, 1) if way == "random draws" else count


def on_test_systems(
    method: Method, names: tuple[str, ...], levels: tuple[float, ...], count: int
) -> Iterator[list[str]]:
    """Runs with exact orders, and the median fit to the noise-free response to a new input."""
    yield ["system", "noise", *WAYS, "plain, seconds"]
    for name in names:
        plant = TEST_SYSTEMS[name]
        clean, inputs = record(plant, ROWS, np.inf, np.random.default_rng(0))
        for place, level in enumerate(levels):
            data = partial(_simulated, plant, level, place)
            cells, remarks = [], []
            for way in WAYS:
                tries = _tries(way, count)
                found, seconds = runs(way, tries, data, method=method, structure="oe", max_delay=0)
                orders = Counter(each.model.orders for each in found)
                misses = [(clean - each.model.simulate(inputs))[ROWS // 10 :] for each in found]
                fit = 100 * (1 - np.median(np.std(misses, axis=1)) / clean.std())
                cells.append(f"{orders[plant.orders]} of {tries} ({fit:.1f}%)")
                if way == "plain":
                    remarks = [f"{seconds:.1f}"]
            yield [name, f"{level:g} dB" if level < np.inf else "none", *cells, *remarks]


def on_sunspots(folder: Path, count: int) -> Iterator[list[str]]:
    y, u = load(folder, "sunspot_yearly_v1", None)
    years = partial(_same, y[:SUNSPOT_YEARS], u[:SUNSPOT_YEARS])
    yield ["", "ARV, median", "ARV, worst", "commonest orders", "candidates fitted, median"]
    for way in WAYS:
        found, _ = runs(way, count, years, criterion="arv", max_order=ORDER_LIMIT)
        scores = [each.arv for each in found]
        [(orders, times)] = Counter(each.model.orders for each in found).most_common(1)
        fits = np.median([len(each.search_scores + each.polish_scores) for each in found])
        cells = f"{np.median(scores):.3f}", f"{max(scores):.3f}"
        yield [way, *cells, f"`{orders}`, {times} of {count}", f"{fits:.0f}"]


def on_tentative_models(folder: Path, count: int) -> Iterator[list[str]]:
    """Runs that end close to the least noise with the right delay, and the median excess noise."""
    yield ["series", "tentative delay", "tentative model", *WAYS, "plain, seconds"]
    for name, right in TENTATIVE.items():
        y, u = load(folder, name)
        least = identify(y, u, orders=right).noise
        for delay in (right.nk[0], right.nk[0] - 1):
            orders = replace(right, nk=(delay,))
            before = identify(y, u, orders=orders, plain=True).noise
            cells, remarks = [], []
            for way in WAYS:
                tries = _tries(way, count)
                found, seconds = runs(way, tries, partial(_same, y, u), orders=orders, refine=True)
                excess = np.array([each.noise / least - 1 for each in found])
                close = (excess < CLOSE) & [each.model.orders == right for each in found]
                cells.append(f"{close.sum()} of {tries} ({np.median(excess):+.1%})")
                if way == "plain":
                    remarks = [f"{seconds:.1f}"]
            yield [name, str(delay), f"{before / least - 1:+.1%}", *cells, *remarks]


def on_random_plants(count: int) -> Iterator[list[str]]:
    """Runs with exact orders and delay, within the default bounds."""
    yield ["method", "plain", "default", "plain, seconds"]
    truth = [_small_plant(seed).orders for seed in range(count)]
    for method in ("ga-reduce", "de"):
        both = [
            runs(way, count, _of_a_small_plant, method=method, structure="oe")
            for way in ("plain", "default")
        ]
        right = (sum(map(eq, truth, (f.model.orders for f in each.found))) for each in both)
        yield [f"`{method}`", *(f"{n} of {count}" for n in right), f"{both[0].seconds:.1f}"]


def _small_plant(seed: int) -> Model:
    random = np.random.default_rng([seed, 2])
    while (plant := random_plant("oe", 1, random)).orders.na > MOST_POLES:
        pass
    return plant


def _of_a_small_plant(seed: int) -> tuple[Floats, Floats]:
    return _simulated(_small_plant(seed), DECIBELS, 0, seed)


def _simulated(plant: Model, decibels: float, case: int, seed: int) -> tuple[Floats, Floats]:
    return record(plant, ROWS, decibels, np.random.default_rng([seed, case, 1]))


def _same(y: Floats, u: Floats, seed: int) -> tuple[Floats, Floats]:
    return y, u


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    folder, count = arguments.folder, arguments.seeds
    show("ga", on_sunspots(folder, count))
    show("--refine", on_tentative_models(folder, count))
    systems = ("AR(5)", "MA(4)", "ARMA(4,2)")
    show("ga-reduce", on_test_systems("ga-reduce", systems, (50, 30, 10), count))
    show("de", on_test_systems("de", ("ARMA(3,2)", "ARMA(5,4)"), (np.inf, 10), count))
    show("random plants", on_random_plants(count))


if __name__ == "__main__":
    main()
