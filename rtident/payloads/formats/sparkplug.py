"""Sparkplug B (Eclipse Sparkplug 3.0): births name the metrics, and data may carry only aliases.

Births, data and deaths all feed the streams under the node's or device's DATA topic.
"""

import re
from collections.abc import Iterator
from typing import Any, cast

from rtident.parsing import quality
from rtident.parsing.times import per_second
from rtident.payloads import names, topics
from rtident.payloads.findings import Advice
from rtident.payloads.formats import sparkplug_wire as wire
from rtident.payloads.formats.sparkplug_session import Sender, Sequence
from rtident.payloads.limits import MAX_DEPTH, MAX_FIELDS
from rtident.payloads.message import Message
from rtident.payloads.point import Content, Field, Point, check_fields, too_deep

TOPICS = "spBv1.0/#"

_TOPIC = re.compile(r"spBv1\.0/([^/]+)/([ND])(BIRTH|DATA|DEATH|CMD)/([^/]+)(/.+)?")
_HOUSEKEEPING = re.compile(r"/(bdSeq$|(Node|Device) (Control|Info)/|Properties/)")
_UNNAMED = (
    "its Sparkplug metrics cannot be named, since their latest birth was not seen. Restart the "
    "edge node or have it send a rebirth, or set sparkplug_rebirth = true to let rtident ask"
)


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
    senders = message.state.table("sparkplug", Sender)
    birth, ended = event == "BIRTH", []
    sequence = _sequence(message, node_topic)
    if sequence and payload.HasField("seq") and (level, event) != ("N", "DEATH"):
        if birth and level == "N":
            sequence.start(payload.seq)
        elif sequence.has_restarted(payload.seq):
            ended = list(_end(senders, node_topic))
    if event == "DEATH":
        return Content([*ended, *_death(senders, topic, payload)])

    known, sent = senders.get(topic), _parsed(payload.metrics)
    sender = Sender() if birth or known is None else known
    if sequence and sequence.confirmed is not None:
        confirmed = sequence.confirmed.setdefault(topic, set())
        if misfits := list(_misfits(sender, confirmed, sent, birth)):
            ended += _end_some(senders, topic, misfits) if confirmed else _end(senders, topic)
    metrics = _Metrics(sender, birth)
    metrics.add(sent, "", _seconds(payload.timestamp), False, 1)
    if birth and known is not None:
        sender.latest = {path: t for path, t in known.latest.items() if path in sender.types}
        sender.bounds |= {path: b for path, b in known.bounds.items() if path in sender.bounds}
        if level == "N":
            _new_session(senders, known, sender, payload.timestamp)
    if birth:
        sender.born, sender.session = payload.timestamp, _session(payload)
        message.findings.withdraw(topic, "unnamed")
    if birth or metrics.learned or (sender.dead and not metrics.unnamed):
        sender.dead = False
        senders.store(topic, sender)
        if level == "D":
            senders.store(node_topic, senders.get(node_topic) or Sender()).devices.add(topic)
    points = [*ended, *metrics.points(topic)]
    if metrics.late:
        message.findings.refuse("late", metrics.late)
    if metrics.unnamed:
        message.findings.refuse("unnamed", metrics.unnamed)
        message.findings.warn(Advice(topic, "unnamed", _UNNAMED))
        message.findings.rebirths[f"spBv1.0/{group}/NCMD/{node}"] = wire.rebirth_request(
            message.now
        )
    return Content(points)


def _sequence(message: Message, node_topic: str) -> Sequence | None:
    """None unless all of the node's messages are subscribed to, since `seq` counts them all."""
    known = message.state.unsaved
    if node_topic not in known:
        any_device = node_topic.replace("/NDATA/", "/DDATA/", 1) + "/\0"
        own = [each for each in message.filters if each == topics.unshared(each)]
        complete = all(
            any(topics.matches(wanted, topic) for wanted in own)
            for topic in (node_topic, any_device)
        )
        known.store(node_topic, Sequence() if complete else None)
    return cast(Sequence | None, known[node_topic])


def _parsed(metrics: Any) -> list[Any]:
    check_fields(len(metrics))
    return [wire.parse("Metric", data) for data in metrics]


def _misfits(sender: Sender, confirmed: set[int], metrics: list[Any], birth: bool) -> Iterator[int]:
    """After a gap: the aliases that do not fit their metrics. Those that do are `confirmed`."""
    for metric in metrics:
        alias = metric.alias if metric.HasField("alias") else -1
        if birth:
            confirmed.add(alias)
        if metric.name or alias in confirmed or not (path := sender.aliases.get(alias)):
            continue
        datatype = sender.types.get(path, 0)
        value = wire.number(metric, datatype) if datatype in wire.NUMERIC else None
        if metric.datatype not in (0, datatype):
            yield alias
        elif value and not _is_bad(metric):  # any metric may be zero
            if sender.is_like_before(path, value):
                confirmed.add(alias)
            else:
                yield alias


def _is_bad(metric: Any) -> bool:
    code = wire.quality(metric)
    return code is not None and code not in quality.DA_GOOD


def _new_session(senders: dict[str, Sender], old: Sender, new: Sender, born: int) -> None:
    """A node's birth ends its devices' aliases, unless the broker only repeats that birth."""
    new.devices = old.devices
    if old.born is not None and not (born and born == old.born):
        for topic in old.devices & senders.keys():
            senders[topic].aliases = {}


def _death(senders: Any, topic: str, payload: Any) -> Iterator[Point]:
    session, node = _session(payload), senders.get(topic)
    # The will of an earlier connection may come late, when the broker gives that one up.
    if node is not None and (None in (session, node.session) or session == node.session):
        yield from _end(senders, topic)


def _end(senders: Any, topic: str) -> Iterator[Point]:
    """The aliases of a node or device end, and each metric has a missing sample.

    That has no time, since a will's is that of the connection.
    """
    for each in (topic, *sorted(senders[topic].devices)) if topic in senders else ():
        if (sender := senders.get(each)) is not None and not sender.dead:
            sender.dead, sender.aliases = True, {}
            senders.store(each, sender)
            yield _missing(each, sender.types)


def _end_some(senders: Any, topic: str, aliases: list[int]) -> list[Point]:
    sender = senders.store(topic, senders[topic])
    paths = [sender.aliases.pop(alias) for alias in set(aliases)]
    return [_missing(topic, {path: sender.types.get(path, 0) for path in paths})]


def _missing(topic: str, types: dict[str, int]) -> Point:
    fields = {
        path: Field(None, None, _skip(path), numeric=datatype in wire.NUMERIC)
        for path, datatype in types.items()
        if datatype in wire.NUMERIC or datatype == wire.BOOLEAN
    }
    return Point(fields, topic=topic, by_exception=True)


def _session(payload: Any) -> float | None:
    check_fields(len(payload.metrics))
    for data in payload.metrics:
        if b"bdSeq" in data and (metric := wire.parse("Metric", data)).name == b"bdSeq":
            return wire.number(metric, wire.INT64)
    return None


class _Metrics:
    """The values in one message."""

    def __init__(self, sender: Sender, birth: bool) -> None:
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
        for metric in metrics:
            path, datatype = self._identify(metric, parent)
            t, historical = _seconds(metric.timestamp) or sent, old or metric.is_historical
            if path is None:
                self.unnamed += 1
            elif datatype == wire.TEMPLATE:
                template = wire.parse("Template", metric.template_value)
                if not template.is_definition:
                    self.add(_parsed(template.metrics), path, t, historical, depth + 1)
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
                if value is not None and metric.HasField("alias"):
                    self.learned |= self._sender.widen(path, value)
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
            Point(fields, topic=topic, by_exception=True)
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
        field.skip, field.bad = _skip(path), _is_bad(metric)
        self._values.append((path, field, historical))


def _skip(path: str) -> str | None:
    return "housekeeping" if _HOUSEKEEPING.match(path) else None


def _seconds(timestamp: int) -> float | None:
    """The specification says milliseconds, but some nodes send seconds. 0 is no time."""
    return timestamp / per_second(timestamp) if timestamp else None
