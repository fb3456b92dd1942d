"""The settings that all nodes share. They can change only while no node runs."""

import json
import secrets
from collections.abc import Iterator
from functools import partial
from typing import Any

import msgspec

from rtident.errors import RtidentError
from rtident.service.cluster import membership, sessions
from rtident.service.cluster.store import layout
from rtident.service.cluster.store.fence import Fence, FencedError
from rtident.service.cluster.store.jetstream import NO_STREAM, JetStream, Last, RefusedError
from rtident.service.log.storage import VERSION
from rtident.service.logger import logger
from rtident.service.settings import DECISIVE, Settings, as_json

PARTITIONS = 32  # an even spread over a dozen nodes; each costs NATS a consumer and a Raft group
SHOWN = 5  # differences in one message
_SHARED = DECISIVE | {"client_id", "expire_seconds", "sparkplug_rebirth"}


class ClusterSettings(msgspec.Struct):
    version: int  # of the saved format
    id: str  # sets its MQTT client ids apart from those of another cluster
    partitions: int
    settings: dict[str, Any]  # empty until a node has run
    sessions: list[list[str]]  # the topic filters of each MQTT session
    store: str = ""  # random, and new only if NATS has lost all that it stored


class ClusterChangedError(RtidentError):
    """A node must give up its roles and join again."""


def shared(settings: Settings) -> dict[str, Any]:
    rules = [rule.model_dump(exclude_defaults=True) for rule in settings.source]
    chosen = settings.model_dump(include=_SHARED)
    chosen |= {"source": rules, "subscribe": sorted(set(settings.subscribe))}
    return dict(json.loads(as_json(chosen)))


async def read(
    js: JetStream, settings: Settings, before: ClusterSettings | None = None
) -> tuple[ClusterSettings, Fence]:
    """Blank ones if there are none. They are written, or replaced, with the fence.

    Blank ones keep the MQTT sessions of `before`, in which the broker may have kept samples.
    """
    last = await js.retry("read the settings", partial(_last, js))
    wanted = settings.cluster_partitions
    if last.body:
        stored = msgspec.convert(json.loads(last.body), ClusterSettings)
    elif before:
        stored = msgspec.structs.replace(before, settings={}, store=secrets.token_hex(4))
    else:
        id, store = secrets.token_hex(4), secrets.token_hex(4)
        stored = ClusterSettings(VERSION, id, wanted or PARTITIONS, {}, [], store)
    if stored.version > VERSION:
        raise RtidentError("the cluster's state is from a later release: upgrade rtident")
    if wanted and wanted != stored.partitions:
        raise RtidentError(
            f"cluster_partitions is {wanted} here and {stored.partitions} in the cluster, where "
            "it cannot change: leave it out, or move the streams to a new cluster"
        )
    return stored, Fence(js, layout.STATE, layout.SETTINGS, last.sequence, last.body)


async def write(fence: Fence, agreed: ClusterSettings) -> None:
    """With this release's format, so that no node of an older one takes a role again."""
    agreed.version = VERSION
    await fence.write("write the settings", [], as_json(msgspec.structs.asdict(agreed)).encode())


async def agree(
    js: JetStream, settings: Settings, me: membership.Member, before: ClusterSettings | None = None
) -> ClusterSettings:
    """A node is on the list before it writes, so that one that starts with it sees it there."""
    ours = shared(settings)
    while True:
        stored, fence = await read(js, settings, before)
        differences = list(_differences(ours, stored.settings))
        if stored.settings and not differences and stored.version == VERSION:
            return stored
        if differences and await membership.living(js, lambda node: node.settings != me.settings):
            raise _refusal(differences)
        await js.retry("join", partial(membership.post, js, me))
        stored.settings, stored.sessions = ours, sessions.assign(settings, stored.sessions)
        try:
            await write(fence, stored)
        except FencedError:
            continue
        if differences:
            logger.info("no other node runs, so our settings now hold: %s", "; ".join(differences))
        return stored


async def confirm(js: JetStream, settings: Settings, agreed: ClusterSettings) -> None:
    """While this node was cut off they may have been changed, or lost with the whole store."""
    stored, _ = await read(js, settings)
    if differences := list(_differences(shared(settings), stored.settings)):
        raise _refusal(differences)
    if (stored.store, stored.id, stored.sessions) != (agreed.store, agreed.id, agreed.sessions):
        raise ClusterChangedError("the cluster was set up anew")


async def _last(js: JetStream) -> Last:
    try:
        return await js.last(layout.STATE, layout.SETTINGS)
    except RefusedError as error:
        if error.code == NO_STREAM:
            return Last()
        raise


def _refusal(differences: list[str]) -> RtidentError:
    more = f"; and {len(differences) - SHOWN} more" if len(differences) > SHOWN else ""
    return RtidentError(
        f"this node's settings differ from the cluster's: {'; '.join(differences[:SHOWN])}{more}. "
        "Give it the same, or stop every node and start them with the new ones"
    )


def _differences(ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[str]:
    """A setting that only one of two releases knows is no difference."""
    for key, own in ours.items():
        other = theirs.get(key, own)
        if key == "model":
            yield from (f"model.{difference}" for difference in _differences(own, other))
        elif key == "source" and len(own) == len(other):
            for number, (rule, their_rule) in enumerate(zip(own, other, strict=True), 1):
                for field in rule | their_rule:
                    yield from _compare(
                        f"{field} of source {number}", rule.get(field), their_rule.get(field)
                    )
        elif key == "source":
            yield from _compare("the number of source rules", len(own), len(other))
        else:
            yield from _compare(key, own, other)


def _compare(setting: str, *values: object) -> Iterator[str]:
    own, other = ("not set" if value is None else as_json(value) for value in values)
    if own != other:
        yield f"{setting} is {own} here and {other} in the cluster"
