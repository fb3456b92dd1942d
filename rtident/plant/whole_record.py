"""The plant behind a whole record, of any length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtident.jit import Flags, Floats
from rtident.model.loop import Loop
from rtident.model.plant import Plant
from rtident.plant.analysis import PlantFindings
from rtident.plant.control.diagnosis import diagnose
from rtident.plant.control.tuning import advised
from rtident.plant.data.feedback import examine
from rtident.plant.data.glitches import faulty_readings
from rtident.plant.data.record import interpolated, prepare
from rtident.plant.identify import MAX_ROWS, Stretch, identify_stretches

# The latest stretch is taken unless its inputs move less than this share of the liveliest's.
LIVELY = 0.5


@dataclass(frozen=True, eq=False)
class WholeRecord:
    """`y` (n,) and `u` (n, inputs). The fit is made when its result is first asked for."""

    y: Floats
    u: Floats
    names: Sequence[str]
    min_delay: int = 0
    setpoint: Floats | None = None
    inputs_before: Sequence[float] | None = None
    #: The rows in which `y` was filled in. The plant is fitted without them.
    filled: Flags | None = None

    @cached_property
    def measured(self) -> Floats:
        return self.y if self.filled is None else np.where(self.filled, np.nan, self.y)

    @cached_property
    def findings(self) -> PlantFindings:
        if not self.names:
            return PlantFindings((), ())
        return identify_stretches(self._stretches, self.min_delay)

    @cached_property
    def plants(self) -> list[Plant]:
        return [
            replace(advised(each).plant, name=name, seq=each.end if each.transfer else None)
            for each, name in zip(self.findings.estimates, self.names, strict=True)
        ]

    @cached_property
    def loop(self) -> Loop | None:
        found = diagnose(self._stretches, self.findings) if self.names else None
        return found and found.beside(self.plants, None)

    @cached_property
    def faulty(self) -> tuple[Flags, Flags]:
        """Which values of `y` (n,) and of `u` (inputs, n) are error codes, or frozen."""
        with np.errstate(all="ignore"):
            return faulty_readings(self.measured, self.u.T)

    @cached_property
    def sound_readings(self) -> tuple[Floats, Floats]:
        """`y` and `u`, with NaN for error codes and frozen rows.

        Without inputs nothing is taken out, since a series may well rest at a constant.
        """
        if not self.names:
            return self.y, self.u
        bad_output, bad_inputs = self.faulty
        return np.where(bad_output, np.nan, self.y), np.where(bad_inputs.T, np.nan, self.u)

    @cached_property
    def open_loop(self) -> bool:
        """Whether every input is plainly a test signal: white, and no function of the output."""
        signals = self._stretches[0].signals
        with np.errstate(all="ignore"):
            record = prepare(signals[0], signals[1:])
            moving = (examine(record, index) for index, unit in enumerate(record.units) if unit)
            return all(each.white and not each.exact for each in moving)

    @cached_property
    def _stretches(self) -> list[Stretch]:
        """A record that is too long for one fit is also fitted as block means."""
        rows = len(self.y)
        if rows <= MAX_ROWS:
            return [self._stretch(0, rows, 1)]
        start, stride = _liveliest(self.sound_readings[1].T), math.ceil(4 * rows / MAX_ROWS)
        return [
            self._stretch(start, start + MAX_ROWS, 1),
            self._stretch(rows % stride, rows, stride),
        ]

    def _stretch(self, start: int, end: int, stride: int) -> Stretch:
        # A fit finds faulty readings itself, but they must be out before they spoil a mean.
        y, u = (self.measured, self.u) if stride == 1 else self.sound_readings
        signals = _means(np.vstack([y[start:end], u[start:end].T]), stride)
        setpoint = None if self.setpoint is None else _means(self.setpoint[start:end], stride)
        return Stretch(
            signals, start, stride, setpoint, self.inputs_before if start < stride else None
        )


def _means(signals: Floats, stride: int) -> Floats:
    """Of every `stride` values along the last axis, where at least half of them are known."""
    blocks = signals.reshape(*signals.shape[:-1], -1, stride)
    known = np.isfinite(blocks).sum(axis=-1)
    return np.where(2 * known >= stride, np.nansum(blocks, axis=-1) / known.clip(1), np.nan)


def _liveliest(inputs: Floats) -> int:
    """Where the stretch starts that is fitted at the full rate."""
    movement = np.zeros(inputs.shape[1])
    with np.errstate(all="ignore"):
        for u in inputs:
            filled = interpolated(u, np.isfinite(u))
            squares = np.cumsum(np.diff(filled, prepend=filled[0]) ** 2)
            movement += np.nan_to_num(squares / squares[-1])
    within = movement[MAX_ROWS - 1 :] - movement[: len(movement) - MAX_ROWS + 1]
    return len(within) - 1 if within[-1] >= LIVELY * within.max() else int(within.argmax())
