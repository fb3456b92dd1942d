"""Prediction errors that stay larger than they have ever been."""

import math

from rtident.jit import compiled_inner
from rtident.online.alarms.finding import LONG_ERROR, SHORT_ERROR, Finding, note
from rtident.online.alarms.ranges import REVIEW, WILD, Range, clipped, include
from rtident.online.alarms.sensor import LONG, SHORT, TREND, YOUTH, Sensor, least_margin
from rtident.online.structs import Struct

MARGIN = 0.2  # of the record: normal errors all but never pass it
SURPRISE = 6.0  # mean absolute errors; 4.8 σ of a normal error
USUAL_RATE = 1 / 512  # memory of that mean
# An interval is unusual if it is off the recent mean by this share, and by this many usual misses.
OFF_PACE, MISSES = 0.15, 4.0
PACE_RATE, MISS_RATE = 1 / 64, 1 / 512
FEW = 2  # unusual intervals in a row may be a report of the very incident


class Errors(Struct):
    """All are absolute errors."""

    single: Range
    short_mean: Range
    long_mean: Range
    usual: float
    recent: float  # as the short mean, but with large errors in full
    surprised_until: int
    excused: int  # errors to ignore: it grows with a gap, and runs down after it
    pace: float  # the recent mean interval, in seconds
    pace_miss: float  # the share by which an interval is usually off that
    off_pace: int  # unusual intervals in a row


@compiled_inner
def excuse_one(errors: Errors) -> None:
    """After a gap, large errors are to be expected."""
    errors.excused = min(errors.excused + 1, REVIEW)


@compiled_inner
def excuse_other_pace(errors: Errors, count: int, interval: float) -> None:
    """Models count in samples, so they miss when the samples start to come at another rate."""
    if not 0.0 < interval < math.inf:
        return
    pace = errors.pace or interval
    miss, most = abs(interval / pace - 1.0), max(OFF_PACE, MISSES * errors.pace_miss)
    errors.off_pace = errors.off_pace + 1 if miss > most else 0
    errors.excused = max(errors.excused, errors.off_pace > FEW)
    errors.pace = pace + max(PACE_RATE, 1.0 / (1 + count)) * (min(interval, 3.0 * pace) - pace)
    errors.pace_miss += max(MISS_RATE, 1.0 / (1 + count)) * (min(miss, most) - errors.pace_miss)


@compiled_inner
def learn(errors: Errors, count: int, error: float, sensitivity: float) -> None:
    """A mean takes an error only as far as a surprise, so that one spike moves it little."""
    if errors.excused or not error < math.inf:
        error = errors.usual
        errors.excused = max(errors.excused - 1, 0)
    surprising = SURPRISE * errors.usual
    if error * math.sqrt(sensitivity) > surprising:
        errors.surprised_until = count + REVIEW
    short, long, bounded = errors.short_mean, errors.long_mean, min(error, surprising)
    short.now += (bounded - short.now) / min(SHORT, count)
    long.now += (bounded - long.now) / min(LONG, count)
    if count > REVIEW:  # the first errors say nothing
        include(short, short.now)
        include(long, long.now)
        include(errors.single, clipped(errors.single, error, WILD))
    errors.recent += (error - errors.recent) / SHORT
    rate = max(USUAL_RATE, 1.0 / count)
    errors.usual += rate * (clipped(errors.single, error, 1.0) - errors.usual)


@compiled_inner
def check(errors: Errors, sensor: Sensor, sensitivity: float, found: Finding) -> None:
    for test, span, length in (
        (LONG_ERROR, errors.long_mean, LONG),
        (SHORT_ERROR, errors.short_mean, SHORT),
    ):
        record = span.known_high
        if span.now > record:
            share = (MARGIN + YOUTH * length / sensor.count) / sensitivity
            margin = max((share + TREND * span.growth) * record, least_margin(sensor))
            if span.now > record + margin:
                note(found, test, errors.recent, errors.usual, record, margin)
                found.floor = 0.0
