"""What is known of a Sparkplug edge node or device, and when its aliases can no longer be trusted.

Births are sent at QoS 0, so one can be missed, and it may have given the aliases other meanings.
- A death ends them.
- So does a `seq` that has started again.
- After any other gap in `seq`, each must first bring a value like those that it had before.
  One that does not is ended, and so are all of them if none has been borne out.
"""

from dataclasses import dataclass, field

import msgspec

SEQUENCE = 256  # `seq` counts a node's messages and its devices', and wraps here
# A `seq` up to this, where a later one was due, follows a birth.
JUST_BORN = 16
# So many messages may be overtaken by a later one.
OVERTAKEN = 8
# A metric's bounds leave this share of its values' range and size to spare.
SPARE = 0.25
# A value beyond them is another metric's if it is so many times too large or too small.
UNLIKE = 3.0


class Sender(msgspec.Struct):
    """It is saved. Metrics are kept by their paths."""

    aliases: dict[int, str] = {}
    types: dict[str, int] = {}
    # The time of each metric's latest data, which a historical value must come after.
    latest: dict[str, float] = {}
    # Bounds around the values that each metric with an alias has had.
    bounds: dict[str, tuple[float, float]] = {}
    dead: bool = False
    # These three are a node's: its birth's time and bdSeq, and its devices' DATA topics.
    born: int | None = None
    session: float | None = None
    devices: set[str] = set()

    def widen(self, path: str, value: float) -> bool:
        """Say whether the bounds changed, which they do ever more seldom."""
        low, high = self.bounds.get(path, (value, value))
        if path in self.bounds and low <= value <= high:
            return False
        low, high = min(low, value), max(high, value)
        spare = SPARE * max(high / 2 - low / 2, abs(low), abs(high))
        self.bounds[path] = max(low - spare, -1e308), min(high + spare, 1e308)
        return True

    def is_like_before(self, path: str, value: float) -> bool:
        """A metric that has only ever been zero may be anything."""
        low, high = self.bounds.get(path, (0.0, 0.0))
        least, most = min(low * UNLIKE, low / UNLIKE), max(high * UNLIKE, high / UNLIKE)
        return low == high or least <= value <= most


@dataclass
class Sequence:
    """A node's count of messages, since this process started."""

    due: int | None = None
    skipped: set[int] = field(default_factory=set)
    #: By topic, the aliases that have been borne out since the last gap. None without a gap.
    confirmed: dict[str, set[int]] | None = None

    def start(self, seq: int) -> None:
        self.due, self.skipped, self.confirmed = (seq + 1) % SEQUENCE, set(), None

    def has_restarted(self, seq: int) -> bool:
        """Count a message. After any gap, the aliases must be borne out again."""
        seq, due = seq % SEQUENCE, self.due
        if seq in self.skipped:
            self.skipped.remove(seq)
            return False
        self.due = (seq + 1) % SEQUENCE
        if due == seq or (seq, due) == (0, 1):  # some nodes always send 0
            self.skipped = {each for each in self.skipped if (seq - each) % SEQUENCE <= OVERTAKEN}
            return False
        lost = 0 if due is None or due == self.due else (seq - due) % SEQUENCE
        self.skipped = {(seq - back) % SEQUENCE for back in range(1, min(lost, OVERTAKEN) + 1)}
        self.confirmed = {}
        return 0 < seq <= min(lost, JUST_BORN)
