"""What the decoder has to report besides samples."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Literal

import msgspec

from rtident.payloads.limits import MAX_WARNINGS

Kind = Literal["mixed", "unnamed", "clock", "forecast", "unit", "absent"]


class Advice(msgspec.Struct, frozen=True):
    """A warning about a topic. `rule` is TOML for the settings file that would cure it."""

    topic: str
    kind: Kind
    warning: str
    rule: str | None = None


class Findings:
    """`warnings` stand until they are withdrawn. The rest is news, for its reader to clear."""

    def __init__(self) -> None:
        self.warnings: dict[tuple[str, Kind], Advice] = {}
        self.news = False
        self.fresh: list[Advice] = []
        # Samples that were refused singly, by reason, while the rest of their message was read.
        self.refused: Counter[str] = Counter()
        # Streams that were a misreading, and will get no more samples.
        self.ended: list[str] = []
        # By topic, the messages that would make a Sparkplug node send its names again.
        self.rebirths: dict[str, bytes] = {}

    def warn(self, advice: Advice) -> None:
        key = advice.topic, advice.kind
        if key not in self.warnings and len(self.warnings) < MAX_WARNINGS:
            self.warnings[key] = advice
            self.fresh.append(advice)
            self.news = True

    def has(self, topic: str, *kinds: Kind) -> bool:
        return any((topic, kind) in self.warnings for kind in kinds)

    def withdraw(self, topic: str, kind: Kind) -> None:
        self.warnings.pop((topic, kind), None)

    def refuse(self, reason: str, samples: int) -> None:
        self.refused[reason] += samples
        self.news = True

    def end(self, streams: Iterable[str]) -> None:
        self.ended += streams
        self.news = True

    def clear_news(self) -> None:
        self.news = False
        self.ended.clear()
        self.fresh.clear()
        self.refused.clear()
        self.rebirths.clear()


def rule_text(rule: Mapping[str, object]) -> str:
    return "\n".join(["[[source]]", *(f"{key} = {_toml(value)}" for key, value in rule.items())])


def _toml(value: object) -> str:
    """JSON's strings are TOML's too, but for the escapes of characters past U+FFFF."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
