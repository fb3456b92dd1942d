"""What a broker allows, and what its answer to a connection said."""

from dataclasses import dataclass

KEEPALIVE = 30  # seconds; a dead connection is noticed within twice this
SESSION_EXPIRY = 7 * 86_400  # MQTT 5: how long the broker keeps samples for an absent daemon
WINDOW = 256  # unacknowledged publishes: fills a slow link, and bounds what a reconnect doubles


@dataclass(frozen=True)
class BrokerLimits:
    """The defaults are what rtident asks for."""

    retain: bool = True
    qos: int = 1
    keepalive: int = KEEPALIVE
    window: int = WINDOW
    expiry: int = SESSION_EXPIRY
    packet_bytes: int | None = None
    rate: float | None = None  # publishes in a second

    def narrowed(self, announced: dict[str, int]) -> "BrokerLimits":
        """By the properties of MQTT 5's CONNACK, which are given under the names of the fields."""
        sizes = filter(None, (self.packet_bytes, announced.get("packet_bytes")))
        return BrokerLimits(
            retain=self.retain and bool(announced.get("retain", True)),
            qos=min(self.qos, announced.get("qos", 1)),
            keepalive=announced.get("keepalive", self.keepalive),
            window=min(self.window, announced.get("window") or WINDOW),
            expiry=announced.get("expiry", self.expiry),
            packet_bytes=min(sizes, default=None),
            rate=self.rate,
        )
