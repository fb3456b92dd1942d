import numba
import numpy as np

from rtident.online.alarms.events import take_events
from rtident.online.alarms.reference import follow
from rtident.online.alarms.state import Alarms
from rtident.online.alarms.watch import watch
from rtident.online.requests import FOLLOW
from rtident.online.results import ERROR, new_table


@numba.njit
def watch_block(alarms, samples, clocks, results, first, wrap, sensitivity):
    return watch(alarms, samples, clocks, clocks[:0], results, first, wrap, sensitivity)


class Watched:
    """A stream's alarms, with the last value as the prediction."""

    def __init__(self, y, u=None, t=None, *, plants=None, wrap=0.0, sensitivity=1.0):
        self.samples = np.column_stack([y] if u is None else [y, u]).astype(float)
        self.clocks = np.full(len(y), np.nan) if t is None else t
        self.table = new_table(len(y), 1)
        with np.errstate(invalid="ignore"):
            moves = np.diff(y, prepend=np.nan)
        self.table[:, ERROR] = (moves + wrap / 2) % wrap - wrap / 2 if wrap else moves
        self.alarms = Alarms.start(self.samples.shape[1] - 1)
        self.plants, self.settings = plants, (wrap, sensitivity)
        self.done, self.events = 0, []

    def run(self, until=None, block=32):
        until = until or len(self.samples)
        while (first := self.done) < until:
            self.done = min(first + block, until, (first // FOLLOW + 1) * FOLLOW)
            parts = (part[first : self.done] for part in (self.samples, self.clocks, self.table))
            if watch_block(self.alarms, *parts, first, *self.settings):
                self.events += take_events(self.alarms)
            if self.plants and self.done % FOLLOW == 0:
                recent = self.samples[: self.done][-2000:]
                recent = np.column_stack([recent, np.full(len(recent), np.nan)])  # no intervals
                self.alarms = follow(self.alarms, self.plants(self.done), recent.copy)
        return self

    @property
    def incidents(self):
        """The kind, first sample and end of each."""
        ends = [event["seq"] for event in self.events[1::2]] + [None]
        return [(e["kind"], e["seq"], end) for e, end in zip(self.events[::2], ends, strict=False)]


def incidents(*arguments, **keywords):
    return Watched(*arguments, **keywords).run().incidents


def noise(samples=6000, seed=0):
    return np.random.default_rng(seed).normal(size=samples)
