"""Sparkplug B (Eclipse Sparkplug 3.0): births name the metrics, and data may carry only aliases.

Births, data and deaths all feed the streams under the node's or device's DATA topic.
"""

import re
from collections.abc import Iterator
from typing import Any

import msgspec

from rtident.parsing import quality
from rtident.parsing.times import per_second
from rtident.payloads import names
from rtident.payloads.findings import Advice
from rtident.payloads.formats import sparkplug_wire as wire
from rtident.payloads.limits import MAX_DEPTH, MAX_FIELDS
from rtident.payloads.message import Message
from rtident.payloads.point import Content, Field, Point, check_fields, too_deep

TOPICS = "spBv1.0/#"

_TOPIC = re.compile(r"spBv1\.0/([^/]+)/([ND])(BIRTH|DATA|DEATH|CMD)/([^/]+)(/.+)?")
_HOUSEKEEPING = re.compile(r"/(bdSeq$|(Node|Device) (Control|Info)/|Properties/)")
_UNNAMED = (
    "its Sparkplug metrics cannot be named, since their birth message was not seen. Restart the "
    "edge node or have it send a rebirth, or set sparkplug_rebirth = true to let rtident ask"
)


class _Sender(msgspec.Struct):
    """What is known of an edge node or a device. Metrics are kept by their paths."""

    aliases: dict[int, str] = {}
    types: dict[str, int] = {}
    # The time of each metric's latest data, which a historical value must come after.
    latest: dict[str, float] = {}
    dead: bool = False
    # These three are a node's: its birth's time and bdSeq, and its devices' DATA topics.
    born: int | None = None
    session: float | None = None
    devices: set[str] = set()


def subscriptions(filter: str) -> list[str]:
    """The births and deaths that a filter of data topics cannot do without."""
    levels = filter.split("/")
    if len(levels) < 4 or levels[0] != "spBv1.0" or levels[2] not in ("NDATA", "DDATA", "+"):
        return []
    group, rest = f"spBv1.0/{levels[1]}", "/".join(levels[3:])
    own = [f"{group}/{levels[2][0]}{event}/{rest}" for event in ("BIRTH", "DEATH")]
    return [*(own if levels[2] != "+" else ()), f"{group}/NDEATH/{levels[3]}"]


def read(message: Message) -> Content | None:
    if message.topic.startswith("spBv1.0/STATE/"):
        return Content([])
    found = _TOPIC.fullmatch(message.topic)
    if found is None or message.payload.startswith(b"{"):  # some gateways send JSON here
        return None
    group, level, event, node, device = found.groups("")
    if event == "CMD":
        return Content([])
    node_topic = f"spBv1.0/{group}/NDATA/{node}"
    topic = f"spBv1.0/{group}/DDATA/{node}{device}" if level == "D" else node_topic
    payload = wire.payload(message.payload)
    senders = message.state.table("sparkplug", _Sender)
    if event == "DEATH":
        return Content(list(_death(senders, topic, payload)))

    birth = event == "BIRTH"
    known = senders.get(topic)
    sender = _Sender() if birth or known is None else known
    metrics = _Metrics(sender, birth)
    metrics.add(payload.metrics, "", _seconds(payload.timestamp), False, 1)
    if birth and known is not None:
        sender.latest = {path: t for path, t in known.latest.items() if path in sender.types}
        if level == "N":
            _new_session(senders, known, sender, payload.timestamp)
    if birth:
        sender.born, sender.session = payload.timestamp, _session(payload)
        message.findings.withdraw(topic, "unnamed")
    if birth or metrics.learned or sender.dead:
        sender.dead = False
        senders.store(topic, sender)
        if level == "D":
            senders.store(node_topic, senders.get(node_topic) or _Sender()).devices.add(topic)
    points = metrics.points(topic)
    if metrics.late:
        message.findings.refuse("late", metrics.late)
    if metrics.unnamed:
        message.findings.refuse("unnamed", metrics.unnamed)
        message.findings.warn(Advice(topic, "unnamed", _UNNAMED))
        message.findings.rebirths[f"spBv1.0/{group}/NCMD/{node}"] = wire.rebirth_request(
            message.now
        )
    return Content(points)


def _new_session(senders: dict[str, _Sender], old: _Sender, new: _Sender, born: int) -> None:
    """A node's birth ends its devices' aliases, unless the broker only repeats that birth."""
    new.devices = old.devices
    if old.born is not None and not (born and born == old.born):
        for topic in old.devices & senders.keys():
            senders[topic].aliases = {}


def _death(senders: Any, topic: str, payload: Any) -> Iterator[Point]:
    """A missing sample for each metric. It has no time: a will's is that of the connection."""
    if (node := senders.get(topic)) is None:
        return
    session = _session(payload)
    if None not in (session, node.session) and session != node.session:
        return  # the will of an earlier connection, which the broker has only now given up
    for each in (topic, *sorted(node.devices)):
        if (sender := senders.get(each)) is not None and not sender.dead:
            sender.dead = True
            senders.store(each, sender)
            fields = {
                path: Field(None, None, _skip(path), numeric=datatype in wire.NUMERIC)
                for path, datatype in sender.types.items()
                if datatype in wire.NUMERIC or datatype == wire.BOOLEAN
            }
            yield Point(fields, topic=each)


def _session(payload: Any) -> float | None:
    check_fields(len(payload.metrics))
    for data in payload.metrics:
        if b"bdSeq" in data and (metric := wire.parse("Metric", data)).name == b"bdSeq":
            return wire.number(metric, wire.INT64)
    return None


class _Metrics:
    """The values in one message."""

    def __init__(self, sender: _Sender, birth: bool) -> None:
        self._sender, self._birth = sender, birth
        self._values: list[tuple[str, Field, bool]] = []  # path, value, whether it is historical
        self._count = 0
        self.unnamed = self.late = 0
        self.learned = False

    def add(self, metrics: Any, parent: str, sent: float | None, old: bool, depth: int) -> None:
        self._count += len(metrics)
        check_fields(self._count)
        if depth > MAX_DEPTH:
            raise too_deep()
        for data in metrics:
            metric = wire.parse("Metric", data)
            path, datatype = self._identify(metric, parent)
            t, historical = _seconds(metric.timestamp) or sent, old or metric.is_historical
            if path is None:
                self.unnamed += 1
            elif datatype == wire.TEMPLATE:
                template = wire.parse("Template", metric.template_value)
                if not template.is_definition:
                    self.add(template.metrics, path, t, historical, depth + 1)
            elif datatype in wire.ARRAYS:
                items = wire.array(metric, datatype)
                self._count += len(items)
                check_fields(self._count)
                for at, item in enumerate(items):
                    self._learn(f"{path}/{at}", wire.INT64)
                    self._keep(metric, f"{path}/{at}", Field(item, t, numeric=True), historical)
            elif datatype in wire.NUMERIC:
                value = wire.number(metric, datatype)
                self._keep(metric, path, Field(value, t, numeric=True), historical)
            elif datatype == wire.BOOLEAN:
                state = None if metric.is_null else metric.boolean_value
                self._keep(metric, path, Field(state, t), historical)
            else:
                self._values.append((path, Field("", t, "not a numeric Sparkplug type"), False))

    def points(self, topic: str) -> list[Point]:
        """The latest value of each metric is in the last point, with earlier ones before it."""
        series: dict[str, list[Field]] = {}
        latest = self._sender.latest
        for path, field, historical in sorted(self._values, key=lambda value: value[1].t or 0.0):
            if historical and (field.t is None or field.t <= latest.get(path, 0.0)):
                self.late += field.numeric
                continue
            series.setdefault(path, []).append(field)
            # A birth does not count, since a node sends what it stored while away after its birth.
            if field.t is not None and not self._birth and path in self._sender.types:
                latest[path] = field.t
        # A value joins those of its own time. The latest are together whatever their times.
        earlier: dict[tuple[float, int], dict[str, Field]] = {}
        for path, fields in series.items():
            repeats = 0
            for before, field in zip([None, *fields], fields[:-1], strict=False):
                repeats = repeats + 1 if before and before.t == field.t else 0
                earlier.setdefault((field.t or 0.0, repeats), {})[path] = field
        last = {path: fields[-1] for path, fields in series.items()}
        return [
            Point(fields, topic=topic)
            for fields in (*map(earlier.__getitem__, sorted(earlier)), last)
        ]

    def _identify(self, metric: Any, parent: str) -> tuple[str | None, int]:
        """Its path and data type. Data may leave out either, if a birth gave them."""
        sender, aliased = self._sender, metric.HasField("alias")
        if metric.name:
            path = f"{parent}/{names.levels(metric.name.decode(errors='backslashreplace'))}"
            names.checked(path)
            if aliased and self._birth:
                # Some nodes give every metric the alias 0, which then names none of them.
                sender.aliases[metric.alias] = "" if metric.alias in sender.aliases else path
        elif not (path := sender.aliases.get(metric.alias, "") if aliased else ""):
            return None, 0
        datatype = metric.datatype or sender.types.get(path, 0)
        if not datatype and (metric.HasField("float_value") or metric.HasField("double_value")):
            datatype = wire.DOUBLE
        if not datatype:
            return None, 0  # without its type, an integer's sign is unknown
        self._learn(path, datatype)
        return path, datatype

    def _learn(self, path: str, datatype: int) -> None:
        if path not in self._sender.types and len(self._sender.types) < MAX_FIELDS:
            self._sender.types[path], self.learned = datatype, True

    def _keep(self, metric: Any, path: str, field: Field, historical: bool) -> None:
        code = wire.quality(metric)
        field.skip, field.bad = _skip(path), code is not None and code not in quality.DA_GOOD
        self._values.append((path, field, historical))


def _skip(path: str) -> str | None:
    return "housekeeping" if _HOUSEKEEPING.match(path) else None


def _seconds(timestamp: int) -> float | None:
    """The specification says milliseconds, but some nodes send seconds. 0 is no time."""
    return timestamp / per_second(timestamp) if timestamp else None
