"""Stops the nodes of a release with an older saved format, before any newer one is written.

Such a node reads the cluster's format only as it takes a role, and stops if that is too new. So it
is made to lose its partitions: their fences are claimed, and an entry gives it cause to write.
"""

import asyncio
import contextlib
from functools import partial

from rtident.service.cluster import membership
from rtident.service.cluster.membership import PARTITION, Member
from rtident.service.cluster.store import format2, layout
from rtident.service.cluster.store.connection import UnavailableError
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.cluster.store.values import Values
from rtident.service.log.storage import VERSION
from rtident.service.logger import logger

LOOK_SECONDS = 1.0


async def await_older_nodes(js: JetStream) -> None:
    """The cluster's settings must have the new format already."""
    announced = False
    while older := await js.retry("list the nodes", partial(_older_nodes, js)):
        if not announced:
            names = ", ".join(member.name for member in older)
            logger.info("the saved format is now %d, so older nodes must stop: %s", VERSION, names)
            announced = True
        for role in (role for member in older for role in member.holds):
            kind, number = membership.split_role(role)
            if kind == PARTITION:
                await _take_away(js, number)
        await asyncio.sleep(LOOK_SECONDS)


async def _older_nodes(js: JetStream) -> list[Member]:
    """One that neither holds a role nor wants one can do no harm, and stops when it gets one."""
    members = (await membership.read(js)).values()
    return [each for each in members if each.version < VERSION and (each.holds or each.offers)]


async def _take_away(js: JetStream, partition: int) -> None:
    await Values.claim(js, partition)
    with contextlib.suppress(UnavailableError):  # it is tried again at the next look
        await js.put([(layout.log(partition), part) for part in js.cut(format2.NO_OPERATION)])
