"""`rtident demo`"""

from typing import Annotated

import typer


def demo(
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", min=0, help="Stop after this long. Default: at Ctrl-C."),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The live page. Default: 127.0.0.1:9108, if free."),
    ] = None,
) -> None:
    """Watch four simulated plants being identified, through a broker inside this process."""
    from rtident.demo.show import show
    from rtident.service import daemon, logger

    logger.configure("error")
    daemon.run_until_signal(lambda stop: show(duration, http, stop))
