"""A device's own JSON object, flattened to fields with their paths, times and quality."""

from itertools import islice
from typing import Any
from urllib.parse import unquote

from msgspec.structs import replace

from rtident.payloads import devices, names, quality
from rtident.payloads.formats import keys, lists
from rtident.payloads.limits import MAX_DEPTH, MAX_NAME_BYTES
from rtident.payloads.message import Message
from rtident.payloads.point import Field, Point, check_fields, too_deep

# Keys that only wrap a message's content, which may then name its own tag or sender.
_WRAPPERS = frozenset({"data", "d", "payload", "body", "message", "msg"})
_INNER = frozenset({dict, list})
_LONGEST_UNIT = 24
_NOT_A_DATE = "not a date, so the time of arrival is used"


def points(message: Message, document: dict[str, Any], listed: bool = False) -> list[Point]:
    """One point, and further ones for as long as a list holds more samples of some series.

    `listed` is for an object in an array that is the whole message.
    """
    device, role = devices.device(message.topic, document), keys.roles(document)
    may_be_named = role.senders or role.one_series or listed or device.sender
    sender = _sender(message, document, device, role, listed) if may_be_named else None
    walk = _Walk(message, device)
    walk.object(document, role, "", None, 0, None, None, False, 1, sender)
    if device.within != "":
        inside = f"{device.within}/"
        for path, field in walk.literal.items():
            if not (path + "/").startswith(inside):
                field.skip = f"{device.name} metadata"
    if message.hints.learned:
        sender = (sender or {}) | _learned_names(message, walk.literal)
    first = Point(walk.points[0], "", (), (), True)
    if device.identity:
        first.identity = names.tags((k, document[k]) for k in device.identity if k in document)
    elif sender:
        first.identity, first.old_identity = names.tags(sender.items(), message.topic), ""
    if not walk.renamed:
        return [first]
    first.literal = walk.literal
    return [first, *(replace(first, fields=fields, further=True) for fields in walk.points[1:])]


def _sender(
    message: Message,
    document: dict[str, Any],
    device: devices.Device,
    role: keys.KeyRoles,
    listed: bool,
) -> dict[str, object]:
    """The fields that say whose message this is."""
    found: dict[str, object] = {}
    if not message.hints.guess or device.identity:
        return found
    for key in device.sender:
        value = document[key]
        found.update(sorted(value.items()) if type(value) is dict else [(key, value)])
    if device.within == "":
        # In a batch of our own samples, `id` and `name` are remarks.
        found |= keys.naming(document, role, listed and "y" not in document, nested=False)
    return found


def _give_units(
    node: dict[str, Any], role: keys.KeyRoles, literal: str, fields: dict[str, Field]
) -> None:
    """`fields` are all that the object at `literal` holds, by their literal paths.

    A plain `unit` is that of the value, or else of the only number.
    """
    for key, stem in role.units:
        unit = node[key]
        if type(unit) is not str or not 0 < len(unit.strip()) <= _LONGEST_UNIT:
            continue
        if stem:
            own = [f for path, f in fields.items() if stem in keys.plain(path.rpartition("/")[2])]
        elif role.value is not None:
            value = f"{literal}/{names.level(role.value)}/"
            own = [f for path, f in fields.items() if (path + "/").startswith(value)]
        else:
            own = [f for f in fields.values() if type(f.value) in (int, float) and not f.skip]
            own = own if len(own) == 1 else []
        for field in own:
            field.unit = field.unit or unit


def _learned_names(message: Message, fields: dict[str, Field]) -> dict[str, object]:
    """The values of the keys that were found to tell this topic's senders apart."""
    found = {}
    for pattern in message.hints.learned:
        for path, field in fields.items():
            if pattern.match(path) is not None:
                field.skip = keys.NAME
                if not pattern.wild and field.value is not None:
                    found[unquote(path.rpartition("/")[2])] = field.value
    return found


class _Walk:
    """A node is at `path`, and at `literal` by keys and positions alone, if that differs.

    Its fields go to the point numbered `slot`. Its time `t`, `skip` and `bad` pass down to them.
    """

    __slots__ = ("_device", "_items", "_message", "_visited", "literal", "points", "renamed")

    def __init__(self, message: Message, device: devices.Device) -> None:
        self.points: list[dict[str, Field]] = [{}]
        self.literal: dict[str, Field] = {}
        self.renamed = False
        self._message, self._device = message, device
        self._items: dict[str, int] = {}  # how many have had each path
        self._visited = 0

    def object(
        self,
        node: dict[str, Any],
        role: keys.KeyRoles,
        path: str,
        literal: str | None,
        slot: int,
        t: float | None,
        skip: str | None,
        bad: bool,
        depth: int,
        naming: dict[str, Any] | None = None,
    ) -> None:
        self._enter(node, path, depth)
        message, known = self._message, len(self.literal)
        reasons: dict[str, str | None] = {}
        for key, bare in reversed(role.times):
            if (own := message.date(node[key])) is not None:
                t, reasons[key] = own, "a time"
            elif bare != "t" and type(node[key]) not in _INNER:
                reasons[key] = _NOT_A_DATE
        if message.hints.item_times:
            ruled = message.ruled_time(node, literal or path)
            t = t if ruled is None else ruled
        if role.flags and skip is None:
            bad = self._flagged(node, role, reasons) or bad
            if bad and role.value is None:  # it was left out, so the sample goes where it would be
                level = "/Value" if role.flags[0][0][0].isupper() else "/value"
                self.points[slot][path + level] = Field(
                    None, t, literal=literal and literal + level
                )
        fields, housekeeping = self.points[slot], self._device.housekeeping
        for (key, value), (level, bare, why) in zip(node.items(), role.each, strict=True):
            inner = type(value) in _INNER
            if key in reasons:
                why = reasons[key]
            elif bare in housekeeping:
                why = "housekeeping"
            elif naming and value is not None and naming.get(key) is value:
                why = why or keys.NAME
            elif inner and bare == "channel":
                why = None  # a logger's channels, not a radio's
            child, old = path + level, literal and literal + level
            if not inner:
                fields[child] = self.literal[old or child] = Field(value, t, skip or why, bad, old)
            elif type(value) is list:
                self._list(value, child, old, slot, t, skip or why, bad, depth + 1)
            else:
                if depth == 1 and bare in _WRAPPERS and (name := self._wrapped_name(value)):
                    child, old, self.renamed = child + name, child, True
                self.object(
                    value, keys.roles(value), child, old, slot, t, skip or why, bad, depth + 1
                )
        if role.units:
            own_fields = dict(islice(reversed(self.literal.items()), len(self.literal) - known))
            _give_units(node, role, literal or path, own_fields)

    def _list(
        self,
        items: list[Any],
        path: str,
        literal: str | None,
        slot: int,
        t: float | None,
        skip: str | None,
        bad: bool,
        depth: int,
    ) -> None:
        self._enter(items, path, depth)
        message = self._message
        levels = None if skip else lists.levels(message, items, literal or path)
        self.renamed = self.renamed or levels is not None
        for at, item in enumerate(items):
            child, old, place = f"{path}/{at}", literal and f"{literal}/{at}", slot
            if levels is not None:
                child, old = path + levels[at], old or child
                place = self._next_slot(child, slot)
            if type(item) is dict:
                named = levels is not None and "=" in levels[at]
                role = keys.roles(item)
                naming = keys.naming(item, role, listed=True, nested=True) if named else None
                self.object(item, role, child, old, place, t, skip, bad, depth + 1, naming)
            elif type(item) is list:
                pair = lists.pair_time(message, item) if levels is not None else None
                ruled = message.ruled_time(item, old or child)
                own = (pair or t) if ruled is None else ruled
                self._list(item, child, old, place, own, skip, bad, depth + 1)
                if pair is not None:
                    self.literal[f"{old}/0"].skip = "a time"
            else:
                self.points[place][child] = self.literal[old or child] = Field(
                    item, t, skip, bad, old
                )

    def _next_slot(self, path: str, least: int) -> int:
        """An item's fields stay together, in the first point that has no item of that path."""
        slot = max(least, self._items.get(path, 0))
        self._items[path] = slot + 1
        if slot == len(self.points):
            self.points.append({})
        return slot

    def _flagged(
        self, node: dict[str, Any], role: keys.KeyRoles, reasons: dict[str, str | None]
    ) -> bool:
        message, valued = self._message, role.flags_a_value
        value = node[role.value] if role.value is not None else None
        bad = False
        for key, bare in role.flags:
            verdict = quality.is_bad(bare, node[key], valued, value, message.topic, message.state)
            if verdict is not None:
                reasons[key], bad = keys.FLAG, bad or verdict
        return bad

    def _wrapped_name(self, node: dict[str, Any]) -> str:
        if not self._message.hints.guess or self._device.within != "":
            return ""
        found = keys.naming(node, keys.roles(node), listed=False, nested=False)
        return names.tags(found.items(), self._message.topic)

    def _enter(self, node: dict[str, Any] | list[Any], path: str, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise too_deep()
        if len(path) > MAX_NAME_BYTES:
            names.checked(path)
        self._visited += len(node)
        check_fields(self._visited)
