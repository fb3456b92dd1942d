"""`rtident replay`"""

from pathlib import Path
from typing import Annotated

import typer

from rtident.cli import table_options as table
from rtident.cli.broker_options import Config


def replay(
    context: typer.Context,
    file: table.File,
    output: table.Output,
    inputs: table.Inputs = None,
    time: table.Time = None,
    no_time: table.NoTime = False,
    resample: table.Resample = None,
    setpoint: table.Setpoint = None,
    inputs_before: table.InputsBefore = None,
    records: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write a record for each row.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT.png", help="Draw the plant, predictions and incidents."),
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="STEPS", help="Also predict this many steps ahead.")
    ] = None,
    config: Config = None,
    missing: table.Missing = None,
    good: table.Good = None,
    sheet: table.Sheet = None,
    encoding: table.Encoding = None,
    decimal: table.Decimal = None,
    date_order: table.DateOrder = None,
    timezone: table.Timezone = None,
) -> None:
    """Run a file through the predictor, as if its rows had arrived live."""
    import numpy as np

    from rtident.cli import outputs, replay_report
    from rtident.online import replay as engine
    from rtident.service import logger
    from rtident.service.config import load_settings

    settings = load_settings(config, model=None if horizon is None else {"horizon": horizon})
    logger.configure(settings.log_level)
    outputs.check(file, records, plot)
    if plot:
        from rtident.cli import replay_plot
    series = table.read(context, timezone or settings.timezone)
    before = table.values_before(inputs_before, series)
    for name, values in zip(series.input_names, series.u.T, strict=True):
        if before is None and np.nanmin(values) == np.nanmax(values):
            hint = "if the file starts at a step, give the inputs before it with --inputs-before"
            table.print_notes([f"input {name} is constant; {hint}"])
    zone = table.local_zone(series, timezone or settings.timezone)
    with replay_report.progress(len(series.y)) as advance:
        outcome = engine.replay(
            series.y,
            series.u,
            series.t,
            settings.model,
            advance,
            trace=bool(plot),
            timezone=zone,
            names=series.input_names,
            setpoint=series.setpoint,
            inputs_before=before,
        )
    table.print_notes(f"for the plant's fit, {note}" for note in outcome.notes)
    if records:
        replay_report.write_records(outcome, records)
    if plot:
        replay_plot.draw(outcome, series.output_name, plot)
    replay_report.show(outcome, series.output_name, series.input_names, as_json=json)
