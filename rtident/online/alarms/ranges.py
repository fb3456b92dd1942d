"""The range that a number has had.

A number is judged against the range at the last review, so that a departure cannot widen the range
as fast as it goes. The older part of every range is forgotten from time to time.
"""

import math

from rtident.jit import compiled_inner
from rtident.online.structs import Struct

REVIEW = 32  # values between reviews: time for the short mean to arrive at a new level
GROWTH_RATE = 1 / 16  # a trend is judged on about 500 values
WILD = 10.0  # widths beyond the range; no more is learned at once, or one glitch would blind it
# The older part of a range goes when both have passed, so that two weekends are always in it.
MEMORY, MEMORY_SECONDS = 4096, 14 * 86_400.0
UNTIMED_MEMORY = 131_072  # values: more than a day, even at one a second


class Range(Struct):
    now: float  # the latest number
    low: float = math.inf  # of all that is remembered
    high: float = -math.inf
    newer_low: float = math.inf  # of what will be left when the older part is forgotten
    newer_high: float = -math.inf
    known_low: float = math.inf  # `low` and `high` at the last review
    known_high: float = -math.inf
    growth: float  # the share by which a review usually widens the range
    reviews: float


class Forgetting(Struct):
    """When the ranges last forgot their older part."""

    count: int
    clock: float = math.nan


def raise_record(span: Range, factor: float) -> None:
    """For a number that is never negative. It is forgotten with the older part of the range."""
    span.high, span.known_high = factor * span.high, factor * span.known_high


@compiled_inner
def include(span: Range, number: float) -> None:
    span.low, span.high = min(span.low, number), max(span.high, number)
    span.newer_low, span.newer_high = min(span.newer_low, number), max(span.newer_high, number)


@compiled_inner
def known_width(span: Range) -> float:
    return span.known_high - span.known_low


@compiled_inner
def clipped(span: Range, number: float, widths: float) -> float:
    """The number, at most so many widths outside the known range."""
    width = known_width(span)
    if not width > 0.0:
        return number
    return min(max(number, span.known_low - widths * width), span.known_high + widths * width)


@compiled_inner
def review(span: Range, forgets: bool) -> None:
    if forgets:
        forget(span)
    width, before = span.high - span.low, known_width(span)
    if width >= 0.0:
        if before >= 0.0 and width > 0.0:
            share = max(0.0, 1.0 - before / width)
            span.growth += max(GROWTH_RATE, 1.0 / span.reviews) * (share - span.growth)
        span.reviews += 1.0
    span.known_low, span.known_high = span.low, span.high


@compiled_inner
def forget(span: Range) -> None:
    span.low, span.high = span.newer_low, span.newer_high
    span.newer_low, span.newer_high = math.inf, -math.inf


@compiled_inner
def time_to_forget(last: Forgetting, count: int, clock: float) -> bool:
    if math.isnan(last.clock):
        last.clock = clock
    too_soon = abs(clock - last.clock) < MEMORY_SECONDS  # never so without a clock
    if too_soon or count - last.count < (UNTIMED_MEMORY if math.isnan(clock) else MEMORY):
        return False
    last.count, last.clock = count, clock
    return True
