"""Finds out by trial what a broker objects to in a connection.

A broker refuses a last will that it could not publish, and MQTT 3.1.1 gives no reason for that.
"""

import asyncio
from dataclasses import replace
from typing import Any

from rtident.service.mqtt.aiomqtt_link import AiomqttLink
from rtident.service.mqtt.link import LinkError, Login

# 10 s is the least that Mosquitto's max_keepalive can be.
MODEST: dict[str, Any] = {"retain": False, "qos": 0, "keepalive": 10}
PAUSE = 1.1  # seconds; AWS IoT takes one connection a second from a client id


async def acceptable(login: Login, slowly: bool) -> tuple[Login, bool]:
    """The most that the broker accepts, and whether it had our session before these trials.

    Raises LinkError if it does not accept even the least.
    """
    least, pause = _with(login, MODEST), PAUSE * slowly
    resumed = await _connect(least, pause)
    conceded = {}
    for name in MODEST:
        asking = _with(login, {key: value for key, value in MODEST.items() if key != name})
        if not await _accepts(asking, pause):
            await _connect(least, pause)  # or else the broker is just coming and going
            if not await _accepts(asking, pause):
                conceded[name] = MODEST[name]
    await asyncio.sleep(pause)
    return _with(login, conceded), resumed


def _with(login: Login, limits: dict[str, Any]) -> Login:
    return replace(login, limits=replace(login.limits, **limits))


async def _accepts(login: Login, pause: float) -> bool:
    try:
        await _connect(login, pause)
    except LinkError as error:
        if not error.negotiable:
            raise
        return False
    return True


async def _connect(login: Login, pause: float) -> bool:
    """It acknowledges nothing, so the broker keeps our samples."""
    await asyncio.sleep(pause)
    link = AiomqttLink(login, lambda *_: None, lambda *_: None)
    try:
        await link.open()
        return link.resumed
    finally:
        await link.close()
