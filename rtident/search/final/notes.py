"""What a user should know before trusting an identified model."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtident.jit import Floats
from rtident.model.orders import Orders
from rtident.plant.data.glitches import faulty_note
from rtident.plant.whole_record import WholeRecord
from rtident.search.data.dataset import Dataset
from rtident.search.identification import Identification
from rtident.search.options import SearchOptions
from rtident.search.run import SearchOutcome

# An input that cannot determine this many coefficients fits many different small models.
RICH = 8
# A mode with poles this far out rings for hundreds of samples.
UNDAMPED = 0.995


def notes(
    found: Identification,
    dataset: Dataset,
    outcome: SearchOutcome,
    names: Sequence[str],
    searched: bool,
) -> Iterator[str]:
    orders, options = found.model.orders, found.options
    tentative = next(iter(outcome.ranking))
    if orders != tentative:
        yield f"refinement moved the delays from {list(tentative.nk)} to {list(orders.nk)}"
    if found.noise <= math.sqrt(dataset.floor) * dataset.output.scale:
        yield "the model is exact, so its residuals are only rounding errors"
    if any(orders.nb) and any(pole.imag and abs(pole) > UNDAMPED for pole in found.model.poles):
        yield "a pair of poles is all but undamped: it may be a periodic disturbance, not the plant"
    for index, signal in zip(dataset.used, dataset.inputs, strict=True):
        needed = max(orders.na + orders.nb[index], RICH)
        if orders.nb[index] and (rich := _excitation(signal.standard, needed)) < needed:
            yield (
                f"input {names[index]} has too few frequencies to tell orders and delays apart: "
                f"it can determine only {rich} coefficients"
            )
        if orders.nb[index] and not signal.present.all():
            gaps = int((~signal.present & dataset.output.present).sum())
            if gaps:
                yield f"input {names[index]} lacks {gaps} values, and is held across them"
    if dataset.outliers:
        yield (
            f"lone readings far outside the output's range are taken as missing: {dataset.outliers}"
        )
    if searched:
        yield from _search_notes(orders, options, dataset, names)
    if options.plain:
        yield "a plain fit may fall short of the best one, which the standard errors assume"
    if outcome.timed_out:
        yield f"the search was stopped at its limit of {options.seconds:g} s"


def plant_notes(found: Identification, record: WholeRecord) -> Iterator[str]:
    if record.names:
        yield from faulty_note(*record.faulty)
    if record.open_loop:
        return
    findings, orders = record.findings, found.model.orders
    for index, name in enumerate(record.names):
        if findings.estimates[index].reason == "setpoint":
            yield (
                f"input {name} is under feedback with a fixed setpoint, so this model may describe "
                "the controller, not the plant: record a few steps of the setpoint"
            )
        elif findings.estimates[index].reason == "tied":
            yield (
                f"input {name} is tied to the output as if by feedback, so this model may describe "
                "a controller, not the plant: record a few steps of the input or the setpoint"
            )
        elif findings.feedback[index] and orders.nb[index] and not orders.nk[index]:
            yield (
                f"input {name} is under feedback, so a model with no delay may describe the "
                "controller, not the plant: give it a delay of at least 1"
            )
        elif findings.feedback[index]:
            yield f"input {name} is under feedback, so a delay of 0 would fit the controller"
    if findings.changed_at is not None:
        yield (
            f"the plant changed before row {findings.changed_at}: its gain and times are those "
            "since then, while the model is of the whole record"
        )


def _search_notes(
    orders: Orders, options: SearchOptions, dataset: Dataset, names: Sequence[str]
) -> Iterator[str]:
    if unused := [name for name, taps in zip(names, orders.nb, strict=False) if not taps]:
        yield f"left out, as exciting nothing measurable in the output: {', '.join(unused)}"
    highest = max(orders.na, orders.nc, orders.nd, *(taps - 1 for taps in orders.nb))
    if dataset.max_order < options.max_order:
        yield f"this much data supports only orders up to {dataset.max_order}"
    elif highest == options.max_order:
        yield f"an order is at its limit of {highest}: a higher max-order may fit better"
    longest = dataset.delays[-1]
    if dataset.inputs and longest < options.max_delay:
        yield f"this much data supports only delays up to {longest}"
    elif longest > options.min_delay and longest in orders.nk:
        yield f"a delay is at its limit of {longest}: a higher max-delay may fit better"


def _excitation(signal: Floats, order: int) -> int:
    """The input's order of persistent excitation, up to `order`. A sine's is 2."""
    lags = sliding_window_view(signal, order)
    return int(np.linalg.matrix_rank(lags - lags.mean(axis=0), rtol=1e-6))
