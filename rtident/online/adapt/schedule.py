"""When a stream wants its orders searched, counted in its own samples."""

from dataclasses import dataclass

FIRST = 48  # about the least on which a small model can be told from noise
AFTER_DRIFT = 96  # samples of the new behaviour to collect before looking at it
LONGEST = 16_384  # settled orders are still checked now and then
# The daemon rations searches by processor time. In line they are rationed in samples, so that
# results repeat: a stream may search this often at once, and then once in so many samples.
AT_ONCE, SAMPLES_FOR_A_SEARCH = 16, 16_384


@dataclass
class Schedule:
    """Each wait is twice the last, until drift starts the series again."""

    due: int = FIRST
    wait: int = FIRST
    last_drift: int = 0  # what came before it belongs to another plant
    rationed_until: int = -(2**62)  # a token bucket: no search in line before this count

    def started(self, count: int) -> None:
        self.due = count + self.wait
        self.wait = min(2 * self.wait, LONGEST)
        earliest = count - AT_ONCE * SAMPLES_FOR_A_SEARCH
        self.rationed_until = min(max(self.rationed_until, earliest), count) + SAMPLES_FOR_A_SEARCH

    def drifted(self, count: int) -> None:
        self.last_drift = count
        self.due, self.wait = count + AFTER_DRIFT, AFTER_DRIFT
