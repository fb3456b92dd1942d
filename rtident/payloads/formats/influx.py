"""InfluxDB line protocol: `measurement,tag=value field=1.5,other=2i 1772360100000000000`."""

import re

from rtident.parsing import quality
from rtident.parsing.quoting import shown
from rtident.parsing.times import per_second
from rtident.parsing.values import MISSING_WORDS, NUMBER
from rtident.payloads import names
from rtident.payloads.message import Message
from rtident.payloads.point import Content, Field, Point, check_fields
from rtident.payloads.sample import PayloadError

# Every repeat is possessive, so that a line that does not match fails in linear time.
# A measurement is read like a key, without `=`, so that the text `a=1 b=2` is not taken for a line.
_KEY = r"(?:[^\\,= \n]++|\\.)++"
_VALUE = r'"(?:[^\\"]++|\\.)*+"|[^", \r\n]++'
_PAIR = re.compile(rf"({_KEY})=({_VALUE})")
_TAG = re.compile(rf",({_KEY})=({_KEY})")
_LINE = re.compile(
    rf"(?P<measurement>{_KEY})(?P<tags>(?:,{_KEY}={_KEY})*+) ++"
    rf"(?P<fields>{_KEY}=(?:{_VALUE})(?:,{_KEY}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)"
)
_BETWEEN_LINES = re.compile(r"(?:\s++|#[^\n]*+)*+")
_ESCAPE = re.compile(r"\\([,= \\])")
_INTEGER = re.compile(r"-?[0-9]{1,20}i|[0-9]{1,20}u")
_BOOLEANS = {
    **dict.fromkeys(("t", "T", "true", "True", "TRUE"), True),
    **dict.fromkeys(("f", "F", "false", "False", "FALSE"), False),
}


def read(message: Message) -> Content | None:
    text = message.text
    if not text or text[0] in '{["' or "=" not in text or " " not in text:
        return None
    return Content(_points(text))


def _points(text: str) -> list[Point]:
    """A point for each line, identified by its measurement and sorted tags."""
    # Every tag and field has an equals sign, and tags cost as much to read as fields.
    check_fields(text.count("=") // 2)
    result = []
    count = 0
    position = _skip(text, 0)
    while position < len(text):
        line = _LINE.match(text, position)
        if line is None:
            number = text.count("\n", 0, position) + 1
            raise PayloadError(
                "syntax",
                f"line {number}, {shown(text[position:].partition(chr(10))[0])}, "
                "is not a number, JSON or Influx line protocol",
            )
        result.append(_point(line))
        count += len(result[-1].fields)
        check_fields(count)
        position = _skip(text, line.end())
    return result


def _skip(text: str, position: int) -> int:
    between = _BETWEEN_LINES.match(text, position)
    return between.end() if between else position


def _point(line: re.Match[str]) -> Point:
    t = None
    if line["time"]:
        # MQTT has nowhere to state the precision, so the number's size tells it.
        epoch = int(line["time"])
        t = epoch / per_second(epoch)
    tags = sorted((_plain(key), _plain(value)) for key, value in _TAG.findall(line["tags"]))
    levels = [names.level(_plain(line["measurement"])), *(names.tag(*tag) for tag in tags)]
    fields = {
        "/" + names.level(_plain(key)): _field(value, t)
        for key, value in _PAIR.findall(line["fields"])
    }
    flag = fields.get("/quality") or fields.get("/Quality")  # as Telegraf's OPC UA input adds
    if flag and isinstance(flag.value, str) and quality.word_is_bad(flag.value):
        for field in fields.values():
            field.bad = True
    return Point(fields, "/" + "/".join(levels))


def _field(text: str, t: float | None) -> Field:
    if NUMBER.fullmatch(text) or text.lower() in MISSING_WORDS:
        return Field(float(text) if text[-1].isdigit() else text, t)
    if _INTEGER.fullmatch(text):
        return Field(int(text[:-1]), t)
    if text in _BOOLEANS:
        return Field(_BOOLEANS[text], t)
    if text.startswith('"'):
        return Field(text[1:-1], t, "text")
    raise PayloadError("value", f"{shown(text)} is not a value of Influx line protocol")


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
