"""Pick streams and their samples from a message's points, by a source rule or by default."""

import math
from collections.abc import Iterator
from datetime import tzinfo

import msgspec

from rtident.model.orders import MAX_INPUTS
from rtident.parsing import quality, times, values, zones
from rtident.parsing.quoting import shown
from rtident.payloads import names, numbers
from rtident.payloads.findings import Advice, rule_text
from rtident.payloads.memory import Memory
from rtident.payloads.message import Hints
from rtident.payloads.paths import ItemField, Pattern
from rtident.payloads.point import WHOLE, Field, Pick, Point
from rtident.payloads.rules import Input, SourceRule
from rtident.payloads.sample import Notes, PayloadError, Sample
from rtident.payloads.state import DecoderState
from rtident.payloads.unchanged import LatestValues

# An input is mostly absent once this many more messages have lacked it than have had it.
MOSTLY_ABSENT = 16


class Source:
    """A rule made ready for use. `index` is None for the rule that applies when no other does."""

    def __init__(
        self, rule: SourceRule, index: int | None, timezone: tzinfo, state: DecoderState
    ) -> None:
        self.rule, self.index = rule, index
        self.timezone = zones.zone(rule.timezone) if rule.timezone else timezone
        self.joined = [Pattern(source.path) for source in rule.joined]
        outputs = {pattern.path: pattern for pattern in map(Pattern, rule.output)}.values()
        self._outputs = [pattern.path for pattern in outputs if not pattern.wild]
        self._wild_outputs = [pattern for pattern in outputs if pattern.wild]
        identity = [Pattern(path) for path in rule.identity or ()]
        self._identity = [pattern.path for pattern in identity if not pattern.wild]
        time = [Pattern(rule.time)] if rule.time else []
        self._time = time[0].path if time and not time[0].wild else None
        self._quality = Pattern(rule.quality) if rule.quality else None
        self._good = set(map(numbers.comparable, rule.good))
        self._taken = [*identity, *time, *filter(None, [self._quality])]
        self._taken += [Pattern(source.path) for source in rule.joined if source.topic is None]
        self.hints = Hints(
            own=not outputs,
            guess=rule.identity is not False,
            item_names=tuple(ItemField(pattern) for pattern in identity if pattern.wild),
            item_times=tuple(ItemField(pattern) for pattern in time if pattern.wild),
        )
        self._numbers = numbers.Numbers(rule.missing, state)
        # Whether our own samples come through unchanged.
        self.transparent = rule.time is None and not (
            rule.output or rule.joined or rule.identity or rule.missing
        )
        # Streams that have had a number. A null elsewhere may be a field that never holds one.
        self._numeric: Memory[str, None] = Memory()
        self._senders: Memory[str, LatestValues] = Memory()
        # For each input, by how many more messages have lacked it than have had it.
        self._absences: Memory[str, int] = Memory()
        self._mostly_absent: list[Input] = []

    def _picks(self, topic: str, point: Point, notes: Notes) -> list[Pick]:
        """The outputs in a point. `topic` is the first part of their streams' names."""
        identity = self._identify(point) if self._identity else point.identity
        prefix = topic + identity
        picked = list(self._named(prefix, point, notes)) if self._outputs else []
        if self._wild_outputs or not self._outputs:
            found = self._found(prefix, point, notes)
            named = [pick.field for pick in picked]
            picked += [p for p in found if not any(p.field is f for f in named)] if named else found
        if point.literal is not None or point.old_identity is not None:
            if not self._identity and point.old_identity is not None:
                prefix = topic + point.old_identity
            for pick in picked:
                old = prefix + (pick.field.literal or pick.path)
                pick.old = old if old != pick.stream and names.fits(old) else None
        return picked

    def samples(
        self, topic: str, point: Point, joined: list[float | None], now: float, notes: Notes
    ) -> list[tuple[Pick, Sample]]:
        """`joined` has a place for each of the rule's inputs, and for its setpoint."""
        picks = self._picks(topic, point, notes)
        if not (point.by_exception and self.joined):
            return [(pick, self._sample(pick, point, joined, now, notes)) for pick in picks]
        name = topic + (self._identify(point) if self._identity else point.identity)
        sender = self._senders.get(name) or self._senders.store(name, LatestValues())
        whole = sender.completed(point)
        found = [(pick, self._sample(pick, whole, joined, now, notes)) for pick in picks]
        t = max((field.t for field in point.fields.values() if field.t), default=None)
        for pick, sample in found:
            sender.note(pick, sample, t or now)
        for output in sender.quiet_outputs(t or now):
            last, pick = output.sample, output.pick
            sample = self._sample(pick, whole, joined, now, None)
            changed = (sample.u, sample.sp) != (last.u, last.sp)
            if changed and sender.fields.get(pick.path) is pick.field:
                output.sample = msgspec.structs.replace(sample, t=sample.t and t)
                found.append((pick, output.sample))
        return found

    def take_advice(self, topic: str) -> Iterator[Advice]:
        """What the last message gave cause to warn of."""
        while self._numbers.doubts:
            yield Advice(topic, "unit", self._numbers.doubts.pop())
        while self._mostly_absent:
            yield _absent_input(topic, self.rule, self._mostly_absent.pop())

    def _sample(
        self, pick: Pick, point: Point, joined: list[float | None], now: float, notes: Notes
    ) -> Sample:
        u, u_next, t, sp = point.u, point.u_next, pick.field.t, point.sp
        if self.transparent:
            return Sample(pick.y, u, t, u_next, sp)
        if self.rule.missing:
            u, u_next = (tuple(self._numbers.read(x, "") for x in own) for own in (u, u_next))
            sp = self._numbers.read(sp, "")
        if self.joined:
            inputs = list(self._joined(pick, point, joined, notes))
            if self.rule.setpoint:
                sp = inputs.pop()
            u += tuple(inputs)
            u_next += (None,) * len(inputs) if u_next else ()
            if len(u) > MAX_INPUTS:
                raise PayloadError("limit", f"with the rule's, there are over {MAX_INPUTS} inputs")
        if self._time is not None:
            t = self._read_time(point, self._time, now)
        return Sample(pick.y, u, None if self.rule.time is False else t, u_next, sp)

    def input(self, prefix: str, path: str, field: Field, point: Point) -> float | None:
        """A quality path without a `+` is the output's alone."""
        ruled = self._quality is not None and self._quality.wild
        bad = self._is_bad(point, path, field, ()) if ruled else field.bad
        if bad and self.rule.quality is not False:
            return None
        return self._numbers.demand(field, prefix + path, path)

    def takes(self, path: str, field: Field) -> bool:
        """Whether the rule reads the field as something other than an output."""
        return any(_match(pattern, path, field, "") is not None for pattern in self._taken)

    def _found(self, prefix: str, point: Point, notes: Notes) -> Iterator[Pick]:
        """Every field that looks like a measurement, or those of them that the wildcards match."""
        wild, plain = self._wild_outputs, self.rule.quality is None
        for path, field in point.fields.items():
            skip = field.skip
            matched: tuple[str, ...] = ()
            if wild:
                for pattern in wild:
                    if (match := _match(pattern, path, field, point.identity)) is not None:
                        skip, matched = skip if pattern.ends_wild else None, match
                        break
                else:
                    skip = skip or "not among the rule's outputs"
            if self._taken and self.takes(path, field):
                skip = "read by the rule"
            stream = prefix + path
            if skip is None:
                sent = field.value
                word = type(sent) is str and sent[:1].isalpha() and path != WHOLE
                if word and notes is None and not field.numeric and stream not in self._numeric:
                    continue  # the common way to be no stream, and nobody asks why
                bad = field.bad if plain else self._is_bad(point, path, field, matched)
                try:
                    y = None if bad else self._numbers.of(field, stream)
                except ValueError as error:
                    skip = _excuse(path, field, error)
                else:
                    known = stream in self._numeric
                    sure = known or path == WHOLE or field.numeric
                    if sure or (y is not None and not numbers.is_code(sent)):
                        if not known:
                            self._numeric.store(names.checked(stream), None)
                        yield Pick(stream, path, field, y, matched)
                        continue
                    skip = "has had no number yet" if y is None else "a code, not a measurement"
                    skip = "has been flagged as bad so far" if bad else skip
            if skip and notes is not None:
                notes.append((stream, skip))

    def _named(self, prefix: str, point: Point, notes: Notes) -> Iterator[Pick]:
        for path in self._outputs:
            field = point.find(path)
            literal = point.literal is not None and path in point.literal
            if field is None:
                if notes is not None:
                    notes.append((prefix + path, _absent("output", path, point)))
            elif path in point.fields or not (literal and point.further):
                tail = (
                    path if literal or path in point.fields else path.removeprefix(point.identity)
                )
                stream = names.checked(prefix + tail)
                bad = self._is_bad(point, path, field, ())
                y = None if bad else self._numbers.demand(field, stream, path)
                yield Pick(stream, tail, field, y)

    def _joined(
        self, pick: Pick, point: Point, joined: list[float | None], notes: Notes
    ) -> Iterator[float | None]:
        prefix = pick.stream.removesuffix(pick.path)
        for source, pattern, latest in zip(self.rule.joined, self.joined, joined, strict=True):
            path = pattern.fill(pick.matched, pick.field.literal or pick.path)
            field = None if source.topic else point.find(path)
            if not source.topic and (field is None or self._absences):
                self._count_absence(prefix + path, source, field is None and not point.by_exception)
            if field is None and not source.topic and notes is not None:
                role = "setpoint" if source is self.rule.setpoint else "input"
                notes.append((prefix + path, _absent(role, path, point)))
            yield latest if field is None else self.input(prefix, path, field, point)

    def _count_absence(self, name: str, source: Input, absent: bool) -> None:
        before = self._absences.get(name, 0)
        if before < MOSTLY_ABSENT and (absent or before):
            self._absences.store(name, before + (1 if absent else -1))
            if absent and before + 1 == MOSTLY_ABSENT:
                self._mostly_absent.append(source)

    def _is_bad(self, point: Point, path: str, field: Field, matched: tuple[str, ...]) -> bool:
        if self._quality is None:
            return field.bad and self.rule.quality is None
        flag = point.find(self._quality.fill(matched, field.literal or path))
        if flag is None:
            return False  # gateways leave out a flag that is good
        sent = flag.value
        if self._good:
            return not (
                isinstance(sent, str | int | float) and numbers.comparable(sent) in self._good
            )
        bad = quality.word_is_bad(str(sent)) if isinstance(sent, str | bool) else None
        if bad is None:
            raise PayloadError(
                "value", f"the quality is {shown(sent)}; list the good ones in the rule's `good`"
            )
        return bad

    def _identify(self, point: Point) -> str:
        found = [(path, field) for path in self._identity if (field := point.find(path))]
        if not found and any(point.find(path) for path in self._outputs or point.fields):
            raise PayloadError("value", _absent("identity", self._identity[0], point))
        return ("" if point.guessed else point.identity) + "".join(
            f"/{path.rpartition('/')[2]}={names.level(names.label(field.value))}"
            for path, field in found
        )

    def _read_time(self, point: Point, path: str, now: float) -> float:
        field = point.find(path)
        if field is None:
            raise PayloadError("time", _absent("time", path, point))
        try:
            return times.instant(field.value, self.timezone, now)
        except ValueError:
            raise PayloadError(
                "time", f"{path[1:]} is {shown(field.value)}, not an epoch number or ISO 8601"
            ) from None


def _match(pattern: Pattern, path: str, field: Field, identity: str) -> tuple[str, ...] | None:
    for spelling in (path, field.literal, identity + path if identity else None):
        if spelling is not None and (matched := pattern.match(spelling)) is not None:
            return matched
    return None


def _excuse(path: str, field: Field, error: ValueError) -> str:
    if values.state(field.value) is not None:
        return "a state; a rule can read it as 1 or 0"
    if path == WHOLE:
        raise numbers.refusal(path, field.value, error)
    return str(error)


def _absent(role: str, path: str, point: Point) -> str:
    slashed = path.replace(".", "/")
    hint = f"; write it as {slashed[1:]}" if point.find(slashed) else ""
    return f"the rule's {role} {path[1:] or 'value'} is not in the message{hint}"


def _absent_input(topic: str, rule: SourceRule, absent: Input) -> Advice:
    """An input on a topic, even the rule's own, keeps its last value."""
    warning = f"most messages lack the rule's input {absent.name}, which is then missing"
    if rule.identity or Pattern(absent.path).wild:
        return Advice(topic, "absent", f"{warning}. Send it in every message")
    own = topic if rule.topic.endswith("#") or rule.topic.startswith("$") else rule.topic

    def held(source: Input) -> dict[str, object]:
        if source.topic or Pattern(source.path).wild:
            return source.model_dump(exclude_defaults=True)
        return {"topic": own, "path": source.path, "max_age": math.inf}

    keys: dict[str, object] = {"topic": own, "output": list(rule.output)}
    keys["inputs"] = list(map(held, rule.inputs))
    keys |= {"setpoint": held(rule.setpoint)} if rule.setpoint else {}
    cure = "If it is sent only when it changes, these keys in its rule hold its last value"
    return Advice(topic, "absent", f"{warning}. {cure}", rule_text(keys))
