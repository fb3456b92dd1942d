"""One oven, logged in the ways that historians and gateways log."""

from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Way = Literal["even", "slower", "faster", "on_change", "random"]
WAYS: tuple[Way, ...] = get_args(Way)

GAIN, DEAD_TIME, LAG = 2.0, 30, 95.0
RISE_TIME = DEAD_TIME + LAG  # seconds from a step to 63% of its effect
PERIOD, SLOW_PERIOD = 10, 30
NOISE = 0.1
START = 1_772_360_100.0


class Log(NamedTuple):
    t: Array
    y: Array
    u: Array


def logged(way: Way, seed: int = 0, *, hours: float = 6.0, deadband: float = 1.0) -> Log:
    """The heater is stepped every few minutes, at any second.

    `slower` and `faster` change between the two periods half-way. `on_change` scans every
    period, and logs when the heater moves or the oven leaves its `deadband`.
    """
    random, seconds = np.random.default_rng(seed), int(3600 * hours)
    spells = random.integers(200, 700, seconds // 200 + 1)
    u = np.repeat(random.uniform(20, 60, len(spells)).round(1), spells)[:seconds]
    y, pole = np.full(seconds, GAIN * u[0]), np.exp(-1 / LAG)
    for k in range(DEAD_TIME + 1, seconds):
        y[k] = pole * y[k - 1] + (1 - pole) * GAIN * u[k - DEAD_TIME - 1]
    y += 30 + random.normal(0, NOISE, seconds)

    half = seconds // 2
    if way == "slower":
        times = np.r_[0:half:PERIOD, half:seconds:SLOW_PERIOD]
    elif way == "faster":
        times = np.r_[0:half:SLOW_PERIOD, half:seconds:PERIOD]
    elif way == "random":
        times = np.flatnonzero(random.random(seconds) < 1 / PERIOD)
    else:
        times = np.arange(0, seconds, PERIOD)
    if way == "on_change":
        kept = [0]
        for time in times.tolist():
            if abs(y[time] - y[kept[-1]]) > deadband or u[time] != u[kept[-1]]:
                kept.append(time)
        times = np.array(kept)
    return Log(START + times, y[times].round(2), u[times])
