"""What a cell of a table looks like, and a column of cells with their lines."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import SupportsInt

import numpy as np
from numpy.typing import NDArray

from rtident.errors import RtidentError
from rtident.parsing.quoting import shown
from rtident.parsing.values import MISSING_WORDS, NUMBER, STATES

# In lower case: the usual words, dashes, and what spreadsheets and Windows' C library print.
MISSING = MISSING_WORDS | {
    *("-", "--", "---", "–", "—", "?", ".", "nat", "<na>", "n.a.", "missing", "\\n"),
    *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!"),
    *("-nan(ind)", "1.#qnan", "-1.#ind", "1.#inf", "-1.#inf"),
}
_NUMBER = re.compile(
    r"[(+−–-]?[$€£¥]? ?[+−-]?"
    r"(?:\d++(?:['’ \xa0\u202f]\d{3}(?!\d))*+(?:[.,]\d++)*+\.?+|[.,]\d++)"
    r"(?:[eEdD][+−-]?\d++)?[)-]?(?:\s?[%°€$£]\w?|\s[^\W\d][^\s,;]{0,7})?"
)
_MOMENT = re.compile(
    r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}(?:[T\s][\d\s:.+APMZapm-]*+(?:[B-Y][A-Z]{1,3})?)?|\d\d?:\d\d[\d:.]*+"
    r"|\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d (?:[A-Z]{3,4} )?\d{4}"
    r"|(?:\w{3},? )?(?:\d\d? \w{3,9}|\w{3,9} \d\d?,?) \d{4}(?:,? \d\d?:.*)?"
)
# Enough names to recognise a file by, on one line.
_LISTED = 20
# A tag's path is long, and has to be shown whole to be of use.
_LONGEST_NAME = 200
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\u200b\u200e\u200f\xad]")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[str]
    lines: Sequence[int]

    def fault(self, row: int, cause: str) -> RtidentError:
        cell = shown(self.cells[row].strip())
        return RtidentError(f"line {self.lines[row]}: {cell} in column {shown(self.name)} {cause}")

    def part(self, rows: NDArray[np.intp] | None) -> "Column":
        if rows is None:
            return self
        chosen = rows.tolist()
        return Column(self.name, [self.cells[i] for i in chosen], [self.lines[i] for i in chosen])


def bare(cell: str) -> str:
    """A cell without padding, and without the marks that make a spreadsheet keep it as text."""
    cell = cell.strip()
    if cell.startswith(("'", '="')):
        return cell.removeprefix("=").strip("'\"").strip()
    return cell


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a state, as no column's name does."""
    cell = bare(cell)
    return bool(_NUMBER.fullmatch(cell) or _MOMENT.fullmatch(cell)) or cell.lower() in STATES


def is_moment(cell: str) -> bool:
    # 5.2e-01 also has three parts.
    return bool(_MOMENT.fullmatch(cell)) and not NUMBER.fullmatch(cell)


def is_word(cell: str) -> bool:
    return bare(cell).lower() not in MISSING and not is_value(cell)


def label(cell: str) -> str:
    """A text without the differences that do not show: spacing, Unicode form and colour codes."""
    text = bare(cell)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def folded(name: str) -> str:
    """A column's name without the differences of case, spacing and Unicode form."""
    return " ".join(label(name).replace("_", " ").casefold().split())


def without_unit(name: str) -> str:
    return _UNIT.sub("", folded(name))


def listed(names: Sequence[str], most: int = _LISTED) -> str:
    quoted = [repr(name[:_LONGEST_NAME]) for name in names[:most]]
    return ", ".join(quoted) + (f" and {len(names) - most} more" if len(names) > most else "")


def counted(count: SupportsInt, thing: str) -> str:
    return f"{int(count):,} {thing}{'' if count == 1 else 's'}"
