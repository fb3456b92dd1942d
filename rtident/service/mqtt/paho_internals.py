"""Every private name of aiomqtt and paho that rtident uses. Their versions are pinned for these."""

from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.client import Client


def paho_of(client: aiomqtt.Client) -> Client:
    return client._client


def wrap_socket(paho: Client, wrap: Callable[[Any], object]) -> None:
    """Let paho open its socket, with TLS and WebSockets, and then use `wrap`'s in its place."""
    create = paho._create_socket
    paho._create_socket = lambda: wrap(create())  # type: ignore[method-assign,assignment,return-value]


def next_packet_id(paho: Client) -> Callable[[], int]:
    """From the counter that its subscriptions use too."""
    return paho._mid_generate


def dismiss_error(client: aiomqtt.Client) -> None:
    """aiomqtt leaves a lost connection's error in a future, and asyncio would log it as unseen."""
    if client._disconnected.done() and not client._disconnected.cancelled():
        client._disconnected.exception()
