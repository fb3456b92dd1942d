"""Checks and repairs for the arrays that users hand over."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtident.errors import RtidentError
from rtident.jit import Floats


def as_output(y: ArrayLike) -> Floats:
    """A copy of shape (n,), with NaN for whatever is not finite."""
    values = _as_floats(y, "y")
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise RtidentError(f"y has shape {values.shape}: give one output, of shape (n,)")
    return values


def as_inputs(u: ArrayLike | None, rows: int | None = None) -> Floats:
    """A copy of shape (n, inputs), with NaN for whatever is not finite."""
    if u is None:
        return np.empty((rows or 0, 0))
    values = _as_floats(u, "u")
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or rows not in (None, len(values)):
        raise RtidentError(f"u has shape {values.shape}: give shape ({rows or 'n'}, inputs)")
    return values


def as_setpoint(setpoint: ArrayLike, rows: int) -> Floats:
    """A copy of shape (n,), with NaN for whatever is not finite. One number stands for all rows."""
    values = _as_floats(setpoint, "setpoint")
    if values.ndim == 0:
        return np.full(rows, values)
    if values.shape not in ((rows,), (rows, 1)):
        raise RtidentError(
            f"setpoint has shape {values.shape}: give one number, or shape ({rows},)"
        )
    return values.reshape(rows)


def as_inputs_before(inputs_before: ArrayLike, inputs: int) -> list[float]:
    values = _as_floats(inputs_before, "inputs_before").reshape(-1)
    if len(values) != inputs or np.isnan(values).any():
        raise RtidentError(
            f"inputs_before is {inputs_before!r}: give a number for each of the {inputs} input(s)"
        )
    return list(values.tolist())


def as_filled(filled: ArrayLike, rows: int) -> NDArray[np.bool_]:
    flags = _as_floats(filled, "filled") > 0
    if flags.shape != (rows,):
        raise RtidentError(f"filled has shape {flags.shape}: give shape ({rows},)")
    return flags


def hold(values: Floats) -> Floats:
    """Fill each NaN with the value before it, or with the first value if none came before.

    >>> hold(np.array([np.nan, 2, np.nan, 5])).tolist()
    [2.0, 2.0, 2.0, 5.0]
    """
    present = ~np.isnan(values)
    if not present.any():
        return np.zeros_like(values)
    latest = np.where(present, np.arange(len(values)), present.argmax())
    return values[np.maximum.accumulate(latest)]


def _as_floats(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise RtidentError(f"{name} is not an array of numbers: {error}") from None
    array[~np.isfinite(array)] = np.nan
    return array
