"""Times as devices send them: epoch numbers in any unit, dates, and objects of two numbers."""

import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo

from rtident.parsing import dates
from rtident.parsing.values import NUMBER

# 1e11 is the year 5138 in seconds and 1973 in milliseconds, so a number's size tells its unit.
MAX_SECONDS = 1e11
# September 2001. A smaller number may be an uptime, or `t` for temperature.
EARLIEST_EPOCH = 1e9
PER_SECOND = (1, 10**3, 10**6, 10**9)
# Nanosecond ISO times with a zone have 35 characters.
_MAX_TEXT = 64
# Of an object such as AWS's `timeInSeconds` and `offsetInNanos`, or Protocol Buffers' Timestamp.
_SECONDS_KEY = re.compile(r"(?i)(_|tv_|time_?in_?|epoch_?)?(s|sec|second)s?(_since_epoch)?|\$date")
_FRACTION_KEYS = {"nano|nsec|^ns$": 1e-9, "micro|usec|^us$": 1e-6, "milli|msec|^ms$": 1e-3}
# A date with the year, and a clock time. Without either, many samples would share it.
_WHOLE_DATE = re.compile(r"(?=.*\d:\d\d)(?=.*(\d{4}|\d[-/.]\d+[-/.]\d))")


def per_second(epoch: float) -> int:
    """How many of this epoch number's units make a second."""
    for units in PER_SECOND:
        if abs(epoch) < MAX_SECONDS * units:
            return units
    raise ValueError("too large for a time")


def instant(value: object, timezone: tzinfo, now: float) -> float:
    """Unix seconds. Raises ValueError for what is no time. `now` settles what is in doubt.

    >>> instant(1772360100250, UTC, 0), instant("2026-03-01 11:15:00.25+01:00", UTC, 0)
    (1772360100.25, 1772360100.25)
    >>> {instant(each, UTC, 0) for each in ("01.03.2026 10:15", 20260301101500, 260301101500)}
    {1772360100.0}
    """
    if isinstance(value, str) and len(value) <= _MAX_TEXT:
        text = value.strip()
        if not NUMBER.fullmatch(text):
            return _from_text(text, timezone, now)
        value = int(text) if text.isdigit() else float(text)
    if isinstance(value, dict):
        return _from_parts(value, timezone, now)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("not a time")
    # As epochs, these would be before 1983 or after 2400.
    if (1e11 <= value < 4e11 or 1e13 <= value < 1e14) and (moment := dates.packed(value)):
        return _seconds(moment, timezone, now)
    return value / per_second(value)


def _from_text(text: str, timezone: tzinfo, now: float) -> float:
    """Of the dates that 03/01/2026 may be, a live message means the one that is about now."""
    try:
        return _seconds(dates.iso(text), timezone, now)
    except ValueError:
        if not _WHOLE_DATE.match(text):
            raise
    orders, found = dates.possible_orders(text) or ("dmy",), []
    for order in orders:
        with suppress(ValueError, OverflowError):
            found.append(_seconds(dates.read_moment(text, order), timezone, now))
    found = [each for each in found if len(orders) == 1 or abs(each - now) < 2 * dates.DAY]
    if not found:
        raise ValueError("not a time")
    return found[0]


def _from_parts(parts: dict[str, object], timezone: tzinfo, now: float) -> float:
    seconds = [value for key, value in parts.items() if _SECONDS_KEY.fullmatch(key)]
    if len(seconds) != 1 or len(parts) > 2 or isinstance(seconds[0], dict):
        raise ValueError("not a time")
    total = instant(seconds[0], timezone, now)
    for key, value in parts.items():
        for pattern, unit in _FRACTION_KEYS.items():
            if type(value) is int and 0 <= value < 1 / unit and re.search(pattern, key.lower()):
                total += value * unit
    return total


def _seconds(moment: datetime, timezone: tzinfo, now: float) -> float:
    if moment.tzinfo is not None:
        return moment.timestamp()
    first = moment.replace(tzinfo=timezone).timestamp()
    if timezone is UTC:
        return first
    # When the clocks go back, an hour comes twice. A live message means the nearer one.
    second = moment.replace(tzinfo=timezone, fold=1).timestamp()
    return second if second > first and abs(second - now) < abs(first - now) else first
