"""Read a series from a table, as people, instruments and historians save them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import numpy as np

from rtident.errors import RtidentError
from rtident.model.orders import MAX_INPUTS
from rtident.parsing.quoting import shown
from rtident.parsing.times import EARLIEST_EPOCH
from rtident.tables import doubts, wide
from rtident.tables.align import align
from rtident.tables.cells import listed
from rtident.tables.columns import NoSuchColumn, find_column, find_columns, split_flag
from rtident.tables.keys import Keys, find_keys, named_keys
from rtident.tables.long import LongTable
from rtident.tables.quality import Quality, find_statuses
from rtident.tables.table import Array, ReadOptions, Table, blaming

# Times that nobody asked for are used only if this share of them moves on.
_MOSTLY_RISING = 0.95


@dataclass(frozen=True)
class Series:
    """An output and its inputs, row by row. NaN is missing; `t` is Unix seconds."""

    y: Array  # (n,)
    u: Array  # (n, inputs)
    t: Array | None  # (n,)
    output_name: str
    input_names: tuple[str, ...]
    timezone: tzinfo = UTC  # in which times that state no zone were read
    notes: tuple[str, ...] = ()  # what was done to the data, and what is in doubt
    setpoint: Array | None = None  # (n,)


class _Wanted(NamedTuple):
    """The columns or series to read, as the flags name them."""

    output: str
    inputs: str | None
    setpoint: str | None

    @property
    def names(self) -> list[str]:
        return [self.output.strip(), *split_flag(self.inputs), *split_flag(self.setpoint)]


def read_series(
    file: str,
    *,
    output: str,
    inputs: str | None = None,
    setpoint: str | None = None,
    find_time: bool = False,
    **flags: Any,
) -> Series:
    """Read `file`, or standard input for "-". `flags` are the fields of `ReadOptions`.

    `output`, `inputs` and `setpoint` are columns, by name or by number from 1, or the series of a
    long table. `inputs` and `time` list theirs with commas; several time columns are joined. A file
    whose times run from newest to oldest is turned round. With `find_time` and no `time`, an
    unmistakable column of times is used.
    """
    options, wanted = ReadOptions(**flags), _Wanted(output, inputs, setpoint or None)
    with blaming(file):
        table = Table.open(file, [*wanted.names, *split_flag(options.time)], options)
        try:
            measured = [find_column(table.layout, "--output", output)]
            measured += find_columns(table.layout, "--inputs", inputs)
            _check_count(len(measured) - 1)
            if setpoint:
                measured.append(find_column(table.layout, "--setpoint", setpoint))
        except NoSuchColumn:
            if (series := _from_long(table, wanted)) is None:
                raise
            return series
        timed = find_columns(table.layout, "--time", options.time)
        if find_time and not timed and (series := _with_found_time(table, measured, wanted)):
            return series
        return _from_wide(table, measured, wanted, timed)


def _with_found_time(table: Table, measured: list[int], wanted: _Wanted) -> Series | None:
    """None if the times are in any doubt, so that the file is read as if it had none."""
    timed = table.likely_time
    if not timed or set(timed) & set(measured):
        return None
    name = shown(",".join(map(table.name, timed)))
    try:
        series = _from_wide(table.afresh(), measured, wanted, timed)
    except RtidentError as error:
        table.note(f"the times of {name} are not used: {error}")
        return None
    assert series.t is not None
    steps = np.diff(series.t)
    bare_numbers = not (series.t[0] >= EARLIEST_EPOCH or table.states_time_unit(timed))
    counts_rows = bare_numbers and (steps == 1).all()
    if counts_rows or (steps > 0).sum() <= _MOSTLY_RISING * len(steps):
        return None
    unit = ", taken as seconds" if bare_numbers else ""
    note = f"the times are those of {name}{unit}; with --no-time, rows are consecutive samples"
    return replace(series, notes=(note, *series.notes))


def _from_wide(table: Table, measured: list[int], wanted: _Wanted, timed: list[int]) -> Series:
    output = wanted.output
    statuses = find_statuses(table, measured + timed)
    taken = {*measured, *timed, *(status.index for status in statuses)}
    statuses = [status for status in statuses if any(map(status.covers, measured))]
    named = named_keys(table, taken)
    sample = table.sample()
    # A column of row numbers is often called `id`.
    named = [index for index in named if not _counts_rows(sample, index)]
    quick = wide.read_quickly(table, measured, timed, named + [s.index for s in statuses])
    named = [index for index in named if len(table.labels(index)[0]) > 1]

    keys = Keys()
    with suppress(RtidentError):  # a sample may start inside a quoted cell
        keys = find_keys(sample, timed, measured[0], taken)
    if sample is not table and (keys.sure or named):
        keys = find_keys(table, timed, measured[0], taken)
    if keys.sure or (output.strip().isdecimal() and named):
        long = LongTable(table, timed)
        # A number is a series' name before it is a column's.
        if output.strip().isdecimal() and any(output.strip() in m.parts for m in long.members):
            return _from_members(table, long, wanted)
        if keys.sure:
            raise _several_series(table, long, keys, measured[0])
    doubts.note_keys(table, keys.doubtful, measured[0])

    quality = Quality(table, statuses)
    if quick is None:
        values = [quality.read(index, table.column(index))[0] for index in measured]
        t = table.times(timed) if timed else None
    else:
        values, t = quick
        for index, column in zip(measured, values, strict=True):
            column[quality.bad(index, table.name(index), len(column))] = np.nan
    names = [table.name(index) for index in measured]
    _check_values(names, values, "column")
    values, t, timed = wide.on_one_clock(table, measured, timed, quality, values, t)
    if t is None:
        with suppress(RtidentError):
            doubts.note_unused_times(table, sample)
    else:
        if doubts.is_newest_first(t):
            values, t = [column[::-1] for column in values], t[::-1]
            table.note("the rows run from newest to oldest, and were turned round")
        doubts.note_times(table, t, values)
    return _series(table, wanted, names, values, t, timed)


def _counts_rows(sample: Table, index: int) -> bool:
    with suppress(RtidentError):
        return len(sample.labels(index)[0]) == len(sample)
    return False


def _several_series(table: Table, long: LongTable, keys: Keys, output: int) -> RtidentError:
    members = [member for member in long.members if member.index == output] or long.members
    cause = (
        f"column {shown(table.name(output))} holds several series, told apart by "
        f"{listed([table.name(index) for index in keys.sure])}"
    )
    if not members:
        label = table.labels(keys.sure[0])[0][0]
        label = f"{table.name(keys.sure[0])}={label}" if label.isdecimal() else label
        return RtidentError(
            f"{cause}; name one, as in --output {label + '/' + table.name(output)!r}"
        )
    names = listed([member.name for member in members])
    return RtidentError(f"{cause}; give --output and --inputs their names: {names}")


def _from_long(table: Table, wanted: _Wanted) -> Series | None:
    """None if the table has no series by name."""
    timed = find_columns(table.layout, "--time", table.options.time)
    try:
        long = LongTable(table, timed, [*wanted.names, wanted.inputs or "", wanted.setpoint or ""])
    except RtidentError:
        if named_keys(table, ()):
            raise
        return None  # the name that was not found is the first thing to mend
    return _from_members(table, long, wanted) if long.members else None


def _from_members(table: Table, long: LongTable, wanted: _Wanted) -> Series:
    first, inputs = long.find("--output", wanted.output), wanted.inputs
    whole = inputs and any(member.name == inputs.strip() for member in long.members)
    asked = [inputs] if inputs and whole else split_flag(inputs)
    _check_count(len(asked))
    members = [first, *(long.find("--inputs", name, first) for name in asked)]
    if wanted.setpoint:
        members.append(long.find("--setpoint", wanted.setpoint, first))
    names = [member.name for member in members]
    keys = listed([table.name(index) for index in long.keys])
    times = shown(",".join(map(table.name, long.timed)))
    table.note(
        f"read {listed(names)} of {len(long.members)} series named by {keys}"
        + (f", with the times of {times}" if long.timed else "")
    )
    for index in long.doubtful:
        table.note(f"column {shown(table.name(index))} may split them further, and is not used")
    if long.timed:
        signals = [long.signal(member) for member in members]
        _check_values(names, [signal.values for signal in signals], "series")
        t, values = align(signals[0], signals[1:], table.note)
        return _series(table, wanted, names, values, t, long.timed)
    if any(member.rows is not first.rows for member in members):
        raise RtidentError(
            "its series are in different rows; give --time, so that they can be aligned"
        )
    values = [long.values(member) for member in members]
    _check_values(names, values, "series")
    return _series(table, wanted, names, values, None, [])


def _check_count(inputs: int) -> None:
    if inputs > MAX_INPUTS:
        raise RtidentError(f"--inputs has {inputs} columns; give up to {MAX_INPUTS}")


def _check_values(names: Sequence[str], values: Sequence[Array], kind: str) -> None:
    for name, column in zip(names, values, strict=True):
        if np.isnan(column).all():
            raise RtidentError(f"{kind} {shown(name)} has no values; choose another")


def _series(
    table: Table,
    wanted: _Wanted,
    names: list[str],
    values: list[Array],
    t: Array | None,
    timed: list[int],
) -> Series:
    for name, column in zip(names, values, strict=True):
        doubts.note_sentinels(table, name, column)
    setpoint = None
    if wanted.setpoint:
        setpoint, values, names = values[-1], values[:-1], names[:-1]
    return Series(
        y=np.ascontiguousarray(values[0]),
        u=np.column_stack(values[1:]) if values[1:] else np.empty((len(values[0]), 0)),
        t=None if t is None else np.ascontiguousarray(t),
        output_name=names[0],
        input_names=tuple(names[1:]),
        timezone=table.zone(timed),
        notes=tuple(table.notes),
        setpoint=setpoint,
    )
