"""Time zones: by name, after a time, and as a file states them in its header."""

import re
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from rtident.errors import RtidentError

_OFFSET = re.compile(
    r"(?i)(?:(?<![a-z])(?:GMT|UTC) ?|[(\[:=,;\t] ?(?=[+−-]\d\d:\d\d))"
    r"([+−-]) ?([01]?\d)(?::?([0-5]\d)|\.(5))?(?!\d)"
)
_REGION = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)(?:/[\w+-]+){1,2}"
)
_ABBREVIATION = re.compile(r"(?<![A-Za-z])(?:[A-Z]{1,3}[SDE]T(?:/[A-Z]{3,4})?|UTC|GMT)(?![A-Za-z])")
# Hours east of Greenwich. CST, IST, BST and AST each stand for several zones, and are left out.
_HOURS = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS |= {"AKST": -9, "AKDT": -8, "HST": -10, "JST": 9, "KST": 9, "SAST": 2, "AWST": 8}
_HOURS |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_AMBIGUOUS = ("CST", "IST", "BST", "AST")
# A pair such as CET/CEST means that the clock changes in summer.
_CHANGING = {
    "CET": "Europe/Berlin",
    "EET": "Europe/Helsinki",
    "WET": "Europe/Lisbon",
    "GMT": "Europe/London",
    "EST": "America/New_York",
    "CST": "America/Chicago",
    "MST": "America/Denver",
    "PST": "America/Los_Angeles",
}
_SETTING = re.compile(r"(?i)time[ _-]?zone|zeitzone|utc[ _]offset|\btz\b|\btimes? (are )?in\b")


def zone(name: str) -> tzinfo:
    """The IANA time zone of that name, in any letter case."""
    if name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.lower():
                return ZoneInfo(known)
    raise RtidentError(f"unknown time zone {name!r}; use a name such as UTC or Europe/Berlin")


def stated_zone(labels: Sequence[str], above: Sequence[str]) -> tuple[str, tzinfo | None] | None:
    """The zone as written, and its meaning if it has just one.

    `labels` are the time column's name and unit, and `above` the lines over the data.

    >>> stated_zone(["Date Time, GMT-08:00"], [])[1].utcoffset(None).total_seconds()
    -28800.0
    """
    settings = [line[found.end() :] for line in above if (found := _SETTING.search(line))]
    for text in (*labels, *settings):
        if found := _REGION.search(text):
            try:
                return found[0], zone(found[0])
            except RtidentError:
                return found[0], None
        if found := _OFFSET.search(text):
            offset = timedelta(hours=int(found[2]), minutes=30 if found[4] else int(found[3] or 0))
            return found[0].strip("([:=,;\t "), _fixed(offset if found[1] == "+" else -offset)
        for name in _ABBREVIATION.findall(text):
            winter, _, summer = name.partition("/")
            if summer and winter in _CHANGING:
                return name, zone(_CHANGING[winter])
            if name in _HOURS:
                return name, _fixed(timedelta(hours=_HOURS[name]))
            if winter in _AMBIGUOUS or winter in _HOURS:
                return name, None
    return None


def without_zone(text: str) -> tuple[str, tzinfo] | None:
    """A time without its abbreviation of a zone, and that zone, if it has just one meaning."""
    found = _ABBREVIATION.search(text)
    if found is None or found[0] not in _HOURS or text[found.end() :].startswith(("+", "-")):
        return None
    rest = " ".join((text[: found.start()] + text[found.end() :]).split())
    return rest, _fixed(timedelta(hours=_HOURS[found[0]]))


def _fixed(offset: timedelta) -> tzinfo:
    return timezone(offset) if offset else UTC
