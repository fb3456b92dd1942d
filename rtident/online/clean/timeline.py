"""What a sample's time means: next in line, a duplicate, late, or after a gap."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtident.jit import Floats, Ints, Table, compiled_entry, compiled_inner
from rtident.model.sampling import JITTER
from rtident.online.clean import bursts

REMEMBERED = 128  # samples; more than a broker has in flight, and so can send twice
INTERVALS = 15  # the period is their median, and three in four must keep to it

CLOCK = np.dtype(
    [
        ("accepted", "i8"),
        ("last", "f8"),  # the time of the latest accepted sample
        ("latest", "f8"),  # the highest time among those remembered, or above it
        ("late", "i8"),  # late samples in a row
        ("jumps", "i8"),  # times the clock went back
        ("measured", "i8"),  # intervals seen
        ("period", "f8"),  # their median; 0 until there are enough
        ("regular", "i8"),
        ("intervals", "f8", INTERVALS),
        ("times", "f8", REMEMBERED),
        ("values", "f8", REMEMBERED),
        ("batch", "f8", 3),  # the first time, last time and length of the last long batch
        ("interval", "f8"),  # from the reading before the latest to the latest
        ("beat", "f8"),  # the period that has lasted; 0 until one has
        ("off_beat", "i8"),  # samples in a row that kept to another
        ("gap_start", "f8"),  # the times on either side of the latest gap
        ("gap_end", "f8"),
        ("before_gap", "i8"),  # samples accepted
        ("since_gap", "i8"),  # samples accepted or late
    ]
)

DUPLICATE, LATE = -1, -2  # any other verdict is the number of samples missing before this one

GAP = 1.75  # periods: one sample is missing, and not just this one delayed
LATE_WITHIN = 8.0  # periods; further back it is the clock that is wrong, not the order
LATE_IN_A_ROW = 2  # after these, the clock has stepped back a little
BACKLOG_IN_A_ROW = 32  # after these, a lone sample beyond a gap had a wrong date
LONGEST_BACKLOG = 30 * 86_400.0  # seconds
OTHER_PERIOD = 1.15  # a period is another if it is this many times longer or shorter
LASTING = 24  # samples for which it must stay so
MOST_MISSING = 2**40  # keeps the count of an absurd gap an integer
_NONE = np.zeros(0)


@dataclass(frozen=True)
class Pace:
    """What the user knows about a source's timing."""

    period: float | None = None
    hold: bool = False  # silence means that nothing changed
    timezone: str = "UTC"  # in which its days are counted


class Placed(NamedTuple):
    seconds: Floats  # the four rows below
    marks: Ints  # two rows: the verdicts, and the roles in a burst
    plain: bool  # every sample is simply the next, so the marks and new periods need no look
    jumps: int  # how often the clock went back


# The rows of `Placed.seconds`: each sample's own time, or else that of its arrival; the interval
# since the reading before it; and at a lasting change of period, the old and new one. NaN is none.
TIME, INTERVAL, OLD_PERIOD, NEW_PERIOD = range(4)


class Timeline(NamedTuple):
    clock: Table
    bursts: Table

    @classmethod
    def start(cls) -> "Timeline":
        return cls(np.zeros(1, CLOCK), np.zeros(1, bursts.BURSTS))

    @property
    def period(self) -> float | None:
        return float(self.clock["period"][0]) or None

    def place(
        self, samples: Floats, times: Floats | None, arrivals: Floats | None, pace: Pace
    ) -> Placed:
        """A sample without a time is simply the next one. The arrays must be contiguous."""
        seconds, marks = np.empty((4, len(samples))), np.empty((2, len(samples)), np.int64)
        given = _NONE if times is None else times, _NONE if arrivals is None else arrivals
        found = _place(self, *given, samples, float(pace.period or 0), pace.hold, seconds, marks)
        return Placed(seconds, marks, *found)


def refusals(verdicts: Ints) -> Counter[str]:
    reasons = {"duplicate": DUPLICATE, "late": LATE}
    return +Counter({reason: int((verdicts == code).sum()) for reason, code in reasons.items()})


@compiled_entry
def _place(
    timeline: Timeline,
    times: Floats,
    arrivals: Floats,
    samples: Floats,
    period: float,
    hold: bool,
    seconds: Floats,
    marks: Ints,
) -> tuple[bool, int]:
    """`times` and `arrivals` may be empty. It fills the last two, as `Placed` has them."""
    clock, known, verdicts, roles = timeline.clock[0], seconds[TIME], marks[0], marks[1]
    again = False
    if len(times) > REMEMBERED and times[-1] > times[0]:
        batch = clock.batch
        again = batch[0] == times[0] and batch[1] == times[-1] and batch[2] == len(times)
        batch[0], batch[1], batch[2] = times[0], times[-1], len(times)
    plain, jumps = True, clock.jumps
    for i in range(len(samples)):
        time, value = times[i] if len(times) else np.nan, samples[i, 0]
        stamped, verdicts[i], roles[i] = not math.isnan(time), 0, bursts.SINGLE
        known[i] = time if stamped or not len(arrivals) else arrivals[i]
        seconds[INTERVAL, i] = seconds[OLD_PERIOD, i] = seconds[NEW_PERIOD, i] = np.nan
        if again or (stamped and time <= clock.latest and _seen(clock, time, value)):
            verdicts[i], plain = DUPLICATE, False
            continue
        if not (hold or math.isnan(known[i] if stamped else known[i] + value)):
            doubted = timeline.bursts[0].evidence < bursts.SURE
            roles[i] = bursts.classify(timeline.bursts[0], known[i], stamped, value)
            if doubted and roles[i] == bursts.OPENS:  # the intervals so far were within bursts
                clock.measured, clock.period, clock.regular, clock.beat = 0, 0.0, 0, 0.0
        if stamped:
            verdicts[i] = _judge(clock, time, value, period, roles[i] == bursts.AMENDS)
        if stamped and verdicts[i] != LATE and not period:  # a period that was set is not doubted
            seconds[INTERVAL, i], beat = clock.interval, clock.beat
            if roles[i] != bursts.AMENDS and _has_new_beat(clock):
                seconds[OLD_PERIOD, i], seconds[NEW_PERIOD, i], plain = beat, clock.beat, False
        if hold and verdicts[i] == LATE:  # a change may be stamped just before a held sample
            verdicts[i] = 0
        plain &= verdicts[i] == 0 and roles[i] == bursts.SINGLE
    return plain, clock.jumps - jumps


@compiled_inner
def _judge(clock: Any, time: float, value: float, period: float, amends: bool) -> int:
    """`period` is 0 if not known."""
    missing, step = 0, time - clock.last if clock.accepted else np.nan
    if clock.accepted and not amends:
        beat = period or clock.period
        clock.since_gap += 1
        if step < 0.0:
            just_behind = -step <= LATE_WITHIN * beat and clock.late < LATE_IN_A_ROW
            if just_behind or _is_backlog(clock, time, beat):
                clock.late += 1
                return LATE
            clock.jumps += 1
        elif (period or clock.regular) and step > GAP * beat:
            # After one stray date, the clock carries on from the sample before it.
            before = clock.times[(clock.accepted - 2) % REMEMBERED]
            stray = clock.accepted > 1 and clock.last < before <= time
            step = time - before - beat if stray else step
            missing = max(0, int(min(step / beat + 0.5, MOST_MISSING)) - 1)
            if missing > LATE_WITHIN:
                _note_gap(clock, time, beat)
        if step >= 0.0:
            _measure(clock, step)
    clock.interval = clock.interval + step if amends else step
    slot = clock.accepted % REMEMBERED
    clock.times[slot], clock.values[slot] = time, value
    clock.latest = max(clock.latest, time) if clock.accepted else time
    clock.accepted += 1
    clock.last, clock.late = time, 0
    if slot == REMEMBERED - 1:
        clock.latest = time
        for i in range(REMEMBERED):
            clock.latest = max(clock.latest, clock.times[i])
    return missing


@compiled_inner
def _note_gap(clock: Any, time: float, beat: float) -> None:
    # If the clock comes back to the end of the last gap, the sample there had no wrong date.
    if not 0.0 < time - clock.gap_end <= LATE_WITHIN * beat:
        clock.before_gap = clock.accepted
    clock.gap_start, clock.gap_end, clock.since_gap = clock.last, time, 1


@compiled_inner
def _is_backlog(clock: Any, time: float, beat: float) -> bool:
    """Whether a sample belongs in the latest gap, and was kept back by a gateway.

    A clock that ran ahead and is put right also lands in the gap. But it has gone on by a period
    for each sample since, and a backlog has not.
    """
    reached = min(clock.gap_start + (clock.since_gap - 0.5) * beat, clock.gap_end)
    if not clock.gap_start < time < reached or clock.gap_end - time > LONGEST_BACKLOG:
        return False
    return bool(clock.accepted - clock.before_gap > 1 or clock.late < BACKLOG_IN_A_ROW)


@compiled_inner
def _has_new_beat(clock: Any) -> bool:
    """Follow the period, and say when it has changed for good."""
    if not (clock.regular and clock.measured >= INTERVALS):
        clock.off_beat = 0
    elif not clock.beat:
        clock.beat = clock.period
    elif 1.0 / OTHER_PERIOD < clock.period / clock.beat < OTHER_PERIOD:
        clock.off_beat = 0
        clock.beat += (clock.period - clock.beat) / REMEMBERED
    else:
        clock.off_beat += 1
    if clock.off_beat < LASTING:
        return False
    clock.beat, clock.off_beat = clock.period, 0
    return True


@compiled_inner
def _seen(clock: Any, time: float, value: float) -> bool:
    """The same time with another value is no duplicate: clocks can be coarser than sampling."""
    for i in range(min(clock.accepted, REMEMBERED)):
        known = clock.values[i]
        if clock.times[i] == time and (known == value or (known != known and value != value)):
            return True
    return False


@compiled_inner
def _measure(clock: Any, step: float) -> None:
    """Gaps are filled only for a source that keeps a beat: others just report when they like."""
    slot = clock.measured % INTERVALS
    same = clock.measured >= INTERVALS and clock.intervals[slot] == step
    clock.intervals[slot] = step
    clock.measured += 1
    known = min(clock.measured, INTERVALS)
    if same or known < 4:
        return
    for i in range(known):
        below = level = 0
        for j in range(known):
            below += clock.intervals[j] < clock.intervals[i]
            level += clock.intervals[j] == clock.intervals[i]
        if below <= known // 2 < below + level:
            clock.period = clock.intervals[i]
            break
    on_beat = 0
    for i in range(known):
        on_beat += abs(clock.intervals[i] - clock.period) < JITTER * clock.period
    clock.regular = 4 * on_beat >= 3 * known
