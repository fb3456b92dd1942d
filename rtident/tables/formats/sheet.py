"""One table of a binary file, as tab-separated text."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from rtident.tables.formats import limits

DELIMITER = "\t"


@dataclass(frozen=True)
class SheetRequest:
    """What helps to choose among a file's tables, and to spell their numbers."""

    names: Sequence[str] = ()  # of columns or series; none when the file is only being listed
    sheet: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Sheet:
    text: str
    notes: list[str] = field(default_factory=list)


def as_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=DELIMITER, lineterminator="\n")
    for row in rows:
        writer.writerow(row)
        if text.tell() > limits.MAX_EXPANDED:
            raise limits.too_large()
    return text.getvalue()
