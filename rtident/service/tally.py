"""What the daemon counts. Plain numbers, cheap on the hot path, and read at each scrape."""

from bisect import bisect_left
from collections import Counter

from rtident.payloads.sample import REASONS

REJECTS = (*REASONS, "duplicate", "late", "retained", "streams", "unnamed")
DROPS = ("overload", "quarantined", "error")
EVENTS = (
    *("orders", "anomaly", "drift", "gap", "stale", "clock", "inputs", "restart"),
    *("plant", "alarm", "clear", "period"),
)


class Histogram:
    def __init__(self, *bounds: float) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.sum = 0.0

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.sum += value


class Tally:
    """received = samples + rejected + dropped, once nothing is queued."""

    def __init__(self) -> None:
        self.received = self.samples = self.ignored = self.expired = 0
        self.checkpoints = self.checkpoint_failures = 0
        self.checkpoint_failing = self.journal_failing = False
        # Every label is there from the start, so that a rate sees the first increase.
        self.rejected = Counter(dict.fromkeys(REJECTS, 0))
        self.dropped = Counter(dict.fromkeys(DROPS, 0))
        self.events = Counter(dict.fromkeys(EVENTS, 0))
        self.searches = Counter(dict.fromkeys(("found", "undecided", "failed"), 0))
        self.latency = Histogram(2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10)
        self.search_seconds = Histogram(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)
