"""The outlier filter: tells a spike, which is dropped, from a level shift, which is followed.

A jump that nothing predicted is a suspect, and the sample after it decides. A level shift moves
the output's origin, so that the models never see a jump.

    state      the last sample                        the next one is
    TRUSTING   was believed                           checked for a jump
    BRIDGING   was missing                            the same, with a wider limit
    HOLDING    was a suspect, and was held back       used to judge it
    WATCHING   was a suspect, but was let through     used to judge it
"""

import math
from typing import Any

import numpy as np

from rtident.jit import compiled_inner
from rtident.online.clean.history import RESUMED, History
from rtident.online.clean.signals import LARGEST, SETTLING, SLOW_RATE

OUTLIER_FILTER = np.dtype(
    [
        ("bridged", "i8"),  # samples in a row that were not believed
        ("still", "i8"),  # samples in a row in which no signal moved
        ("calm_inputs", "i8"),  # samples since an input last made an unusual move
        ("jump", "f8"),  # how far off the suspect was; 0 without one
        ("suspect", "f8"),  # that sample, as it came
        ("spikiness", "f8"),  # from -1 to 1: were past suspects shifts, or spikes?
    ]
)
TRUSTING, BRIDGING, HOLDING, WATCHING = range(4)

JUMP = 12.0  # typical moves: 9.6 σ of a normal change, which noise does not reach
HUGE = 8.0  # a jump this many times the limit would outweigh all that the models have learned
HABIT = -0.8  # the spikiness after six shifts in quick succession
INPUT_LAG = 16  # an unusual move of an input within this many samples may be the cause of a jump


@compiled_inner
def state_of(outliers: Any) -> int:
    if outliers.jump == 0.0:
        return BRIDGING if outliers.bridged else TRUSTING
    return HOLDING if outliers.bridged else WATCHING


@compiled_inner
def is_ordinary(outliers: Any, output: Any, value: float, last: float) -> bool:
    """Whether a value is so near the last that no prediction is needed to believe it."""
    too_soon = output.values < SETTLING and abs(value) < LARGEST
    return bool(abs(value - last) <= _limit(outliers, output) or too_soon)


@compiled_inner
def believes(
    outliers: Any, output: Any, history: History, raw: float, expected: float, ordinary: bool
) -> bool:
    """Judge the next sample of the history. `expected` has the origin taken off; `raw` has not."""
    if math.isnan(raw):
        believed = False
    elif state_of(outliers) in (HOLDING, WATCHING):
        believed = _judge_suspect(outliers, output, history, raw, expected)
    else:
        limit = _limit(outliers, output)
        believed = ordinary or not _holds_back(outliers, output, history, raw, expected, limit)
    outliers.spikiness -= SLOW_RATE * min(outliers.spikiness, 0.0)
    return believed


@compiled_inner
def _limit(outliers: Any, output: Any) -> float:
    return float(JUMP * output.typical_move * math.sqrt(1.0 + outliers.bridged))


@compiled_inner
def _holds_back(
    outliers: Any, output: Any, history: History, raw: float, expected: float, limit: float
) -> bool:
    """Note a jump that nothing predicted, and say whether to hold it back."""
    value = raw - output.origin
    if abs(value - expected) <= limit:
        return False
    outliers.jump, outliers.suspect = value - expected, raw
    width = output.high - output.low
    unheard_of = not output.low - 2.0 * width <= value <= output.high + 2.0 * width
    if unheard_of or outliers.spikiness > 0.0 or abs(value) >= LARGEST:
        return True
    _absorb_if_huge(outliers, output, history, raw, expected, limit)
    return False


@compiled_inner
def _judge_suspect(
    outliers: Any, output: Any, history: History, raw: float, expected: float
) -> bool:
    """Judge the suspect by the sample after it, and say whether to believe this sample."""
    state, limit = state_of(outliers), _limit(outliers, output)
    jump, suspect = outliers.jump, outliers.suspect
    outliers.jump = 0.0
    spike = abs(raw - suspect + jump) < 0.5 * abs(jump)
    outliers.spikiness += 0.25 * ((1.0 if spike else -1.0) - outliers.spikiness)
    if state == WATCHING and spike:  # it was believed, so this is the way back
        _absorb_if_huge(outliers, output, history, raw, expected, limit)
        return True
    if state == WATCHING or spike:
        if spike and output.moves == 0:
            # A flat signal that flickers by one step is no outlier the second time.
            output.typical_move = min(abs(jump), LARGEST) / (0.75 * JUMP)
        return not _holds_back(outliers, output, history, raw, expected, limit)

    flat = abs(raw - suspect) <= min(limit, 0.25 * abs(jump))
    departure = max(abs(raw - output.origin), abs(suspect - output.origin))
    if (flat and _is_shift(outliers, output, history)) or not departure < LARGEST:
        move_origin(output, raw, expected)
    else:  # the signal has come alive, and the suspect was its first move
        row = (history.written[0] - 1) % len(history.rows)
        history.rows[row, 0], history.marks[row] = suspect - output.origin, RESUMED
        output.typical_move = max(output.typical_move, abs(jump) / 4.0)
        outliers.bridged = 0
    return True


@compiled_inner
def _absorb_if_huge(
    outliers: Any, output: Any, history: History, raw: float, expected: float, limit: float
) -> None:
    """A jump that is believed at once goes to the models, unless it would dwarf all they know.

    Where shifts are a habit they go to the models too, which may find a rhythm in them.
    """
    jump = abs(raw - output.origin - expected)
    rare = outliers.spikiness > HABIT
    huge_shift = jump > HUGE * limit and rare and _is_shift(outliers, output, history)
    if huge_shift or not jump < LARGEST:  # NaN is no use to the models either
        move_origin(output, raw, expected)


@compiled_inner
def _is_shift(outliers: Any, output: Any, history: History) -> bool:
    """Whether no input can have caused the jump. If one may have, the models should learn it."""
    return bool(output.moves > 0 and outliers.calm_inputs >= min(INPUT_LAG, history.written[0]))


@compiled_inner
def move_origin(output: Any, raw: float, expected: float) -> None:
    """Make `raw` just what was expected. The range keeps the level that was left."""
    moved = raw - expected - output.origin
    output.origin = raw - expected
    if abs(moved) < LARGEST:
        output.low, output.high = output.low - max(moved, 0.0), output.high - min(moved, 0.0)
