"""Watches topics for streams that mix several series, and words the warning and its cure.

Where a key plainly names the senders or the items of a list, it is used from then on.
"""

import re
from collections.abc import Sequence

from rtident.parsing import values
from rtident.payloads import mixing
from rtident.payloads.findings import Advice, Findings, rule_text
from rtident.payloads.formats import keys
from rtident.payloads.point import Pick, Point
from rtident.payloads.sample import Sample
from rtident.payloads.source import Source
from rtident.payloads.state import DecoderState

# A topic is watched for a spell and then left alone for a while, so that watching costs little.
SPELL = 128  # samples of one stream, or messages; enough for a hundred senders to come round again
LONGEST_REST = 8 * SPELL  # messages; the rest doubles up to this
JUDGED_AT = frozenset({12, 16, 20, 24, 32, 48, 64, 96, SPELL})  # samples
# These bound the memory: topics at once, streams of each, and labels and their length.
TOPICS, STREAMS, LABELS, LABEL_LENGTH = 512, 8, 16, 128
LONGEST_SPELL = 86_400.0  # seconds, after which a slow topic makes way for another

# A mode sets the level of one series, and a coarse measurement follows it. Neither is a sender.
_NO_LABEL = re.compile(
    r"^[utv]$|state|status|mode$|action|event|alarm|direction|trend|level|speed|setpoint|position"
    r"|temp|hum|batt|volt|power|current|pressure|bright|percent|quality|rssi|snr|lqi|seq|count|^val"
)
_ITEM = re.compile(r".*/[0-9]+(?=/|$)")
_INDEX = re.compile(r"(?<=/)[0-9]+(?=/|$)")
_POSITION = "position"  # as a label; all the others are paths


class Turn:
    """A topic's place in the rota: the messages that are left of its rest, and the next rest."""

    __slots__ = ("next_rest", "rest")

    def __init__(self) -> None:
        self.rest, self.next_rest = 1, SPELL  # a topic with one retained message takes no room


class _Spell:
    def __init__(self, began: float) -> None:
        self.began, self.messages = began, 0
        self.rows: dict[str, list[mixing.Row]] = {}


class Watch:
    def __init__(self, findings: Findings, state: DecoderState) -> None:
        self._findings = findings
        #: By topic, the paths of the fields that were found to tell its series apart.
        self.learned = state.table("naming keys", list[str])
        self._spells: dict[str, _Spell] = {}

    def message(
        self,
        topic: str,
        turn: Turn,
        source: Source,
        seen: Sequence[tuple[Point, Pick, Sample]],
        now: float,
    ) -> None:
        """Take note of a message's samples, on a topic that is not resting."""
        spell = self._spells.get(topic) or self._begin(topic, now)
        over = spell is None or self._findings.has(topic, "mixed", "forecast")
        if spell is not None and not over:
            spell.messages += 1
            over = self._note(topic, spell, source, seen) or spell.messages >= 4 * SPELL
        if over:
            self._spells.pop(topic, None)
            turn.rest, turn.next_rest = turn.next_rest, min(2 * turn.next_rest, LONGEST_REST)

    def _begin(self, topic: str, now: float) -> _Spell | None:
        if len(self._spells) >= TOPICS:
            oldest = next(iter(self._spells))
            if now - self._spells[oldest].began < LONGEST_SPELL:
                return None
            del self._spells[oldest]
        spell = self._spells[topic] = _Spell(now)
        return spell

    def _note(
        self, topic: str, spell: _Spell, source: Source, seen: Sequence[tuple[Point, Pick, Sample]]
    ) -> bool:
        """Whether the spell is over."""
        labels: dict[int, dict[str, dict[str, str | int]]] = {}
        for point, pick, sample in seen:
            rows = spell.rows.get(pick.stream)
            if sample.y is None or (rows is None and len(spell.rows) >= STREAMS):
                continue
            fields = point.literal or point.fields
            if id(fields) not in labels:
                labels[id(fields)] = _labels(point, source)
            own = _labels_of(pick, labels[id(fields)])
            if rows is None:
                if not own and sample.t is None:
                    continue
                rows = spell.rows[pick.stream] = []
            rows.append(mixing.Row(sample.y, sample.t, own))
            if len(rows) in JUDGED_AT and (mix := mixing.find(rows)):
                if self._report(topic, source, point, pick, rows, mix):
                    streams = {*spell.rows, *(each.stream for _, each, _ in seen)}
                    in_a_list = any("+" in label for label in mix.labels)
                    self._findings.end(name for name in streams if _item(name) or not in_a_list)
                return True
            if len(rows) >= SPELL:
                return True
        return not spell.rows

    def _report(
        self,
        topic: str,
        source: Source,
        point: Point,
        pick: Pick,
        rows: list[mixing.Row],
        mix: mixing.Mix,
    ) -> bool:
        """Say whether the topic is split from now on."""
        paths = [label[1:] for label in mix.labels if label != _POSITION]
        cause = " and ".join(paths) or "the position in the list"
        why = (
            f"{cause} predicts its level" if mix.by_level else "its times repeat, with other values"
        )
        warning = f"the stream {pick.stream} looks like several series: {why}"
        if not mix.labels:
            cure = "No field tells them apart, so publish each on a topic of its own"
            self._findings.warn(Advice(topic, "mixed", f"{warning}. {cure}"))
            return False
        needed = _cure(source, point, pick, rows, paths)
        cure = "This rule splits it" if source.index is None else "Put these keys in its rule"
        guessing = point.guessed and source.rule.identity == () and "output" not in needed
        split = guessing and topic not in self.learned and mixing.take_turns(rows, mix.labels)
        if split:
            self.learned.store(topic, needed["identity"])
            cure = f"From now on it is split by {cause}, as this rule would do"
        rule = {"topic": topic if source.index is None else source.rule.topic, **needed}
        self._findings.warn(Advice(topic, "mixed", f"{warning}. {cure}", rule_text(rule)))
        return split


def _item(literal: str) -> str:
    """The path of the innermost list item that holds a field; empty outside any list."""
    found = _ITEM.match(literal)
    return found[0] if found else ""


def _labels(point: Point, source: Source) -> dict[str, dict[str, str | int]]:
    """The fields that could name a series, by list item, and in it by their paths in a rule."""
    found: dict[str, dict[str, str | int]] = {}
    for path, field in (point.literal or point.fields).items():
        value = field.value
        if isinstance(value, str):
            if len(value) > LABEL_LENGTH or not (keys.is_name(value) or value.isdigit()):
                continue
        elif type(value) is not int:
            continue
        key = keys.plain(path.rpartition("/")[2])
        if field.skip in ("a time", keys.FLAG) or _NO_LABEL.search(key) or not path:
            continue
        item = _item(path)
        own = found.setdefault(item, {})
        if len(own) < LABELS and path != item and (item or not source.takes(path, field)):
            number = isinstance(value, str) and values.NUMBER.fullmatch(value)
            own[_INDEX.sub("+", path)] = int(value) if number else value
    return found


def _labels_of(pick: Pick, labels: dict[str, dict[str, str | int]]) -> dict[str, str | int]:
    literal = pick.field.literal or pick.path
    item = _item(literal)
    own = labels.get("", {}) | (labels.get(item, {}) if item else {})
    own.pop(_INDEX.sub("+", literal), None)
    if item and literal != pick.path and "=" not in pick.path:  # read as a list of timed samples
        own[_POSITION] = literal
    return own


def _cure(
    source: Source, point: Point, pick: Pick, rows: list[mixing.Row], paths: list[str]
) -> dict[str, list[str]]:
    """The keys of a rule that tells the series apart: by these paths, or else by position."""
    if not paths:
        return {"output": sorted({str(row.labels.get(_POSITION, ""))[1:] for row in rows} - {""})}
    in_a_list, rule = any("+" in path for path in paths), {}
    if in_a_list and source.rule.output:
        rule["output"] = [
            _INDEX.sub("+", "/" + path.lstrip("/"))[1:] for path in source.rule.output
        ]
    kept = [*(source.rule.identity or ()), *_guessed(point, pick, in_a_list)]
    return rule | {"identity": list(dict.fromkeys([*kept, *paths]))}


def _guessed(point: Point, pick: Pick, in_a_list: bool) -> list[str]:
    """The paths of the guessed names that a rule's identity would replace, and so must repeat."""
    item = _item(pick.field.literal or "") if in_a_list else ""
    name = pick.path if in_a_list else pick.stream.removesuffix(pick.path)
    paths = [f"{item}/{level.partition('=')[0]}" for level in name.split("/") if "=" in level]
    return [_INDEX.sub("+", path)[1:] for path in paths if point.guessed and point.find(path)]
