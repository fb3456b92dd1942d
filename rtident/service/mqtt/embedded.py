"""A broker inside the process, on loopback, for trying rtident where there is none."""

import asyncio
import socket
import warnings
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import amqtt.broker

from rtident.service.address import Broker

HOST = "127.0.0.1"
SHUTDOWN_SECONDS = 3.0


def free_port(preferred: int = 0) -> int:
    """The preferred port if nothing listens there, else any free one."""
    try:
        with socket.create_server((HOST, preferred)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not preferred:
            raise
        return free_port()


@asynccontextmanager
async def embedded_broker(preferred_port: int = 0) -> AsyncIterator[Broker]:
    """It speaks MQTT 3.1.1, takes anyone on this machine, and keeps nothing over a restart."""
    address = f"{HOST}:{free_port(preferred_port)}"
    anonymous = "amqtt.plugins.authentication.AnonymousAuthPlugin"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        broker = amqtt.broker.Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": address}},
                "plugins": {anonymous: {"allow_anonymous": True}},
            }
        )
    await broker.start()  # asyncio sets TCP_NODELAY on every connection that it accepts
    try:
        yield Broker.parse(address)
    finally:
        # Now and then amqtt never finishes this while a client is still connected.
        with suppress(TimeoutError):
            async with asyncio.timeout(SHUTDOWN_SECONDS):
                await broker.shutdown()
