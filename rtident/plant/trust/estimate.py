"""One input's estimate: the published plant, with its band and the samples behind it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtident.jit import Floats, Ints
from rtident.model.filters import delayed
from rtident.model.plant import Plant
from rtident.plant.fit.problem import fill_slopes, fill_taps
from rtident.plant.fit.transfer import Transfer
from rtident.plant.thresholds import above
from rtident.plant.trust.reasons import ROUGH, UNKNOWN, Reason

# An estimate is good while its 95% band is within this share of the gain. The band errs on the
# wide side, so that even at this limit an error of 15% is rare.
GOOD = 0.12
# With a band wider than this share of the response, an estimate says nothing.
USELESS = 0.8
RISEN = 1 - math.exp(-1)


@dataclass(frozen=True)
class Estimate:
    """`transfer` is in the user's units. Times are in rows of a grid. Samples count from 0."""

    plant: Plant
    reason: Reason
    transfer: Transfer | None = None
    #: The widest half of the band, as a share of the gain.
    error: float = 1.0
    #: The input's range.
    swing: float = 0.0
    #: The samples that it was last fitted on, and how many of them made one row.
    start: int = 0
    end: int = 0
    stride: int = 1
    #: By how many samples the logging may have shortened the dead time.
    timing_error: float = 1.0

    @property
    def good(self) -> bool:
        return not self.reason

    @property
    def integrating(self) -> bool:
        return self.transfer is not None and self.transfer.integrating

    @property
    def horizon(self) -> int:
        """For how many samples after a step the response is known, and still moves."""
        return 0 if self.plant.curve is None else int(self.plant.curve[0, -1])

    @property
    def margin(self) -> float:
        """Half the 95% interval of the gain, or at most that of the slope."""
        gain, high = self.plant.gain, self.plant.gain_high
        return (
            self.error * abs(self.plant.slope or 0.0)
            if gain is None or high is None
            else high - gain
        )

    def resampled(self, ratio: float) -> "Estimate":
        """The same plant, in rows that come `ratio` times as often."""
        plant = self.plant
        if self.transfer is None or plant.curve is None or ratio == 1:
            return self
        transfer = self.transfer.resampled(ratio)
        shares = ratio if self.integrating else 1.0  # of a slope, which is for each row
        plant = replace(
            plant,
            **_coefficients(transfer),
            slope=plant.slope and plant.slope / ratio,
            dead_time=plant.dead_time and plant.dead_time * ratio,
            rise_time=plant.rise_time and plant.rise_time * ratio,
            time_constants=tuple(lag * ratio for lag in plant.time_constants or ()),
            curve=plant.curve * np.array([[ratio], [shares], [shares]], np.float32),
            first_order=plant.first_order and plant.first_order.resampled(ratio),
            tuning=plant.tuning and plant.tuning.resampled(ratio),
        )
        timing_error = max(self.timing_error * ratio, 1.0)
        return replace(self, plant=plant, transfer=transfer, timing_error=timing_error)

    def is_sharper_than(self, other: "Estimate") -> bool:
        return self.transfer is not None and (other.transfer is None or self.error < other.error)

    def band(self, times: Ints) -> Floats:
        """Half the 95% band of the step response."""
        assert self.plant.curve is not None and self.transfer is not None
        known, _, half = self.plant.curve.astype(np.float64)
        return np.asarray(abs(self.transfer.gain) * np.interp(times, known, half))


def unknown(reason: Reason, start: int = 0, end: int = 0) -> Estimate:
    return Estimate(Plant("unknown", UNKNOWN[reason]), reason, start=start, end=end)


def downgraded(estimate: Estimate, reason: Reason) -> Estimate:
    plant = replace(estimate.plant, trust="rough", why=ROUGH[reason])
    return replace(estimate, plant=plant, reason=reason)


def describe(
    transfer: Transfer, times: Ints, band: Floats, margin: float, reason: Reason
) -> Estimate:
    """`band` and `margin` are half the 95% intervals of the step response and of `gain`."""
    step, gain = transfer.step(int(times[-1]) + 1), transfer.gain
    size = abs(float(step[-1]) if transfer.integrating else gain)
    if not 0 < size < math.inf or not gain:
        return unknown("weak")
    error = max(float(band.max()) / size, margin / abs(gain))
    if not error < USELESS * float(np.abs(step).max()) / size:
        return unknown("curved" if reason == "nonlinear" else "weak")
    reason = reason or (
        "uncertain" if above("the band as a share of the gain", error, GOOD) else ""
    )
    poles = [abs(pole) for pole in transfer.poles if pole.imag >= 0 and abs(pole) > 1e-9]
    plant = Plant(
        trust="rough" if reason else "good",
        why=ROUGH.get(reason),
        # An input is held for a sample, so a plant without dead time answers one sample later.
        dead_time=max(transfer.delay - 1, 0.0),
        time_constants=tuple(-1 / math.log(min(radius, 1 - 1e-12)) for radius in poles),
        **_coefficients(transfer),
        curve=np.array([times, step[times] / gain, band / abs(gain)], np.float32),
    )
    if transfer.integrating:
        plant = replace(plant, slope=gain)
    else:
        plant = replace(plant, gain=gain, gain_low=gain - margin, gain_high=gain + margin)
        plant = replace(plant, rise_time=rise_time(step / gain))
    return Estimate(plant, reason, transfer, error)


def _coefficients(transfer: Transfer) -> dict[str, Any]:
    b, a, nk = transfer.polynomials()
    a = np.convolve(a, (1.0, -1.0)) if transfer.integrating else a
    return {"a": tuple(a.tolist()), "b": tuple(b.tolist()), "nk": nk}


def rise_time(shares: Floats) -> float:
    """When a step response, as shares of its gain, first reaches 63%."""
    risen = np.flatnonzero(shares >= RISEN)
    if not len(risen) or not risen[0]:
        return 0.0 if len(risen) else float(len(shares))
    before, after = shares[risen[0] - 1 : risen[0] + 1]
    return float(risen[0] - (after - RISEN) / (after - before))


def step_gradients(transfer: Transfer, rows: int) -> Floats:
    """The step response's derivatives: by the numerator, the denominator and the delay."""
    drive = delayed(np.ones(rows), int(transfer.delay))
    gradients, taps = np.empty((transfer.size, rows)), len(transfer.numerator)
    drive = np.cumsum(drive) if transfer.integrating else drive
    lagged = fill_taps(gradients[:taps], transfer, drive)
    fill_slopes(gradients[taps:], transfer, np.array(transfer.numerator) @ gradients[:taps], lagged)
    return gradients
