"""The data rows of a table, without its comments, repeated headers and footer."""

import csv
import io
import re
from collections.abc import Callable, Iterator

from rtident.errors import RtidentError
from rtident.parsing.quoting import shown
from rtident.tables.cells import counted, is_value, is_word
from rtident.tables.delimiter import SPACES, is_comment, split
from rtident.tables.layout import Layout
from rtident.tables.numbers import is_number

SUMMARY = re.compile(
    r"(?i)\W*(grand total|totals?|sum|summe|gesamt|average|avg|mean|median|min(imum)?"
    r"|max(imum)?|count|std(ev)?)\W*"
)
_ONLY_SPACES = re.compile(r"^[ \t]+$", re.MULTILINE)
# More lines of text than this at the end are not a footnote but a fault in the data.
_FOOTER_ROWS = 10
# WinCC logs its own starts, stops and row count among the tags, as $RT_OFF$ and the like.
_WINCC_EVENT = "$RT_"


def read_rows(
    body: str, layout: Layout, timed: bool, note: Callable[[str], None]
) -> tuple[list[tuple[str, ...]], list[int]]:
    """The rows, all of one width, and their lines. `body` starts at the first row of data."""
    width, header = layout.width, layout.header
    spaced = layout.delimiter == SPACES
    timed = timed or not all(is_number(cell) for cell in layout.typical[0] if is_value(cell))
    lines: list[int] = []
    # Tuples of text drop out of the garbage collector's care, which keeps the time linear.
    rows: list[tuple[str, ...]] = []
    under = 0  # rows of units or settings that may still follow a repeated header
    settings = 0  # such rows that were skipped
    for line, row in _records(body, layout):
        first = row[0] if row else ""
        if not first.strip() and not "".join(row).strip():
            # Without times, only a row's place says when it was taken, so a row of empty cells
            # keeps its place. In a single column, that is an empty line.
            if timed or (len(row) < width and width > 1):
                continue
        elif first[:1] in "#%/`$" and (is_comment(first) or first.startswith(_WINCC_EVENT)):
            continue
        elif header and first.strip() == header[0] and [cell.strip() for cell in row] == header:
            # A segment, or a file joined on, brings the lines around its header with it.
            while layout.indexed and rows and is_word(rows[-1][0] if rows[-1] else ""):
                del rows[-1], lines[-1]
                settings += 1
            under = len(layout.under)
            continue
        elif under:
            if [cell.strip() for cell in row] in layout.under or (
                layout.indexed and is_word(first)
            ):
                under -= 1
                settings += 1
                continue
            under = 0
        lines.append(line)
        rows.append(tuple(row))
    del rows[_end(rows, layout) :]
    if settings:
        note(f"skipped {counted(settings, 'row')} of settings around repeated headers")
    if width == 1 and len(rows) > 2 and not any(map(any, rows[1::2])):
        rows, lines = rows[::2], lines[::2]  # double-spaced
    if not rows:
        raise RtidentError("has no rows of data; it needs a row for each sample")

    for index, cells in enumerate(rows):
        if len(cells) != width:
            # A short row lacks its last cells, unless spaces or tabs were used to line it up.
            shifted = spaced or any(
                cell and not name for cell, name in zip(cells[1:], header[1:], strict=False)
            )
            if any(map(str.strip, cells[width:])) or (shifted and len(cells) < width):
                raise _ragged(lines[index], cells, layout)
            rows[index] = cells + ("",) * (width - len(cells))
    return rows, lines


def _records(body: str, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    line = layout.start + 1
    if layout.delimiter == SPACES:
        for number, text in enumerate(body.split("\n"), line):
            yield number, split(text, SPACES) if '"' in text else text.split()
        return
    # A line of spaces is no empty cell. It becomes a comment, so that lines keep their numbers.
    if layout.width == 1:
        body = _ONLY_SPACES.sub("#", body)
    reader = csv.reader(io.StringIO(body), delimiter=layout.delimiter, skipinitialspace=True)
    try:
        for row in reader:
            following = layout.start + reader.line_num + 1
            if following > line + 1 and _swallows_rows(row, layout):
                raise csv.Error
            yield line, row
            line = following
    except csv.Error:
        raise RtidentError(
            f"line {line}: a quote is never closed, or a cell is huge; mend that line"
        ) from None


def _swallows_rows(row: list[str], layout: Layout) -> bool:
    """Whether a cell with line breaks is really several rows after a stray quote."""
    inside = (text.split(layout.delimiter) for cell in row for text in cell.split("\n")[1:])
    return any(len(cells) >= layout.width and any(map(is_value, cells)) for cells in inside)


def _end(rows: list[tuple[str, ...]], layout: Layout) -> int:
    """The number of rows before the footer: empty lines, notes and totals."""
    end = len(rows)
    notes = 0
    while end and notes < _FOOTER_ROWS:
        filled = [cell.strip() for cell in rows[end - 1] if cell.strip()]
        if filled and not _is_footer(filled, rows[0], layout):
            break
        # A row of empty cells in quotes is a missing value that was written on purpose.
        if rows[end - 1] == ("",):
            break
        notes += bool(filled)
        end -= 1
    return end if notes < _FOOTER_ROWS else len(rows)


def _is_footer(filled: list[str], first: tuple[str, ...], layout: Layout) -> bool:
    if SUMMARY.fullmatch(filled[0]):
        return not any(SUMMARY.fullmatch(cell) for cell in first)
    if layout.delimiter == SPACES:
        return is_word(filled[0]) and len(filled) != layout.width
    if layout.width == 1:
        return is_word(filled[0]) and " " in filled[0]
    return len(filled) < layout.width and is_word(filled[0]) and not any(map(is_value, filled))


def _ragged(line: int, cells: tuple[str, ...], layout: Layout) -> RtidentError:
    way_out = {
        ",": "quote cells that hold a comma, or save with semicolons",
        SPACES: "write NaN in empty cells and quote those that hold a space",
    }.get(layout.delimiter, "mend that line")
    return RtidentError(
        f"line {line}: {shown(layout.delimiter.join(cells))} has {len(cells)} cells where "
        f"{layout.width} are expected; {way_out}"
    )
