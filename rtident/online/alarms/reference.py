"""Chooses the plant that the output is held to, and sets it running."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rtident.jit import Floats
from rtident.model.plant import Plant
from rtident.model.sampling import Sampling
from rtident.online.alarms import residual
from rtident.online.alarms.finding import NOTHING
from rtident.online.alarms.residual import ORDER, SETTLING, Reference
from rtident.online.alarms.state import OPEN, Alarms
from rtident.online.structs import attributes

LEAST_UNCERTAINTY = 0.03  # no real plant is more linear than this
LEAK = 1 / 64  # an integrator's errors add up without end, so only its recent changes are compared


def follow(
    alarms: Alarms,
    plants: Sequence[Plant],
    recent: Callable[[], Floats],
    sampling: Sampling | None = None,
) -> Alarms:
    """Take the latest estimate of each input's plant. Gives the state to use from now on.

    `recent` gives the latest rows of y, the inputs and the interval, oldest first, with NaN for the
    missing. The plants count in steps of `sampling`, or without it in samples.
    The reference is replaced only by a much surer one, and never while it is in doubt, since
    an estimate that has followed a fault would hide it.
    """
    trusted = {i: plant for i, plant in enumerate(plants) if _is_usable(plant)}
    if not trusted:
        return alarms
    sensor = attributes(alarms.detectors)[0].sensor
    present, paths = attributes(alarms.reference.residual)[0], attributes(alarms.reference.paths)
    step, holds = sampling or (0.0, False)
    present.trusted_at, present.holds, present.step = sensor.count, holds, present.step or step
    if alarms.findings["test"][OPEN] != NOTHING:
        return alarms
    if present.following:
        suspect = abs(present.smoothed) > residual.SUSPECT * present.limit > 0
        surer = any(
            not paths[i].modelled or _uncertainty(plant) < 0.5 * paths[i].uncertainty
            for i, plant in trusted.items()
        )
        lost_an_input = any(path.modelled and i not in trusted for i, path in enumerate(paths))
        if suspect or not surer or lost_an_input:
            return alarms
    rows = recent()
    reference = _start(trusted, rows) if len(rows) else None
    if reference is None:
        return alarms
    state = attributes(reference.residual)[0]
    state.trusted_at, state.holds, state.step = sensor.count, holds, step
    residual.simulate_past(reference, np.ascontiguousarray(rows, np.float64), sensor.resolution)
    return alarms._replace(reference=reference)


def load_kernel() -> None:
    """Compile now what `follow` runs at a stream's first trusted plant."""
    residual.simulate_past(Reference.start(0), np.zeros((0, 2)), 0.0)


def _start(plants: dict[int, Plant], recent: Floats) -> Reference | None:
    """None if a plant is unstable."""
    integrates = any(plant.gain is None for plant in plants.values())
    transfers = {i: _transfer(plant, integrates) for i, plant in plants.items()}
    slowest = {i: np.abs(np.roots(a)).max(initial=0.0) for i, (a, _) in transfers.items()}
    if max(slowest.values()) >= 1.0:
        return None
    longest_delay = max(plant.nk or 0 for plant in plants.values())
    reference = Reference.start(recent.shape[1] - 2, longest_delay + ORDER)
    settling = 0.0
    for i, (a, b) in transfers.items():
        path, lag = attributes(reference.paths)[i], 1.0 / (1.0 - slowest[i])
        path.modelled, path.delay = True, plants[i].nk or 0
        path.uncertainty = _uncertainty(plants[i])
        path.a[: len(a) - 1], path.b[: len(b)] = a[1:], b
        path.origin = _first(recent[:, 1 + i])
        path.origin_response = path.origin * b.sum() / a.sum()
        path.lag_rate = 1.0 / max(4.0, lag / 2)
        settling = max(settling, path.delay + len(b) + SETTLING * lag)
    state = attributes(reference.residual)[0]
    state.following = True
    state.settling = state.blind = int(settling)
    state.leak, state.trail = LEAK * integrates, _first(recent[:, 0])
    return reference


def _is_usable(plant: Plant) -> bool:
    return plant.trust == "good" and 0 < max(len(plant.a or ()), len(plant.b or ())) < ORDER


def _uncertainty(plant: Plant) -> float:
    if not plant.gain or plant.gain_low is None or plant.gain_high is None:
        return 3 * LEAST_UNCERTAINTY  # a slope comes with no interval
    return max(LEAST_UNCERTAINTY, (plant.gain_high - plant.gain_low) / 2 / abs(plant.gain))


def _transfer(plant: Plant, high_pass: bool) -> tuple[Floats, Floats]:
    """A and B; with `high_pass`, times (1 - q^-1) / (1 - (1 - LEAK) q^-1), as the output is."""
    a, b = np.array(plant.a), np.array(plant.b)
    if not high_pass:
        return a, b
    if plant.gain is None:
        a = np.cumsum(a)[:-1]  # divides by 1 - q^-1
    else:
        b = np.convolve(b, [1.0, -1.0])
    return np.convolve(a, [1.0, LEAK - 1.0]), b


def _first(column: Floats) -> float:
    return next((float(value) for value in column if math.isfinite(value)), 0.0)
