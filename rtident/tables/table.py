"""An opened table, whose columns are read as numbers, times or labels when they are asked for."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtident.errors import RtidentError
from rtident.parsing.dates import DATE_ORDERS
from rtident.parsing.quoting import shown
from rtident.parsing.zones import stated_zone, zone
from rtident.tables import roles
from rtident.tables.cells import Column, bare, counted, label
from rtident.tables.clean import distinct, plain_dates
from rtident.tables.columns import column_name
from rtident.tables.counts import stated_unit, to_seconds
from rtident.tables.dates import joined, proven_order, read_dates
from rtident.tables.formats.load import load
from rtident.tables.formats.sheet import DELIMITER, SheetRequest
from rtident.tables.layout import Layout, find_layout, headed_layout
from rtident.tables.numbers import Spelling, is_number, read_numbers
from rtident.tables.rows import read_rows

Array = NDArray[np.float64]
Rows = NDArray[np.intp]

# A large file is judged by this many pieces of this many characters, spread evenly over it.
_PIECES, _PIECE = 24, 2048
_LABVIEW_HEADER = re.compile(
    r"(?m)^(?:LabVIEW Measurement|Channels)\b(?:.*\n){1,40}?\*\*\*End_of_H.*"
)


@dataclass(frozen=True)
class ReadOptions:
    """The flags that say how to read a file."""

    time: str | None = None
    missing: Sequence[str] | None = None
    good: Sequence[str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise RtidentError(f"--decimal is {self.decimal!r}; give . or ,")
        if self.date_order is not None and self.date_order.lower() not in DATE_ORDERS:
            raise RtidentError(f"--date-order is {self.date_order!r}; give dmy, mdy or ymd")
        if self.timezone is not None:
            zone(self.timezone)


@dataclass
class Table:
    body: str  # the text from the first row of data on
    layout: Layout
    spelling: Spelling
    options: ReadOptions
    notes: list[str] = field(default_factory=list)  # what was done to the data, for the user
    clean_labels: dict[int, NDArray[np.bytes_]] = field(default_factory=dict)  # from the short cut
    _columns: dict[int, Column] = field(default_factory=dict)
    _orders: dict[tuple[int, ...], str] = field(default_factory=dict)

    @classmethod
    def open(cls, file: str, names: Sequence[str], options: ReadOptions) -> "Table":
        """`names` are the columns or series that will be asked for."""
        document = load(file, options.encoding, SheetRequest(names, options.sheet, options.decimal))
        text, decimal = document.text, "." if document.headed else options.decimal
        if text.startswith("LabVIEW Measurement"):
            # Each segment has settings in the columns of its data. Their lines stay, as comments.
            text = _LABVIEW_HEADER.sub(lambda found: "#" + "\n#" * found[0].count("\n"), text)
        if document.headed:
            layout = headed_layout(text, DELIMITER)
        else:
            layout = find_layout(text, names, decimal, document.delimiter)
        cells = (cell for row in layout.typical for cell in row)
        spelling = Spelling.of(cells, layout.delimiter, decimal, options.missing or ())
        body = "".join(text.split("\n", layout.start)[layout.start :])
        table = cls(body, layout, spelling, options, document.notes)
        if layout.settings:
            table.note(f"skipped {counted(layout.settings, 'row')} of settings under the header")
        return table

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def afresh(self) -> "Table":
        """A copy for an attempt to read it that may be given up, along with its notes."""
        return Table(self.body, self.layout, self.spelling, self.options, [*self.notes])

    def name(self, index: int) -> str:
        return column_name(self.layout, index)

    def sample(self) -> "Table":
        """Runs of rows from all over a large table; a small one is its own sample."""
        body = self.body
        if len(body) <= 2 * _PIECES * _PIECE:
            return self
        pieces = []
        for at in np.linspace(0, len(body) - _PIECE, _PIECES).astype(int):
            end = body.find("\n", at + _PIECE) + 1 or len(body)
            start = (body.find("\n", at) + 1 or end) if at else 0  # of the next whole line
            pieces.append(body[start:end])
        return Table("".join(pieces), self.layout, self.spelling, self.options)

    @cached_property
    def time_columns(self) -> list[int]:
        return roles.time_columns(self.layout.header, self.layout.typical, self.layout.width)

    @cached_property
    def likely_time(self) -> list[int]:
        layout = self.layout
        if layout.under and layout.under[0][0] in ("Sequence", "Second", "second"):
            return [0]  # an oscilloscope's `X`
        return roles.likely_time(layout.header, layout.typical, layout.width)

    @cached_property
    def _rows(self) -> tuple[list[tuple[str, ...]], list[int]]:
        return read_rows(self.body, self.layout, bool(self.options.time), self.note)

    def __len__(self) -> int:
        return len(self._rows[0])

    def column(self, index: int) -> Column:
        if index not in self._columns:
            rows, lines = self._rows
            self._columns[index] = Column(self.name(index), [row[index] for row in rows], lines)
        return self._columns[index]

    def labels(self, index: int) -> tuple[list[str], Rows]:
        """A column's different texts in order of appearance, and which of them each row has."""
        if index in self.clean_labels:
            texts, codes = distinct(self.clean_labels[index])
        else:
            cells = self.column(index).cells
            places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
            texts, codes = list(places), np.fromiter(map(places.__getitem__, cells), np.intp)
        found: dict[str, int] = {}
        merged = np.array([found.setdefault(label(text), len(found)) for text in texts], np.intp)
        return list(found), codes if len(found) == len(texts) else merged[codes]

    def numbers(self, column: Column) -> Array:
        return read_numbers(column, self.spelling, self.note)

    def zone(self, timed: Sequence[int]) -> tzinfo:
        """The zone of times that state none: the flag's, else the header's, else UTC."""
        if self.options.timezone is not None:
            return zone(self.options.timezone)
        under = [row[i] for row in self.layout.under for i in timed if i < len(row)]
        stated = timed and stated_zone([*map(self.name, timed), *under], self.layout.above)
        if not stated:
            return UTC
        text, meaning = stated
        if meaning is None:
            self.note(f"the zone {shown(text)} is ambiguous, so UTC is used; give --timezone")
        elif meaning is not UTC:
            self.note(f"times are in the header's zone, {shown(text)}; --timezone overrides it")
        return meaning or UTC

    def states_time_unit(self, timed: Sequence[int]) -> bool:
        first = timed[0]
        return roles.holds_dates(self.layout.typical, first) or bool(stated_unit(self.name(first)))

    def seconds(self, timed: Sequence[int], counts: Array) -> Array:
        """Times from a column of plain numbers."""
        name = self.name(timed[0])
        # An oscilloscope numbers its samples, and gives their start and spacing in the header.
        settings = dict(zip(self.layout.header, next(iter(self.layout.under), ()), strict=False))
        if timed[0] == 0 and settings.get(name) == "Sequence":
            try:
                return float(settings["Start"]) + counts * float(settings["Increment"])
            except (KeyError, ValueError):
                pass
        return to_seconds(name, counts, self.zone(timed))

    def times(self, timed: Sequence[int], rows: Rows | None = None) -> Array:
        """Unix seconds. `rows` are those of one series, which has its own midnights and hours."""
        time = joined([self.column(index).part(rows) for index in timed])
        words = self.spelling.words
        first = next((cell for cell in time.cells if bare(cell).lower() not in words), "")
        if len(timed) == 1 and is_number(first):
            # A marker such as 0 or -1 is for readings; as a time it is a real one.
            unmarked = replace(self.spelling, words=words - {first}, numbers=())
            return self.seconds(timed, read_numbers(time, unmarked, self.note))
        local = self.zone(timed)
        if local is UTC and (seconds := plain_dates(time.cells)) is not None:
            return seconds
        order = self.options.date_order
        if order is None and rows is not None:
            # One series may lack the day that proves the order for all.
            if (key := tuple(timed)) not in self._orders:
                self._orders[key] = proven_order(joined([self.column(i) for i in timed]), words)
            order = self._orders[key]
        return read_dates(time, words, order and order.lower(), local)

    def rough_times(self, timed: Sequence[int]) -> Array | None:
        """Times that are good enough to judge the order of the rows by, if there are any."""
        for order in (self.options.date_order, "dmy") if timed else ():
            options = replace(self.options, date_order=order, timezone="UTC")
            quiet = replace(self, options=options, notes=[])
            quiet._rows = self._rows
            try:
                return quiet.times(timed)
            except RtidentError:
                continue
        return None


@contextmanager
def blaming(file: str) -> Iterator[None]:
    """Puts the file's name before any refusal."""
    try:
        yield
    except RtidentError as error:
        name = "standard input" if file == "-" else file if file.isprintable() else repr(file)
        raise RtidentError(f"{name}: {error}") from None
