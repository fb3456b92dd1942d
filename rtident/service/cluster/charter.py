"""What all nodes must agree on. The first node writes it, and it changes only while none runs."""

import hashlib
import json
import secrets
from collections.abc import Iterator
from functools import partial
from typing import Any

import msgspec

from rtident.errors import RtidentError
from rtident.service.cluster import roster, sessions
from rtident.service.cluster.store import layout
from rtident.service.cluster.store.fence import Fence, FencedError
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.logger import logger
from rtident.service.pipeline import DECISIVE
from rtident.service.settings import Settings
from rtident.service.state.store import VERSION

PARTITIONS = 32  # an even spread over a dozen nodes; each costs NATS a consumer and a Raft group
SHOWN = 5  # differences in one message
_SHARED = DECISIVE | {"client_id", "expire_seconds", "sparkplug_rebirth"}


class Charter(msgspec.Struct):
    version: int  # of the saved format
    id: str  # sets its MQTT client ids apart from those of another cluster
    partitions: int
    settings: dict[str, Any]  # empty until a node has run
    sessions: list[list[str]]  # the topic filters of each MQTT session


def shared(settings: Settings) -> dict[str, Any]:
    rules = [rule.model_dump(exclude_defaults=True) for rule in settings.source]
    chosen = settings.model_dump(include=_SHARED)
    chosen |= {"source": rules, "subscribe": sorted(set(settings.subscribe))}
    return dict(json.loads(_json(chosen)))


def digest(value: object) -> str:
    return hashlib.sha256(_json(value).encode()).hexdigest()[:16]


async def read(js: JetStream, settings: Settings) -> tuple[Charter, Fence]:
    """A blank one if there is none. It is written, or replaced, with the fence."""
    last = await js.insist("read the settings", partial(js.last, layout.STATE, layout.CHARTER))
    wanted = settings.cluster_partitions
    charter = Charter(VERSION, secrets.token_hex(4), wanted or PARTITIONS, {}, [])
    if last.body:
        charter = msgspec.convert(json.loads(last.body), Charter)
    if charter.version > VERSION:
        raise RtidentError("the cluster's state is from a later release: upgrade rtident")
    if wanted and wanted != charter.partitions:
        raise RtidentError(
            f"cluster_partitions is {wanted} here and {charter.partitions} in the cluster, where "
            "it cannot change: leave it out, or move the streams to a new cluster"
        )
    return charter, Fence(js, layout.STATE, layout.CHARTER, last.position, last.body)


async def write(fence: Fence, charter: Charter) -> None:
    await fence.write("write the settings", [], _json(msgspec.structs.asdict(charter)).encode())


async def agree(js: JetStream, settings: Settings, me: roster.Member) -> Charter:
    """A node is on the list before it writes, so that one that starts with it sees it there."""
    ours = shared(settings)
    while True:
        charter, fence = await read(js, settings)
        differences = list(_differences(ours, charter.settings))
        if charter.settings and not differences:
            return charter
        if differences and await roster.living(js, lambda node: node.settings != me.settings):
            raise _refusal(differences)
        await js.insist("join", partial(roster.post, js, me))
        charter.version, charter.settings = VERSION, ours
        charter.sessions = sessions.assign(settings, charter.sessions)
        try:
            await write(fence, charter)
        except FencedError:
            continue
        if differences:
            logger.info("no other node runs, so our settings now hold: %s", "; ".join(differences))
        return charter


async def confirm(js: JetStream, settings: Settings, agreed: Charter) -> None:
    """They may have been changed while this node was cut off."""
    charter, _ = await read(js, settings)
    if differences := list(_differences(shared(settings), charter.settings)):
        raise _refusal(differences)
    if (charter.id, charter.sessions) != (agreed.id, agreed.sessions):
        raise RtidentError("the cluster was set up anew while this node was away: start it again")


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
            for number, (rule, rival) in enumerate(zip(own, other, strict=True), 1):
                for field in rule | rival:
                    yield from _compare(
                        f"{field} of source {number}", rule.get(field), rival.get(field)
                    )
        elif key == "source":
            yield from _compare("the number of source rules", len(own), len(other))
        else:
            yield from _compare(key, own, other)


def _compare(setting: str, *values: object) -> Iterator[str]:
    own, other = ("not set" if value is None else _json(value) for value in values)
    if own != other:
        yield f"{setting} is {own} here and {other} in the cluster"


def _json(value: object) -> str:
    """Not by msgspec, which would turn a setting of `inf` into null."""
    return json.dumps(value, sort_keys=True, ensure_ascii=False)
