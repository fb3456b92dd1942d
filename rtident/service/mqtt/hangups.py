"""Learns which messages a broker hangs up on, which is all that MQTT 3.1.1 lets it do to refuse."""

import math
import time

from rtident.service.logger import Throttle

SAFE_BYTES = 128 << 10  # AWS IoT's packet limit, the lowest of the common brokers' defaults
SMALL_BYTES = 1024  # no broker's limit is below this
# AWS IoT's limits. A refused topic beyond them stands for all that are as deep, or as long.
DEEP_SLASHES, LONG_BYTES = 7, 256
MOST_HANG_UPS = 3  # hang-ups on a message that was sent alone; fewer could be the network's doing
RETRY_SECONDS = 3600.0  # then all that was set aside is tried again, as access rules change
FIRST_PAUSE = 2.0  # seconds for a refused topic; it doubles at each refusal, up to the above
MOST_TOPICS = 200_000  # remembered as accepted: a few for each of the most streams


class Hangups:
    def __init__(self) -> None:
        self.split_bytes = SAFE_BYTES  # for a broker that announces no limit
        self._accepted: set[str] = set()
        self._largest = self._deepest = self._longest = 0  # of all that was accepted
        self._refused: dict[str, tuple[float, float]] = {}  # for how long, and until when
        self._named: set[str] = set()  # the topics that have had their warning
        self._throttle = Throttle()
        self._topics: set[str] = set()  # set aside
        self._retry_at = math.inf  # when all that was set aside is tried again
        self._too_large = self._too_deep = self._too_long = math.inf

    @property
    def refuses_all(self) -> bool:
        return bool(self._topics) and not self._accepted

    def known(self, topic: str, size: int) -> bool:
        """Whether the broker has taken such a message before."""
        return size <= self._largest and topic in self._accepted

    def accepted(self, topic: str, size: int) -> None:
        self._largest = max(self._largest, size, SMALL_BYTES)
        if self._refused:
            self._refused.pop(topic, None)
        if topic not in self._accepted:
            if len(self._accepted) >= MOST_TOPICS:
                self._accepted.clear()
            self._accepted.add(topic)
            self._deepest = max(self._deepest, topic.count("/"))
            self._longest = max(self._longest, len(topic.encode()))

    def hung_up(self, topic: str, size: int, times: int, divisible: bool) -> None:
        """The broker has hung up so many `times` while this message alone was under way."""
        large = size > max(self._largest, SMALL_BYTES)
        if large and divisible and times > 1:  # one may be the network's doing
            self.split_bytes = min(self.split_bytes, max(self._largest, size // 2))
            message = "the broker hung up on %d bytes, so batches are answered in parts of %d"
            self._throttle.warn("size", message + "; see max_packet_bytes", size, self.split_bytes)
        elif times >= MOST_HANG_UPS:
            self._retry_at = min(self._retry_at, time.monotonic() + RETRY_SECONDS)
            if large and topic in self._accepted:
                self._too_large = size
            else:
                self._set_aside(topic)

    def refused(self, topic: str) -> None:
        """The broker refused with a reason code and then hung up, as Mosquitto 2.0.11 does."""
        if len(self._refused) >= MOST_TOPICS:
            self._refused.clear()
        pause = min(2 * self._refused.get(topic, (FIRST_PAUSE / 2, 0.0))[0], RETRY_SECONDS)
        self._refused[topic] = pause, time.monotonic() + pause

    def objection(self, topic: str, size: int) -> str | None:
        """Why the broker would hang up on this message: its "size", its "topic", or "refused"."""
        if topic in self._refused and time.monotonic() < self._refused[topic][1]:
            return "refused"
        if self._retry_at == math.inf:
            return None
        if time.monotonic() > self._retry_at:
            self._forgive()
        deep, long = topic.count("/") >= self._too_deep, len(topic.encode()) >= self._too_long
        if not (deep or long or topic in self._topics):
            return "size" if size >= self._too_large else None
        if topic not in self._named and len(self._named) < MOST_TOPICS:
            self._named.add(topic)
            message = (
                "the broker hangs up on the topic %.300r, so nothing is published there: shorten "
                "the stream's name with a source rule, or check the broker's access rules"
            )
            self._throttle.warn("topic", message, topic)
        return "topic"

    def _set_aside(self, topic: str) -> None:
        self._topics.add(topic)
        self.split_bytes = SAFE_BYTES  # it may have been lowered for what was this topic's fault
        if topic.count("/") > max(DEEP_SLASHES, self._deepest):
            self._too_deep = topic.count("/")
        elif len(topic.encode()) > max(LONG_BYTES, self._longest):
            self._too_long = len(topic.encode())

    def _forgive(self) -> None:
        self._topics.clear()
        self._retry_at = self._too_large = self._too_deep = self._too_long = math.inf
