"""Identify a model from a whole record."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtident.jit import Floats
from rtident.model.fit import Batch
from rtident.model.orders import Orders
from rtident.model.plant import named_inputs
from rtident.model.signals import (
    as_filled,
    as_inputs,
    as_inputs_before,
    as_output,
    as_setpoint,
    hold,
)
from rtident.plant.whole_record import WholeRecord
from rtident.search.data.dataset import DataError, Dataset
from rtident.search.data.prepare import farthest_delay, prepare
from rtident.search.final import refit
from rtident.search.final.assess import assess
from rtident.search.final.notes import notes, plant_notes
from rtident.search.identification import Identification
from rtident.search.options import DELAY_LIMIT, Criterion, Method, SearchOptions, Structure
from rtident.search.plain import plain_structure, run_plain
from rtident.search.run import SearchOutcome, run
from rtident.search.scoring.scoreboard import Fit


def identify(
    y: ArrayLike,
    u: ArrayLike | None = None,
    *,
    method: Method = SearchOptions.method,
    structure: Structure = SearchOptions.structure,
    criterion: Criterion | None = None,
    seed: int = SearchOptions.seed,
    refine: bool = False,
    plain: bool = False,
    orders: Orders | None = None,
    max_order: int = SearchOptions.max_order,
    max_delay: int | None = None,
    min_delay: int = SearchOptions.min_delay,
    seconds: float = SearchOptions.seconds,
    input_names: Sequence[str] = (),
    setpoint: ArrayLike | None = None,
    inputs_before: ArrayLike | None = None,
    filled: ArrayLike | None = None,
) -> Identification:
    """Find the structure, orders, delays and coefficients that explain `y` (n,) by `u` (n, inputs).

    Args:
        y: The output. NaN marks a missing value.
        u: The inputs, if there are any.
        method: How the orders are searched: `ga`, `ga-reduce`, `de` or `exhaustive`.
        structure: `armax`, `oe` or `bj`; `auto` tries them all.
        criterion: `bic`, `aic` or `arv`. The default is `bic`, or `arv` for a plain `ga`.
        seed: The same seed gives the same result.
        refine: Then run the continuous GA over the coefficients and delays.
        plain: Run the method and the refinement as their papers give them, without our aids.
        orders: Fit these, and search none.
        max_order: The most for na, nc, nd and the degree of each B.
        max_delay: The longest delay to try. By default that is 15 past `min_delay`, or as far as
            an input is seen to act.
        min_delay: The shortest. Under feedback it is at least 1, since the model with no delay is
            the controller.
        seconds: After so long, the search gives its best model so far.
        input_names: For the plants and the notes.
        setpoint: That of a controller that drives an input, of shape (n,). It makes feedback known
            rather than guessed.
        inputs_before: For a record that starts at a step: each input's value until then, at which
            the plant was at rest.
        filled: Of shape (n,), true where `y` was interpolated or held, and not measured. The
            plant's gain and times are fitted without those rows.

    Returns:
        The model, how well it fits, and each input's plant estimate.

    Raises:
        RtidentError: If the data cannot give a model, as when an input never moves.

    Examples:
        >>> from rtident import Model
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 500))
        >>> plant = Model(Orders(na=1, nb=(1,), nk=(3,), structure="oe"), a=(1, -0.8), b=((2,),))
        >>> found = identify(plant.simulate(u, noise=0.1 * noise), u)
        >>> print(found.model.orders, round(found.model.gain[0], 1))
        OE(1,[1],[3]) 10.0
    """
    longest = (
        min(min_delay + SearchOptions.max_delay, DELAY_LIMIT) if max_delay is None else max_delay
    )
    criterion = criterion or ("arv" if plain and method == "ga" and not orders else "bic")
    options = SearchOptions(
        method, structure, criterion, seed, max_order, longest, min_delay, seconds, plain
    )
    output = as_output(y)
    inputs = as_inputs(u, len(output))
    names = named_inputs(input_names, inputs.shape[1])
    if plain and orders is None:
        options = replace(options, structure=plain_structure(method, structure, len(names)))
    record = WholeRecord(
        output.copy(),
        inputs.copy(),
        names,
        min_delay,
        None if setpoint is None else as_setpoint(setpoint, len(output)),
        None if inputs_before is None else as_inputs_before(inputs_before, len(names)),
        None if filled is None else as_filled(filled, len(output)),
    )
    output, inputs = _for_search(record, options)
    dataset = prepare(output, inputs, options, thin=orders is None)
    _check_inputs(dataset, names)
    if orders is None:
        options = _with_delays(options, record, max_delay is None)
        output, inputs = _for_search(record, options)
        dataset = prepare(output, inputs, options)
    with np.errstate(all="ignore"):  # a wild candidate overflows, and then simply loses
        if orders is not None:
            given = refit.fit_given(dataset, orders, plain=plain)
            outcome = SearchOutcome({orders: given}, orders, (), 0, False)
        elif plain:
            outcome = run_plain(dataset, options)
        else:
            outcome = run(dataset, options, thorough=True)
        fit, batch = _finish(dataset, next(iter(outcome.ranking.values())), options, refine)
        found = assess(dataset, outcome, fit, batch, output, inputs, options)
    remarks = [*plant_notes(found, record), *notes(found, dataset, outcome, names, orders is None)]
    residuals, simulated = (each[-len(record.y) :] for each in (found.residuals, found.simulated))
    return replace(
        found, notes=tuple(remarks), residuals=residuals, simulated=simulated, _record=record
    )


def _for_search(record: WholeRecord, options: SearchOptions) -> tuple[Floats, Floats]:
    """The sound readings, after as many rows of a known rest as a model's lags can reach."""
    y, u = record.sound_readings
    if record.inputs_before is None:
        return y, u
    rows = options.max_delay + 2 * options.max_order + 2
    rest = np.tile(record.inputs_before, (rows, 1))
    return np.concatenate([np.repeat(hold(y)[:1], rows), y]), np.vstack([rest, u])


def _with_delays(options: SearchOptions, record: WholeRecord, widen: bool) -> SearchOptions:
    """The range of delays that the data calls for."""
    plants = [] if record.open_loop else record.plants
    if widen:
        # An input acts most strongly at or after its delay, never before.
        strongest = farthest_delay(prepare(*_for_search(record, options), options, thin=False))
        farthest = max([strongest, *(each.nk or 0 for each in plants if each.trust == "good")])
        if farthest >= options.max_delay:
            options = replace(options, max_delay=min(farthest + 1, DELAY_LIMIT))
    if plants and any(record.findings.feedback) and options.min_delay == 0 < options.max_delay:
        options = replace(options, min_delay=1)
    return options


def _check_inputs(dataset: Dataset, names: Sequence[str]) -> None:
    if dataset.constant:
        raise DataError(
            f"input {names[dataset.constant[0]]} is constant, so it excites nothing: "
            "leave it out, or record data in which it moves. If the record starts at a step, "
            "give the inputs before it with --inputs-before, or in Python inputs_before"
        )
    if dataset.repeated:
        raise DataError(
            f"input {names[dataset.repeated[0]]} repeats the inputs before it, "
            "so it excites nothing of its own: leave it out"
        )


def _finish(dataset: Dataset, fit: Fit, options: SearchOptions, refine: bool) -> tuple[Fit, Batch]:
    """The final fit and its rows. ARV judged first-half coefficients, so with ARV these stay."""
    held_out = options.criterion == "arv"

    def carried(fit: Fit) -> tuple[Fit, Batch]:
        batch = refit.own_batch(dataset, fit)
        batch = refit.first_half(dataset, batch) if held_out else batch
        return refit.carried_to(batch, fit, plain=options.plain), batch

    results = [carried(fit)]
    if refine:
        results.append(carried(refit.refined(dataset, results[0][0], options)))
    return min(results, key=lambda result: refit.mean_square(result[1], result[0]))
