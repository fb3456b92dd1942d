"""A live stream's stretches of samples, put on one grid of times for a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtident.jit import Flags, Floats
from rtident.model.sampling import Sampling, on_grid, sampling_of
from rtident.plant.identify import MAX_ROWS, Stretch

# A mean of samples is of no use if its intervals are off the grid's step by this share.
OFF_STEP = 0.1


def regridded(
    plain: Sequence[Mapping[str, Any]], in_use: Sampling | None
) -> tuple[list[Stretch], Sampling | None, list[str]]:
    """The stretches of a request, the grid that they are on, and notes for the user."""
    fine, *coarser = (_with_arrays(each) for each in plain)
    intervals = fine.pop("intervals")
    came = np.flatnonzero(real_samples(fine["signals"], intervals))
    signals = np.vstack([each for each in (fine["signals"], fine["setpoint"]) if each is not None])
    sampling = sampling_of(intervals[came], signals[:, came], in_use and in_use.step)
    if sampling is None:
        return [Stretch(**fine), *(_on_step(each, None) for each in coarser)], in_use, []
    grid = on_grid(intervals[came], signals[:, came], sampling)
    first = max(len(grid.filled) - MAX_ROWS, 0)  # older rows are left out
    numbers = came[np.searchsorted(grid.rows, np.arange(first, len(grid.filled)))]
    rows, has_setpoint = grid.measured[:, first:], fine["setpoint"] is not None
    stretch = Stretch(
        rows[: len(fine["signals"])],
        fine["start"],
        1,
        rows[-1] if has_setpoint else None,
        None if first else fine["inputs_before"],
        np.append(numbers, len(intervals)),
    )
    means = (_on_step(each, sampling.step) for each in coarser)
    return [stretch, *filter(lambda each: each.samples, means)], sampling, grid.notes


def real_samples(signals: Floats, intervals: Floats) -> Flags:
    """The others stand for samples that never came."""
    return np.asarray((intervals != 0) | np.isfinite(signals).any(axis=0))


def _with_arrays(plain: Mapping[str, Any]) -> dict[str, Any]:
    """A journal of format 2 holds requests without setpoints or intervals."""
    signals, setpoint = np.asarray(plain["signals"], np.float64), plain.get("setpoint")
    intervals = plain.get("intervals", np.full(signals.shape[1], np.nan))
    return {
        "inputs_before": None,
        **plain,
        "signals": signals,
        "setpoint": None if setpoint is None else np.asarray(setpoint, np.float64),
        "intervals": np.asarray(intervals, np.float64),
    }


def _on_step(means: dict[str, Any], step: float | None) -> Stretch:
    """The means since the samples last had another period. One row that is off is just a gap."""
    off = np.abs(means.pop("intervals") / (step or np.nan) - 1) > OFF_STEP
    lasting = np.flatnonzero(off[:-1] & off[1:])
    if not len(lasting):
        return Stretch(**means)
    first = int(lasting[-1]) + 2
    setpoint = None if means["setpoint"] is None else means["setpoint"][first:]
    start = means["start"] + first * means["stride"]
    return Stretch(means["signals"][:, first:], start, means["stride"], setpoint)
