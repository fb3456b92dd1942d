"""Messages on their way to the broker: within its limits, and kept until it acknowledges them."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import msgspec

from rtident.service.logger import Throttle
from rtident.service.mqtt.hangups import Hangups
from rtident.service.mqtt.limits import BrokerLimits
from rtident.service.mqtt.link import QUOTA_EXCEEDED, Link, reason

Message = tuple[str, bytes, int, bool]  # topic, payload, QoS, retain

# Above this the workers get no more samples, so a slow broker backs up into the one queue that
# sheds by a rule, and a record that has been computed is never thrown away.
FULL_BYTES = 4 << 20
OVERHEAD = 200  # bytes of Python objects around each payload
HEADER = 10  # bytes of a PUBLISH packet besides its topic and payload, at most
RETRY_SECONDS = 0.005  # QoS 0 has no acknowledgement to wake us when the socket drains
QUOTA_SECONDS = 0.5  # the pause when the broker says that a quota is used up
BURST = 0.05  # of a second's publishes may go at once, and the rest are spread over the second
REFUSAL_SECONDS = 300.0  # for which a refusal is shown, unless its topic is accepted first
LOSSES = ("refused", "topic", "size")  # the failures after which a message is given up
FAILURES = (*LOSSES, "quota", "timeout")


class _Item(msgspec.Struct, gc=False):
    number: int
    topic: str
    payload: bytes
    qos: int
    retain: bool
    size: int  # of its packet
    losses: int = 0  # connections that ended while it was under way
    hang_ups: int = 0  # those of them on which it was the only message under way


class _Refusal(NamedTuple):
    """The broker's latest refusal of a publish, which is shown as the daemon's problem."""

    topic: str = ""
    words: str = ""
    shown_until: float = 0.0


class Outbox:
    def __init__(self, on_room: Callable[[], None]) -> None:
        self._on_room = on_room
        self._waiting: deque[_Item] = deque()
        self._unacknowledged: dict[int, _Item] = {}
        self._over_quota: list[_Item] = []
        self._alone: _Item | None = None  # under way by itself, to see if the broker hangs up
        self._just_refused: str | None = None  # the topic, if the last answer was a refusal
        self._bytes = 0
        self.count = 0  # of the messages that were put, and so the number of the next
        self.failures = Counter(dict.fromkeys(FAILURES, 0))
        self._link: Link | None = None
        self._limits, self._hangups = BrokerLimits(), Hangups()
        self._retry: asyncio.TimerHandle | None = None
        self._next_turn = 0.0  # the earliest time for a publish, under a rate or a quota
        self._refusal = _Refusal()
        self._behind: str | None = None  # why it is, until it has caught up
        self._throttle = Throttle()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._unacknowledged) + len(self._over_quota)

    @property
    def full(self) -> bool:
        return self._bytes > FULL_BYTES

    @property
    def abandoned(self) -> int:
        return sum(self.failures[failure] for failure in LOSSES)

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def awaited(self) -> int | None:
        """The id of the packet that has waited longest for its acknowledgement."""
        return next(iter(self._unacknowledged), None)

    @property
    def problem(self) -> str | None:
        if time.monotonic() < self._refusal.shown_until:
            return self._refusal.words
        if self._hangups.refuses_all:
            return "the broker hangs up on every publish: check its access rules"
        return self._behind

    def put(self, topic: str, payload: bytes, qos: int = 1, retain: bool = False) -> None:
        size = HEADER + len(topic.encode()) + len(payload)
        self._waiting.append(_Item(self.count, topic, payload, qos, retain, size))
        self._bytes += size + OVERHEAD
        self.count += 1
        if len(self._waiting) == 1:
            self._flush()

    def attach(self, link: Link) -> None:
        self._link, self._limits = link, link.limits
        self._flush()

    def detach(self) -> bool:
        """What was not acknowledged goes out again, first, on the next link.

        Says whether one message is to blame for the end of this one.
        """
        alone, self._alone = self._alone, None
        self._link = None
        for item in self._unacknowledged.values():
            item.losses += 1
        self._requeue([*self._over_quota, *self._unacknowledged.values()])
        self._over_quota, self._unacknowledged = [], {}
        if alone and not self._just_refused:
            alone.hang_ups += 1
            divisible = len(split(alone.payload, len(alone.payload) // 2)) > 1
            learns = divisible and not self._limits.packet_bytes
            self._hangups.hung_up(alone.topic, alone.size, alone.hang_ups, learns)
        refused, self._just_refused = self._just_refused, None
        if refused:
            self._hangups.refused(refused)
        return bool(alone or refused)

    def acknowledged(self, packet: int, code: int = 0) -> None:
        if (item := self._unacknowledged.pop(packet, None)) is None:
            return
        self._alone = self._just_refused = None
        if code < 0x80:
            self._hangups.accepted(item.topic, item.size)
            if item.topic == self._refusal.topic:
                self._refusal = _Refusal()
        elif code == QUOTA_EXCEEDED:
            self._over_quota.append(item)
            self._next_turn = time.monotonic() + QUOTA_SECONDS
            self.fell_behind("quota", "the broker's quota is used up: set publish_rate below it")
        else:
            self.failures["refused"] += 1
            self._just_refused = item.topic
            words = f"the broker refused a publish on {item.topic[:200]!r} ({reason(code)})"
            words += ": check its access rules"
            self._refusal = _Refusal(item.topic, words, time.monotonic() + REFUSAL_SECONDS)
            self._throttle.log(logging.ERROR, "refused", "%s", words)
        if self._waiting or self._over_quota:
            self._flush()
        if self._behind and not len(self):
            self._behind = None

    def fell_behind(self, failure: str, words: str) -> None:
        self.failures[failure] += 1
        if not self._behind:
            self._throttle.warn(failure, "%s; the messages are sent again", words)
        self._behind = words

    def has_sent(self, count: int) -> bool:
        """Whether the first so many messages that were put are done with."""
        return not any(item.number < count for item in self._items())

    def unsent(self) -> list[Message]:
        return [(item.topic, item.payload, item.qos, item.retain) for item in self._items()]

    def discard(self, unwanted: Callable[[str], bool]) -> None:
        """Give up the messages on such topics that have not been sent yet."""
        self._waiting = deque(item for item in self._waiting if not unwanted(item.topic))
        self._bytes = sum(item.size + OVERHEAD for item in self._waiting)

    def _items(self) -> "chain[_Item]":
        return chain(self._over_quota, self._unacknowledged.values(), self._waiting)

    def _requeue(self, items: list[_Item]) -> None:
        self._waiting.extendleft(reversed(items))
        self._bytes += sum(item.size + OVERHEAD for item in items)

    def _flush(self) -> None:
        was_full = self.full
        while (link := self._link) and (self._waiting or self._over_quota) and self._may_send(link):
            if self._over_quota:
                self._requeue(self._over_quota)
                self._over_quota = []
            item = self._waiting[0]
            known = self._hangups.known(item.topic, item.size)
            send_alone = item.losses >= (2 if known else 1)
            if send_alone and self._unacknowledged:
                break
            self._bytes -= self._waiting.popleft().size + OVERHEAD
            if self._fits(item):
                self._send(link, item, known, send_alone)
        if was_full and not self.full:
            self._on_room()

    def _may_send(self, link: Link) -> bool:
        if self._alone or len(self._unacknowledged) >= self._limits.window:
            return False
        wait = self._next_turn and self._next_turn - time.monotonic()
        if wait <= 0 and not link.congested():
            return True
        if self._retry is None:
            loop = asyncio.get_running_loop()
            self._retry = loop.call_later(max(wait, RETRY_SECONDS), self._try_again)
        return False

    def _try_again(self) -> None:
        self._retry = None
        self._flush()

    def _fits(self, item: _Item) -> bool:
        """If not, it has been queued again in parts, or given up."""
        limit = self._limits.packet_bytes
        if item.size > (most := limit or self._hangups.split_bytes):
            header = item.size - len(item.payload)
            if len(parts := split(item.payload, most - header)) > 1:
                replace = msgspec.structs.replace
                self._requeue(
                    [replace(item, payload=p, size=header + len(p), hang_ups=0) for p in parts]
                )
                return False
        too_large = limit and item.size > limit
        objection = "size" if too_large else self._hangups.objection(item.topic, item.size)
        if objection:
            self.failures[objection] += 1
        if objection == "refused" and self._refusal.words:
            self._refusal = self._refusal._replace(shown_until=time.monotonic() + REFUSAL_SECONDS)
        elif objection == "size":
            message = "gave up on %d bytes for %.200r: raise the broker's packet limit"
            self._throttle.log(logging.ERROR, "size", message, item.size, item.topic)
        return not objection

    def _send(self, link: Link, item: _Item, known: bool, send_alone: bool) -> None:
        limits = self._limits
        # Only an acknowledgement shows that a new topic is taken. Sparkplug forbids asking for one.
        on_trial = not known and not item.topic.startswith("spBv1.0/")
        qos = limits.qos and (item.qos or on_trial)
        packet = link.publish(item.topic, item.payload, int(qos), item.retain and limits.retain)
        if qos:
            self._unacknowledged[packet] = item
            self._alone = item if send_alone else None
        if limits.rate:
            earliest = max(self._next_turn, time.monotonic() - BURST)
            self._next_turn = earliest + (1 + BURST) / limits.rate


def split(payload: bytes, most: int) -> list[bytes]:
    """Cut the answer to a batch, a JSON array of records, into arrays that fit a packet.

    A record that is longer than `most` by itself is left whole, as is any other payload.

    >>> split(b'[{"a":1},{"a":2},{"a":3}]', 20)
    [b'[{"a":1},{"a":2}]', b'[{"a":3}]']
    """
    if not payload.startswith(b"[{"):
        return [payload]
    parts: list[list[msgspec.Raw]] = []
    size = most
    for record in msgspec.json.decode(payload, type=list[msgspec.Raw]):
        size += len(record) + 1
        if size > most:
            parts.append([])
            size = len(record) + 2
        parts[-1].append(record)
    return [msgspec.json.encode(part) for part in parts]
