"""What a file holds: its series or columns, with their periods, ranges and missing values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rtident.errors import RtidentError
from rtident.model.sampling import period_of
from rtident.tables import doubts, wide
from rtident.tables.align import TimedSeries
from rtident.tables.cells import is_value
from rtident.tables.columns import find_columns, split_flag
from rtident.tables.long import LongTable
from rtident.tables.quality import Quality, find_statuses
from rtident.tables.table import Array, ReadOptions, Table, blaming


@dataclass(frozen=True)
class Entry:
    name: str
    kind: str  # number, time, status, text or empty
    samples: int
    missing: int | None = None  # of the samples, with those marked bad
    min: float | None = None
    max: float | None = None
    period: float | None = None  # seconds
    regular: bool | None = None
    start: float | None = None  # Unix seconds
    end: float | None = None
    problem: str | None = None  # why it cannot be read as numbers


@dataclass(frozen=True)
class Contents:
    layout: str  # wide: a column for each series; long: a row for each series and time
    rows: int
    time: list[str]  # the columns that the periods come from
    keys: list[str]  # the columns that name the series of a long table
    timezone: str
    series: list[Entry]
    notes: list[str]


def list_contents(file: str, **flags: Any) -> Contents:
    """`flags` are the fields of `ReadOptions`. Without `time`, the likeliest column is used."""
    options = ReadOptions(**flags)
    with blaming(file):
        table = Table.open(file, split_flag(options.time), options)
        given = find_columns(table.layout, "--time", options.time)
        long = LongTable(table, given)
        timed, t = long.timed, None
        try:
            t = table.times(timed) if timed else None
        except RtidentError as error:
            if given:
                raise
            table.note(f"the periods are unknown: {error}")
            timed = []
        if long.members:
            entries = [
                _entry(
                    table,
                    member.name,
                    len(member.rows),
                    partial(long.signal, member) if timed else partial(long.values, member),
                )
                for member in long.members
            ]
        else:
            entries = _columns(table, timed, t)
            numeric = [i for i, entry in enumerate(entries) if entry.kind == "number"]
            if readings := [index for index in numeric if index not in long.doubtful]:
                doubts.note_keys(table, long.doubtful, readings[-1])
            if t is not None:
                doubts.note_times(table, t[::-1] if doubts.is_newest_first(t) else t)
        return Contents(
            layout="long" if long.members else "wide",
            rows=len(table),
            time=[table.name(index) for index in timed],
            keys=[table.name(index) for index in long.keys],
            timezone=str(table.zone(timed)),
            series=entries,
            notes=table.notes,
        )


def _columns(table: Table, timed: list[int], t: Array | None) -> list[Entry]:
    statuses = find_statuses(table, timed)
    quality = Quality(table, statuses)
    clocks = wide.own_clocks(table)

    def read(index: int) -> TimedSeries | Array:
        values = quality.read(index, table.column(index))[0]
        if t is None:
            return values
        if index in clocks:
            return wide.signal(table, quality, index, table.times([clocks[index]]))
        if wide.is_scattered(np.isnan(values)):
            return wide.signal(table, quality, index, t)
        return TimedSeries(table.name(index), t, values)

    entries = []
    for index in range(table.layout.width):
        name, cells = table.name(index), table.column(index).cells
        filled = sum(bool(cell.strip()) for cell in cells)
        if index in timed or index in clocks.values():
            entries.append(Entry(name, "time", len(table), len(table) - filled))
        elif any(status.index == index for status in statuses):
            entries.append(Entry(name, "status", len(table), len(table) - filled))
        elif not filled:
            entries.append(Entry(name, "empty", len(table), len(table)))
        elif not any(map(is_value, cells)):
            entries.append(Entry(name, "text", len(table), len(table) - filled))
        else:
            entry = _entry(table, name, len(table), partial(read, index))
            dates = entry.problem and index in table.time_columns
            entries.append(replace(entry, kind="time", problem=None) if dates else entry)
    return entries


def _entry(table: Table, name: str, rows: int, read: Callable[[], TimedSeries | Array]) -> Entry:
    try:
        found = read()
    except RtidentError as error:
        return Entry(name, "text", rows, problem=str(error))
    values = found.values if isinstance(found, TimedSeries) else found
    known = values[~np.isnan(values)]
    entry = Entry(name, "number", len(values), len(values) - len(known))
    if known.size:
        doubts.note_sentinels(table, name, known)
        entry = replace(entry, min=float(known.min()), max=float(known.max()))
    return _timed(entry, found.t) if isinstance(found, TimedSeries) else entry


def _timed(entry: Entry, t: Array) -> Entry:
    times = np.unique(t[np.isfinite(t)])
    if len(times) > 1:
        period, regular = period_of(np.diff(times))
        entry = replace(entry, period=float(f"{period:.9g}"), regular=regular)
    return replace(entry, start=float(times[0]), end=float(times[-1])) if times.size else entry
