"""The prediction of the next sample: the blend, corrected by the season and kept within limits."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtident.jit import Floats, Table, compiled_inner
from rtident.online.clean.angle import whole_turns
from rtident.online.clean.history import BRIDGED, RESUMED
from rtident.online.clean.limits import Limits, inside
from rtident.online.clean.signals import LARGEST
from rtident.online.ensemble import direct, profiles, switches, weights
from rtident.online.ensemble.direct import Direct
from rtident.online.ensemble.profiles import Profiles
from rtident.online.ensemble.weights import Scores
from rtident.online.monitor import intervals
from rtident.online.monitor import monitor as errors
from rtident.online.results import ERROR, EXPECTED, FLAGS, READY
from rtident.online.rls.simd import least, vectors

PREDICTION = np.dtype(
    [
        ("expected", "f8"),  # as the history would hold it, with the origin taken off
        ("published", "f8"),  # with the origin
        ("turns", "f8"),  # of an angle: its record has `published` less this
        ("switch", "f8"),  # the jump that it takes for a switch, or 0
        ("blended", "f8"),  # the experts' own forecast, with the origin
        ("leader", "i8"),  # the one filter to publish, or BLEND
        ("steady", "i8"),  # the filter that knows the plant's long-run response best
        ("averages", "f8", len(direct.TREND_SPANS)),  # moving averages of the history's output
        ("averaged", "i8"),  # rows in them
    ]
)
BLEND = -1


class Latest(NamedTuple):
    """The row of the history from which predictions start."""

    row: int
    value: float  # as the history has it
    origin: float
    bridged: int  # rows since the last one that was believed
    travelled: float  # about the sum of all the signal's moves
    half_width: float  # of the next sample's interval


def new_prediction() -> Table:
    prediction = np.zeros(1, PREDICTION)
    prediction["published"], prediction["leader"] = np.nan, BLEND
    return prediction


@compiled_inner
def judge(
    prediction: Any,
    monitor: errors.Monitor,
    scores: Scores,
    seasons: Profiles,
    raw: float,
    value: float,
    mark: int,
    result: Floats,
) -> None:
    """Hold the prediction and the experts to a sample, which the history has as `value`."""
    accuracy, interval = monitor.accuracy[0], monitor.interval[0]
    result[EXPECTED], result[FLAGS] = prediction.published - prediction.turns, 0.0
    result[ERROR] = raw - prediction.published
    if not math.isnan(raw):
        if accuracy.values:
            size = min(abs(result[ERROR]), LARGEST)
            if mark != BRIDGED:
                weights.charge(scores, value, max(size, intervals.scale(interval)))
            if switches.came(prediction, raw):  # no anomaly, but the noise may be another
                intervals.rescale(interval, switches.noise_ahead(seasons))
                mark = RESUMED
            result[FLAGS] = errors.judge(monitor, raw, size, mark)
            switches.learn(seasons, raw, abs(raw - prediction.blended), weights.usual_error(scores))
        accuracy.values += 1
        accuracy.last = raw
    result[READY] = accuracy.values >= errors.READY_AFTER


@compiled_inner
def predict(
    prediction: Any,
    latest: Latest,
    scores: Scores,
    accuracy: Any,
    seasons: Profiles,
    correction: Direct,
    limits: Limits,
    angle: Any,
) -> None:
    value, origin = latest.value, latest.origin
    prediction.averaged += 1
    direct.follow_trends(prediction.averages, value, prediction.averaged)
    expected = weights.blend(scores, value, accuracy.resolution)
    prediction.blended = origin + expected
    if prediction.leader != BLEND:
        expected = scores.forecast[prediction.leader]
    elif len(correction.groups):
        expected = _corrected(prediction, latest, seasons, correction, expected)

    alone = prediction.leader == BLEND and not len(limits.inputs)  # inputs would explain a switch
    prediction.switch = switches.expected(seasons, origin + value) if alone else 0.0
    expected = value + prediction.switch if prediction.switch else expected
    published = origin + expected if angle.circle else inside(limits, origin + expected)
    limited = abs(published - (origin + expected)) > 0.0
    prediction.expected = published - origin if limited else expected
    prediction.published, prediction.turns = published, whole_turns(angle, published)


@compiled_inner
def _corrected(
    prediction: Any, latest: Latest, seasons: Profiles, correction: Direct, blended: float
) -> float:
    """The blend's forecast, as far corrected by the seasonal profiles as that has been helping."""
    features, row, raw = correction.features, latest.row, latest.origin + latest.value
    known = not latest.bridged and prediction.switch == 0.0
    correction.values[row % len(correction.values)] = raw if known else np.nan
    direct.learn(correction, 0, row, direct.PERSISTENCE + 1)
    for j in range(direct.TRENDS):
        vectors(features, 0)[j] = blended - latest.value if j == direct.MODEL else 0.0
    direct.write_trends(correction, prediction.averages, latest.value)
    profiles.write_features(seasons, raw, 1, features, direct.SEASONS, 0)
    for j in range(direct.SEASONS, len(features)):
        vectors(features, 0)[j] = features[j, 0]
    change = direct.forecast(correction, 0, 2)  # the blend has persistence already
    if not latest.bridged:
        direct.remember(correction, 0, row, raw)
    return latest.value + least(change)  # the lanes are all alike
