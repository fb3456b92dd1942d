"""From an MQTT message to each stream's samples."""

from collections.abc import Callable, Sequence
from itertools import groupby

from rtident.parsing import zones
from rtident.payloads import topics
from rtident.payloads.clocks import Clocks
from rtident.payloads.findings import Findings
from rtident.payloads.formats.native import quickly
from rtident.payloads.limits import MAX_JSON_VALUES
from rtident.payloads.memory import Memory
from rtident.payloads.message import Format, Hints, Message, check_size
from rtident.payloads.point import WHOLE, Content, Field, Pick, Point
from rtident.payloads.routes import IGNORED_BY_RULE, Route, Routing
from rtident.payloads.rules import SourceRule
from rtident.payloads.sample import Notes, PayloadError, Reading, Sample
from rtident.payloads.source import Source
from rtident.payloads.state import DecoderState
from rtident.payloads.watch import SPELL, Watch

# A message's content as a source wants it read.
_Parse = Callable[[Source, Hints], Content]
JoinedInput = tuple[str, int | None, int]  # its topic, its rule, and its position in `joined`
JoinedValue = tuple[float | None, float]  # with its time of arrival
NEVER_OLD = 1e18  # as the arrival of a value that holds until it is reported again


class Decoder:
    """Reads payloads in every known format, following the source rules.

    >>> [reading] = Decoder().decode("hall", b'{"temperature": 21.4, "rssi": -60}', now=0.0)
    >>> reading.stream, reading.samples[0].y
    ('hall/temperature', 21.4)
    """

    def __init__(
        self,
        rules: Sequence[SourceRule] = (),
        timezone: str = "UTC",
        state: DecoderState | None = None,
        findings: Findings | None = None,
        joined: Memory[JoinedInput, JoinedValue] | None = None,
        filters: Sequence[str] = ("#",),
    ) -> None:
        """`filters` are the subscriptions that the messages come by."""
        self._filters = tuple(filters)
        self.state, self.findings = state or DecoderState(), findings or Findings()
        self._routing = Routing(rules, zones.zone(timezone), self.state)
        self._routes: Memory[str, Route] = Memory()
        self._watch = Watch(self.findings, self.state)
        self._clocks = Clocks(self.findings)
        self._latest = Memory[JoinedInput, JoinedValue]() if joined is None else joined

    def decode(self, topic: str, payload: bytes, now: float, notes: Notes = None) -> list[Reading]:
        """The readings in a message that arrived at `now`, in Unix seconds.

        An empty list means that it was passed over on purpose; `notes`, if given, gains
        (name, reason) for each such topic or field. The only exception raised is PayloadError.
        """
        route = self._routes.get(topic) or self._route(topic)
        if len(payload) > MAX_JSON_VALUES and (route.sources or route.feeds or route.claimed):
            check_size(payload)
        if (source := route.direct) is not None:
            own = quickly(payload, source.timezone, now)
            if type(own) is Sample:
                own = self._clocks.checked(topic, route.name, own, now)
                return [Reading(route.name, [own], False, source.index)]
            if type(own) is list:
                return [Reading(route.name, own, True, source.index)]
        elif route.simple and not route.wordy and (reading := self._first(route, payload, now)):
            return [reading]

        noted = len(notes or ())
        if route.wordy:
            readings = self._unless_text(route, payload, now, notes)
        else:
            readings = self._general(route, payload, now, notes)
        if notes is not None:
            fresh = [note for note in dict.fromkeys(notes[noted:]) if note[0] not in readings]
            notes[noted:] = fresh if fresh or readings else [(route.name, route.ignored)]
        return list(readings.values())

    def _route(self, topic: str) -> Route:
        return self._routes.get(topic) or self._routes.store(topic, self._routing.route(topic))

    def _first(self, route: Route, payload: bytes, now: float) -> Reading | None:
        """The short cut, while a topic's first samples are watched for times that repeat."""
        assert route.simple is not None
        source, own = route.simple, quickly(payload, route.simple.timezone, now)
        if own is None:
            return None
        samples = own if isinstance(own, list) else [own]
        route.turn.rest = 0
        if samples[0].t is not None:
            point, pick = Point({}), Pick(route.name, WHOLE, Field(None), None)
            seen = [(point, pick, sample) for sample in samples[:SPELL]]
            self._watch.message(route.topic, route.turn, source, seen, now)
        if samples[0].t is None or route.turn.rest:
            route.direct = source
        if samples is not own:
            samples[0] = self._clocks.checked(route.topic, route.name, samples[0], now)
        return Reading(route.name, samples, samples is own, source.index)

    def _unless_text(
        self, route: Route, payload: bytes, now: float, notes: Notes
    ) -> dict[str, Reading]:
        """Until such a topic has carried a number, text on it is no fault."""
        assert route.wordy is not None
        is_object = payload.lstrip().startswith(b"{")
        try:
            readings = self._general(route, payload, now, notes)
        except PayloadError:
            if is_object:
                raise
            readings = {}
        if any(sample.y is not None for reading in readings.values() for sample in reading.samples):
            route.wordy = None
        elif not (is_object or (readings and route.wordy.may_be_missing)):
            route.wordy = route.wordy._replace(may_be_missing=False)
            route.ignored = route.wordy.what if route.sources else route.ignored
            return {}
        return readings

    def _general(
        self, route: Route, payload: bytes, now: float, notes: Notes
    ) -> dict[str, Reading]:
        def message(source: Source, hints: Hints) -> Message:
            context = self.state, self.findings, self._filters
            return Message(route.topic, payload, now, source.timezone, hints, *context)

        def parse(source: Source, hints: Hints) -> Content:
            if source.rule.identity == () and (paths := self._watch.learned.get(route.topic)):
                hints = hints.with_learned(paths)
            if (content := _first_to_read(route.formats, message(source, hints))) is None:
                raise PayloadError(
                    "binary",
                    "the payload is binary; send a number, JSON or Influx line protocol in UTF-8",
                )
            return content

        if route.claimed and route.ignored != IGNORED_BY_RULE:
            source = route.sources[0] if route.sources else self._routing.default
            content = _first_to_read(route.claimed, message(source, source.hints))
            if content is not None:
                return self._share_out(route, content, now, notes)
        return self._apply(route, parse, now, notes)

    def _share_out(
        self, route: Route, content: Content, now: float, notes: Notes
    ) -> dict[str, Reading]:
        """Content that was read once goes to the rules of each topic that its points name."""
        readings: dict[str, Reading] = {}
        for topic, points in groupby(content.points, lambda point: point.topic or route.topic):
            part = _already(Content(list(points), content.batch))
            readings |= self._apply(self._route(topic), part, now, notes)
        return readings

    def _apply(self, route: Route, parse: _Parse, now: float, notes: Notes) -> dict[str, Reading]:
        for source, position in route.feeds:
            self._remember(route, parse, now, source, position)
        readings: dict[str, Reading] = {}
        for source in route.sources:
            # Of two rules that name one stream, the first has it.
            own = self._read(route, source, parse(source, source.hints), now, notes)
            readings = readings | own | readings if readings else own
        return readings

    def _read(
        self, route: Route, source: Source, content: Content, now: float, notes: Notes
    ) -> dict[str, Reading]:
        joined = self._joined(route.topic, now, source) if source.joined else []
        readings: dict[str, Reading] = {}
        olds: dict[str, dict[str, None]] = {}
        seen = []
        for point in content.points:
            samples = source.samples(route.name, point, joined, now, notes)
            # A clock stamps other fields, so a lone one is a measurement.
            may_have_clock = len(samples) > 1 == len(content.points) and not source.rule.output
            for pick, sample in samples:
                if may_have_clock and self._clocks.is_clock(pick.stream, pick.y, now):
                    if notes is not None:
                        notes.append((pick.stream, "a time, since it keeps up with the arrivals"))
                    continue
                seen.append((point, pick, sample))
                if (reading := readings.get(pick.stream)) is None:
                    reading = readings[pick.stream] = Reading(
                        pick.stream, [], content.batch, source.index
                    )
                reading.samples.append(sample)
                if pick.old is not None:
                    olds.setdefault(pick.stream, {})[pick.old] = None
        for stream, names in olds.items():
            readings[stream].old = tuple(names)
        for reading in readings.values():
            self._check_times(route.topic, reading, now)
        for advice in source.take_advice(route.topic):
            self.findings.warn(advice)
        if route.turn.rest:
            route.turn.rest -= 1
        elif seen:
            self._watch.message(route.topic, route.turn, source, seen, now)
        return readings

    def _check_times(self, topic: str, reading: Reading, now: float) -> None:
        samples = reading.samples
        if len(samples) == 1:
            samples[0] = self._clocks.checked(topic, reading.stream, samples[0], now)
            return
        if not reading.batch and all(sample.t is not None for sample in samples):
            samples.sort(key=lambda sample: sample.t or 0.0)  # a list may have its newest first
        self._clocks.check_list(topic, reading, now)

    def _remember(
        self, route: Route, parse: _Parse, now: float, source: Source, position: int
    ) -> None:
        path = source.joined[position].path
        points = parse(source, source.hints._replace(own=not path)).points
        for point in reversed(points):
            if (field := point.find(path)) is not None:
                value = source.input(route.name, path, field, point)
                wanted = source.rule.joined[position]
                lasts = point.by_exception and "max_age" not in wanted.model_fields_set
                arrival = NEVER_OLD if lasts else now
                self._latest.store((route.topic, source.index, position), (value, arrival))
                return
        if points and not path:
            raise PayloadError("value", "this input is not a single value; give its path")

    def _joined(self, topic: str, now: float, source: Source) -> list[float | None]:
        """The latest value of each input that comes from another topic."""
        joined: list[float | None] = [None] * len(source.joined)
        for position, wanted in enumerate(source.rule.joined):
            if wanted.topic is not None:
                origin = topics.fill(wanted.topic, source.rule.topic, topic)
                value, arrived = self._latest.get((origin, source.index, position), (None, now))
                joined[position] = value if now - arrived <= wanted.max_age else None
        return joined


def _first_to_read(formats: tuple[Format, ...], message: Message) -> Content | None:
    for format in formats:
        if (content := format.read(message)) is not None:
            return content
    return None


def _already(content: Content) -> _Parse:
    return lambda _source, _hints: content
