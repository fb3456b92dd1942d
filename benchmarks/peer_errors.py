"""Scores the peers, for `accuracy` and `horizon`: python -m benchmarks.peer_errors KIND FOLDER

It prints what belongs in the folder's peers.csv: each peer's mean absolute error over the second
half of each series. KIND is `one-step` or `horizon`. It needs the `bench` extra.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.accuracy import read_with_inputs
from rtident.jit import Floats, Ints
from rtident.model.signals import hold
from rtident.tables.series import read_series

INPUT_LAGS = 4  # for the peers that take inputs as regressors
ARIMA_ROWS = 3000
STEPS = 1, 12, 24, 64
RIDGE = 1.0  # on regressors in units of the series' standard deviation

#: From the output and the inputs, with missing values held, to a prediction of each row.
Peer = Callable[[Floats, Floats], Iterable[Floats]]


def lagged(signals: Floats, lags: int) -> Floats:
    """Row k has rows k − 1 to k − lags. The first row stands in for those before it."""
    rows = np.maximum(np.arange(len(signals))[:, None] - np.arange(1, lags + 1), 0)
    return np.reshape(signals[rows], (len(signals), -1))


def persistence(y: Floats, u: Floats) -> Iterator[Floats]:
    yield lagged(y, 1)[:, 0]


def padasip_rls(y: Floats, u: Floats) -> Iterator[Floats]:
    from padasip.filters import FilterRLS

    for lags, forgetting in product((2, 5, 10), (0.98, 0.995, 0.999, 1.0)):
        regressors = np.column_stack([lagged(y, lags), lagged(u, lags), np.ones(len(y))])
        yield FilterRLS(regressors.shape[1], mu=forgetting, w="zeros").run(y, regressors)[0]


def river_snarimax(y: Floats, u: Floats) -> Iterator[Floats]:
    from river.time_series import SNARIMAX

    for p, d, q in (2, 0, 1), (2, 1, 1), (5, 0, 2), (5, 1, 2):
        model, predictions = SNARIMAX(p, d, q), np.full(len(y), np.nan)
        for k, inputs in enumerate(lagged(u, INPUT_LAGS).tolist()):
            features = {f"u{i}": value for i, value in enumerate(inputs)}
            if k > d:
                predictions[k] = model.forecast(1, [features])[0]
            model.learn_one(float(y[k]), features)
        yield predictions


def auto_arima(y: Floats, u: Floats) -> Iterator[Floats]:
    """Fitted before the middle, and then run on with its coefficients frozen."""
    from statsforecast.models import AutoARIMA

    rows = slice(max(0, len(y) // 2 - ARIMA_ROWS), len(y) // 2)
    for inputs in [None, lagged(u, INPUT_LAGS)] if u.size else [None]:
        try:
            model = AutoARIMA(approximation=True).fit(
                y[rows], None if inputs is None else inputs[rows]
            )
        except (ValueError, RuntimeError, np.linalg.LinAlgError):  # an input's lags are collinear
            continue
        next_row = None if inputs is None else inputs[-1:]
        yield model.forward(y, 1, inputs, next_row, fitted=True)["fitted"]


PEERS: tuple[Peer, ...] = persistence, padasip_rls, river_snarimax, auto_arima


def one_step(path: Path) -> list[float]:
    """Each peer gives predictions for several settings, and the second quarter chooses one."""
    series = read_with_inputs(path)
    y, count = series.y, len(series.y)
    held = np.column_stack([hold(signal) for signal in (y, *series.u.T)])

    def error(predictions: Floats, rows: slice) -> float:
        mean = float(np.abs(y - predictions)[rows][~np.isnan(y[rows])].mean())
        return mean if math.isfinite(mean) else math.inf

    errors = []
    for peer in PEERS:
        tried = peer(held[:, 0].copy(), held[:, 1:])
        chosen = min(tried, key=lambda each: error(each, slice(count // 4, count // 2)))
        errors.append(error(chosen, slice(count // 2, None)))
    return errors


def horizon(path: Path) -> Iterator[list[float]]:
    """For each step: the step, and the errors of persistence, seasonal naive and the regression."""
    series = read_series(str(path), output="y", time="time")
    assert series.t is not None
    y, held, day = series.y, hold(series.y), round(86_400 / np.median(np.diff(series.t)))
    for step in STEPS:
        targets = np.arange(len(y) // 2, len(y))
        targets = targets[~np.isnan(y[targets] + y[targets - step])]
        latest_day = held[targets - day * math.ceil(step / day)]
        forecasts = held[targets - step], latest_day, _ridge(held, day, step)[targets - step]
        yield [step, *(float(np.abs(y[targets] - each).mean()) for each in forecasts)]


def _ridge(y: Floats, day: int, step: int) -> Floats:
    """Each row's forecast so many steps on, by a regression that is refitted daily on the past."""
    now = np.arange(len(y))

    def at(rows: Ints) -> Floats:
        return y[np.where(rows >= 0, rows, now)]

    def profile(ahead: int, cycle: int, count: int) -> Floats:
        """The mean at that point of the latest cycles that are known."""
        first = math.ceil(step / cycle)
        earlier = [at(now + ahead - cycle * (first + i)) for i in range(count)]
        return np.asarray(np.mean(earlier, axis=0))

    sums = np.cumsum(np.r_[0.0, y])
    starts = (np.maximum(now + 1 - span, 0) for span in (day // 4, day, 7 * day))
    levels = [at(now - lag) for lag in range(1, 12)]
    levels += [(sums[now + 1] - sums[start]) / (now + 1 - start) for start in starts]
    cycles = (day, 1), (day, 7), (7 * day, 1), (7 * day, 4)
    levels += [profile(ahead, *cycle) for cycle in cycles for ahead in (0, step)]
    angles = 2 * np.pi * np.outer(now, np.arange(1, 5)) / day
    scale = y[: len(y) // 2].std()
    offsets = (np.column_stack(levels) - y[:, None]) / scale
    regressors = np.column_stack([offsets, np.sin(angles), np.cos(angles), np.ones(len(y))])
    changes = (y[step:] - y[:-step]) / scale

    forecasts = np.full(len(y), np.nan)
    for first in range(len(y) // 2 - step, len(y), day):
        past = regressors[: first - step + 1]  # the rows whose outcome is known by then
        gram = past.T @ past + RIDGE * np.eye(past.shape[1])
        weights = np.linalg.solve(gram, past.T @ changes[: len(past)])
        rows = slice(first, first + day)
        forecasts[rows] = y[rows] + scale * regressors[rows] @ weights
    return forecasts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("one-step", "horizon"))
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    paths = [path for path in sorted(arguments.folder.glob("*.csv")) if path.stem != "peers"]
    warnings.simplefilter("ignore")  # a peer that diverges under some setting simply loses
    if arguments.kind == "one-step":
        print("series", *(peer.__name__ for peer in PEERS), sep=",")
    else:
        print("series,step,persistence,seasonal_naive,ridge")
    for path in paths:
        for row in [one_step(path)] if arguments.kind == "one-step" else horizon(path):
            print(path.stem, *(f"{value:.6g}" for value in row), sep=",", flush=True)


if __name__ == "__main__":
    main()
