"""Status columns, in which a historian says whether it believes each value."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rtident.errors import RtidentError
from rtident.parsing.quality import (
    QUALITY,
    TRUE_IS_BAD,
    TRUE_IS_GOOD,
    UA_NOT_GOOD,
    is_fault,
    says_bad,
    says_good,
)
from rtident.parsing.quoting import shown
from rtident.tables.cells import Column, counted, listed
from rtident.tables.roles import cells_of, holds_values, words
from rtident.tables.table import Array, Rows, Table

_QUALITY = QUALITY | {"qualitycode"}
# These may just as well tell what the machine was doing.
_VAGUE = {"status", "statuscode", "flag", "flags", "q", "error", "err"}
_STATUS_WORDS = _QUALITY | TRUE_IS_GOOD | TRUE_IS_BAD | _VAGUE
_FILLERS = {"code", "opc", "ua", "data", "is", "detail", "value", "val", "pv", "tag", "string"}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_CODE = re.compile(r"-?\d{1,10}(?=(\.0+)?$)|0x[0-9a-f]{1,8}$")
# With more different codes than this, a column holds readings.
_MOST_CODES = 16
# What a flag holds when it has nothing to say.
_UNFLAGGED = ("", "0", "false")
_ZERO = re.compile(r"\s*(-?0([.,]0*)?)?\s*")
_WONDERWARE = {0: True, 1: False, 16: False, 133: True}  # good, bad, doubtful, the first value


@dataclass(frozen=True)
class Status:
    index: int
    word: str  # of its name, which marks it as a status
    owners: frozenset[int] | None  # the columns that it speaks for; None is the whole row
    # Its name is of something else, such as `Air quality` or `Pump status`, or says nothing.
    foreign: bool = False

    def covers(self, index: int) -> bool:
        return self.owners is None or index in self.owners


def find_statuses(table: Table, asked: Collection[int] = ()) -> list[Status]:
    """Columns that are `asked` for are data, whatever their names."""
    typical = table.layout.typical
    names = [words(re.sub(r"\.\d+$|[()\[\]]", " ", name)) for name in table.layout.header]
    stems = [set(words(name)) - _FILLERS for name in table.layout.header]
    owned, loose = [], {}
    for index in range(table.layout.width):
        name = names[index] if names else []
        word = next((word for word in reversed(name) if word in _STATUS_WORDS), None)
        cells = [cell.lower() for cell in cells_of(typical, index)]
        mostly_good = sum(cell.startswith("good") for cell in cells) * 2 > len(cells)
        says_ok = all(says_good(cell) or says_bad(cell) for cell in cells)
        if index in asked or not (word or mostly_good or (cells and says_ok)):
            continue
        stem = set(name) - _STATUS_WORDS - _FILLERS
        owners = {
            other
            for other, words_of in enumerate(stems)
            if other != index and stem and stem in (words_of, set(names[other]) - _FILLERS)
        }
        if owners:
            owned.append(Status(index, word or "quality", frozenset(owners)))
        elif mostly_good or says_ok or "192" in cells or word in _QUALITY or not stem:
            loose[index] = Status(index, word or "status", None, bool(stem) or word in (None, "q"))
    taken = {*loose, *table.time_columns, *(status.index for status in owned)}
    values = [i for i in range(table.layout.width) if i not in taken and holds_values(typical, i)]
    if not loose or not any(min(loose) < index < max(loose) for index in values):
        return owned + list(loose.values())
    # Values and statuses take turns, so each speaks for its neighbour.
    for index, status in loose.items():
        before, after = [i for i in values if i < index], [i for i in values if i > index]
        owners = set(before[-1:] if values[0] < min(loose) else after[:1])
        owned.append(replace(status, owners=frozenset(owners)))
    return owned


class Quality:
    """Reads values, without those that their status columns disown."""

    def __init__(self, table: Table, statuses: Sequence[Status]) -> None:
        self._table = table
        self._statuses = statuses
        self._judged: dict[int, tuple[list[str], Rows, list[bool | None]]] = {}

    def read(
        self, index: int, column: Column, rows: Rows | None = None
    ) -> tuple[Array, NDArray[np.bool_]]:
        """The numbers, and which are bad. `column` has the cells of column `index` in `rows`."""
        bad = self.bad(index, column.name, len(column.cells), rows)
        if bad.any():  # what stands in a bad row need not even be a number
            cells = ["" if out else cell for cell, out in zip(column.cells, bad, strict=True)]
            column = Column(column.name, cells, column.lines)
        return self._table.numbers(column), bad

    def bad(self, index: int, name: str, count: int, rows: Rows | None = None) -> NDArray[np.bool_]:
        table = self._table
        bad = np.zeros(count, bool)
        unclear, explained = [], False
        for status in (status for status in self._statuses if status.covers(index)):
            if status.index not in self._judged:
                labels, codes = table.labels(status.index)
                verdicts = _verdicts(table, status, labels)
                if None in verdicts and not (status.foreign or table.options.good):
                    verdicts = _as_flags(table, index, labels, codes, verdicts)
                self._judged[status.index] = labels, codes, verdicts
            labels, codes, verdicts = self._judged[status.index]
            codes = codes if rows is None else codes[rows]
            seen = np.flatnonzero(np.bincount(codes)).tolist()
            if refused := [code for code in seen if verdicts[code] is False]:
                marked = np.isin(codes, refused)
                bad |= marked
                table.note(
                    f"{shown(name)} is missing in {counted(marked.sum(), 'row')} where "
                    f"{shown(table.name(status.index))} is {listed([labels[c] for c in refused])}; "
                    "--good keeps a status"
                )
            if None in verdicts:
                unclear.append((status, labels, codes, verdicts))
            else:
                explained |= False in verdicts and not status.foreign
        for status, labels, codes, verdicts in unclear:
            seen = np.flatnonzero(np.bincount(codes[~bad])).tolist()
            unknown = [labels[code] for code in seen if verdicts[code] is None]
            if len(seen) < 2 or not unknown:
                continue
            cause = (
                f"{shown(table.name(status.index))} holds {listed(unknown)}, which may mark good "
                f"or bad values of {shown(name)}"
            )
            own = not status.foreign and (status.owners is not None or rows is not None)
            if own and status.word not in _VAGUE and not (bad.any() or explained):
                raise RtidentError(f"{cause}; name each good status with --good")
            table.note(f"{cause}; they are kept, unless --good names the good statuses")
        return bad


def _verdicts(table: Table, status: Status, labels: list[str]) -> list[bool | None]:
    """For each label: good, bad or not known."""
    texts = [label.lower() for label in labels]
    codes = {
        text: int(found[0], 16 if "x" in text else 10)
        for text in texts
        if (found := _CODE.match(text))
    }
    by_code = _code_verdicts(set(codes.values()), status)
    unlike_codes = len(codes) > _MOST_CODES or any(
        re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", t) for t in texts
    )
    # A count of good or bad parts.
    unlike_codes |= status.word in ("good", "bad") and max(codes.values(), default=0) > 1
    if unlike_codes and not (by_code and status.word in _QUALITY):
        return [True] * len(labels)
    given = {text.strip().lower() for text in table.options.good or ()}
    marked = {text.strip().lower() for text in table.options.missing or ()}
    has_good = any(map(says_good, texts))
    # Without a good status beside it, a vague column's `Fault` is the machine's, not the sensor's.
    strict = has_good or status.word not in _VAGUE or status.owners is not None or "" in texts
    if status.foreign and not given & set(texts):
        known_words = (says_good(t) or says_bad(t) or is_fault(t) for t in texts if t)
        if not (by_code or all(known_words)):
            return [False if text in marked else None for text in texts]
        strict = any(text.startswith("good") for text in texts)

    def verdict(text: str) -> bool | None:
        if not text or text in given or says_good(text):
            return True
        if text in marked or says_bad(text) or (strict and is_fault(text)):
            return False
        truth = _TRUTH.get(str(codes.get(text, text)))
        known: bool | None
        if status.word in TRUE_IS_BAD | TRUE_IS_GOOD and truth is not None:
            known = truth == (status.word in TRUE_IS_GOOD)
        elif text in codes:
            known = by_code.get(codes[text])
        else:
            known = truth if status.word in _QUALITY else None
        if known is None and (given & set(texts) or (has_good and status.word in _QUALITY)):
            return False
        return known

    return [verdict(text) for text in texts]


def _as_flags(
    table: Table, index: int, labels: list[str], codes: Rows, verdicts: list[bool | None]
) -> list[bool | None]:
    """For a column that is mostly blank or 0, and flags some values of column `index`.

    A letter there is a flag. Anything else is one if it only comes with a value of zero, which is
    what a logger writes for a tag that it cannot read, and other values are seldom zero.
    """
    usual = int(np.bincount(codes).argmax())
    if labels[usual].lower() not in _UNFLAGGED:
        return verdicts
    zero = np.array([_ZERO.fullmatch(cell) is not None for cell in table.column(index).cells])
    judged = list(verdicts)
    for code, label in enumerate(labels):
        letter = not labels[usual] and len(label) == 1 and label.isalpha()
        zeroed = zero[codes == code].all() and zero[codes == usual].mean() < 0.5
        if code != usual and verdicts[code] is None and (letter or zeroed):
            judged[code], judged[usual] = False, True
    return judged


def _code_verdicts(codes: set[int], status: Status) -> dict[int, bool | None]:
    """The codes that occur tell whose they are. A column of 0 and 1 could mean either."""
    if status.word in TRUE_IS_GOOD and 1 in codes:
        return {code: code == 1 for code in codes}
    if 192 in codes or (128 in codes and status.word in _QUALITY):
        # OPC DA and Ignition. WinCC follows PROFIBUS PA, where good starts at 128.
        return {code: (128 if 128 in codes else 192) <= code <= 255 for code in codes}
    # OPC UA, whose codes fill the upper 16 bits; and PI, whose system states are negative.
    severe = any(code < 0 or code >= UA_NOT_GOOD for code in codes)
    if severe and all(code <= 0 or code > 0xFFFF for code in codes):
        return {code: 0 <= code < UA_NOT_GOOD for code in codes}
    if status.word in _QUALITY and codes & {16, 133} and codes <= _WONDERWARE.keys():
        return {code: _WONDERWARE[code] for code in codes}
    if codes == {0, 100} and status.word in _QUALITY:  # per cent good
        return {0: False, 100: True}
    return {}
