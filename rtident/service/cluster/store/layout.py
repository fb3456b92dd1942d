"""The JetStream streams of a cluster, and which subject holds what."""

import hashlib
import math
from functools import partial
from typing import Any, NamedTuple

from rtident.errors import RtidentError
from rtident.service.cluster.store.jetstream import NO_STREAM, JetStream, RefusedError
from rtident.service.logger import logger
from rtident.service.settings import Settings

LOG, STATE, ROLES, NODES = "RTIDENT_LOG", "RTIDENT_STATE", "RTIDENT_ROLES", "RTIDENT_NODES"
ROOT = "_RTIDENT"
SETTINGS = f"{ROOT}.state.charter"  # every release must look for them under this name

NODE_SECONDS = 6  # after its last word, a node is off the list; sooner than its leases end
# The log refuses writes at this size, so that there is still room for the snapshots that trim it.
# It is twice what the partitions let it grow to.
LEAST_LOG_BYTES, LOG_BYTES_FOR_A_STREAM = 128 << 20, 32 << 10
# For an account that requires a limit on every stream. If it has less room, the state takes less.
SMALL_STREAM_BYTES, LEAST_STATE_BYTES, STATE_BYTES_FOR_A_STREAM = 4 << 20, 16 << 20, 400 << 10
# The server's error codes.
NO_JETSTREAM = (10039, 10076)  # for this account, and at all
NO_ROOM = (10005, 10047, 10122)  # on the servers of a cluster, in the account, for one stream
NOT_CLUSTERED, NEEDS_MAX_BYTES = 10074, 10113
# An entry's position is its message's sequence number, followed by so many bits for its index.
INDEX_BITS = 20


def first_position(sequence: int) -> int:
    return sequence << INDEX_BITS


def last_position(sequence: int) -> int:
    return first_position(sequence + 1) - 1


def sequence_of(position: int) -> int:
    return position >> INDEX_BITS


def partition_of(stream: str, partitions: int) -> int:
    """Not the hash that picks a worker, or all of a node's partitions could fall to one."""
    digest = hashlib.blake2s(stream.encode(), digest_size=4, person=b"cluster").digest()
    return int.from_bytes(digest) % partitions


def log(partition: int) -> str:
    return f"{ROOT}.log.{partition}"


def news(partition: int) -> str:
    """Where the server repeats each message of a log, as it stores it."""
    return f"{ROOT}.news.{partition}"


def ingest(session: int, part: str) -> str:
    return f"{ROOT}.ingest.{session}.{part}"


def state(owner: int | str, rest: str) -> str:
    """`owner` is a partition's number, or an ingest's role."""
    return f"{ROOT}.state.{owner}.{rest}"


def value(owner: int | str, name: str, part: int | str) -> str:
    """A stream's name may hold what a subject cannot."""
    return state(owner, f"{hashlib.blake2s(name.encode(), digest_size=16).hexdigest()}.{part}")


def role(name: str) -> str:
    return f"{ROOT}.role.{name}"


def node(name: str) -> str:
    return f"{ROOT}.node.{name}"


def questions(name: str) -> str:
    """Where a node answers for its streams."""
    return f"{ROOT}.ask.{name}"


async def create(js: JetStream, settings: Settings) -> None:
    """Whatever is not there yet. The one whose size is open to choice comes last."""
    latest = {"max_msgs_per_subject": 1}
    configs: dict[str, dict[str, Any]] = {
        ROLES: {"subjects": [role("*")], **latest},
        NODES: {"subjects": [node("*")], "max_age": NODE_SECONDS * 10**9, **latest},
        LOG: {
            "subjects": [f"{ROOT}.log.*", f"{ROOT}.ingest.>"],
            "republish": {"src": f"{ROOT}.log.*", "dest": f"{ROOT}.news.{{{{wildcard(1)}}}}"},
            "allow_atomic": True,
            "max_bytes": _log_bytes(settings),
            "discard": "new",
        },
        STATE: {"subjects": [f"{ROOT}.state.>"], "allow_atomic": True, **latest},
    }
    for name, config in configs.items():
        config |= {"name": name, "allow_direct": True}
        await js.retry(f"create the stream {name}", partial(_create, js, settings, config))


class LogUsage(NamedTuple):
    share: float  # of its limit in bytes
    replicas: int


async def log_usage(js: JetStream) -> LogUsage:
    info = await js.api(f"STREAM.INFO.{LOG}")
    limit = info["config"]["max_bytes"]
    share = info["state"]["bytes"] / limit if limit > 0 else 0.0
    return LogUsage(share, info["config"]["num_replicas"])


async def widen_log(js: JetStream, settings: Settings) -> None:
    """For a higher `max_streams`. A limit that an operator has raised or lifted stays."""
    config = (await js.api(f"STREAM.INFO.{LOG}"))["config"]
    if 0 < config["max_bytes"] < _log_bytes(settings):
        await js.api(f"STREAM.UPDATE.{LOG}", **config | {"max_bytes": _log_bytes(settings)})


def _log_bytes(settings: Settings) -> int:
    return max(LEAST_LOG_BYTES, LOG_BYTES_FOR_A_STREAM * settings.max_streams)


async def _create(js: JetStream, settings: Settings, config: dict[str, Any]) -> None:
    try:
        await js.api(f"STREAM.INFO.{config['name']}")
        return
    except RefusedError as error:
        if error.code in NO_JETSTREAM:
            raise RtidentError(
                f"NATS at {js.connection.servers} says: {error}; start it with --jetstream"
            ) from None
        if error.code != NO_STREAM:
            raise
    config = config | {"num_replicas": settings.cluster_replicas or 3}
    while True:
        try:
            await js.api(f"STREAM.CREATE.{config['name']}", **config)
            break
        except RefusedError as error:
            config = _within_limits(config, error, settings)
    if config["name"] == STATE and config.get("max_bytes", math.inf) < _state_bytes(settings):
        room = config["max_bytes"] // STATE_BYTES_FOR_A_STREAM
        logger.warning("NATS has room for the snapshots of only about %d streams", room)


def _within_limits(
    config: dict[str, Any], error: RefusedError, settings: Settings
) -> dict[str, Any]:
    """The configuration to try after this refusal. Raises if there is none."""
    name = config["name"]
    if error.code == NOT_CLUSTERED:  # a lone leaf node has a cluster's name, so only this tells
        if settings.cluster_replicas:
            raise RtidentError(
                f"cluster_replicas is {settings.cluster_replicas}, but NATS is a single server: "
                "set it to 1, or leave it out"
            )
        return config | {"num_replicas": 1}
    if error.code == NEEDS_MAX_BYTES and "max_bytes" not in config:
        size = _state_bytes(settings) if name == STATE else SMALL_STREAM_BYTES
        return config | {"max_bytes": size, "discard": "new"}
    if error.code in NO_ROOM and name == STATE and config.get("max_bytes", 0) > LEAST_STATE_BYTES:
        return config | {"max_bytes": int(0.75 * config["max_bytes"])}
    raise error


def _state_bytes(settings: Settings) -> int:
    return max(LEAST_LOG_BYTES, STATE_BYTES_FOR_A_STREAM * settings.max_streams)
