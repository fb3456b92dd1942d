"""rtident's own samples: a number, `{"y": ..., "u": [...], "t": ...}`, or an array of them."""

from contextlib import suppress
from datetime import tzinfo
from typing import Annotated, Any

import msgspec

from rtident.model.orders import MAX_INPUTS
from rtident.parsing.quoting import shown
from rtident.parsing.times import MAX_SECONDS, instant
from rtident.parsing.values import number, state
from rtident.payloads.limits import MAX_BATCH
from rtident.payloads.point import WHOLE, Field, Point
from rtident.payloads.sample import PayloadError, Sample

# `sp` is ours only beside `u`. Beside `y` alone it is another measurement, with its own stream.
KEYS = frozenset({"y", "u", "t", "u_next"})

_Inputs = Annotated[tuple[float | None, ...], msgspec.Meta(max_length=MAX_INPUTS)]


class Sent(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """A sample: the output, its inputs, its time, the next inputs and a setpoint."""

    y: float | None
    u: _Inputs | float = ()
    t: int | float | str | None = None
    u_next: _Inputs | float = ()
    sp: float | None = None


_One = Sent | float | None
_decode = msgspec.json.Decoder(
    _One | Annotated[list[_One], msgspec.Meta(min_length=1, max_length=MAX_BATCH)]
).decode


def quickly(payload: bytes, timezone: tzinfo, now: float) -> Sample | list[Sample] | None:
    """The sample or batch in a payload that is exactly in our form, else None.

    This is only a short cut: the general path gives the same samples, and words the refusals.
    """
    try:
        sent = _decode(payload)
        if type(sent) is float:
            return Sample(sent)
        samples = []
        for one in sent if type(sent) is list else (sent,):
            if type(one) is not Sent:
                samples.append(Sample(one))
                continue
            u, t, u_next = one.u, one.t, one.u_next
            if t is not None and not (type(t) is float and -MAX_SECONDS < t < MAX_SECONDS):
                t = instant(t, timezone, now)
            if not isinstance(u, tuple):
                u = (u,)
            if not isinstance(u_next, tuple):
                u_next = (u_next,)
            if (u_next and len(u_next) != len(u)) or (one.sp is not None and not u):
                return None
            samples.append(Sample(one.y, u, t, u_next, one.sp))
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    return samples if type(sent) is list else samples[0]


def point(document: dict[str, Any], others: Point, timezone: tzinfo, now: float) -> Point:
    """A sample that is spelled more loosely. `others` has its keys as rules may ask for them."""
    y = others.fields.get("/y", Field(None))
    t = y.t
    if document.get("t") is not None:
        try:
            t = instant(document["t"], timezone, now)
        except ValueError:
            raise PayloadError(
                "time", f"t is {shown(document['t'])}; send an epoch number or ISO 8601"
            ) from None
    u = _inputs("u", document["u"]) if "u" in document else ()
    u_next = _inputs("u_next", document["u_next"]) if document.get("u_next") is not None else ()
    if u_next and len(u_next) != len(u):
        raise PayloadError("value", f"u_next has {len(u_next)} values and u has {len(u)}")
    if state(document["y"]) is not None:
        raise PayloadError("value", f"y is {shown(document['y'])}, not a number")
    fields = {WHOLE: Field(document["y"], t, bad=y.bad)}
    sp, read = None, KEYS
    with suppress(ValueError):  # the setpoint is optional, so a word in its place refuses nothing
        sp, read = number(document.get("sp")), KEYS | {"sp"}
    for path, field in others.fields.items():
        skip = "" if path.split("/")[1] in read else "not y, u, t or a number in sp"
        fields[path] = Field(field.value, t, skip, literal=field.literal)
    return msgspec.structs.replace(others, fields=fields, u=u, u_next=u_next, sp=sp)


def _inputs(key: str, sent: object) -> tuple[float | None, ...]:
    values = sent if isinstance(sent, list) else [sent]
    if len(values) > MAX_INPUTS:
        raise PayloadError("limit", f"{key} has {len(values):,} inputs; the most is {MAX_INPUTS}")
    inputs = []
    for value in values:
        try:
            inputs.append(on if (on := state(value)) is not None else number(value))
        except ValueError as error:
            raise PayloadError("value", f"{key} holds {shown(value)}, {error}") from None
    return tuple(inputs)
