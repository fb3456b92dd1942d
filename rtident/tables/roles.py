"""What a column is for, as its name and its first cells suggest."""

import re
from collections.abc import Sequence

from rtident.parsing import units
from rtident.tables.cells import bare, is_moment, is_value, without_unit

_TIME = re.compile(
    r"t|ts|t stamp|x value|zeit(stempel|punkt)?|datum|last (changed|updated)|elapsed|epoch"
    r"|(.* )?(date|time|datetime|timestamp)( .*)?"
)
# Of several columns of dates, these are the time of the sample, not of the query or the upload.
_SAMPLE_TIME = re.compile(r"(source )?time ?(stamp)?|date ?time|last changed|t stamp")
_SERIES = re.compile(
    r"(tag|entity|sensor|device|point|pi point|series|metric|signal|channel|var|variable|item"
    r"|parameter|node|station|meter|asset|field|measurement|topic|host|datapoint|attribute)"
    r"( ?(name|id|path|index|key|no|number))?|name|id|path|(value|metadata|statistic|unique) ?id"
)
# Over numbers, these are as likely to head readings, such as a radio's `signal`.
_SERIES_IF_TEXT = re.compile(
    r"sensor|point|metric|signal|var|variable|item|parameter|meter|field|measurement|path"
)
_VALUE = re.compile(
    r"(var|tag|float|int|real|double|num|numeric|raw|measured|mess)? ?(value|wert)"
    r"|val|state|reading"
)
_MILLISECONDS = re.compile(r"ms|msecs?|millitm|millis|milliseconds?")
# These count along one series, so their values come round again without naming anything.
_COUNTER = re.compile(
    r"(.* )?(year|quarter|month|week|weekday|day|dow|hour|hr|minute|min|second|sec|ms|msec"
    r"|millitm|millis|milliseconds?|period|step|sample|record|seq|sequence)s?( .*)?"
)


def words(name: str) -> list[str]:
    """The words of a name, however they are joined.

    >>> words("TI100::OPCQuality (raw)"), words("_time")
    (['ti100', 'opc', 'quality'], ['time'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"[^\W_]+", without_unit(spaced))


def _is(pattern: re.Pattern[str], name: str) -> bool:
    return pattern.fullmatch(" ".join(words(name))) is not None


def names_time(name: str) -> bool:
    # A capital T is a temperature.
    return _is(_TIME, name) and not re.match(r"T\b", name)


def names_series(name: str, numeric: bool) -> bool:
    return _is(_SERIES, name) and not (numeric and _is(_SERIES_IF_TEXT, name))


def names_value(name: str) -> bool:
    return _is(_VALUE, name)


def names_unit(name: str) -> bool:
    return units.names_unit("".join(words(name)))


def names_milliseconds(name: str) -> bool:
    return _is(_MILLISECONDS, name)


def names_counter(name: str) -> bool:
    return _is(_COUNTER, name)


def cells_of(rows: Sequence[Sequence[str]], index: int) -> list[str]:
    """A column's cells in these rows, without the empty ones."""
    return [cell for row in rows if index < len(row) and (cell := bare(row[index]))]


def holds_dates(rows: Sequence[Sequence[str]], index: int) -> bool:
    cells = cells_of(rows, index)
    return sum(map(is_moment, cells)) * 2 > len(cells)


def holds_values(rows: Sequence[Sequence[str]], index: int) -> bool:
    cells = cells_of(rows, index)
    return sum(map(is_value, cells)) * 2 > len(cells)


def time_columns(header: Sequence[str], rows: Sequence[Sequence[str]], width: int) -> list[int]:
    """Every column that holds dates or clock times, or is named for them."""
    return [
        index
        for index in range(width)
        if holds_dates(rows, index)
        or (header and names_time(header[index]) and cells_of(rows, index))
    ]


def likely_time(header: Sequence[str], rows: Sequence[Sequence[str]], width: int) -> list[int]:
    """What --time would be: one column, or a date and a clock time, and any milliseconds."""
    found = time_columns(header, rows, width)
    dated = [index for index in found if holds_dates(rows, index)]
    clocks = [i for i in dated if re.match(r"\d+[:.]\d\d[:.]\d\d\b|\d+:", cells_of(rows, i)[-1])]
    days = [i for i in dated if not any(":" in cell for cell in cells_of(rows, i))]
    found = dated or found
    single = ([i for i in found if header and _is(_SAMPLE_TIME, header[i])] or found)[:1]
    time = next(([day, clock] for day in days for clock in clocks if day < clock), single)
    after = time[-1] + 1 if dated else width
    if after < len(header) and names_milliseconds(header[after]):
        counts = cells_of(rows, after)
        if counts and all(re.fullmatch(r"\d{1,3}", cell) for cell in counts):
            return [*time, after]
    return time
