"""The blend: one forecast from all filters and persistence, weighted by their recent loss.

This is the combination by discounted errors of Bates and Granger, "The Combination of Forecasts"
(1969), with absolute errors and a sharper power:

    loss_i ← loss_i + rate (|y − forecast_i| − loss_i),    weight_i ∝ (least loss / loss_i)^power

A ratio of losses needs no scale. Three mixes remember over short, medium and long spans, and the
same rule then weighs those three.
"""

from typing import NamedTuple

import numpy as np

from rtident.jit import Floats, compiled_inner
from rtident.online.rls.simd import (
    WIDTH,
    Lanes,
    absolute,
    fused,
    least,
    lesser,
    spread,
    total,
    vectors,
)

SPANS = 3
RATES = 1 / 8, 1 / 64, 1 / 512  # the first follows a change of regime; the last finds a small lead
SQUARINGS = 3, 5, 7  # powers of 8, 32 and 128: the longer the span, the more a small lead means
MEDIUM = 1
MOST_LOSS = 2.0  # times the blend's own error: one wild forecast must not bar a filter for long
COARSE = 0.5  # a sensor whose step is this share of the error, or more, is worth rounding to
TINY = 1e-200
EXTRA = 2 * WIDTH  # the members that are not filters


class Scores(NamedTuple):
    """A column for each member of the blend.

    The members are the filters, then WIDTH copies of persistence, then the three mixes, and last
    the long mix rounded to the sensor's steps.
    """

    forecast: Floats  # of the next sample
    phase_error: Floats  # the summed absolute error in this PARLS phase
    loss: Floats  # the discounted absolute error, a row for each span

    @classmethod
    def zeros(cls, members: int) -> "Scores":
        return cls(np.zeros(members), np.zeros(members), np.zeros((SPANS, members)))


@compiled_inner
def take_forecasts(scores: Scores, forecasts: Floats) -> None:
    """Copy in the filters' forecasts, which are the first members'."""
    for i in range(len(forecasts) // WIDTH):
        vectors(scores.forecast, 0)[i] = vectors(forecasts, 0)[i]


@compiled_inner
def charge(scores: Scores, value: float, blend_error: float) -> None:
    """Charge each member for its forecast of `value`."""
    members = len(scores.forecast)
    forecast, phase_error = vectors(scores.forecast, 0), vectors(scores.phase_error, 0)
    for i in range(members // WIDTH):
        error = absolute(forecast[i] - value)
        phase_error[i] = phase_error[i] + error
        error = lesser(error, MOST_LOSS * blend_error) + TINY
        for span in range(SPANS):
            loss = vectors(scores.loss, span * members)
            loss[i] = fused(error - loss[i], RATES[span], loss[i])


@compiled_inner
def blend(scores: Scores, last: float, resolution: float) -> float:
    """Blend the filters' forecasts. `last` is the latest value, which persistence forecasts.

    For a coarse sensor, the nearest value that it can report often has the least absolute error.
    """
    members = len(scores.forecast)
    mixes = members - WIDTH
    vectors(scores.forecast, mixes - WIDTH)[0] = last
    for span in range(SPANS):
        scores.forecast[mixes + span] = _mix(scores, span, 0, mixes, last)
    long_mix = mixes + SPANS - 1
    forecast = scores.forecast[long_mix]
    if resolution > COARSE * usual_error(scores):
        forecast = last + np.rint((forecast - last) / resolution) * resolution
    scores.forecast[long_mix + 1] = forecast
    return _mix(scores, MEDIUM, mixes, members, last)


@compiled_inner
def usual_error(scores: Scores) -> float:
    """Of the long mix, which stands for the blend."""
    return float(scores.loss[MEDIUM, len(scores.forecast) - WIDTH + SPANS - 1])


@compiled_inner
def _mix(scores: Scores, span: int, first: int, end: int, last: float) -> float:
    """The weighted mean of the forecasts of members `first` to `end`."""
    forecast = vectors(scores.forecast, first)
    loss = vectors(scores.loss, span * len(scores.forecast) + first)
    count, lowest = (end - first) // WIDTH, spread(np.inf)
    for i in range(count):
        lowest = lesser(lowest, loss[i])
    best = spread(least(lowest) + TINY)
    weights, sums = spread(0.0), spread(0.0)
    for i in range(count):
        weight = sharpen(best / (loss[i] + TINY), SQUARINGS[span])
        weights = weights + weight
        sums = fused(weight, forecast[i] - last, sums)
    return last + total(sums) / total(weights)


@compiled_inner
def sharpen(weight: Lanes, squarings: int) -> Lanes:
    for _ in range(squarings):
        weight = fused(weight, weight, 1e-100)  # stays clear of slow, subnormal numbers
    return weight
