"""A column of numbers, with either decimal mark, digit groups, units and missing values."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtident.parsing.quality import is_fault
from rtident.parsing.quoting import shown
from rtident.parsing.units import Unit, converted, convertible, unit_of
from rtident.parsing.values import STATES
from rtident.tables.cells import MISSING, Column, bare, counted, listed

_PARTS = re.compile(
    r"(?P<sign>[+-]?)(?P<before>[$€£¥]?) ?(?P<inner>-?)"
    r"(?P<digits>[0-9.,](?:[0-9.,]|[ '](?=[0-9]))*+)(?:[eEdD](?P<exponent>[+-]?[0-9]++))?"
    r"(?P<minus>-?) ?(?P<unit>(?:[%°$€£¥]|[^\W\d_])[^\s0-9]{0,7}[23]?)?"
)
_GROUPS = r"[1-9][0-9]{0,2}(?:G[0-9]{2})*(?:G[0-9]{3})+"
# For each decimal mark, the digits that may be written with it.
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]+|{_GROUPS.replace('G', groups)})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    )
    for mark, groups in ((".", "[, ']"), (",", "[. ']"))
}
_UNGROUP = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans("−–’", "--'")
# Among readings these mean zero. Other states, such as a thermocouple's OPEN, mean no reading.
_ZERO_WORDS = ("off", "closed", "close")


@dataclass(frozen=True)
class Spelling:
    """How a file writes its numbers."""

    decimal: str | None  # as the user gave it
    likely: str | None  # for a column that does not show its own
    words: frozenset[str]  # that mark a missing value, in lower case
    numbers: tuple[float, ...]  # that mark one

    @classmethod
    def of(
        cls, cells: Iterable[str], delimiter: str, decimal: str | None, missing: Sequence[str]
    ) -> "Spelling":
        """`cells` come from all of the file's columns."""
        marks = {_mark(parts["digits"]) for cell in cells if (parts := _parts(cell))} - {None}
        # Semicolons come with decimal commas, where 1.234 is a thousand and more.
        usual = None if delimiter == ";" else "."
        likely = marks.pop() if len(marks) == 1 else usual
        markers = {marker.strip().lower() for marker in missing}
        numbers = []
        for marker in markers:
            if (parts := _parts(marker)) and not parts["unit"]:
                mark = _mark(parts["digits"]) or decimal or likely or "."
                if _DIGITS[mark].fullmatch(parts["digits"]):
                    numbers.append(_value(parts, mark))
        return cls(decimal, likely, MISSING | markers, tuple(numbers))

    def masked(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        missing = np.isinf(values)
        for marker in self.numbers:
            missing |= values == marker
        return np.where(missing, np.nan, values)

    @property
    def plain(self) -> bool:
        """Whether whatever float() takes may be taken as it is."""
        return (self.decimal or self.likely) == "."


def read_numbers(
    column: Column, spelling: Spelling, note: Callable[[str], None]
) -> NDArray[np.float64]:
    cells = column.cells
    joined = "\0".join(cells)
    commas = (spelling.decimal or spelling.likely) == "," and "." not in joined
    if (spelling.plain or commas) and "_" not in joined:
        plain = joined.replace(",", ".").split("\0") if commas else cells
        with suppress(ValueError):
            return spelling.masked(np.array([float(cell or "nan") for cell in plain]))

    # Each different cell is read once, and blamed on the first row that has it.
    rows = {cell: row for row, cell in reversed(list(enumerate(cells)))}
    values: dict[str, float] = {}
    numbers: dict[int, re.Match[str]] = {}
    states: dict[str, str] = {}
    faults: list[str] = []
    unknown: list[int] = []
    for row in sorted(rows.values()):
        word = bare(cells[row]).lower()
        if word in spelling.words:
            values[cells[row]] = math.nan
        elif word in STATES:
            values[cells[row]] = STATES[word]
            states[cells[row]] = word
        elif parts := _parts(cells[row]):
            numbers[row] = parts
        elif is_fault(word):
            faults.append(cells[row])
        else:
            unknown.append(row)
    if unknown:
        raise _not_a_number(column, *unknown)
    common = _common_unit(column, numbers, note)
    mark = spelling.decimal or _column_mark(column, numbers, spelling.likely)
    for row, parts in numbers.items():
        if not _DIGITS[mark].fullmatch(parts["digits"]):
            if _mark(parts["digits"]) is None:
                raise _not_a_number(column, row)
            raise column.fault(
                row, f"does not fit the decimal mark {mark!r}; mend it, or set --decimal"
            )
        values[cells[row]] = _value(parts, mark)
        if common:
            values[cells[row]] = converted(values[cells[row]], unit_of(parts["unit"]), common)
    zeros = []
    if states and {values[cells[row]] for row in numbers} - {0.0, 1.0, *spelling.numbers}:
        zeros = [cell for cell, word in states.items() if word in _ZERO_WORDS]
        faults += [cell for cell in states if cell not in zeros]
    values |= dict.fromkeys(faults, math.nan)
    for found, reading in ((faults, "missing"), (zeros, "0")):
        if found:
            count = counted(sum(map(set(found).__contains__, cells)), "row")
            words = listed([bare(cell) for cell in found])
            note(f"{shown(column.name)} is {reading} in {count} where it says {words}")
    return spelling.masked(np.array([values[cell] for cell in cells]))


def is_number(cell: str) -> bool:
    parts = _parts(cell)
    if parts is None or parts["unit"]:
        return False
    return any(digits.fullmatch(parts["digits"]) for digits in _DIGITS.values())


def _parts(cell: str) -> re.Match[str] | None:
    cell = bare(cell)
    if not cell.isascii():
        # Superscripts would turn into digits, and 10² into 102.
        cell = re.sub("(?<=[0-9])[²³¹⁰-⁹]", "^", cell)
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]  # as accountants write it
    return _PARTS.fullmatch(cell)


def _mark(digits: str) -> str | None:
    """The decimal mark that these digits prove, if only one fits."""
    point, comma = _DIGITS["."].fullmatch(digits), _DIGITS[","].fullmatch(digits)
    if bool(point) == bool(comma):
        return None
    return "." if point else ","


def _column_mark(column: Column, numbers: dict[int, re.Match[str]], likely: str | None) -> str:
    for parts in numbers.values():
        if mark := _mark(parts["digits"]):
            return mark
    for row, parts in numbers.items():
        digits = parts["digits"]
        doubtful = "," in digits if likely == "." else likely is None and not digits.isdigit()
        if doubtful and set(digits) & set(".,") and _DIGITS["."].fullmatch(digits):
            raise column.fault(
                row, "may have a decimal mark or a thousands mark; give --decimal . or --decimal ,"
            )
    return likely or "."


def _common_unit(
    column: Column, numbers: dict[int, re.Match[str]], note: Callable[[str], None]
) -> Unit | None:
    """If it has several: the first, with the largest prefix that it comes with."""
    units = {row: parts["before"] + (parts["unit"] or "") for row, parts in numbers.items()}
    spelled = list(dict.fromkeys(units.values()))
    if len(spelled) < 2:
        return None
    first = unit_of(spelled[0])
    if all(convertible(first, unit_of(text)) for text in spelled):
        alike = (text for text in spelled if unit_of(text).base == first.base)
        common = max(alike, key=lambda text: unit_of(text).scale)
        note(f"{shown(column.name)} is written in {listed(spelled)}, and read in {common!r}")
        return unit_of(common)
    usual = "" if "" in spelled else spelled[0]
    row = next(row for row, unit in units.items() if unit != usual)
    if not usual:
        raise _not_a_number(column, row)
    raise column.fault(row, f"is not in {usual!r} as the others are; use one unit")


def _value(parts: re.Match[str], mark: str) -> float:
    exponent = parts["exponent"] or "0"
    value = float(f"{parts['digits'].translate(_UNGROUP[mark])}e{exponent}")
    return -value if "-" in (parts["sign"], parts["inner"], parts["minus"]) else value


def _not_a_number(column: Column, row: int, *others: int) -> Exception:
    more = listed([column.cells[other].strip()[:40] for other in others], 5)
    return column.fault(
        row,
        f"is not a number{f', nor is {more}' if others else ''}; "
        "if it marks a missing value, name it with --missing",
    )
