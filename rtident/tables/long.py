"""A long table: a row for each series and time, with columns that name the series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtident.errors import RtidentError
from rtident.parsing.quoting import shown
from rtident.tables import roles
from rtident.tables.align import TimedSeries
from rtident.tables.cells import Column, counted, folded, is_value, listed, without_unit
from rtident.tables.keys import candidates, find_keys, split
from rtident.tables.quality import Quality, find_statuses
from rtident.tables.table import Array, Rows, Table

# More names than this are not a historian's tags but a column of serial numbers.
MAX_SERIES = 100_000
# What may stand between the parts of a name, as in tank/temp or tank.temp.
_JOINS = "/.: "


@dataclass(frozen=True)
class LongSeries:
    """One series of a long table."""

    name: str
    parts: tuple[str, ...]  # the labels that its rows share, by which it can also be asked for
    rows: Rows
    index: int  # of the column with its values
    main: bool  # whether its labels alone mean this column


class LongTable:
    def __init__(self, table: Table, timed: Sequence[int], wanted: Sequence[str] = ()) -> None:
        """A column that holds one of the `wanted` names is a key, even without other evidence."""
        self._table = table
        self.timed = list(timed or table.likely_time)
        statuses = find_statuses(table)
        self._quality = Quality(table, statuses)
        taken = {*self.timed, *table.time_columns, *(status.index for status in statuses)}
        self._labelled = candidates(table, taken)
        fields = [i for i in range(table.layout.width) if i not in taken]
        fields = [i for i in fields if self._labelled.get(i) in (None, "integer")]
        if any(roles.names_value(table.name(index)) for index in fields):
            fields = [index for index in fields if not _counts(table, index)]
        typical = table.layout.typical
        likeliest = max(
            fields,
            default=None,
            key=lambda i: (
                roles.names_value(table.name(i)),
                roles.holds_values(typical, i),
                i not in self._labelled,
                i,
            ),
        )
        self.keys: list[int] = []
        self.doubtful: list[int] = []
        self.members: list[LongSeries] = []
        if likeliest is not None:
            found = find_keys(table, self.timed, likeliest, taken)
            self._labelled.pop(likeliest, None)
            self._labels = {index: table.labels(index) for index in self._labelled}
            self.doubtful = found.doubtful
            groups = self._group(found.sure, wanted)
            self.doubtful = [index for index in found.doubtful if index not in self.keys]
            if self.keys:
                self._list(groups, [index for index in fields if index not in self.keys])

    def _group(self, sure: list[int], wanted: Sequence[str]) -> Rows:
        groups = np.zeros(len(self._table), np.intp)
        for index in (*sure, *self._labelled):
            labels, codes = self._labels[index]
            if index in sure or (index not in self.keys and self._is_asked(index, labels, wanted)):
                finer = split(groups, codes)
                if finer.max() > groups.max() or not self.keys:
                    self.keys.append(index)
                    groups = finer
        if groups.max() >= MAX_SERIES:
            raise RtidentError(f"has more than {MAX_SERIES:,} series; export fewer")
        return groups

    def _is_asked(self, index: int, labels: list[str], wanted: Sequence[str]) -> bool:
        spelled = {folded(self._part(index, label)) for label in labels}
        if self._labelled[index] == "named" or index in self.doubtful:
            spelled |= set(map(folded, labels))
        names = [folded(name) for name in wanted]
        return any({name, *re.split("/", name)} & spelled - {""} for name in names)

    def _part(self, index: int, label: str) -> str:
        """A bare number would be taken for a column's."""
        return f"{self._table.name(index)}={label}" if label.isdecimal() else label

    def _list(self, groups: Rows, fields: list[int]) -> None:
        table = self._table
        order = np.argsort(groups, kind="stable")
        together = np.diff(groups[order]) == 0
        starts = np.flatnonzero(~together) + 1
        # Columns that never change within a series describe it, as a unit or a location does.
        fixed = [
            index
            for index, (_, codes) in self._labels.items()
            if index not in self.keys and not np.diff(codes[order])[together].any()
        ]
        fields = [index for index in fields if index not in fixed]
        for rows in sorted(np.split(order, starts), key=lambda rows: rows[0]):
            labels = {i: self._labels[i][0][self._labels[i][1][rows[0]]] for i in self.keys + fixed}
            name = "/".join(self._part(i, labels[i]) for i in self.keys if labels[i])
            filled = [i for i in fields if any(table.column(i).cells[row].strip() for row in rows)]
            if not name:
                self._leave_out(rows, filled)
                continue
            parts = [self._part(index, label) for index, label in labels.items()]
            parts += [labels[i] for i in self.keys if labels[i].isdecimal()]
            named = [i for i in filled if roles.names_value(table.name(i))]
            filled = [
                index
                for index in filled
                if index in named or any(is_value(table.column(index).cells[row]) for row in rows)
            ]
            main = next((columns for columns in (named, filled) if len(columns) == 1), [])
            for index in filled:
                full = name if index in main else f"{name}/{table.name(index)}"
                spelled = (*parts, table.name(index), without_unit(table.name(index)))
                own = tuple(folded(part) for part in spelled if part)
                self.members.append(LongSeries(full, own, rows, index, index in main))

    def _leave_out(self, rows: Rows, filled: list[int]) -> None:
        key = self._table.column(self.keys[0])
        if filled and len(rows) * 2 > len(self._table):
            raise key.fault(rows[0], "names no series, as in most rows; fill in each row's name")
        if filled:
            self._table.note(f"left out {counted(len(rows), 'row')} with no {shown(key.name)}")

    def find(self, flag: str, name: str, beside: LongSeries | None = None) -> LongSeries:
        """`beside` is the output, whose other columns an input may name without its labels."""
        key = folded(name)
        alike = [m for m in self.members if key in (folded(m.name), without_unit(m.name))]
        found = [member for member in alike if member.name == name.strip()]
        found = found or alike
        if not found:
            found = [member for member in self.members if _spells(key, member.parts)]
            own = [m for m in found if beside and m.rows is beside.rows and m is not beside]
            by_column = any(key in member.parts[-2:] for member in found)
            found = (own if by_column else [m for m in found if m.main]) or found
        if len(found) == 1:
            self._note_misspellings(found[0])
            return found[0]
        names = listed([member.name for member in found or self.members])
        cause = f"{shown(name)} fits several series" if found else f"has no series {shown(name)}"
        raise RtidentError(f"{cause}; give {flag} one of {names}")

    def _note_misspellings(self, member: LongSeries) -> None:
        """Another case, or a stray row or two with more around the name, may be the same series."""
        key = folded(member.name)
        others = [
            other.name
            for other in self.members
            if other.rows is not member.rows
            and (key == folded(other.name) or (len(other.rows) < 3 and key in folded(other.name)))
        ]
        if others:
            self._table.note(f"{shown(member.name)} is read without the rows of {listed(others)}")

    def values(self, member: LongSeries) -> Array:
        table = self._table
        column = table.column(member.index).part(member.rows)
        cells = column.cells
        for index in range(table.layout.width):
            if roles.names_unit(table.name(index)) and index != member.index:
                units = table.column(index).part(member.rows).cells
                if len({unit.strip() for unit in units} - {""}) > 1:
                    pairs = zip(cells, units, strict=True)
                    cells = [f"{cell} {unit}" if is_value(cell) else cell for cell, unit in pairs]
        named = Column(member.name, cells, column.lines)
        return self._quality.read(member.index, named, member.rows)[0]

    def signal(self, member: LongSeries) -> TimedSeries:
        t = self._table.times(self.timed, member.rows)
        on_change = "changed" in roles.words(self._table.name(self.timed[0]))
        return TimedSeries(member.name, t, self.values(member), on_change)


def _counts(table: Table, index: int) -> bool:
    """`min` is the minute only if it holds whole numbers, and has no `max` beside it."""
    whole = all(map(str.isdigit, roles.cells_of(table.layout.typical, index)))
    beside_max = "max" in map(folded, table.layout.header) and folded(table.name(index)) == "min"
    return roles.names_counter(table.name(index)) and whole and not beside_max


def _spells(name: str, parts: tuple[str, ...]) -> bool:
    """Whether the name is some of the parts, in any order."""
    return name in parts or any(
        name.startswith(part)
        and name[len(part)] in _JOINS
        and _spells(name[len(part) + 1 :], tuple(other for other in parts if other != part))
        for part in dict.fromkeys(parts)
    )
