"""A field's value as a number: plain, with a unit, or with a word on its quality."""

import math
import re
from collections.abc import Iterable

from rtident.parsing import quality, values
from rtident.parsing.quoting import shown
from rtident.parsing.units import Unit, converted, convertible, quantity, unit_of
from rtident.payloads.point import Field
from rtident.payloads.sample import PayloadError
from rtident.payloads.state import DecoderState

_WITH_A_WORD = re.compile(rf"({values.NUMBER.pattern}|-);([A-Za-z_ ]{{2,32}})")
_CODE_OR_QUANTITY = re.compile("0[0-9].*|[0-9A-Fa-f]+")


class Numbers:
    """`markers` are the numbers and words that stand for a missing value."""

    def __init__(self, markers: Iterable[float | str], state: DecoderState) -> None:
        self._markers = set(map(comparable, markers))
        self._units = state.table("units", Unit)
        #: Warnings of units that could not be converted, for the reader to clear.
        self.doubts: list[str] = []

    def of(self, field: Field, name: str) -> float | None:
        """None if it is missing. Raises ValueError. A series keeps its first unit."""
        value = self.read(field.value, name)
        if field.unit is None or value is None or not _is_bare(field.value):
            return value
        return self._in_first_unit(value, unit_of(field.unit), name)

    def read(self, sent: object, name: str) -> float | None:
        if type(sent) is float and math.isfinite(sent):
            return None if sent in self._markers else sent
        if self._markers and isinstance(sent, str) and sent.strip().lower() in self._markers:
            return None
        try:
            value = values.number(sent)
        except ValueError:
            if not isinstance(sent, str) or values.NUMBER.fullmatch(sent.strip()):
                raise
            return self._with_suffix(sent.strip(), name)
        return None if value in self._markers else value

    def demand(self, field: Field, name: str, path: str) -> float | None:
        """A field that a rule asks for: it must be a number, a state or a missing value."""
        try:
            return self.of(field, name)
        except ValueError as error:
            if (on := values.state(field.value)) is None:
                raise refusal(path, field.value, error) from None
            return on

    def _with_suffix(self, text: str, name: str) -> float | None:
        if (worded := _WITH_A_WORD.fullmatch(text)) is not None:
            bad = quality.word_is_bad(worded[2])
            if bad is not None:
                return None if bad or worded[1] == "-" else self.read(worded[1], name)
        found, first = quantity(text), self._units.get(name)
        # "12C" is a temperature only in a series that has shown a unit before.
        if found is None or (first is None and _CODE_OR_QUANTITY.fullmatch(text)):
            raise ValueError("not a number")
        return None if found[0] in self._markers else self._in_first_unit(*found, name)

    def _in_first_unit(self, value: float, unit: Unit, name: str) -> float:
        first = self._units.get(name)
        if first is not None and not convertible(first, unit):
            self.doubts.append(
                f"the unit of {name} changed from {shown(first.base)} to {shown(unit.base)}, "
                "which cannot be converted. Publish each unit on a topic of its own"
            )
            first = None
        if first is None:
            first = self._units.store(name, unit)
        if not math.isfinite(value := converted(value, unit, first)):
            raise ValueError("too large a number")
        return value


def _is_bare(sent: object) -> bool:
    return not isinstance(sent, str) or values.NUMBER.fullmatch(sent.strip()) is not None


def comparable(word: float | str) -> float | str:
    """A number or word from a rule or a message, in a form in which the two can be compared."""
    if isinstance(word, str):
        text = word.strip().lower()
        return float(text) if values.NUMBER.fullmatch(text) else text
    return word


def is_code(sent: object) -> bool:
    """Text such as "0042", or hexadecimal that happens to spell a number, such as "31E4"."""
    if not isinstance(sent, str) or not values.NUMBER.fullmatch(sent.strip()):
        return False
    return (sent[:1] == "0" and sent[1:2].isdigit()) or (sent.isalnum() and not sent.isdigit())


def refusal(path: str, sent: object, error: ValueError) -> PayloadError:
    return PayloadError("value", f"{path[1:] or 'the value'} is {shown(sent)}, {error}")
