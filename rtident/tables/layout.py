"""A table's delimiter, its header and its first row of data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from rtident.errors import RtidentError
from rtident.tables.cells import is_moment, is_value
from rtident.tables.delimiter import find_delimiter, is_comment, split
from rtident.tables.header import after_units, header_by_shape, header_cells, named_header
from rtident.tables.roles import cells_of, holds_dates, holds_values, names_time

# Instruments write up to a few hundred lines of settings above their data.
_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 1_000_000
# Enough rows to tell what kind of cells a column has.
_TYPICAL_ROWS = 30
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str]  # empty when the file has none
    start: int  # lines above the first row of data
    width: int
    typical: list[list[str]]  # some rows of data
    above: list[str]  # the lines before the first row of data, without the header
    under: list[list[str]]  # the rows between the header and the data
    settings: int  # how many of those hold numbers
    indexed: bool  # the first column is a time or a count, so a word there labels a setting


def find_layout(
    text: str, wanted: Sequence[str], decimal: str | None, delimiter: str | None = None
) -> Layout:
    """`wanted` are the columns or series asked for: the line that has them is the header."""
    lines = _unwrapped(text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES])
    filled = [line for line in lines if line.strip(" \t,;|") and not is_comment(line)]
    if not filled:
        raise RtidentError("is empty; it needs a row for each sample")
    if filled[0].lstrip().startswith(('{"', "[{", "<")) and not any(map(is_value, filled[-1:])):
        raise RtidentError("holds JSON or markup, not a table; convert it to CSV")
    body = [line for line in filled if any(map(str.isdigit, line))] or filled
    body = body[len(body) // 3 :][-_TYPICAL_ROWS:]
    names = [name for name in wanted if not name.isdecimal()]
    declared = _DECLARED.fullmatch(lines[0])
    delimiter = delimiter or (
        declared[1] if declared else find_delimiter(filled, body, wanted, decimal)
    )

    typical = [split(line, delimiter) for line in body]
    typical = [row for row in typical if any(map(is_value, row))] or typical
    width = Counter(map(len, typical)).most_common(1)[0][0]
    rows = [split(line, delimiter) for line in lines[: lines.index(body[-1]) + _TYPICAL_ROWS]]
    # In a table of two or three lines, the first of the typical rows may be the header.
    numeric = [index for index in range(width) if holds_values(typical[1:] or typical, index)]
    at = named_header(lines[: len(rows)], delimiter, width, names, numeric)
    if at is None:
        at, start = header_by_shape(lines, rows, typical, width)
    else:
        start = at + 1
    header = [] if at is None else header_cells(lines[at], delimiter, width)
    indexed = width > 1 and _is_index(header[0] if header else "", typical)
    if at is not None:
        start = after_units(lines, rows, start, width, numeric, indexed)
        # The first row of data may open with a quoted cell that holds a line break.
        odd_quotes = [line.count('"') % 2 == 1 for line in lines[start - 1 : start + 1]]
        if start - 1 > at and odd_quotes == [True, True]:
            start -= 1
    if at is not None and is_comment(lines[at]) and len(header) != width and not names:
        header = []
    if len(header) == width - 1 and delimiter != "," and _has_row_names(typical):
        header.insert(0, "")
    if header and start < len(rows):
        _name_pairs(header, rows[start])
    above = [line for index, line in enumerate(lines[:start]) if index != at]
    between = range(start if at is None else at + 1, min(start, len(rows)))
    under = [rows[i] for i in between if any(rows[i]) and not is_comment(lines[i])]
    settings = sum(any(map(is_value, row)) for row in under)
    width = len(header) or width
    return Layout(delimiter, header, start, width, typical, above, under, settings, indexed)


def headed_layout(text: str, delimiter: str) -> Layout:
    """For a format that leaves nothing to find: a line of names, and the data."""
    header, *lines = text[:_SAMPLE_CHARACTERS].rstrip("\n").split("\n")[:_SAMPLE_LINES]
    names = split(header, delimiter)
    typical = [split(line, delimiter) for line in lines[len(lines) // 3 :][-_TYPICAL_ROWS:]]
    return Layout(delimiter, names, 1, len(names), typical or [names], [], [], 0, False)


def _name_pairs(header: list[str], first: list[str]) -> None:
    """A historian's add-in writes a tag's name over its times, and nothing over its values."""
    tags, blanks = header[::2], header[1::2]
    paired = len(tags) == len(blanks) > 1 and all(tags) and not any(blanks)
    if paired and all(map(is_moment, first[::2])) and not any(map(names_time, tags)):
        header[::2], header[1::2] = [f"{tag} time" for tag in tags], tags


def _is_index(name: str, typical: list[list[str]]) -> bool:
    if holds_dates(typical, 0) or (names_time(name) and holds_values(typical, 0)):
        return True
    counts = [int(cell) for cell in cells_of(typical, 0) if cell.isdecimal() and len(cell) < 10]
    return len(counts) * 2 > _TYPICAL_ROWS and all(b - a == 1 for a, b in pairwise(counts))


def _unwrapped(lines: list[str]) -> list[str]:
    """A header whose names hold line breaks, moved whole onto its last line."""
    unpaired = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(unpaired[::2], unpaired[1::2], strict=False):
        joined = " ".join(lines[first : last + 1])
        if any(map(is_value, re.split("[,;\t]", joined))):
            break
        lines[first : last + 1] = [""] * (last - first) + [joined]
    return lines


def _has_row_names(rows: list[list[str]]) -> bool:
    """R's write.table numbers the rows, and gives that column no name."""
    firsts = [row[0] for row in rows]
    if len(firsts) < 2 or not all(first.isdecimal() and len(first) < 10 for first in firsts):
        return False
    return all(int(first) == int(firsts[0]) + i for i, first in enumerate(firsts))
