"""A field's value as a number: plain, with a unit, or with a word on its quality."""

import math
import re
from collections.abc import Iterable

from rtident.parsing import quality, values
from rtident.parsing.quoting import shown
from rtident.parsing.units import Unit, quantity
from rtident.payloads.sample import PayloadError
from rtident.payloads.state import DecoderState

_WITH_A_WORD = re.compile(rf"({values.NUMBER.pattern}|-);([A-Za-z_ ]{{2,32}})")
_CODE_OR_QUANTITY = re.compile("0[0-9].*|[0-9A-Fa-f]+")


class Numbers:
    """`markers` are the numbers and words that stand for a missing value."""

    def __init__(self, markers: Iterable[float | str], state: DecoderState) -> None:
        self._markers = set(map(comparable, markers))
        self._units = state.table("units", Unit)

    def read(self, sent: object, name: str) -> float | None:
        """None if it is missing. Raises ValueError. A series keeps the first prefix of its unit."""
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

    def demand(self, sent: object, name: str, path: str) -> float | None:
        """A field that a rule asks for: it must be a number, a state or a missing value."""
        try:
            return self.read(sent, name)
        except ValueError as error:
            if (on := values.state(sent)) is None:
                raise refusal(path, sent, error) from None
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
        value, unit = found
        if first is None or first.base != unit.base:
            first = self._units.store(name, unit)
        scaled = value * (unit.scale / first.scale)
        if not math.isfinite(scaled):
            raise ValueError("too large a number")
        return None if value in self._markers else scaled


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
