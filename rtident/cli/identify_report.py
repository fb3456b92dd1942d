"""An identification as text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rtident.cli.plant_report import plant_lines
from rtident.model.plant import modes
from rtident.search.identification import Identification
from rtident.tables.series import Series

Row = tuple[str, str]


def report(found: Identification, series: Series, period: float | None) -> str:
    orders = found.model.orders
    delays = ", ".join(
        f"{name} by {delay}" + (f" ({delay * period:g} s)" if period and delay else "")
        for name, taps, delay in zip(series.input_names, orders.nb, orders.nk, strict=True)
        if taps
    )
    equations = found.model.equation(series.output_name, series.input_names).split("; ")
    sections = {
        f"{orders}, fitted on {found.rows} rows": [("", line) for line in equations],
        "Coefficients ± standard errors": list(_coefficients(found, series.input_names)),
        "Dynamics": [*([("delay", delays)] if delays else []), *_dynamics(found, series, period)],
        "Fit": list(_scores(found)),
        **_search(found),
        "Notes": [("", note) for note in found.notes],
    }
    plants = [replace(each, period=period) for each in found.plant]
    loop = found.loop and found.loop.beside(plants, period)
    lead = "\n".join(plant_lines(plants, loop, series.output_name))
    texts = [lead, *(_section(title, rows) for title, rows in sections.items() if rows)]
    return "\n\n".join(filter(None, texts))


def _section(title: str, rows: list[Row]) -> str:
    width = max(len(label) for label, _ in rows)
    column = width + 2 if width else 0
    return "\n".join([title, *(f"  {label:{column}}{text}" for label, text in rows)])


def _coefficients(found: Identification, inputs: Sequence[str]) -> Iterator[Row]:
    model, errors = found.model, found.standard_errors

    def rows(
        label: str, values: Sequence[float], spreads: Sequence[float], first: int
    ) -> list[Row]:
        return [
            (label.replace("#", str(index), 1), f"{values[index]:< 12.6g} ± {spreads[index]:.2g}")
            for index in range(first, len(values))
        ]

    yield from rows("a#", model.a, errors.a, 1)
    for name, taps, spreads in zip(inputs, model.b, errors.b, strict=True):
        yield from rows(f"b# {name}", taps, spreads, 0)
    yield from rows("c#", model.c, errors.c, 1)
    yield from rows("d#", model.d, errors.d, 1)
    yield from rows("offset", [model.offset], [errors.offset], 0)


def _dynamics(found: Identification, series: Series, period: float | None) -> Iterator[Row]:
    model = found.model
    yield "poles", f"{_roots(model.poles)} ({'stable' if model.stable else 'unstable'})"
    for mode in [] if model.b else modes(model.poles, period):
        hertz = f" ({mode['hertz']:.4g} Hz)" if period else ""
        yield (
            "mode",
            f"{mode['frequency']:.4g} cycles a sample{hertz}, damping {mode['damping']:.2g}",
        )
    for name, taps, zeros, gain in zip(
        series.input_names, model.b, model.zeros, model.gain, strict=True
    ):
        if taps:
            yield f"zeros {name}", _roots(zeros)
            yield f"gain {name}", f"{gain:.4g}" if model.stable else "none: it does not settle"


def _roots(roots: Sequence[complex]) -> str:
    texts = [
        f"{root.real:.4g} ± {root.imag:.4g}j" if root.imag else f"{root.real:.4g}"
        for root in roots
        if root.imag >= 0
    ]
    return ", ".join(texts) or "none"


def _scores(found: Identification) -> Iterator[Row]:
    test = found.whiteness
    yield "one step", f"{found.one_step_fit:.2f}%"
    if any(found.model.orders.nb):
        diverges = not found.simulation_fit > -1e6
        yield "simulation", "diverges" if diverges else f"{found.simulation_fit:.2f}%"
    if not math.isnan(found.arv):
        yield "ARV", f"{found.arv:.4g} on the second half, fitted on the first"
    yield "noise", f"{found.noise:.4g} (standard deviation of e)"
    yield "BIC, AIC", f"{found.bic:.1f}, {found.aic:.1f}"
    verdict = "white" if test.white else "not white"
    details = f"Q = {test.statistic:.1f} over {test.lags} lags, p = {test.p_value:.2g}"
    yield "residuals", f"{verdict} (Ljung-Box {details})"


def _search(found: Identification) -> dict[str, list[Row]]:
    if not found.search_scores:
        return {}
    options = found.options
    name = f"plain {options.method}" if options.plain else options.method
    method = f"{name}, seed {options.seed}: {len(found.search_scores)} fits"
    steps = [("method", f"{method}, chose {found.unpolished}")]
    if not options.plain:
        steps.append(("polish", f"{len(found.polish_scores)} more fits"))
    others = []
    for other in found.runners_up:
        remark = " (a tie, and larger)" if other.behind < 0 else ""
        others.append((str(other.orders), f"{other.behind:+.1f}{remark}"))
    return {
        f"Runners-up, with how much higher they score by {options.criterion}": others,
        "Search": steps,
    }
