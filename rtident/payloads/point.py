"""The form that every payload format is brought to before streams are picked from it."""

import msgspec

from rtident.payloads.limits import MAX_DEPTH, MAX_FIELDS
from rtident.payloads.sample import PayloadError

# The path of a payload that is a single value. Every other path starts with a slash.
WHOLE = ""


class Field(msgspec.Struct, gc=False):
    """A value as it was sent. `skip` says why it is no stream unless a rule asks for it."""

    value: object
    t: float | None = None
    skip: str | None = None
    # Its sender has flagged it as no true reading.
    bad: bool = False
    # Its path by keys and list positions alone, where that is not the path that names its stream.
    literal: str | None = None
    # Its format declares it a number, so a null is a missing sample even before the first value.
    numeric: bool = False
    # As another field of its message gives it.
    unit: str | None = None


class Point(msgspec.Struct, gc=False):
    """Fields that were measured together, by path.

    A field's stream is named topic + identity + path, so each part carries its leading slash.
    """

    fields: dict[str, Field]
    identity: str = ""
    u: tuple[float | None, ...] = ()
    u_next: tuple[float | None, ...] = ()
    # The identity is a guess from a device's keys, so a rule's replaces it and does not add to it.
    guessed: bool = False
    # The identity in the streams' old names, where that differs.
    old_identity: str | None = None
    # All the fields of its JSON object by literal path, if some are named otherwise.
    literal: dict[str, Field] | None = None
    # It holds further samples from the same JSON object as the point before it.
    further: bool = False
    # The topic that its streams are named and ruled by, if not the message's own.
    topic: str | None = None
    # The setpoint that came with `u`.
    sp: float | None = None
    # Its format says that a field which it leaves out is unchanged...
    by_exception: bool = False
    # ...but for those whose paths start like this, which have lost their values.
    failed: tuple[str, ...] = ()

    def find(self, path: str) -> Field | None:
        """The field at a path, which may be literal or begin with this point's identity."""
        field = self.fields.get(path)
        if field is None and self.literal is not None:
            field = self.literal.get(path)
        if field is None and self.identity and path.startswith(self.identity + "/"):
            return self.fields.get(path[len(self.identity) :])
        return field


class Pick(msgspec.Struct, gc=False):
    """A field that is a stream's output. `matched` is what each `+` of its path stood for."""

    stream: str
    path: str
    field: Field
    y: float | None
    matched: tuple[str, ...] = ()
    # The stream's name without guesses at list items and senders, where that differs.
    old: str | None = None


class Content(msgspec.Struct, gc=False):
    """What a format makes of a message. `batch` asks for one array of records for each stream."""

    points: list[Point]
    batch: bool = False


def too_deep() -> PayloadError:
    return PayloadError("limit", f"the message is nested more than {MAX_DEPTH} deep")


def check_fields(count: int) -> None:
    if count > MAX_FIELDS:
        raise PayloadError("limit", f"the message has over {MAX_FIELDS:,} fields; split it")
