"""`rtident identify`: the best model for a whole file."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from rtident.cli import table_options as table
from rtident.errors import RtidentError
from rtident.model.orders import ModelStructure, Orders
from rtident.search.options import Criterion, Method, SearchOptions, Structure


def _limit(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Limits of the search")


def _order(text: str, metavar: str = "N") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Given orders (no search)")


def identify(
    context: typer.Context,
    file: table.File,
    output: table.Output,
    inputs: table.Inputs = None,
    time: table.Time = None,
    no_time: table.NoTime = False,
    resample: table.Resample = None,
    setpoint: table.Setpoint = None,
    inputs_before: table.InputsBefore = None,
    method: Annotated[Method, typer.Option(help="How to search.")] = SearchOptions.method,
    structure: Annotated[
        Structure, typer.Option(help="Which models to try.")
    ] = SearchOptions.structure,
    criterion: Annotated[
        Criterion | None,
        typer.Option(help="How to judge them; bic, or for a plain ga arv, which holds out half."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same model.")] = 0,
    refine: Annotated[
        bool, typer.Option("--refine", help="Improve coefficients and delays by a continuous GA.")
    ] = False,
    plain: Annotated[
        bool,
        typer.Option("--plain", help="Run the method as its paper gives it, which is slower."),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT.png", help="Draw the fit, residuals, poles and convergence."),
    ] = None,
    max_order: Annotated[int, _limit("The highest order.")] = SearchOptions.max_order,
    min_delay: Annotated[int, _limit("The shortest delay, in samples.")] = SearchOptions.min_delay,
    max_delay: Annotated[
        int | None, _limit("The longest delay; 15 unless a longer one shows.")
    ] = None,
    seconds: Annotated[float, _limit("When to settle for the best yet.")] = SearchOptions.seconds,
    na: Annotated[int | None, _order("The order of A.")] = None,
    nb: Annotated[str | None, _order("Coefficients of B, for each input.", "N,N")] = None,
    nk: Annotated[str | None, _order("The delay of each input.", "N,N")] = None,
    nc: Annotated[int | None, _order("The order of C.")] = None,
    nd: Annotated[int | None, _order("The order of D.")] = None,
    differences: Annotated[int | None, _order("How often to difference the data.")] = None,
    missing: table.Missing = None,
    good: table.Good = None,
    sheet: table.Sheet = None,
    encoding: table.Encoding = None,
    decimal: table.Decimal = None,
    date_order: table.DateOrder = None,
    timezone: table.Timezone = None,
) -> None:
    """Find the structure, orders, delays and coefficients that explain a file."""
    from rich.console import Console

    from rtident.cli import outputs
    from rtident.cli.identify_grid import on_even_grid
    from rtident.cli.identify_report import report
    from rtident.search.identify import identify as identify_arrays

    orders = None
    if any(value is not None for value in (na, nb, nk, nc, nd, differences)):
        implied: ModelStructure = "bj" if nd else "armax"
        kind = implied if structure == "auto" else structure
        taps, delays = _counts("--nb", nb), _counts("--nk", nk)
        orders = Orders(na or 0, taps, delays, nc or 0, nd or 0, differences or 0, kind)
    outputs.check(file, plot)
    if plot:
        from rtident.cli import identify_plot
    series, grid = on_even_grid(table.read(context))
    period = grid.sampling.step if grid else None
    table.print_notes(grid.notes if grid else ())
    with Console(stderr=True).status("Identifying (the first run also compiles)"):
        found = identify_arrays(
            series.y,
            series.u,
            method=method,
            structure=structure,
            criterion=criterion,
            seed=seed,
            refine=refine,
            plain=plain,
            orders=orders,
            max_order=max_order,
            min_delay=min_delay,
            max_delay=max_delay,
            seconds=seconds,
            input_names=series.input_names,
            setpoint=series.setpoint,
            inputs_before=table.values_before(inputs_before, series),
            filled=grid.filled if grid else None,
        )
    if plot:
        identify_plot.draw(found, series, plot, period)
    if as_json:
        names = {"output": series.output_name, "inputs": series.input_names, "period": period}
        print(json.dumps({**found.to_dict(period), **names}, allow_nan=False))
    else:
        print(report(found, series, period))


def _counts(flag: str, text: str | None) -> tuple[int, ...]:
    try:
        return tuple(map(int, text.split(","))) if text else ()
    except ValueError:
        raise RtidentError(f"{flag} is {text!r}; give a whole number for each input") from None
