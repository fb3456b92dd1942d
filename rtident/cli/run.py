"""`rtident run`"""

from pathlib import Path
from typing import Annotated

import typer

from rtident.cli.broker_options import Broker, Config, Subscribe


def run(
    broker: Broker = None,
    subscribe: Subscribe = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The page and metrics. Default: 127.0.0.1:9108."),
    ] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For checkpoints. Default: ~/.local/state/rtident."),
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Worker processes.")] = None,
    config: Config = None,
    cluster: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="Join the cluster on these NATS servers: nats://HOST:PORT."
        ),
    ] = None,
) -> None:
    """Predict every stream on a broker. With no broker set, start one on this machine."""
    import asyncio

    from rtident.service import daemon, logger
    from rtident.service.config import load_settings

    settings = load_settings(
        config, broker=broker, subscribe=subscribe, http=http, state_dir=state_dir, workers=workers,
        cluster=cluster,
    )  # fmt: skip
    logger.configure(settings.log_level)

    async def serve(stop: asyncio.Event) -> None:
        async with daemon.running(settings):
            await stop.wait()

    daemon.run_until_signal(serve)
