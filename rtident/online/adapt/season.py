"""Chooses the cycles that a stream keeps profiles of: its day and week, and any that it finds."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtident.jit import Table
from rtident.model.sampling import JITTER
from rtident.online.adapt import period as periods
from rtident.online.clean.history import History
from rtident.online.clean.zone import DAY
from rtident.online.ensemble.profiles import BIN, CYCLE, INTERVALS, Profiles

WEEK = 7
MOST_BINS, MOST_WEEK_BINS = 1440, 672  # minutes of a day; quarters of an hour of a week
LEAST_BINS = 3
FIRST_CHECK, LONGEST_WAIT = 96, 4096  # rows before the first look for a cycle, and between two
LONGEST_REVIEW = 512  # rows between two reviews of the sample period and the profiles
SAME = 0.03  # lengths that differ by a smaller share are taken for the same
OTHER_RATE = 1.9  # a sample period this many times longer or shorter gets other bins
REGIME = 20.0  # a profile whose range grows so many times at once describes another signal


class _Plan(NamedTuple):
    length: float
    in_samples: bool
    nested: bool
    size: int


@dataclass
class Season:
    profiles: Profiles = field(default_factory=Profiles.start)
    lag: int = 0  # the cycle in the window that the seasonal expert uses, in samples
    cycle_length: float = 0.0  # of the cycle that was found in the levels, in samples
    candidate_length: float = 0.0  # of another that was found once; a second time it takes over
    next_check: int = FIRST_CHECK
    next_review: int = 0
    binned_for: float = 0.0  # the sample period for which the clock's bins were chosen

    def is_due(self, now: int, repeated: int) -> bool:
        """Whether to review the cycles at the end of this phase.

        `repeated` says whether any cycle had come round again at the last review.
        """
        clock = self.profiles.clock[0]
        interval, period = clock["intervals"][(clock["measured"] - 1) % INTERVALS], clock["period"]
        news = clock["repeated"] != repeated or abs(interval - period) > JITTER * period
        return bool(news or now >= min(self.next_review, self.next_check))

    def review(self, history: History, length: float | None) -> bool:
        """Say whether there are other cycles now. `length` is the one that was set, in seconds."""
        clock = self.profiles.clock[0]
        if (measured := min(int(clock["measured"]), INTERVALS)) >= INTERVALS // 2:
            clock["period"] = period = sorted(clock["intervals"][:measured].tolist())[measured // 2]
            if not self.binned_for / OTHER_RATE < period < self.binned_for * OTHER_RATE:
                self.binned_for = period
        if history.now >= self.next_check:
            self.next_check = history.now + min(history.now // 4, LONGEST_WAIT)
            self._look_for_cycles(history, length)
        self.next_review = history.now + min(history.now // 16, LONGEST_REVIEW)
        changed = self._arrange(self._plans(length))
        self._measure()
        return changed

    def skip(self, samples: int) -> None:
        """So many are missing and get no row."""
        self.profiles.clock["position"] += samples

    def _look_for_cycles(self, history: History, length: float | None) -> None:
        clock, window = self.profiles.clock[0], history.recent(history.now)[0][:, 0]
        overview = self.profiles.overview[: clock["filled"]].astype(float)
        dips = [periods.in_levels(window)]
        if history.now > len(window):
            far = periods.in_levels(overview, int(clock["stride"]))
            # The window has the finer view of a cycle that both can see.
            if far.length > len(window) / 3 and not _is_multiple(far.length, dips[0].length):
                dips.append(far)
        new = max(dips).length
        if new and (
            not self.cycle_length
            or _same(new, self.cycle_length)
            or _same(new, self.candidate_length)
        ):
            self.cycle_length = new
        self.candidate_length = new

        if lag := periods.in_changes(window):  # noise puts it a sample or a cycle off
            known = (length or DAY) / (clock["period"] or math.inf), self.cycle_length
            within_a_week = (cycle for cycle in known if lag < (WEEK - 0.5) * cycle)
            self.lag = next((round(c) for c in within_a_week if _is_multiple(lag, c)), lag)

    def _plans(self, length: float | None) -> list[_Plan]:
        plans = []
        samples = (length or DAY) / self.binned_for if self.binned_for else 0.0
        samples = next((day for day in periods.USUAL_DAYS if _same(samples, day)), samples)
        if samples >= LEAST_BINS:
            plans.append(_Plan(length or DAY, False, False, _bins(samples, MOST_BINS)))
        if samples * WEEK >= LEAST_BINS and (length or DAY) == DAY:
            size = WEEK * _bins(samples, MOST_WEEK_BINS // WEEK)
            plans.append(_Plan(WEEK * DAY, False, bool(plans), size))
        covered = samples >= LEAST_BINS and (length or _is_multiple(self.cycle_length, samples))
        if self.cycle_length and not covered:
            plans.append(_Plan(self.cycle_length, True, False, _bins(self.cycle_length, MOST_BINS)))
            if self.cycle_length in periods.USUAL_DAYS:
                size = WEEK * _bins(self.cycle_length, MOST_WEEK_BINS // WEEK)
                plans.append(_Plan(WEEK * self.cycle_length, True, True, size))
        return plans

    def _arrange(self, plans: list[_Plan]) -> bool:
        """Keep a profile for each plan, carrying old ones over. Say if any came or went."""
        clock, old, bins, overview = self.profiles
        present = [_Plan(*cycle) for cycle in old[list(_Plan._fields)].tolist()]
        if plans == present:
            return False
        cycles, kept = np.zeros(len(plans), CYCLE), 0
        parts: list[Table] = []
        for i, (cycle, plan) in enumerate(zip(cycles, plans, strict=True)):
            cycles[list(_Plan._fields)][i] = plan
            cycle["first"], cycle["bin"], cycle["next_bin"] = sum(map(len, parts)), -1, -1
            now = float(clock["position" if plan.in_samples else "time"][0])
            beat = 1.0 if plan.in_samples else self.binned_for
            cycle["offset_rate"] = min(1.0, beat * (WEEK if plan.nested else 1) / plan.length)
            # Samples should fall between the bins' edges, where jitter cannot move them across.
            beat = plan.length / plan.size / max(1, round(plan.length / plan.size / beat))
            cycle["start"] = (now + beat / 2) % beat - beat
            part = np.full(plan.size, np.array((np.nan, np.nan, 0, 0), BIN))
            for before, was in zip(old, present, strict=True):
                if (was.in_samples, was.nested) == (plan.in_samples, plan.nested) and _same(
                    was.length, plan.length
                ):
                    part, kept = _carried(bins, before, cycle, now), kept + 1
            parts.append(part)
        self.profiles = Profiles(clock, cycles, np.concatenate([bins[:0], *parts]), overview)
        return kept != len(plans) or kept != len(present)

    def _measure(self) -> None:
        """Note each profile's range, and whether any has a switch."""
        clock, cycles, bins, _ = self.profiles
        if not len(bins):
            return
        span, regime = 0.0, False
        for cycle in cycles:
            if not cycle["nested"]:
                own = bins[cycle["first"] : cycle["first"] + cycle["size"]]
                values = np.concatenate([own["last"], own["mean"]])  # the last day may be a Sunday
                span = max(0.0, float(np.fmax.reduce(values)) - float(np.fmin.reduce(values)))
                regime |= span > REGIME * cycle["span"] > 0.0 and bins["visits"][cycle["bin"]] > 0
            cycle["span"] = span
        if regime:
            bins[:], cycles[["sum", "count", "offset", "span"]] = (np.nan, np.nan, 0, 0), 0
            clock["reference"], clock["repeated"] = clock["last"], 0
        clock["switching"] = bins["switch"].any()


def _carried(bins: Table, old: np.void, new: np.void, now: float) -> Table:
    """The old cycle's bins as the new one cuts them, with the present moment in its place."""
    phases = [(now - cycle["start"]) / cycle["length"] % 1.0 for cycle in (old, new)]
    centres = (np.arange(new["size"]) + 0.5) / new["size"] + phases[0] - phases[1]
    return np.asarray(bins[old["first"] + (centres % 1.0 * old["size"]).astype(int) % old["size"]])


def _bins(samples: float, most: int) -> int:
    """How many bins a cycle of so many samples gets, with a whole number of samples in each."""
    if samples >= 8 * most:  # with so many in each, one more or less does not matter
        return most
    samples_in_a_bin = max(1, math.ceil(round(samples) / most))
    return max(1, round(samples / samples_in_a_bin))


def _same(a: float, b: float) -> bool:
    return abs(a - b) <= SAME * b


def _is_multiple(length: float, of: float) -> bool:
    return of > 0.0 and length > 0.5 * of and _same(length, of * round(length / of))
