"""One sample for each span of the local clock, such as an hour: the mean of those in it."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from rtident.jit import Floats
from rtident.online.clean.zone import local_times

# After so many samples in a row from spans that are over, it is the clock that has gone back.
LATE_IN_A_ROW = 64


@dataclass
class Resampler:
    """A mean has the time at which its span starts. It is complete when a later sample comes."""

    start: float = math.nan  # of the open span
    sums: Floats = field(default_factory=lambda: np.zeros(0))
    counts: Floats = field(default_factory=lambda: np.zeros(0))
    late: int = 0

    def take(
        self, t: Floats, rows: Floats, seconds: float, zone: str
    ) -> list[tuple[float, Floats]]:
        """The time and means of each span that is now over. Rows without a time are left out."""
        t, rows = t[np.isfinite(t)], rows[np.isfinite(t)]
        if rows.shape[1] > len(self.sums):
            more = 0, rows.shape[1] - len(self.sums)
            self.sums, self.counts = np.pad(self.sums, more), np.pad(self.counts, more)
        # The allowance keeps a time on the edge, such as 0.3 in spans of 0.1, in the later span.
        local = local_times(t, zone)
        starts = np.floor(local / seconds + 1e-5) * seconds - (local - t).round()
        edges = np.flatnonzero(np.diff(starts, prepend=np.nan, append=np.nan) != 0).tolist()
        done = []
        for first, end in pairwise(edges):
            # When summer time begins or ends, a day's start seems to move by an hour.
            ahead = (starts[first] - self.start) / seconds
            self.late = self.late + end - first if ahead < -0.5 else 0
            if 0 < self.late <= LATE_IN_A_ROW:
                continue
            if not abs(ahead) <= 0.5:
                done += self.finish()
                self.start, self.late = float(starts[first]), 0
            self.sums[: rows.shape[1]] += np.nansum(rows[first:end], axis=0)
            self.counts[: rows.shape[1]] += np.isfinite(rows[first:end]).sum(axis=0)
        return done

    def finish(self) -> list[tuple[float, Floats]]:
        """The open span as far as it has come, if there is one."""
        means = self.sums / np.where(self.counts > 0, self.counts, np.nan)
        done = [] if math.isnan(self.start) else [(self.start, means)]
        self.start, self.sums, self.counts = math.nan, 0 * self.counts, 0 * self.counts
        return done
