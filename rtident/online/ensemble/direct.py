"""Direct forecasts: for each step h ahead, a regression of y(k + h) − y(k) on what is known at k.

Its regressors are the models' own forecasts of that change, the signal's distance from its moving
averages, and the seasonal profiles; so it is stacking (Breiman, "Stacked Regressions", 1996) of
the iterated forecast and the direct one. It is fitted by recursive least squares with weights
1 / |error| on large errors, which aims at the median. Each step's forecast is then blended with
the model's, with persistence and with the profiles as they stand, by that step's own errors. The
profiles need no coefficients, so they carry the far steps until the regression has learned.

Four steps share a lane vector. A far step learns only from some of the samples, since forecasts
made from neighbouring samples err alike.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtident.jit import Floats, Table, compiled_inner
from rtident.online.clean.signals import LARGEST
from rtident.online.ensemble import profiles as seasons
from rtident.online.ensemble.weights import sharpen
from rtident.online.rls import update as rls
from rtident.online.rls.group import TINY
from rtident.online.rls.layout import bare_estimator, new_bare_estimators
from rtident.online.rls.simd import (
    WIDTH,
    Lanes,
    absolute,
    fused,
    greater,
    lesser,
    spread,
    vectors,
    where_less,
)

# The rows of `features`. Those of the seasonal profiles come after them.
MODEL, STEADY_MODEL, NEXT_CHANGE, TRENDS = range(4)
TREND_SPANS = 8.0, 128.0, 1024.0  # samples in each moving average
SEASONS = TRENDS + len(TREND_SPANS)

# What is blended: forecasts of the change, as rows of `Direct.changes`.
REGRESSION, BY_MODEL, PERSISTENCE, MEAN_CYCLE, MEAN_WEEK, LAST_CYCLE = range(6)
CANDIDATES = 6
STEPS = np.dtype(
    [
        ("steps", "f8", WIDTH),  # rising
        ("share", "f8"),  # of the samples that they learn from
        ("learned", "i8"),
        ("scale", "f8", WIDTH),  # the regression's recent mean absolute error
        ("highest_scale", "f8", WIDTH),
        ("recent_loss", "f8", (CANDIDATES, WIDTH)),
        ("long_loss", "f8", (CANDIDATES, WIDTH)),
        ("made", "i8"),  # forecasts put in `pending`, which is a queue
        ("judged", "i8"),  # and taken out
    ]
)
PENDING = np.dtype(
    [
        ("row", "i8"),  # of the history, at which it was made
        ("value", "f8"),  # of that row
        ("changes", "f8", (CANDIDATES, WIDTH)),  # that were forecast
    ]
)

IN_FLIGHT = 6  # forecasts of one step that await their sample; the queue has room for two more
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0  # its multiples pick samples evenly, and in no rhythm
MEMORY = 2000.0  # samples; some weeks of a building's or a grid's series
LEAST_MEMORY = 400.0  # forecasts learned from: twenty or so for each coefficient
PRIOR = 0.5  # the variance of a coefficient: all regressors have the signal's unit
SCALE_RATE, SCALE_BAND = 1 / 128, 3.0
RECENT_RATE, LONG_RATE, RECENT_WEIGHT = 1 / 8, 1 / 256, 0.25  # a sudden failure must show at once
QUICKEST_RATE = 1 / 64
MOST_LOSS = 4.0  # times the usual: one wild forecast must not bar a candidate for long
# The cycles' loss counts in full after so many errors, and in the end so many times.
FEW_LEARNED, HANDICAP = 96.0, 1.6
FEWEST_SQUARINGS, SQUARINGS = 3, 5  # weights fall with the 32nd power of the loss


class Direct(NamedTuple):
    """The first index of all but the last three is the lane vector of steps."""

    groups: Table  # STEPS
    estimators: Floats
    pending: Table
    pending_features: Floats
    features: Floats  # working space: a row for each regressor, a column for each lane
    changes: Floats  # and a row for each candidate
    values: Floats  # the latest rows' values as a ring, with NaN for those not believed

    @classmethod
    def start(cls, steps: Sequence[int], cycles: int) -> "Direct":
        """Each regression starts out by trusting the model."""
        count, size, farthest = (
            -(-len(steps) // WIDTH),
            SEASONS + seasons.FEATURES * cycles,
            max(steps, default=0),
        )
        groups = np.zeros(count, STEPS)
        groups["steps"] = np.minimum(
            np.arange(count * WIDTH) + min(steps, default=0), farthest
        ).reshape(-1, WIDTH)
        groups["share"] = np.minimum(1.0, IN_FLIGHT / groups["steps"][:, -1])
        theta = 1.0 * (np.arange(size) == MODEL)
        queue = min(farthest, IN_FLIGHT + 2)
        return cls(
            groups,
            new_bare_estimators(count, theta),
            np.zeros((count, queue), PENDING),
            np.zeros((count, queue, size, WIDTH)),
            np.zeros((size, WIDTH)),
            np.zeros((CANDIDATES, WIDTH)),
            np.full(farthest + 1, np.nan),
        )


@compiled_inner
def follow_trends(averages: Floats, value: float, rows: int) -> None:
    for i in range(len(TREND_SPANS)):
        averages[i] += (value - averages[i]) / min(TREND_SPANS[i], rows)


@compiled_inner
def write_trends(direct: Direct, averages: Floats, value: float) -> None:
    for i in range(len(TREND_SPANS)):
        vectors(direct.features, 0)[TRENDS + i] = value - averages[i]


@compiled_inner
def learn(direct: Direct, index: int, row: int, candidates: int) -> None:
    """Learn from the oldest pending forecast, if all its samples are in.

    The losses of the first so many candidates are kept, which must include persistence.
    """
    group, lanes = direct.groups[index], direct.features[0]
    place = group.judged % direct.pending.shape[1]
    made = direct.pending[index, place]
    if group.judged == group.made or made.row + group.steps[WIDTH - 1] > row:
        return
    group.judged += 1
    for lane in range(WIDTH):
        due = made.row + int(group.steps[lane])
        lanes[lane] = direct.values[due % len(direct.values)] - made.value
        if not abs(lanes[lane]) < LARGEST:
            return
    change, features = vectors(lanes, 0)[0], direct.pending_features[index, place]
    group.learned += 1
    _charge(group, change, made.changes, candidates)

    estimator = bare_estimator(direct.estimators[index], features)
    error = change - rls.predict(estimator)
    scales, highest = vectors(group.scale, 0), vectors(group.highest_scale, 0)
    size = lesser(absolute(error), where_less(TINY, scales[0], scales[0] * 100.0, np.inf))
    scale = fused(size - scales[0], _rate(group, SCALE_RATE), scales[0])
    scale = greater(scale, TINY)
    # As in a filter group: the covariance grows when the errors do, or a quiet past would rule.
    rise = lesser(greater(scale / greater(highest[0], TINY), 1.0), 1e30)
    scales[0], highest[0] = scale, lesser(greater(highest[0], scale), scale * SCALE_BAND)
    growth = rise * rise * (1.0 + 1.0 / max(MEMORY * group.share, LEAST_MEMORY))
    for j in range(estimator.size):
        rls.forget(estimator.diagonal, j, growth, PRIOR)
    overlap = vectors(group.steps, 0)[0] * group.share  # that many forecasts share each error
    rls.update(estimator, error, scale * greater(absolute(error), scale) * overlap)


@compiled_inner
def _rate(group: Any, rate: float) -> float:
    """For an average that forgets at `rate` for each sample, and sees only a share of them."""
    return float(max(min(rate / group.share, QUICKEST_RATE), 1.0 / group.learned))


@compiled_inner
def _charge(group: Any, change: Lanes, forecasts: Floats, candidates: int) -> None:
    recent, long = vectors(group.recent_loss, 0), vectors(group.long_loss, 0)
    changes, least_error, worst = vectors(forecasts, 0), spread(np.inf), spread(0.0)
    for i in range(MEAN_CYCLE):
        least_error = lesser(least_error, absolute(change - changes[i]))
        worst = greater(worst, absolute(change - changes[i]))
    most = greater(least_error, greater(long[BY_MODEL], long[PERSISTENCE])) * MOST_LOSS
    for i in range(candidates):  # one that did not know has earned no trust
        error = lesser(_if_known(changes[i], absolute(change - changes[i]), worst), most)
        recent[i] = fused(error - recent[i], max(RECENT_RATE, 1.0 / group.learned), recent[i])
        long[i] = fused(error - long[i], _rate(group, LONG_RATE), long[i])


@compiled_inner
def forecast(direct: Direct, index: int, candidates: int) -> Lanes:
    """The change, as a blend of the first so many candidates.

    It takes `features`, and the cycles' rows of `changes`, with NaN where they do not know.
    """
    group, changes = direct.groups[index], vectors(direct.changes, 0)
    regression = rls.predict(bare_estimator(direct.estimators[index], direct.features))
    changes[REGRESSION] = greater(lesser(regression, LARGEST), -LARGEST)
    changes[BY_MODEL] = vectors(direct.features, 0)[MODEL]
    if not group.learned:
        first = MEAN_CYCLE if candidates > MEAN_CYCLE else BY_MODEL
        return _if_known(changes[first], changes[first], changes[BY_MODEL])
    best, weights, total = spread(np.inf), spread(0.0), spread(0.0)
    squarings = SQUARINGS
    if candidates > MEAN_CYCLE:  # few errors rank so many candidates only roughly
        doublings = int(math.log2(1.0 + group.learned / FEW_LEARNED))
        squarings = min(FEWEST_SQUARINGS + doublings, SQUARINGS)
    for i in range(candidates):
        best = lesser(best, _if_known(changes[i], _loss(group, i), best))
    for i in range(candidates):
        weight = sharpen(best / _loss(group, i), squarings)
        weights = _if_known(changes[i], weights + weight, weights)
        total = _if_known(changes[i], fused(weight, changes[i], total), total)
    return total / weights


@compiled_inner
def _loss(group: Any, candidate: int) -> Lanes:
    """The cycles are favoured while few errors are known, and the regression once it has many."""
    recent, long = vectors(group.recent_loss, 0), vectors(group.long_loss, 0)
    if candidate < MEAN_CYCLE:
        return fused(recent[candidate], RECENT_WEIGHT, long[candidate]) + TINY
    loss = fused(greater(recent[candidate], long[candidate]), RECENT_WEIGHT, long[candidate]) + TINY
    return loss * min(math.sqrt(group.learned / FEW_LEARNED), HANDICAP)


@compiled_inner
def _if_known(change: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return where_less(absolute(change), np.inf, then, otherwise)


@compiled_inner
def remember(direct: Direct, index: int, row: int, value: float) -> None:
    """Queue the forecast just made, if it is one to learn from."""
    group, room = direct.groups[index], direct.pending.shape[1]
    if (row * GOLDEN) % 1.0 >= group.share or group.made - group.judged == room:
        return
    place = group.made % room
    group.made += 1
    made = direct.pending[index, place]
    made.row, made.value = row, value
    for i in range(CANDIDATES):
        vectors(made.changes, 0)[i] = vectors(direct.changes, 0)[i]
    for j in range(len(direct.features)):
        vectors(direct.pending_features[index, place], 0)[j] = vectors(direct.features, 0)[j]
