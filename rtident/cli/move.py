"""`rtident move`"""

from pathlib import Path
from typing import Annotated

import typer

from rtident.cli.broker_options import Config
from rtident.errors import RtidentError

_PLACE = "state folder, or a cluster's nats://HOST:PORT."


def move(
    streams: Annotated[
        str, typer.Argument(metavar="FILTER", help="Stream names, as a topic filter: plant/a/#.")
    ],
    source: Annotated[str, typer.Option("--from", metavar="DIR|URL", help=f"Their {_PLACE}")],
    target: Annotated[str, typer.Option("--to", metavar="DIR|URL", help=f"Their new {_PLACE}")],
    config: Config = None,
) -> None:
    """Move streams' saved state to another state folder, or into or out of a cluster.

    No daemon may be using either. The settings give a cluster's credentials.
    """
    from rtident.payloads import topics
    from rtident.service import address, logger, moving
    from rtident.service.config import load_settings

    topics.check_filter(streams)
    logger.configure("warning")
    leaves, enters = ("://" in str(place) for place in (source, target))
    if not (leaves or enters):
        print(f"moved {moving.move(streams, Path(source), Path(target))} stream(s) to {target}")
        return
    if leaves and enters:
        raise RtidentError("--from and --to are both clusters: move by way of a state folder")

    from rtident.service.cluster.moving import move_in, move_out

    if enters:
        moved = move_in(streams, Path(source), load_settings(config, cluster=target))
        target = str(address.NatsServers.parse(target))  # less any password
    else:
        moved = move_out(streams, load_settings(config, cluster=source), Path(target))
    print(f"moved {moved} stream(s) to {target}")
