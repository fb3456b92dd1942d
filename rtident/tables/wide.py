"""A wide table: a column for each series."""

from collections.abc import Sequence
from datetime import UTC

import numpy as np
from numpy.typing import NDArray

from rtident.errors import RtidentError
from rtident.model.sampling import period_of
from rtident.parsing.quoting import shown
from rtident.tables import roles
from rtident.tables.align import TimedSeries, align
from rtident.tables.cells import bare, listed
from rtident.tables.clean import is_plain_date, read_clean
from rtident.tables.delimiter import split
from rtident.tables.quality import Quality
from rtident.tables.table import Array, Table

Mask = NDArray[np.bool_]

# What a join leaves where a series has no sample, the likeliest first. Other missing values,
# such as `unavailable`, are samples: they say that the last value no longer holds.
_NO_SAMPLE = ("", "null", "undefined", "nan", "na", "none", "-", "#n/a")
# A series at half the rate of the rows is absent from half of them, less a margin.
_SPARSE = 0.4
_HEAD = 65_536  # characters that hold the first few rows


def read_quickly(
    table: Table, measured: list[int], timed: list[int], labelled: Sequence[int]
) -> tuple[list[Array], Array | None] | None:
    """The values and times of a clean table. The table keeps the `labelled` columns."""
    layout = table.layout
    if not table.spelling.plain or len(timed) > 1:
        return None
    time = timed[0] if timed else None
    dated = time is not None and any(map(is_plain_date, layout.typical[0][time : time + 1]))
    if dated and (table.zone(timed) is not UTC or time in measured):
        return None
    numeric = measured if dated else measured + timed
    columns = read_clean(table.body, layout, numeric, time if dated else None, labelled)
    if columns is None:
        return None
    table.clean_labels = {index: columns[index] for index in labelled}
    t = None if time is None else columns[time]
    if t is not None and not dated:
        t = table.seconds(timed, np.where(np.isinf(t), np.nan, t))
    return [table.spelling.masked(columns[index]) for index in measured], t


def own_clocks(table: Table) -> dict[int, int]:
    """For each column its column of times, in a table that repeats the pattern `time, value`."""
    layout = table.layout
    # The first rows, since a series with few samples ends early.
    head = [split(line, layout.delimiter) for line in table.body[:_HEAD].split("\n")[:5]]
    found = roles.time_columns(layout.header, head, layout.width)
    found = [index for index in found if roles.holds_values(head, index)]
    strides = set(np.diff(found).tolist())
    if len(strides) != 1 or (stride := strides.pop()) < 2 or found[0] >= stride:
        return {}
    dated = {roles.holds_dates(head, index) for index in found}
    # `Time` and `Run time` are two things; `Time` and `Time.1` are two clocks.
    names = {"".join(filter(str.isalpha, table.name(index))) for index in found}
    if len(dated) > 1 or not (dated.pop() or len(names) == 1):
        return {}
    clocks = {i: clock for clock in found for i in range(clock + 1, clock + stride)}
    return clocks if found[-1] + 1 < layout.width <= found[-1] + stride + 1 else {}


def signal(table: Table, quality: Quality, index: int, t: Array) -> TimedSeries:
    """A column without the rows in which it has no sample."""
    values, bad = quality.read(index, table.column(index))
    cells = table.column(index).cells
    texts = {row: bare(cells[row]).lower() for row in np.flatnonzero(np.isnan(values)).tolist()}
    spelled = set(texts.values())
    blank = next((text for text in _NO_SAMPLE if text in spelled), None)
    logged = np.ones(len(values), bool)
    logged[[row for row, text in texts.items() if text == blank]] = False
    logged |= bad
    return TimedSeries(table.name(index), t[logged], values[logged])


def on_one_clock(
    table: Table,
    measured: list[int],
    timed: list[int],
    quality: Quality,
    values: list[Array],
    t: Array | None,
) -> tuple[list[Array], Array | None, list[int]]:
    """The values, times and time columns: as they are, unless the series have different clocks."""
    clocks = own_clocks(table)
    own = [clocks[index] for index in measured if index in clocks]
    if len(own) == len(measured) and len({*own, *timed}) > 1 and set(timed) <= {*clocks.values()}:
        columns = {index: table.column(index).cells for index in {*own, *timed}}
        if any(cells != columns[own[0]] for cells in columns.values()):
            table.note(f"each series has its own times, in {listed([*map(table.name, own)])}")
            return _aligned(table, measured, quality, [table.times([i]) for i in own], own[:1])

    absent = [np.isnan(column) for column in values]
    if not _have_other_clocks(absent, t):
        return values, t, timed
    rows = np.arange(len(values[0]), dtype=np.float64)
    absent = [~np.isin(rows, signal(table, quality, index, rows).t) for index in measured]
    if not _have_other_clocks(absent, t) or (t is None and len(measured) == 1):
        return values, t, timed
    if t is None:
        timed = table.likely_time
        if not timed:
            cause = "the output and the inputs are mostly in different rows"
            if np.any(absent, axis=0).all():
                raise RtidentError(f"{cause}; give --time, so that they can be aligned")
            table.note(f"{cause}; with --time they would be aligned")
            return values, t, timed
        table.note(f"the times are those of {shown(','.join(map(table.name, timed)))}")
        t = table.times(timed)
    return _aligned(table, measured, quality, [t] * len(measured), timed)


def _aligned(
    table: Table,
    measured: list[int],
    quality: Quality,
    times: list[Array],
    timed: list[int],
) -> tuple[list[Array], Array, list[int]]:
    output, *inputs = (signal(table, quality, i, t) for i, t in zip(measured, times, strict=True))
    t, values = align(output, inputs, table.note)
    if len(t) < len(table):
        table.note(f"left out the rows in which {shown(output.name)} has no sample")
    return values, t, timed


def _have_other_clocks(absent: list[Mask], t: Array | None) -> bool:
    """Whether the empty cells come from joining series, and not from lost samples."""
    if any(map(is_scattered, absent)):
        return True
    if t is None or not absent[0].any():
        return False
    # Rows of other series, between samples of the output that are one period apart.
    own = np.unique(t[~absent[0] & ~np.isnan(t)])
    others = t[absent[0] & ~np.isnan(t)]
    if len(own) < 3 or len(others) < 3:
        return False
    period, regular = period_of(np.diff(own))
    spans = np.diff(own)[np.clip(np.searchsorted(own, others) - 1, 0, len(own) - 2)]
    between = (spans < 1.25 * period) & (own[0] <= others) & (others <= own[-1])
    return regular and between.mean() > 0.5


def is_scattered(absent: Mask) -> bool:
    """Sparse, and in single rows: a sensor that failed leaves long runs instead."""
    if np.count_nonzero(absent) < max(3, _SPARSE * len(absent)) or absent[:-1].all():
        return False
    return bool(absent[1:][~absent[:-1]].mean() > 0.6)
