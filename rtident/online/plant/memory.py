"""What is kept of one input's fits, and which estimate stands when a new one comes.

1. A fit of all the samples behind the present estimate, and more, replaces it whatever it finds.
2. Otherwise those samples have left the history, and a good fit stands unless it is clearly the
   vaguer of two that agree.
3. A poor fit says nothing against the estimate if the input has hardly moved since.
4. If it has, a fit that finds another plant, a misfit or no response withdraws the trust.
"""

from dataclasses import dataclass, field, replace

from rtident.model.sampling import SAME_STEP
from rtident.plant.trust.estimate import GOOD, Estimate, downgraded, unknown
from rtident.plant.trust.pooling import differ
from rtident.plant.trust.reasons import MISFITS

# Moves below this share of those that gave an estimate cannot overturn it with a poor one.
LARGE_MOVE = 0.2
# A newer estimate stands even if its band is this much wider.
LENIENCY = 1.3
# With a band this much narrower, a slightly different estimate is a better one and no change.
SHARPER = 0.6


@dataclass
class EstimateMemory:
    current: Estimate = field(default_factory=lambda: unknown("early"))
    #: The trusted estimate that the next event will call `from`.
    announced: Estimate | None = None
    #: Pooled from samples that have left the history, and the one that will be when they have.
    earlier: Estimate | None = None
    next_earlier: Estimate | None = None

    def for_pooling(self, start: int) -> Estimate | None:
        """The estimate that shares no sample with a fit from `start` on."""
        if self.next_earlier is not None and self.next_earlier.end <= start:
            self.earlier, self.next_earlier = self.next_earlier, None
        return self.earlier

    def change_grid(self, ratio: float) -> None:
        """Rows now come `ratio` times as often. The estimate stands, and the rest starts again.

        Each grid rounds the dead time in its own way, which would pass for a change of the plant.
        """
        self.current = self.current.resampled(ratio)
        similar = 1 / SAME_STEP < ratio < SAME_STEP
        self.announced = self.announced.resampled(ratio) if self.announced and similar else None
        self.earlier = self.next_earlier = None

    def take(self, new: Estimate, moved: float, since: int) -> tuple[Estimate, Estimate] | None:
        """Returns any change of plant.

        `moved` is the input's range since the current estimate. The fit was given the samples from
        `since` on, and may have found that only later ones count.
        """
        old = self.current
        self.current = _standing(old, new, min(since, new.start), moved > LARGE_MOVE * old.swing)
        if self.current is not new:
            return None
        if differ(old, new) or (old.transfer and not new.transfer):
            self.earlier = self.next_earlier = None
        # One that shares samples with `earlier` could not be pooled with it, and is no better.
        if new.transfer and (self.next_earlier is None or self.next_earlier.start == new.start):
            self.next_earlier = new
        if not new.good:
            return None
        before, changed = self.announced, self.announced and differ(self.announced, new)
        if before and changed and new.start <= before.start:
            self.announced = new  # it has the same samples and more, so it is a correction
            return None
        # A first estimate that only just passed is not held against later ones until one agrees.
        borne_out = new.error < GOOD / 3 or (old.good and not differ(old, new))
        if changed or (borne_out and (before is None or _refines(before, new))):
            self.announced = new
        return (before, new) if before and changed else None


def _refines(old: Estimate, new: Estimate) -> bool:
    """Otherwise the announced estimate stays put, so that a slow change adds up to an event."""
    return new.error < (SHARPER if differ(old, new, 0.0) else 1.0) * old.error


def _standing(old: Estimate, new: Estimate, since: int, input_moved: bool) -> Estimate:
    if old.transfer is None:
        # That nothing moves any more does not undo the reason why the last moves said nothing.
        return old if new.reason == "still" and old.reason != "early" else new
    # 1.
    if since <= old.start:
        return new
    # 2.
    if new.good:
        if not old.good or differ(old, new):
            return new
        if old.integrating != new.integrating:
            return old if new.integrating else new
        return new if new.error <= LENIENCY * old.error else old
    # 3.
    if not input_moved:
        return old
    # 4.
    if new.reason in MISFITS or differ(old, new):
        return new
    if new.reason in ("silent", "flat"):
        return replace(downgraded(old, "changing"), end=new.end) if old.good else new
    return new if not old.good and new.is_sharper_than(old) else old
