"""From a search's arrays, in standard units, to orders and models in the user's."""

from dataclasses import replace

import numpy as np

from rtident.jit import Floats
from rtident.model.fit import PLANT_MARGIN
from rtident.model.model import Model
from rtident.model.orders import ModelStructure, Orders
from rtident.search.data.dataset import Dataset
from rtident.search.scoring.scoreboard import Fit


def orders_of(fit: Fit, dataset: Dataset) -> Orders:
    shape = fit.shape
    nb, nk = [0] * dataset.width, [0] * dataset.width
    for index, taps, delay in zip(dataset.used, shape.nb.tolist(), shape.nk.tolist(), strict=True):
        if taps:
            nb[index], nk[index] = taps, delay
    structure: ModelStructure = (
        "armax" if not fit.rational else "bj" if shape.nc or shape.nd else "oe"
    )
    return Orders(shape.na, tuple(nb), tuple(nk), shape.nc, shape.nd, fit.differences, structure)


def model_of(fit: Fit, dataset: Dataset, orders: Orders) -> Model:
    a, c, d, *b, offset = split(fit, dataset, in_user_units(fit, dataset))
    return Model(orders, (1, *a), tuple(b), (1, *c), (1, *d), offset[0])


def in_user_units(fit: Fit, dataset: Dataset) -> Floats:
    """Theta without the initial state, for signals with their own scales and centres."""
    output, *inputs = dataset.signals(fit.differences)
    na, taps, first = fit.shape.na, fit.shape.nb, fit.shape.first_b
    theta = fit.theta[: fit.shape.coefficients + 1].copy()
    theta[first:-1] *= np.repeat([output.scale / signal.scale for signal in inputs], taps)
    driven = theta[first:-1] @ np.repeat([signal.centre for signal in inputs], taps)
    at_rest = 1 + theta[:na].sum()
    offset = theta[-1] * output.scale + output.centre * at_rest - driven
    theta[-1] = offset / max(at_rest, PLANT_MARGIN) if fit.rational else offset
    return theta


def split(fit: Fit, dataset: Dataset, values: Floats) -> list[tuple[float, ...]]:
    """One value for each coefficient, as a, c, d, a b for each of the user's inputs, offset."""
    orders = orders_of(fit, dataset)
    ends = np.cumsum([orders.na, orders.nc, orders.nd, *orders.nb])
    return [tuple(part.tolist()) for part in np.split(values, ends)]


def standard_errors(fit: Fit, dataset: Dataset, covariance: Floats) -> Floats:
    """Carry theta's covariance into the user's units, by the delta method."""
    centre = in_user_units(fit, dataset)
    steps = 1e-6 * np.sqrt(np.diag(covariance))
    slopes = np.zeros((len(centre), len(steps)))
    for index, step in enumerate(np.maximum(steps, 1e-8)):
        theta = fit.theta.copy()
        theta[index] += step
        slopes[:, index] = (in_user_units(replace(fit, theta=theta), dataset) - centre) / step
    size = np.maximum(np.abs(slopes).max(axis=1), np.finfo(np.float64).tiny)
    slopes /= size[:, None]  # so that squares neither overflow nor vanish
    errors: Floats = size * np.sqrt(np.abs(((slopes @ covariance) * slopes).sum(axis=1)))
    return errors
