"""OPC UA in JSON: PubSub messages (Part 14, 7.2.5) and OPC Publisher's samples.

A field may be a bare value, a Variant (`Type` and `Body`, or since 1.05 `UaType` and `Value`) or a
DataValue, which adds a time and a status (Part 6, 5.4.2). Its stream has one name in every form.
"""

from typing import Any

from rtident.parsing import quality
from rtident.payloads import names
from rtident.payloads.formats import keys, nested
from rtident.payloads.message import Message
from rtident.payloads.point import Content, Field, Point, check_fields

_WRAPPING = frozenset(
    {"Value", "Body", "Type", "UaType", "Dimensions", "Status", "StatusCode"}
    | {"SourceTimestamp", "SourcePicoseconds", "ServerTimestamp", "ServerPicoseconds"}
)
_WRITER = ("DataSetWriterId", "DataSetWriterName")
_STATUS = frozenset({"Code", "Symbol"})
# A structure's type: in 1.04 beside its `Body`, and since 1.05 beside its members.
_STRUCTURE = frozenset({"TypeId", "Encoding", "Body"})
_STRUCTURE_KEYS = frozenset({"UaTypeId", "UaEncoding", "EncodingMask", "SwitchField"})
_STATUS_CODE = 19  # the built-in type, whose numbers are no measurements
_METADATA = "OPC UA metadata"


def read(message: Message) -> Content | None:
    document = message.json
    items = document if type(document) is list else [document]
    if not document or not all(map(_is_opc_ua, items)) or not message.hints.guess:
        return None
    points: list[Point] = []
    count = 0
    for item in items:
        reader = _Reader(message, item)
        points += reader.points
        count += len(reader.literal)
        check_fields(count)
    return Content(points, batch=type(document) is list)


def _is_opc_ua(item: object) -> bool:
    if type(item) is not dict:
        return False
    if "MessageType" in item and str(item["MessageType"]).startswith("ua-"):
        return True
    if any(key in item for key in _WRITER):  # a keep-alive has a header alone
        return type(item.get("Payload")) is dict or keys.UA_HEADER.issuperset(item)
    return type(item.get("NodeId")) is str and _wraps(item.get("Value"))


def _wraps(node: object) -> bool:
    return type(node) is dict and bool(node) and _WRAPPING.issuperset(node)


def _is_structure(node: object) -> bool:
    return type(node) is dict and "TypeId" in node and _STRUCTURE.issuperset(node)


def _is_status(node: object) -> bool:
    """A field whose status is bad is sent as that status, in place of its value."""
    is_shaped = type(node) is dict and bool(node) and _STATUS.issuperset(node)
    return is_shaped and quality.ua_is_bad(node)


class _Reader:
    def __init__(self, message: Message, document: dict[str, Any]) -> None:
        self._message = message
        # Rules may ask for any field by its literal path. This also enforces the limits.
        first = nested.points(message, document)[0]
        self.literal = first.literal or first.fields
        self._identity = ""
        self.points: list[Point] = []
        self._repeats: dict[str, int] = {}
        t = message.date(document.get("Timestamp"))
        if "NodeId" in document and _wraps(document.get("Value")):
            self._identity = _node(document)
            bad = quality.ua_is_bad(document.get("Status"))
            self._add(self._fields(""), document["Value"], "/Value", "/Value", t, bad)
            return
        if document.get("PublisherId") is not None:
            self._identity = names.tags([("PublisherId", document["PublisherId"])], message.topic)
        sets = document.get("Messages", document)
        if type(sets) is list:
            for at, data_set in enumerate(sets):
                self._data_set(data_set, f"/Messages/{at}", f"/{at}" if at else "", t)
        else:
            self._data_set(sets, "" if sets is document else "/Messages", "", t)
        if not self.points:
            self._fields("").update((path, Field(None, skip=_METADATA)) for path in self.literal)

    def _data_set(self, data_set: object, literal: str, position: str, t: float | None) -> None:
        if type(data_set) is not dict:
            return
        if literal and keys.UA_HEADER.isdisjoint(data_set):  # the header may be left out
            self._add(self._fields(position), data_set, position, literal, t, False, wrapped=False)
            return
        writer = [(key, data_set[key]) for key in _WRITER if data_set.get(key) is not None][:1]
        path = names.tags(writer) or position
        t = self._message.date(data_set.get("Timestamp")) or t
        bad = quality.ua_is_bad(data_set.get("Status"))
        payload = data_set.get("Payload")
        if type(payload) is not dict and not bad:
            return  # a keep-alive
        fields = self._fields(path)
        if type(payload) is dict:
            self._add(fields, payload, path, f"{literal}/Payload", t, bad, wrapped=False)
        if bad:
            self.points[self._repeats[path]].failed += (path + "/",)

    def _fields(self, writer: str) -> dict[str, Field]:
        """Each data set of one writer has a point of its own."""
        slot = self._repeats[writer] = self._repeats.get(writer, -1) + 1
        if slot == len(self.points):
            point = Point({}, self._identity, (), (), True, "", self.literal, slot > 0)
            point.by_exception = True  # a delta frame has only the fields that have changed
            self.points.append(point)
        return self.points[slot].fields

    def _add(
        self,
        fields: dict[str, Field],
        node: Any,
        path: str,
        literal: str,
        t: float | None,
        bad: bool,
        wrapped: bool = True,
    ) -> None:
        skip = None
        while wrapped and (_wraps(node) or _is_structure(node)):
            date = self._message.date
            t = date(node.get("SourceTimestamp")) or date(node.get("ServerTimestamp")) or t
            bad = bad or quality.ua_is_bad(node.get("StatusCode", node.get("Status")))
            if node.get("UaType", node.get("Type")) == _STATUS_CODE:
                failed = quality.ua_is_bad(node.get("Body", node.get("Value")))
                skip, bad = None if failed else "a status code", bad or failed
            key = "Body" if "Body" in node else "Value"
            node, literal = node.get(key), f"{literal}/{key}"
        if wrapped and _is_status(node):
            node, bad = None, True
        if skip or type(node) not in (dict, list):
            fields[path] = self.literal[literal] = Field(node, t, skip, bad, literal)
            return
        for member, value in node.items() if type(node) is dict else enumerate(node):
            level = "/" + names.level(str(member))
            if member not in _STRUCTURE_KEYS:
                self._add(fields, value, path + level, literal + level, t, bad)


def _node(sample: dict[str, Any]) -> str:
    """The node's id, with its display name if the id, such as `ns=2;i=1001`, does not hold it."""
    found = [("NodeId", sample["NodeId"])]
    shown = sample.get("DisplayName")
    if type(shown) is str and shown not in sample["NodeId"]:
        found.append(("DisplayName", shown))
    return names.tags(found)
