"""Angles: phase unwrapping, so that the models see 359°, 361° where the sensor said 359°, 1°.

An angle is found unaided by its leaps from one end of the circle to the other.
"""

import math
from typing import Any

import numpy as np

from rtident.jit import Table, compiled_inner

CIRCLES = 360.0, 2.0 * math.pi
ANGLE = np.dtype(
    [
        ("circle", "f8"),  # a full turn; 0 while the signal is not taken for an angle
        ("inferred", "i8"),  # no setting decides that
        ("low", "f8"),  # the least and greatest value that the sensor gave
        ("high", "f8"),
        ("last", "f8"),  # its latest
        ("fractions", "i8"),  # it has given a value that is not whole
        ("typical_move", "f8"),  # the recent mean size of a change that was no leap
        ("moves", "i8"),
        ("evidence", "f8", len(CIRCLES)),  # for each circle
    ]
)

ENOUGH = 4.0  # leaps that look like a short move across the seam
SHORT = 0.2  # of a circle: the longest such move, which must also be within a few typical ones
TYPICAL_MOVES = 5.0
SLACK = 1.001  # sensors round 2π up
RATE = 1 / 64  # memory of the typical move


def new_angle() -> Table:
    angle = np.zeros(1, ANGLE)
    angle["inferred"], angle["low"], angle["high"], angle["last"] = 1, np.inf, -np.inf, np.nan
    return angle


@compiled_inner
def unwrap(angle: Any, value: float, near: float) -> float:
    """`value`, give or take the whole turns that bring it nearest to `near`."""
    if angle.circle == 0.0:
        return value
    return float(value + angle.circle * np.rint((near - value) / angle.circle))


@compiled_inner
def whole_turns(angle: Any, value: float) -> float:
    """What to take off `value` for it to be on the sensor's scale: from 0, or either side of 0."""
    if angle.circle == 0.0 or math.isnan(value):
        return 0.0
    start = -0.5 if angle.low < 0.0 else 0.0
    return float(angle.circle * np.floor(value / angle.circle - start))


@compiled_inner
def observe(angle: Any, value: float, believed: bool) -> None:
    """Take in a value as the sensor gave it. The outlier filter may take a leap for a spike."""
    lowest = -CIRCLES[0] if angle.low < 0.0 else 0.0
    if not (believed or lowest <= value <= CIRCLES[0]):
        return
    move, angle.last = abs(value - angle.last), value
    angle.low, angle.high = min(angle.low, value), max(angle.high, value)
    angle.fractions |= value != np.rint(value)
    if not move > 0.0:
        return
    for i in range(len(CIRCLES)):
        if 0.5 * CIRCLES[i] < move and _fits(angle, CIRCLES[i]):
            move = max(CIRCLES[i] - move, 0.0)
            short = move <= min(SHORT * CIRCLES[i], TYPICAL_MOVES * angle.typical_move)
            angle.evidence[i] = max(0.0, angle.evidence[i] + (1.0 if short else -0.5))
            return
    angle.moves += 1
    angle.typical_move += max(RATE, 1.0 / angle.moves) * (move - angle.typical_move)


@compiled_inner
def decide(angle: Any) -> None:
    """Take the signal for an angle if it has leapt often enough, and covers the whole circle.

    A load that switches between 0 and 340 W leaps too, but it leaves a gap at the seam.
    """
    if not angle.inferred:
        return
    if not _fits(angle, angle.circle):
        angle.circle = 0.0
    for i in range(len(CIRCLES)):
        closed = CIRCLES[i] - (angle.high - angle.low) <= angle.typical_move
        if angle.evidence[i] >= ENOUGH and closed and _fits(angle, CIRCLES[i]):
            angle.circle = CIRCLES[i]


@compiled_inner
def _fits(angle: Any, circle: float) -> bool:
    most = SLACK * circle
    within = angle.high <= most if angle.low >= 0.0 else max(-angle.low, angle.high) <= 0.5 * most
    return bool(within and (angle.fractions or circle == CIRCLES[0]))
