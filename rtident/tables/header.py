"""Find a table's header, and the rows of units and settings under it."""

import re
from collections import Counter
from itertools import takewhile

from rtident.parsing.quality import is_fault
from rtident.parsing.values import STATES
from rtident.tables.cells import folded, is_moment, is_value, is_word, without_unit
from rtident.tables.delimiter import SPACES, is_comment, split
from rtident.tables.roles import names_time

# Loggers put units, and sometimes the kind of average, under the names.
_UNIT_ROWS = 2
# Recorders add a labelled row for each setting of a channel: its range, gain, serial number.
_SETTING_ROWS = 20


def header_cells(line: str, delimiter: str, width: int) -> list[str]:
    cells = split(line, delimiter)
    # `#` alone in a cell names a column of row numbers; otherwise it marks the header as a comment.
    if is_comment(line) and not (cells[0] in ("#", "%") and len(cells) == width):
        line = line.lstrip("#%/ \t")
        cells = split(line, delimiter)
    if delimiter == SPACES and len(cells) > width:
        # Names may hold spaces when wider gaps part them, or when the rest is a unit.
        for pattern in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):
            if len(names := re.split(pattern, line.strip())) == width:
                return names
    return cells


def named_header(
    lines: list[str], delimiter: str, width: int, names: list[str], numeric: list[int]
) -> int | None:
    """The line with the most of the names, and of those the one with the most cells."""
    keys = {without_unit(name) for name in names}
    holding: dict[int, list[str]] = {}
    in_data: Counter[str] = Counter()
    for index, line in enumerate(lines):
        if keys and any(map(folded(line).__contains__, keys)):
            cells = header_cells(line, delimiter, width)
            if _is_reading(cells, numeric):
                # In a long table, a row of data has a series' name in a column of text.
                in_data.update(without_unit(c) for i, c in enumerate(cells) if i not in numeric)
                cells = [cell if i in numeric else "" for i, cell in enumerate(cells)]
            holding[index] = cells
    # A title that lists those series is no header either.
    if any(in_data[key] > _SETTING_ROWS for key in keys):
        keys = {key for key in keys if names_time(key)}
    best, at = (0, False, 0), None
    for index, cells in holding.items():
        found = len(keys & {without_unit(cell) for cell in cells})
        score = (found, not is_comment(lines[index]), sum(map(is_word, cells)))
        if found and score > best:
            best, at = score, index
    return at


def _is_reading(cells: list[str], numeric: list[int]) -> bool:
    over = [cells[index] for index in numeric if index < len(cells)]
    named = any(is_word(cell) and not is_fault(cell) for cell in over)
    valued = any(is_value(cell) and not cell.isalpha() for cell in over)
    return valued and (not named or any(map(is_moment, over)))


def _are_headings(cells: list[str]) -> bool:
    return bool(cells) and all(is_word(cell) and not is_fault(cell) for cell in cells)


def after_units(
    lines: list[str],
    rows: list[list[str]],
    start: int,
    width: int,
    numeric: list[int],
    indexed: bool,
) -> int:
    skipped = 0
    for index in range(start, len(rows)):
        row = rows[index]
        if is_comment(lines[index]) or not any(row):
            continue
        text = "".join(row)
        # A rule under the header, or a dash for each column that has no unit.
        ruled = not text.strip("-=:+ ")
        units = any(map(is_word, row)) and not any(map(is_value, row))
        # An oscilloscope puts numbers beside its units, in columns where the data has none.
        over_data = [row[i] for i in numeric if i < len(row)]
        units |= len(over_data) > 1 and all(map(is_word, over_data))
        units &= not any(map(is_fault, over_data))
        plain = (ruled or (units and (width > 1 or text[0] in "([°%"))) and skipped < _UNIT_ROWS
        labelled = indexed and is_word(row[0]) and not row[0][0].isdigit()
        if indexed and not row[0]:  # serial numbers, say, above or below the units
            below = rows[index + 1] if index + 1 < len(rows) else []
            labelled = skipped > 0 or (any(below) and not any(map(is_value, below)))
        if not (plain or (labelled and skipped < _SETTING_ROWS)):
            break
        start, skipped = index + 1, skipped + 1
    return start


def header_by_shape(
    lines: list[str], rows: list[list[str]], typical: list[list[str]], width: int
) -> tuple[int | None, int]:
    """The header's line, if there is one, and the first line of data."""
    counts = Counter(i for row in typical for i, cell in enumerate(row) if is_value(cell))
    numeric = [i for i, count in counts.items() if count * 2 > len(typical)]

    def is_name(cell: str, column: int) -> bool:
        # `Open` or `No` above a column of digits is a name, not a state.
        digits = not any(row[column].isalpha() for row in typical[1:] if column < len(row))
        return is_word(cell) or (digits and cell.lower() in STATES)

    def is_data(index: int) -> bool:
        row = rows[index]
        return (
            not is_comment(lines[index])
            and len(row) > max(numeric, default=0)
            and not any(is_name(row[i], i) for i in numeric)
        )

    def over_data(index: int) -> list[str]:
        return [rows[index][i] if i < len(rows[index]) else "" for i in numeric]

    filled = [index for index, row in enumerate(rows) if any(row)]
    # pandas numbers the columns of a frame that has no names.
    if width > 1 and rows[0] == ["", *map(str, range(width - 1))]:
        return 0, 1
    # A spreadsheet pads a title with empty cells, like a row of data that has only its label.
    uncommented = (index for index in filled if not is_comment(lines[index]))
    leading = takewhile(lambda index: not any(map(is_value, over_data(index))), uncommented)
    named = next((index for index in leading if _are_headings(over_data(index))), -1)
    first = next((index for index in filled if index > named and is_data(index)), len(rows))
    above = [index for index in filled if index < first]
    # Rows with both numbers and words are settings, or data that starts with words for readings.
    while above and len(row := rows[above[-1]]) == width and not is_comment(lines[above[-1]]):
        if not any(is_value(row[i]) and not row[i].isalpha() for i in numeric if i < width):
            break
        first = above.pop()
    above = above[-1 - _UNIT_ROWS :]
    wordy = [
        index
        for index in above
        if not any(is_value(cell) and not cell.isalpha() for cell in rows[index])
    ]
    if not wordy:
        # Rows of the right width with a bad cell are data, and are refused as such later.
        return None, next((i for i in above if len(rows[i]) == width), first)
    plain = [index for index in wordy if not is_comment(lines[index])] or wordy[-1:]

    def rank(index: int) -> tuple[int, bool, int]:
        timed = width > 1 and any(map(names_time, rows[index]))
        return min(sum(map(bool, rows[index])), width), timed, index if width == 1 else -index

    at = max(plain, key=rank)
    if len(rows[at]) == 1 and width > 2:
        return None, wordy[-1] + 1
    return at, wordy[-1] + 1
