"""A message as a payload format sees it, and what a format must provide."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec

from rtident.parsing.dates import DAY
from rtident.parsing.quoting import shown
from rtident.parsing.times import EARLIEST_EPOCH, instant
from rtident.payloads.findings import Findings
from rtident.payloads.limits import MAX_JSON_VALUES, MAX_PAYLOAD_BYTES
from rtident.payloads.paths import ItemField, Pattern
from rtident.payloads.point import Content, too_deep
from rtident.payloads.sample import PayloadError
from rtident.payloads.state import DecoderState

# Firmware in C often sends a string's closing NUL along with it.
_PADDING = b" \t\r\n\0"
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_DEGREES = re.compile(rb"[-+0-9.]+ ?\xb0[CF]?")
# Binary data shows a control character well within this many bytes.
_SNIFFED = 4096
# Python's json module and printf write these where JSON has only null.
_NOT_FINITE = re.compile(r"[:,\[]\s*+[+-]?(?:nan|inf)", re.IGNORECASE)
_STRING_OR_NOT_FINITE = re.compile(
    r'((?:"(?:[^"\\]++|\\.)*+"?|[^"ni+-]++|null|[+-][0-9])++)'
    r"|[+-]?(?:nan|inf(?:inity)?)(?=\s*+[,\]}])|((?s:.++))",
    re.IGNORECASE,
)
_UNREAD = object()


class Hints(NamedTuple):
    """What a source rule says about how to read JSON."""

    own: bool = True  # an object with a key `y` is a sample of ours
    guess: bool = True  # at the fields that name a sender or an item of a list
    item_names: tuple[ItemField, ...] = ()
    item_times: tuple[ItemField, ...] = ()
    learned: tuple[Pattern, ...] = ()  # fields that were found to name a sender or an item

    def with_learned(self, paths: list[str]) -> "Hints":
        patterns, items = _compiled(tuple(paths))
        return self._replace(item_names=self.item_names + items, learned=patterns)


@lru_cache(maxsize=256)
def _compiled(paths: tuple[str, ...]) -> tuple[tuple[Pattern, ...], tuple[ItemField, ...]]:
    """The paths' patterns, and those of them that are in the items of a list."""
    patterns = tuple(map(Pattern, paths))
    return patterns, tuple(ItemField(pattern) for pattern in patterns if pattern.wild)


class Message:
    """`text` is None for a binary payload. `now` is the time of arrival, in Unix seconds.

    A format keeps in `state` what it must know for later messages, and reports to `findings`.
    `filters` are the subscriptions, which tell what other messages it can expect.
    """

    __slots__ = (
        "_json", "filters", "findings", "hints", "now", "payload", "state", "text", "timezone",
        "topic",
    )  # fmt: skip

    def __init__(
        self,
        topic: str,
        payload: bytes,
        now: float,
        timezone: tzinfo,
        hints: Hints,
        state: DecoderState,
        findings: Findings,
        filters: tuple[str, ...],
    ) -> None:
        self.topic, self.payload, self.now, self.timezone = topic, payload, now, timezone
        self.hints, self.state, self.findings, self.filters = hints, state, findings, filters
        self.text = _text(payload)
        self._json: Any = _UNREAD

    def date(self, value: object) -> float | None:
        """Unix seconds, if the value is a date beyond doubt."""
        try:
            t = instant(value, self.timezone, self.now)
        except ValueError:
            return None
        # A clock that was never set starts in 1970 or 2000. The years 1 and 1601 mean no time.
        is_text = isinstance(value, str) and ":" in value
        return t if t >= EARLIEST_EPOCH or (is_text and t > -DAY) else None

    def ruled_time(self, item: object, path: str) -> float | None:
        """The time of the item at a literal path, if the rule says where that is."""
        for field in self.hints.item_times:
            if (value := field.of(item, path)) is not None:
                try:
                    return instant(value, self.timezone, self.now)
                except ValueError:
                    raise PayloadError(
                        "time", f"{field.key} is {shown(value)}, not an epoch number or ISO 8601"
                    ) from None
        return None

    @property
    def json(self) -> Any:
        """The JSON object, array or string, parsed once; None if it does not begin as one."""
        if self._json is _UNREAD:
            text = self.text or ""
            self._json = _json(text) if text.startswith(("{", "[", '"')) else None
        return self._json


@dataclass(frozen=True)
class Format:
    """`read` gives None for a message in another format, and PayloadError for a bad one in its own.

    A format that is known by its topics, and not by its bytes, gives their filter as `topics`.
    `subscriptions` gives the further filters that it needs when a user subscribes to one.
    """

    read: Callable[[Message], Content | None]
    topics: str | None = None
    subscriptions: Callable[[str], list[str]] = lambda _: []


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError(
            "limit", f"the payload has {len(payload):,} bytes; the most is {MAX_PAYLOAD_BYTES:,}"
        )
    if payload.count(b",") + payload.count(b"[") + payload.count(b"{") > MAX_JSON_VALUES:
        raise PayloadError("limit", f"the payload has over {MAX_JSON_VALUES:,} values; split it")


def _text(payload: bytes) -> str | None:
    payload = payload.removeprefix(codecs.BOM_UTF8)
    stripped = payload.strip(_PADDING)
    # Four zero bytes are a binary 0.0, not an empty message.
    if not _CONTROL.search(stripped, 0, _SNIFFED) and payload[:1] != b"\0":
        try:
            return stripped.decode()
        except UnicodeDecodeError:
            if stripped.startswith((b'{"', b"[{")) or _DEGREES.fullmatch(stripped):
                # A unit such as "°C" from firmware that knows nothing of UTF-8.
                return stripped.decode("latin-1")
    return None


def _json(text: str) -> Any:
    try:
        try:
            return msgspec.json.decode(text)
        except msgspec.DecodeError:
            if not _NOT_FINITE.search(text):
                raise
        return msgspec.json.decode(
            _STRING_OR_NOT_FINITE.sub(lambda m: m[0] if m.lastindex else "null", text)
        )
    except RecursionError:
        raise too_deep() from None
    except msgspec.ValidationError:
        raise PayloadError("value", "a number in the JSON is too large") from None
    except (msgspec.DecodeError, ValueError) as error:
        cause = str(error).removeprefix("JSON is malformed: ")
        raise PayloadError("syntax", f"the JSON is malformed: {cause}") from None
