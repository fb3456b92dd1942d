"""The scores and standard errors of a final fit."""

import math
from dataclasses import replace

import numpy as np

from rtident.jit import Floats
from rtident.model.fit import Batch
from rtident.model.validation import percent_fit, relative_variance, simulate_like, whiteness
from rtident.search.data.dataset import Dataset
from rtident.search.final import refit
from rtident.search.identification import Identification, RunnerUp, StandardErrors
from rtident.search.options import Criterion, SearchOptions
from rtident.search.run import SearchOutcome
from rtident.search.scoring.criteria import penalty_of, score, slow_state_penalty
from rtident.search.scoring.scoreboard import Fit
from rtident.search.scoring.units import model_of, orders_of, split, standard_errors


def assess(
    dataset: Dataset,
    outcome: SearchOutcome,
    fit: Fit,
    batch: Batch,
    y: Floats,
    u: Floats,
    options: SearchOptions,
) -> Identification:
    (chosen, winner), *others = outcome.ranking.items()
    y = np.where(dataset.output.present, y, np.nan)
    orders = replace(orders_of(fit, dataset), structure=chosen.structure)
    model = model_of(fit, dataset, orders)
    scale = dataset.signals(fit.differences)[0].scale
    whole = refit.own_batch(dataset, fit)

    def errors_of(fit: Fit) -> Floats:
        errors = whole.errors(fit.shape, fit.theta)
        return np.where(whole.weight > 0, scale * errors, np.nan)

    def information(criterion: Criterion) -> float:
        states = orders.na if fit.rational else 0
        believed = max(mean_square, dataset.floor * (dataset.output.scale / scale) ** 2)
        penalty = penalty_of(criterion, batch.rows)
        value = score(believed, batch.rows, orders.parameters, states, penalty)
        return (
            value
            + slow_state_penalty(fit.theta[:states], batch.rows)
            + 2 * batch.rows * math.log(scale)
        )

    residuals, mean_square = errors_of(fit), refit.mean_square(batch, fit)
    half = refit.first_half(dataset, whole)
    held, arv = slice(len(half.y), None), math.nan
    if options.criterion == "arv" or not options.plain:  # else the coefficients saw both halves
        from_half = refit.carried_to(half, fit, plain=options.plain)
        arv = relative_variance(y[held], errors_of(from_half)[held])
    simulated = simulate_like(model, y, u) if any(orders.nb) else np.full(len(y), np.nan)
    a, c, d, *b, offset = split(
        fit, dataset, standard_errors(fit, dataset, refit.covariance(batch, fit))
    )
    scores = tuple(value - min(outcome.history) for value in outcome.history)
    return Identification(
        model=model,
        standard_errors=StandardErrors((0.0, *a), tuple(b), (0.0, *c), (0.0, *d), offset[0]),
        rows=batch.rows,
        noise=scale * math.sqrt(mean_square),
        bic=information("bic"),
        aic=information("aic"),
        one_step_fit=percent_fit(y, residuals),
        simulation_fit=percent_fit(y, y - simulated),
        arv=arv,
        whiteness=whiteness(residuals, orders.nc + (orders.nd if fit.rational else orders.na)),
        runners_up=tuple(RunnerUp(other, its.score - winner.score) for other, its in others),
        notes=(),
        options=options,
        unpolished=outcome.unpolished,
        search_scores=scores[: outcome.searched],
        polish_scores=scores[outcome.searched :],
        residuals=residuals,
        simulated=simulated,
    )
