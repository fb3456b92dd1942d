"""What the keys of a JSON object stand for: its time, its value, its quality and its name."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from rtident.parsing import units, values
from rtident.parsing.units import quantity
from rtident.payloads import devices, names, quality

# Why a field is no stream, where the reason lies in the keys around it.
FLAG, NAME, ABOUT = "a quality flag", "it names the series", "it describes the value"

# The header of an OPC UA data set. Without a writer it is read as any device's, with its status.
UA_HEADER = frozenset(
    {"DataSetWriterId", "DataSetWriterName", "PublisherId", "WriterGroupName", "SequenceNumber"}
    | {"MetaDataVersion", "MinorVersion", "Timestamp", "Status", "MessageType", "Payload"}
)

# Keys are in their plain spelling, and each list is in order of preference.
_VALUE = ("value", "val", "v", "tagvalue", "reading", "body")
_SAMPLES = frozenset({"values", "datapoints", "samples"})
_TYPES = frozenset({"type", "uatype", "datatype", "valuetype", "dimensions"})
_TAG_NUMBERS = frozenset({"tagid", "pointid", "itemid", "alias", "addr", "register"})
_PICOSECONDS = frozenset({"sourcepicoseconds", "serverpicoseconds"})
_DEVICE = (
    *("deviceid", "devid", "deveui", "devicename", "device", "machineid", "machine"),
    *("assetid", "asset", "stationid", "station", "meterid", "sender", "hostname", "host"),
    *("serialnumber", "mac", "imei"),
)
_SENSOR = ("sensorid", "sensorname", "sensor", "nodeid", "entityid", "idx")
# These name an object that has a key such as `value`, or is an item of a list.
_TAG = (
    *("tagname", "tag", "name", "n", "displayname", "variable", "metric", "signal", "parameter"),
    *("measurement", "pointname", "point", "datapoint", "item", "key", "path", "symbol"),
    *("tagid", "pointid", "itemid", "label", "alias", "address", "addr", "register", "channel"),
)
# An integer under any other key may be a measurement, as in {"sensor": 512}.
_NUMBERED = re.compile(r".*id|idx|deveui|serialnumber|mac|imei|alias|addr(ess)?|register|channel")
# `type` names a series in {"type": "humidity", "value": 40}, but not with one of these.
_DATA_TYPE = re.compile(
    r"(?i:u?(int|float|real|word|long|short)\d*|[dlsu]+(int|real|word)|integer|double|single|byte"
    r"|number|numeric|decimal|analog|digital|bool(ean)?|bit|string|text|null)"
)
# A UUID or a long hash is more often new in each message than the name of a sensor.
_OPAQUE = re.compile(r"[0-9A-Fa-f-]{24,}")
# Beside these, `quality` is that of the air, and `q` is reactive power.
_AIR = frozenset({"pm25", "pm2.5", "pm10", "co2", "eco2", "voc", "tvoc", "aqi", "iaq"})
_ELECTRIC = frozenset({"p", "i", "pf"})

_OTHER_TIME = re.compile(r"(_ts|_at|[a-z]At)$|(?i:timestamp|epoch|^time_?[mun]?s$)")
_SEPARATORS = re.compile("[-_@ ]")
_CACHED_KEYS = 64  # an object with more is rare, and would make the cache large

_Keys = tuple[tuple[str, str], ...]  # each as it was sent, and in its plain spelling


class KeyRoles(NamedTuple):
    # For each key: its part of a path, its plain spelling, and why it is no stream.
    each: tuple[tuple[str, str, str | None], ...]
    times: _Keys
    value: str | None
    # Whether it holds the value or values of one series, and so may name it.
    one_series: bool
    flags: _Keys
    flags_a_value: bool
    senders: tuple[_Keys, ...]
    tags: _Keys
    id: str | None
    type: str | None
    # Keys that hold a unit, with how the keys start that it is for: `temp` for `TempUnit`.
    units: _Keys


def roles(node: dict[str, Any]) -> KeyRoles:
    return (_roles if len(node) <= _CACHED_KEYS else _roles.__wrapped__)(tuple(node))


def plain(key: str) -> str:
    """In lower case, and without `_`, `-`, `@` or spaces."""
    return _SEPARATORS.sub("", key).lower()


@lru_cache(maxsize=1024)
def _roles(keys: tuple[str, ...]) -> KeyRoles:
    described = [_describe(names.level(key)) for key in keys]
    sent = {bare: key for key, (_, bare, _) in zip(keys[::-1], described[::-1], strict=True)}

    def present(wanted: tuple[str, ...]) -> _Keys:
        return tuple((sent[bare], bare) for bare in wanted if bare in sent)

    value = next((key for key, _ in present(_VALUE)), None)
    tags = present(_TAG)
    flags, is_data_set = quality.ANYWHERE, "Payload" in keys and UA_HEADER.issuperset(keys)
    # A gateway may leave the value out when it has none.
    if (
        value is not None
        or is_data_set
        or "sourcetimestamp" in sent
        or (tags and len(keys) <= 3 and "error" in sent)
    ):
        flags |= quality.BESIDE_A_VALUE
    if not _AIR.isdisjoint(sent):
        flags -= {"quality"}
    if not _ELECTRIC.isdisjoint(sent):
        flags -= {"q"}
    about_value = _PICOSECONDS if value is None else _PICOSECONDS | _TYPES | _TAG_NUMBERS
    return KeyRoles(
        tuple(
            (level, bare, ABOUT if bare in about_value else why) for level, bare, why in described
        ),
        present(devices.TIME_KEYS),
        value,
        value is not None or not _SAMPLES.isdisjoint(sent),
        present(tuple(sorted(flags))),
        value is not None or is_data_set,
        tuple(filter(None, (present(_DEVICE), present(_SENSOR)))),
        tags,
        sent.get("id"),
        sent.get("type"),
        tuple(
            (key, "" if units.names_unit(bare) else bare.rpartition("unit")[0])
            for bare, key in sent.items()
            if units.names_unit(bare) or bare.endswith(("unit", "units"))
        ),
    )


@lru_cache(maxsize=4096)
def _describe(level: str) -> tuple[str, str, str | None]:
    bare = plain(level)
    if bare in devices.HOUSEKEEPING_KEYS:
        return "/" + level, bare, "housekeeping"
    return "/" + level, bare, "a time" if _OTHER_TIME.search(level) else None


def naming(node: dict[str, Any], role: KeyRoles, listed: bool, nested: bool) -> dict[str, object]:
    """The fields that say whose measurements an object holds.

    `listed` is for an item of a list, and `nested` for one whose list is not the whole message.
    """
    found: dict[str, object] = {}
    for group in role.senders:
        found.update(_first_name(node, group))
    valued = role.value is not None
    if not (role.one_series or listed):
        return found
    tag = dict(_first_name(node, role.tags))
    # An OPC UA node's id is unique, and its display name is not.
    if not any(plain(key) == "nodeid" for key in found):
        found.update(tag)
    if tag and type(tags := node.get("tags")) is dict:  # as Telegraf writes them
        found.update(sorted((key, text) for key, text in tags.items() if type(text) is str))
    if role.id and not tag and _id_names(node[role.id], role, bool(found), listed, nested):
        found[role.id] = node[role.id]
    kind = node[role.type] if role.type and valued else None
    if role.type and is_name(kind) and not _DATA_TYPE.fullmatch(str(kind)):
        found[role.type] = kind
    return found


def is_name(value: object) -> bool:
    """Whether it is text, and no reading, state or quality."""
    return (
        isinstance(value, str)
        and (word := value.strip().lower()) not in values.MISSING_WORDS
        and word not in values.STATES
        and word not in ("ok", "good", "bad", "error", "fault")
        and not values.NUMBER.fullmatch(word)
        and not (word[0] in "+-.0123456789" and quantity(value))
    )


def _first_name(node: dict[str, Any], keys: _Keys) -> Iterator[tuple[str, object]]:
    for key, bare in keys:
        value = node[key]
        if is_name(value) or (
            type(value) in (int, str) and value != "" and _NUMBERED.fullmatch(bare)
        ):
            yield key, value
            return


def _id_names(value: object, role: KeyRoles, named: bool, listed: bool, nested: bool) -> bool:
    """Whether an `id` names a series. One that numbers the messages would make endless streams.

    `named` says that another key names the sender already.
    """
    if type(value) not in (int, str) or _OPAQUE.fullmatch(str(value)):
        return False
    has_value = role.value is not None
    if has_value and any(bare in ("q", "qc", "quality") for _, bare in role.flags):
        return listed or is_name(value)  # an id, a value and a quality are a gateway's tag
    if named or not listed:
        return False
    if not role.times:
        return nested or has_value
    # Items with times may be one series' numbered samples, so it takes two of these three signs.
    return sum([nested, has_value, is_name(value)]) >= 2
