"""Simulate an estimate on the latest samples, which no fit has seen, to notice a change early."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtident.jit import Floats
from rtident.model.sampling import Sampling, on_grid
from rtident.online.plant.history import WINDOW, PlantHistory, signals_since
from rtident.plant.data.record import interpolated
from rtident.plant.regrid import real_samples
from rtident.plant.trust.estimate import Estimate

# Samples that one check judges: few while a stream is young, and then more, which costs less.
YOUNG_SPAN, SPAN = 256, 1024


class Check(NamedTuple):
    """Root mean squares: of the simulated response, and of its error beyond white noise."""

    response: float
    miss: float


def span(estimates: Sequence[Estimate], young: bool) -> int:
    """How many samples lie between checks: at least as many as a response takes."""
    lags = (each.transfer.slowest for each in estimates if each.transfer)
    return int(min(max(YOUNG_SPAN if young else SPAN, 3 * max(lags, default=0.0)), WINDOW // 4))


def simulate(
    history: PlantHistory, estimates: Sequence[Estimate], samples: int, sampling: Sampling | None
) -> Check | None:
    """On the latest `samples`. None if too many of them are missing."""
    transfers = {index: each.transfer for index, each in enumerate(estimates) if each.transfer}
    run_in = max(int(each.delay + 5 * each.slowest) + 16 for each in transfers.values())
    signals, _ = signals_since(history, int(history.samples[0]) - samples - run_in)
    if signals.shape[1] < samples:
        return None
    if sampling:
        signals, intervals = signals[: 1 + len(estimates)], signals[1 + len(estimates)]
        came = np.flatnonzero(real_samples(signals, intervals))
        judged = np.searchsorted(came, len(intervals) - samples)
        if len(came) - judged < 16:
            return None
        grid = on_grid(intervals[came], signals[:, came], sampling)
        signals, samples = grid.measured, len(grid.filled) - grid.rows[judged]
    known = np.isfinite(signals)
    with np.errstate(all="ignore"):
        simulated = np.zeros(signals.shape[1])
        for index, transfer in transfers.items():
            u = interpolated(signals[index + 1], known[index + 1])
            simulated += transfer.respond(u - u[0])
        measured = known[0, -samples:]
        if measured.sum() < 16:
            return None
        x = _detrended(simulated[-samples:][measured])
        errors = _detrended(signals[0, -samples:][measured]) - x
        changes = np.diff(errors)
        # A wrong gain shows along the response, and anything else slow in what is not white.
        squares = max((x @ errors) ** 2 / (x @ x), errors @ errors - changes @ changes / 2)
        check = Check(float(np.sqrt(x @ x / len(x))), float(np.sqrt(squares / len(x))))
    return check if math.isfinite(sum(check)) else None


def _detrended(values: Floats) -> Floats:
    """Without the level, which no estimate gives, or the slope of a drift or an integrator."""
    ramp = np.arange(len(values)) - (len(values) - 1) / 2
    return np.asarray(values - values.mean() - ramp * (ramp @ values / (ramp @ ramp)))
