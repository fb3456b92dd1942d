"""A column of dates and clock times, written in ISO 8601 or in a local style."""

import re
from collections.abc import Callable
from datetime import UTC, tzinfo

import numpy as np
from numpy.typing import NDArray

from rtident.parsing.dates import (
    CLOCK_ONLY,
    DATE_ORDERS,
    DAY,
    possible_orders,
    read_moment,
    since_midnight,
)
from rtident.tables.cells import Column, bare
from rtident.tables.roles import names_milliseconds

_WHOLE_SECONDS = re.compile(r"\d:\d\d:\d\d(?![.,\d])")


def read_dates(
    column: Column, missing: frozenset[str], order: str | None, timezone: tzinfo
) -> NDArray[np.float64]:
    """Unix seconds; for clock times without a date, seconds from the first day's midnight."""
    cells = _filled(column, missing)
    seconds = np.full(len(column.cells), np.nan)
    convert: Callable[[str], float]
    if all(CLOCK_ONLY.fullmatch(text) for text in cells.values()):
        convert = _Clock()
    else:
        convert = _Calendar(order or _order(column, cells), timezone)
    for row, text in cells.items():
        try:
            seconds[row] = convert(text)
        except (ValueError, OverflowError):
            raise column.fault(
                row, "is not a time; write it like 2026-03-01 10:15:00, or check --date-order"
            ) from None
    return seconds


def proven_order(column: Column, missing: frozenset[str]) -> str:
    return _order(column, _filled(column, missing))


def joined(parts: list[Column]) -> Column:
    """One column from a date and a time, or from year, month, day, hour, minute and second.

    Milliseconds may follow in a column of their own.
    """
    if len(parts) == 1:
        return parts[0]
    name = ",".join(part.name for part in parts)
    if names_milliseconds(parts[-1].name):
        pairs = zip(map(bare, joined(parts[:-1]).cells), map(bare, parts[-1].cells), strict=True)
        return Column(name, [_with_milliseconds(*pair) for pair in pairs], parts[0].lines)
    cells = []
    for row in zip(*(map(bare, part.cells) for part in parts), strict=True):
        if not all(row):
            cells.append("")
        elif all(map(str.isdigit, row)) and len(row[0]) == 4:
            clock = ":".join(cell.zfill(2) for cell in (*row[3:], "0")[: max(2, len(row) - 3)])
            cells.append("-".join(row[:3]) + (f" {clock}" if row[3:] else ""))
        else:
            # A workbook's date is a time at midnight.
            cells.append(" ".join((row[0].removesuffix(" 00:00:00"), *row[1:])))
    return Column(name, cells, parts[0].lines)


def _with_milliseconds(time: str, count: str) -> str:
    return _WHOLE_SECONDS.sub(lambda found: f"{found[0]}.{count.zfill(3)}", time, count=1)


def _filled(column: Column, missing: frozenset[str]) -> dict[int, str]:
    return {
        row: " ".join(text.split())
        for row, cell in enumerate(column.cells)
        if (text := bare(cell)).lower() not in missing
    }


class _Clock:
    """Times of day, which start again at midnight."""

    def __init__(self) -> None:
        self._days = 0
        self._previous = 0.0

    def __call__(self, text: str) -> float:
        found = CLOCK_ONLY.fullmatch(text)
        assert found is not None
        seconds = since_midnight(found)
        if seconds < self._previous - DAY / 2:
            self._days += 1
        self._previous = seconds
        return self._days * DAY + seconds


class _Calendar:
    def __init__(self, order: str, timezone: tzinfo) -> None:
        self._order = order
        self._timezone = timezone
        self._previous = -np.inf

    def __call__(self, text: str) -> float:
        moment = read_moment(text, self._order)
        if moment.tzinfo is not None:
            return moment.timestamp()
        seconds = moment.replace(tzinfo=self._timezone).timestamp()
        if seconds <= self._previous and self._timezone is not UTC:
            # When the clocks go back, an hour comes twice; this is its second time.
            seconds = max(seconds, moment.replace(tzinfo=self._timezone, fold=1).timestamp())
        self._previous = seconds
        return seconds


def _order(column: Column, cells: dict[int, str]) -> str:
    """The order of day and month, which the column as a whole has to prove."""
    doubtful = None
    for row, text in cells.items():
        orders = possible_orders(text)
        if len(orders) == 1:
            return orders[0]
        if orders == DATE_ORDERS:  # no other row can settle that
            doubtful = row
            break
        if orders and doubtful is None:
            doubtful = row
    if doubtful is not None:
        raise column.fault(
            doubtful, "can be read as more than one date; give --date-order dmy, mdy or ymd"
        )
    return "dmy"
