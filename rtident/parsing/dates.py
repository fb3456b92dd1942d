"""One date with its clock time, written in ISO 8601, in a local style or as packed digits."""

import re
import warnings
from contextlib import suppress
from datetime import datetime, timedelta

from rtident.parsing.zones import without_zone

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400
_CLOCK = (
    r"(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[AaPp])\.?[Mm]\.?)?"
)
CLOCK_ONLY = re.compile(_CLOCK.replace(r"\d{1,2}", r"\d{1,5}"), re.ASCII)
_NUMERIC = re.compile(
    r"(?P<a>\d{1,4})(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{1,4})\.?"
    rf"(?:[\sT,_]+{_CLOCK}\s*(?P<zone>Z|[A-Z]{{3,4}}|[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)
_YEAR_MONTH = re.compile(r"(\d{4})(?:[-/M](\d\d?)|[- ]?Q([1-4]))", re.ASCII)
_HAS_MONTH_NAME = re.compile("(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
# POSIX's rule: two-digit years from 69 on are in the 1900s.
_PIVOT = 69
_YEAR_FIRST = re.compile(r"^(\d{4})[./](\d\d)[./](\d\d)")
_ZONE_SUFFIX = re.compile(r" ?(?:UTC|GMT|z)$| (?=[+-]\d\d:?\d\d$)")
# Six digits of a date are as like a count as a date, so they are taken only for these years.
_SHORT_YEARS = range(20, 40)
PACKED_YEARS = range(1500, 2200)


def iso(text: str) -> datetime:
    """ISO 8601, also with dots or slashes in the date and with `UTC` for `Z`."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        text = _ZONE_SUFFIX.sub(lambda found: "Z" if found[0].strip() else "", text)
        return datetime.fromisoformat(_YEAR_FIRST.sub(r"\1-\2-\3", text))


def packed(number: float) -> datetime | None:
    """From 20260301, 202603011015, 20260301101500 or 260301101500, if it is such a date."""
    digits = f"{number:.0f}" if number % 1 == 0 and 1e7 <= number < 1e14 else ""
    spellings = []
    if len(digits) in (8, 12, 14) and int(digits[:4]) in PACKED_YEARS:
        spellings.append(digits.ljust(14, "0"))
    if len(digits) == 12 and int(digits[:2]) in _SHORT_YEARS:
        spellings.append("20" + digits)
    for text in spellings:
        with suppress(ValueError):
            return datetime.fromisoformat(f"{text[:8]}T{text[8:]}")
    return None


def possible_orders(text: str) -> tuple[str, ...]:
    """The orders of day, month and year that this date allows. Empty if it is the same in all."""
    found = None if text[:4].isdigit() else _NUMERIC.fullmatch(text)
    if found is None:
        return ()
    first, second = int(found["a"]), int(found["b"])
    # 24-03-15 is as likely year first as day first, whatever its numbers.
    if len(found["c"]) <= 2 and found["mark"] == "-":
        return DATE_ORDERS
    if first > 31:
        return ("ymd",)
    if first > 12 or second > 12:
        return ("dmy",) if first > 12 else ("mdy",)
    # Nobody puts the month first between dots.
    return () if first == second or found["mark"] == "." else ("dmy", "mdy")


def read_moment(text: str, order: str) -> datetime:
    """Raises ValueError or OverflowError."""
    if text[:4].isdigit():
        try:
            return iso(text)
        except ValueError:
            order = "ymd"
    if "T" in text and (zoned := without_zone(text)):
        moment = read_moment(zoned[0], order)
        return moment.replace(tzinfo=moment.tzinfo or zoned[1])
    if found := _NUMERIC.fullmatch(text):
        parts = dict(zip(order, (found["a"], found["b"], found["c"]), strict=True))
        year = int(parts["y"])
        if len(parts["y"]) <= 2:
            year += 1900 if year >= _PIVOT else 2000
        moment = datetime(year, int(parts["m"]), int(parts["d"]))
        if found["hour"]:
            if (seconds := since_midnight(found)) > DAY:
                raise ValueError(text)
            moment += timedelta(seconds=seconds)
        return iso(moment.isoformat() + found["zone"]) if found["zone"] else moment
    if found := _YEAR_MONTH.fullmatch(text):
        return datetime(int(found[1]), int(found[2] or 3 * int(found[3]) - 2), 1)
    return _with_month_name(text, order)


def _with_month_name(text: str, order: str) -> datetime:
    from dateutil import parser

    if not _HAS_MONTH_NAME.search(text) or len(text) > 80:
        raise ValueError(text)
    with warnings.catch_warnings():
        # An abbreviation such as IST is only warned about, and would be read as UTC.
        warnings.simplefilter("error")
        try:
            # Without a year, a leap year lets 29 February through.
            moment: datetime = parser.parse(
                text, default=datetime(2000, 1, 1), yearfirst=order == "ymd"
            )
        except (Warning, ArithmeticError):
            raise ValueError(text) from None
    return moment


def since_midnight(found: re.Match[str]) -> float:
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (found["half"] and hour > 12):
        raise ValueError(found[0])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] in "Pp" else 0)
    return hour * 3600 + minute * 60 + second
