"""The steps of a horizon from the second on, each with a regression and an interval of its own."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtident.jit import Floats, Table, compiled_inner
from rtident.online.clean import angle as angles
from rtident.online.clean import limits as bounds
from rtident.online.clean.counter import Counter
from rtident.online.clean.history import History
from rtident.online.clean.signals import LARGEST
from rtident.online.ensemble import direct, profiles
from rtident.online.ensemble.direct import Direct
from rtident.online.ensemble.prediction import BLEND, Latest
from rtident.online.ensemble.weights import EXTRA, SPANS, Scores
from rtident.online.monitor.intervals import calibrate, half_width, new_intervals
from rtident.online.results import LOWER, PREDICTION, STEP, UPPER, narrow_to_range, write_step
from rtident.online.rls.group import Groups, simulate
from rtident.online.rls.simd import WIDTH, vectors

FEW_ERRORS = 32  # until a step has seen these, its interval is that of a random walk
PENDING = np.dtype([("prediction", "f8"), ("half_width", "f8")])


class Horizon(NamedTuple):
    intervals: Table
    pending: Table  # [k % steps, i] is the forecast of row k that was made i + 2 rows before
    direct: Direct

    @classmethod
    def start(cls, steps: int, cycles: int) -> "Horizon":
        pending = np.full((steps, steps - 1), np.nan, PENDING)
        return cls(new_intervals(steps - 1), pending, Direct.start(range(2, steps + 1), cycles))

    def resized(self, steps: int, cycles: int) -> "Horizon":
        """The regressions start again."""
        other = Horizon.start(steps, cycles)
        other.intervals[: len(self.intervals)] = self.intervals[: steps - 1]
        return other._replace(pending=self.pending) if steps == len(self.pending) else other


@compiled_inner
def simulate_models(
    groups: Groups,
    scores: Scores,
    history: History,
    prediction: Any,
    next_inputs: Floats,
    scratch: Floats,
    paths: Floats,
) -> None:
    """Run two filters on their own forecasts: the best in the long run, and the steady one."""
    best, loss = 0, scores.loss[SPANS - 1]
    for i in range(len(loss) - EXTRA):
        best = i if loss[i] < loss[best] else best
    best = best if prediction.leader == BLEND else prediction.leader
    for i in range(len(paths)):
        index = best if i == direct.MODEL else prediction.steady
        simulate(groups, index, scores.forecast[index], history, next_inputs, scratch, paths[i])


@compiled_inner
def learn(horizon: Horizon, latest: Latest, counter: Counter) -> None:
    """A counter's regressions learn its increments, and its intervals learn its readings."""
    regressions, row = horizon.direct, latest.row
    value = np.nan if latest.bridged else latest.origin + latest.value
    regressions.values[row % len(regressions.values)] = value
    for index in range(len(regressions.groups)):
        direct.learn(regressions, index, row, direct.CANDIDATES)
    if counter.counting:
        value = np.nan if counter.missed else counter.reading
    for i in range(len(horizon.intervals)):
        due = horizon.pending[row % len(horizon.pending), i]
        size = abs(value - due.prediction)
        if size < LARGEST:
            calibrate(horizon.intervals[i], size, size > due.half_width, i + 2)


@compiled_inner
def look_ahead(
    horizon: Horizon,
    latest: Latest,
    prediction: Any,
    paths: Floats,
    seasons: profiles.Profiles,
    limits: bounds.Limits,
    angle: Any,
    result: Floats,
) -> None:
    """Write the steps into `result`. `paths` has the two models' forecasts, from the first on."""
    regressions, features = horizon.direct, horizon.direct.features
    row, value = latest.row, latest.origin + latest.value
    next_change = 0.0 if prediction.switch else prediction.published - value
    low, high = bounds.plausible(limits, value, latest.travelled, row + 1, paths.shape[1])
    grown = row >= bounds.TREND_SAMPLES  # until then the bounds may cut a right forecast short
    instructive = grown and not latest.bridged
    direct.write_trends(regressions, prediction.averages, latest.value)
    for index in range(len(regressions.groups)):
        for lane in range(WIDTH):
            steps = int(regressions.groups[index].steps[lane])
            for model in range(len(paths)):
                features[model, lane] = (
                    min(max(latest.origin + paths[model, steps - 1], low), high) - value
                )
            features[direct.NEXT_CHANGE, lane] = next_change * math.sqrt(steps)
            profiles.write_features(seasons, value, steps, features, direct.SEASONS, lane)
            for i, by_cycle in enumerate(profiles.values_ahead(seasons, value, steps)):
                regressions.changes[direct.MEAN_CYCLE + i, lane] = by_cycle - value
        change = direct.forecast(regressions, index, direct.CANDIDATES)
        if instructive:
            direct.remember(regressions, index, row, value)
        vectors(features, 0)[0] = change

        for i in range(index * WIDTH, min((index + 1) * WIDTH, len(horizon.intervals))):
            ahead, interval = i + 2, horizon.intervals[i]
            forecast = min(max(value + features[0, i % WIDTH], low), high)
            width = half_width(interval, 1.0 + latest.bridged / ahead)
            if interval.errors < FEW_ERRORS:
                width = latest.half_width * math.sqrt(
                    (ahead + latest.bridged) / (1 + latest.bridged)
                )
            made = horizon.pending[(row + ahead) % len(horizon.pending), i]
            made.prediction, made.half_width = np.nan if latest.bridged else forecast, width
            shown = forecast - angles.whole_turns(angle, forecast)
            write_step(result, ahead - 1, shown, width, limits, angle)
            if grown and not angle.circle:
                narrow_to_range(result, ahead - 1, limits)


@compiled_inner
def add_up(horizon: Horizon, row: int, counter: Counter, result: Floats) -> None:
    """Turn the forecasts of a counter's increments into those of its readings."""
    forecast = result[PREDICTION]
    for i in range(len(horizon.intervals)):
        first, made = STEP * (i + 1), horizon.pending[(row + i + 2) % len(horizon.pending), i]
        forecast += result[PREDICTION + first] if result[PREDICTION + first] > 0.0 else 0.0
        made.prediction = np.nan if counter.missed else forecast
        result[PREDICTION + first] = forecast
        result[LOWER + first] = max(forecast - made.half_width, counter.reading)
        result[UPPER + first] = forecast + made.half_width


@compiled_inner
def forget_pending(horizon: Horizon) -> None:
    """A counter's reset says nothing about the forecasts that were made before it."""
    for row in range(len(horizon.pending)):
        for i in range(len(horizon.intervals)):
            horizon.pending[row, i].prediction = np.nan
