"""A sheet of an Excel or OpenDocument workbook, read by calamine."""

import io
import re
import zipfile
from datetime import datetime, timedelta

from rtident.errors import RtidentError
from rtident.parsing.quoting import shown
from rtident.tables.cells import folded, listed
from rtident.tables.formats import limits
from rtident.tables.formats.sheet import Sheet, SheetRequest, as_text

_NUMBER_CELL = re.compile(r"(?m)(?:^|\t)-?\d")


def read(raw: bytes, request: SheetRequest) -> Sheet:
    if raw.startswith(b"PK"):
        _check_archive(raw)
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if request.sheet is not None:
        names = [_named([sheet.name for sheet in sheets], request.sheet)]
    else:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    texts: dict[str, str] = {}
    for name in names:
        try:
            sheet = book.get_sheet_by_name(name)
        except CalamineError as error:
            raise (limits.too_large() if "limit exceeded" in str(error) else error) from None
        last_row, last_column = sheet.end or (0, 0)
        if last_row * last_column > limits.MAX_CELLS:
            raise limits.too_large()
        # With the empty rows above it, so that a line in a message is a row of the sheet.
        rows = sheet.to_python(skip_empty_area=False)
        texts[name] = as_text([_cell(cell, request.decimal) for cell in row] for row in rows)
        if sum(map(len, texts.values())) > limits.MAX_EXPANDED:
            raise limits.too_large()
    return _chosen(texts, request)


def _check_archive(raw: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise RtidentError("is a zip archive but no workbook; unpack it")
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_EXPANDED:
            raise limits.too_large()
        # A member that is larger than it declares fails its checksum.
        if damaged := archive.testzip():
            raise ValueError(f"bad checksum in {damaged}")


def _named(names: list[str], wanted: str) -> str:
    for name in names:
        if folded(name) == folded(wanted):
            return name
    if wanted in map(str, range(1, len(names) + 1)):
        return names[int(wanted) - 1]
    raise RtidentError(f"has no sheet {shown(wanted)}; give --sheet one of {listed(names)}")


def _chosen(texts: dict[str, str], request: SheetRequest) -> Sheet:
    """The sheet that has numbers and the most of the names asked for."""
    filled = {name: text for name, text in texts.items() if _NUMBER_CELL.search(text)} or texts
    if len(filled) < 2:
        return Sheet(next(iter(filled.values()), ""))
    fitting = list(filled)
    if request.names:
        scores = {name: _names_held(text, request) for name, text in filled.items()}
        fitting = [name for name in filled if scores[name] == max(scores.values())]
        if len(fitting) > 1:
            raise RtidentError(f"has data on the sheets {listed(fitting)}; choose one with --sheet")
    name = max(fitting, key=lambda name: len(filled[name]))
    others = listed([other for other in filled if other != name])
    return Sheet(filled[name], [f"read the sheet {shown(name)}; --sheet chooses among {others}"])


def _names_held(text: str, request: SheetRequest) -> int:
    text = text.casefold()
    names = (re.escape(name.casefold()) for name in request.names if not name.isdecimal())
    return sum(bool(re.search(rf"(?m)(?:^|\t) *{name}(?: *[(\[,\t]| *$)", text)) for name in names)


def _cell(value: object, decimal: str | None) -> object:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # Beside cells of text with decimal commas, 1.234 would be taken for a thousand and more.
        if text[-4:-3] == "." and "e" not in text:
            text += "0"
        return text.replace(".", decimal or ".")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return " ".join(value.split()) if isinstance(value, str) else value
