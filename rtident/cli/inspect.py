"""`rtident inspect`"""

from typing import Annotated

import typer

from rtident.cli import table_options as table
from rtident.cli.broker_options import Broker, Config, Subscribe
from rtident.errors import RtidentError


def inspect(
    context: typer.Context,
    file: Annotated[
        str | None,
        typer.Argument(metavar="[FILE]", help="A file to list, in place of a broker to listen to."),
    ] = None,
    broker: Broker = None,
    subscribe: Subscribe = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to listen.")
    ] = 10.0,
    json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    config: Config = None,
    time: table.Time = None,
    missing: table.Missing = None,
    good: table.Good = None,
    sheet: table.Sheet = None,
    encoding: table.Encoding = None,
    decimal: table.Decimal = None,
    date_order: table.DateOrder = None,
    timezone: table.Timezone = None,
) -> None:
    """List the series in a file, or the streams that `run` would make of a broker's messages.

    It publishes nothing.
    """
    flags = table.flags(context)
    if file is not None:
        if broker or subscribe:
            raise RtidentError("give a file or --broker and --subscribe, not both")
        from rtident.cli.inspect_file import show_contents
        from rtident.tables.contents import list_contents

        show_contents(list_contents(file, **flags), as_json=json)
    elif given := [name for name, value in flags.items() if value]:
        raise RtidentError(
            f"--{given[0].replace('_', '-')} is for a file: name one, or leave it out"
        )
    else:
        _listen(broker, subscribe, duration, json, config)


def _listen(
    broker: Broker, subscribe: Subscribe, duration: float, json: bool, config: Config
) -> None:
    import sys

    import msgspec

    from rtident.cli.inspect_report import show
    from rtident.service import logger
    from rtident.service.config import load_settings
    from rtident.service.daemon import run_until_signal
    from rtident.service.ingest.survey import Survey

    settings = load_settings(config, broker=broker, subscribe=subscribe)
    if settings.broker is None:
        raise RtidentError(
            "there is no broker to listen to: give --broker mqtt://HOST:PORT, or a file"
        )
    logger.configure(settings.log_level)
    survey = Survey(settings)
    filters = " ".join(settings.filters)
    run_until_signal(
        lambda stop: survey.listen(
            duration,
            stop,
            lambda: print(f"listening to {filters} for {duration:g} s", file=sys.stderr),
        )
    )
    if json:
        print(msgspec.json.encode(survey.findings()).decode())
    else:
        show(survey.findings())
