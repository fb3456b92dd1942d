"""Says where a broker gives less than rtident asked for, and what is lost by that."""

from collections import Counter

from rtident.service.logger import Throttle, logger
from rtident.service.mqtt.limits import BrokerLimits
from rtident.service.mqtt.link import Login

KINDS = ("session", "expiry", "qos", "retain")


class Shortfalls:
    def __init__(self) -> None:
        self.counts = Counter(dict.fromkeys(KINDS, 0))
        self._said: set[str] = set()
        self._throttle = Throttle()

    def of_connection(self, granted: BrokerLimits, login: Login, session_lost: bool) -> None:
        if session_lost and login.persistent:
            self.counts["session"] += 1
            message = "the broker has lost our session, and any samples that came meanwhile"
            self._throttle.warn("session", f"{message}: turn on its persistence")
        if login.persistent and granted.expiry < login.limits.expiry:
            self._note("expiry", f"keeps samples for only {granted.expiry} s while rtident is away")
        if not granted.retain:
            self._note(
                "retain",
                "retains nothing, so a new subscriber gets no status, and a model only when it "
                "next changes",
            )
        if login.persistent and not granted.qos:
            self._note("qos", "takes only QoS 0, so records can be lost when a connection ends")
        if granted.keepalive != login.limits.keepalive:
            self._say_once(f"wants a keep-alive of {granted.keepalive} s, which loses nothing")

    def of_subscription(self, downgraded: list[str]) -> None:
        if downgraded:
            self._note(
                "qos",
                f"granted only QoS 0 for {' '.join(downgraded)}, so samples are lost while "
                "rtident is away",
            )

    def _note(self, kind: str, words: str) -> None:
        self.counts[kind] += 1
        self._say_once(words)

    def _say_once(self, words: str) -> None:
        if words not in self._said:
            self._said.add(words)
            logger.warning("the broker %s", words)
