"""A chosen model's last fit: on every row that it can predict, and to full precision."""

import math
import time
from dataclasses import replace

import numpy as np

from rtident.errors import RtidentError
from rtident.jit import Floats
from rtident.model.fit import Batch, least_squares, minimise, two_stage, with_best_state
from rtident.model.orders import Orders
from rtident.model.residuals import DISTURBANCE
from rtident.model.shape import Shape
from rtident.search.data.dataset import DataError, Dataset
from rtident.search.methods import refine
from rtident.search.options import SearchOptions
from rtident.search.scoring.objective import halfway
from rtident.search.scoring.scoreboard import Fit
from rtident.search.scoring.scorer import Scorer
from rtident.search.scoring.space import make_space

# These coefficients are reported, so they are taken far closer to the minimum than a search's.
STEPS, TOLERANCE = 200, 1e-6
# Refinement tries delays this far from the tentative ones. Each one further costs a row.
DELAY_REACH = 5


def own_batch(dataset: Dataset, fit: Fit, spare_lags: int = 0) -> Batch:
    """The rows that this model can predict, even if its delays grow by `spare_lags`."""
    shape = fit.shape
    lags = (shape.nd if fit.rational else shape.na) + fit.differences
    reach = int((shape.nb + shape.nk)[shape.nb > 0].max(initial=1))
    input_lags = reach - 1 + shape.nd + fit.differences + spare_lags
    return dataset.batch(fit.differences, fit.rational, dataset.weight(lags, input_lags))


def first_half(dataset: Dataset, batch: Batch) -> Batch:
    return batch.head(halfway(batch.weight, dataset.output.present))


def converge(batch: Batch, fit: Fit) -> Fit:
    theta, _ = minimise(batch, fit.shape, fit.theta, steps=STEPS, tolerance=TOLERANCE)
    return replace(fit, theta=theta)


def carried_to(batch: Batch, fit: Fit, *, plain: bool) -> Fit:
    """The fit on other rows than it was made on. A plain fit keeps its coefficients."""
    if plain:
        return replace(fit, theta=with_best_state(batch, fit.shape, fit.theta)[0])
    return converge(batch, fit)


def mean_square(batch: Batch, fit: Fit) -> float:
    errors = batch.errors(fit.shape, fit.theta)
    return float(errors @ errors) / batch.rows


def covariance(batch: Batch, fit: Fit) -> Floats:
    """σ² (ψ ψᵀ)⁻¹. A coefficient that the data leaves open gets a huge variance."""
    gram = batch.gram(fit.shape, fit.theta, batch.signals(fit.shape, fit.theta))
    size = np.sqrt(np.diag(gram)[:-1]) + 1e-100
    values, vectors = np.linalg.eigh(gram[:-1, :-1] / np.outer(size, size))
    inverse = (vectors / np.maximum(values, 1e-15)) @ vectors.T / np.outer(size, size)
    return np.array(inverse * gram[-1, -1] / max(batch.rows - len(size), 1))


def refined(dataset: Dataset, fit: Fit, options: SearchOptions) -> Fit:
    """The continuous GA's model, with its delays chosen on rows that all of them can predict."""
    used = fit.shape.nk[fit.shape.nb > 0].tolist() or [0]
    shortest = min(max(min(used) - DELAY_REACH, options.min_delay), *used)
    longest = max(min(max(used) + DELAY_REACH, options.max_delay), *used)
    batch = own_batch(dataset, fit, longest - min(used))
    if batch.rows < 4 * len(fit.theta):
        return fit
    batch = first_half(dataset, batch) if options.criterion == "arv" else batch
    method = refine.plain if options.plain else refine.search
    shape, theta = method(
        batch,
        fit.shape,
        carried_to(batch, fit, plain=options.plain).theta,
        range(shortest, longest + 1),
        np.random.default_rng(options.seed),
        time.monotonic() + options.seconds,
    )
    return replace(fit, shape=shape, theta=theta)


def fit_given(dataset: Dataset, orders: Orders, *, plain: bool) -> Fit:
    """A first fit of orders that the user chose."""
    if len(orders.nb) != dataset.width:
        raise RtidentError(f"the orders are for {len(orders.nb)} inputs, but u has {dataset.width}")
    shape = Shape.of(orders)
    order = max(orders.na, orders.nc, orders.nd, *(taps - 1 for taps in orders.nb), 1)
    delays = range(min(orders.nk, default=0), max(orders.nk, default=0) + 1)
    lags = orders.differences + (orders.na if orders.structure == "armax" else orders.nd)
    dataset = replace(
        dataset, max_order=order + orders.differences + orders.nd, delays=delays, output_lags=lags
    )
    rows, needed = int(dataset.common_weight.sum()), 3 * (shape.coefficients + 1)
    if rows < needed:
        raise DataError(f"too little data: {orders} needs {needed} usable rows, and has {rows}")
    rational = orders.structure != "armax"
    space = make_space(order, delays, dataset.width, rational=rational, noise_model=True)
    scorer = Scorer(dataset, space, orders.differences, "aic", math.inf, [])
    if plain:
        return scorer.submit(shape, _tentative(scorer.batch, shape))
    scorer.fit(shape)
    scorer.fit(shape, least_squares(scorer.batch, shape))
    scorer.relinearise()
    return scorer.fit(shape)


def _tentative(batch: Batch, shape: Shape) -> Floats:
    """A plain refinement's start, by linear regressions alone.

    In Box and Jenkins' order: the transfer function, then an ARMA model of what it leaves.
    """
    if not batch.rational:
        return _long_ar_fit(batch, shape)
    theta, _ = with_best_state(batch, shape, least_squares(batch, shape))
    disturbance = Batch(batch.signals(shape, theta)[DISTURBANCE], batch.u[:0], batch.weight)
    noise = _long_ar_fit(disturbance, Shape(shape.nd, shape.nc, 0, shape.nb[:0], shape.nk[:0]))
    d, c, _ = np.split(noise, [shape.nd, shape.nd + shape.nc])
    theta[shape.na : shape.first_b] = *c, *d
    return theta


def _long_ar_fit(batch: Batch, shape: Shape) -> Floats:
    return two_stage(batch, shape, batch.errors(shape, least_squares(batch, shape)))
