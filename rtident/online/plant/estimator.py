"""One stream's plant estimate: samples and fits in, estimates and changes out."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from rtident.jit import Floats
from rtident.model.loop import Loop
from rtident.model.plant import Plant, named_inputs
from rtident.model.sampling import JITTER, SAME_BEAT, Sampling
from rtident.online.plant import check
from rtident.online.plant.history import (
    BLOCK,
    STRIDES,
    WINDOW,
    PlantHistory,
    input_ranges,
    new_history,
    signals_since,
    with_another_signal,
)
from rtident.online.plant.memory import LARGE_MOVE, EstimateMemory
from rtident.online.plant.schedule import HURRY, LOOK, LOOP_WAIT, FitSchedule
from rtident.plant.control.tuning import advised
from rtident.plant.request import from_plain, to_plain
from rtident.plant.trust.estimate import Estimate, unknown
from rtident.plant.trust.reasons import MISFITS


@dataclass(frozen=True)
class PlantChange:
    """A trusted estimate has changed. `input` counts from 0."""

    input: int
    before: Estimate
    after: Estimate


@dataclass
class PlantEstimator:
    """Give each sample to `record_sample`, and ask `due` at fixed counts.

    When it says yes, `accept(fit_plant(request(seq)))`. The fit may run elsewhere while samples
    go on, and one that is lost does no harm. Fits put the samples on a grid of times, and
    estimates count in its rows until they are published.
    """

    history: PlantHistory
    schedule: FitSchedule
    memories: list[EstimateMemory]
    #: Whether each input was last seen to be under feedback.
    feedback: list[bool]
    #: The first sample since the plant last changed.
    start: int = 0
    #: The loop as it was last examined, and the count then.
    diagnosis: Loop | None = None
    diagnosed_at: int = 0
    #: The count at which it was last told that no more samples will come.
    finished_at: int = 0
    #: The inputs at which the plant was at rest before the first sample, if that is known.
    inputs_before: list[float] | None = None
    #: The grid of the last fit. None without times, when each sample is a row.
    sampling: Sampling | None = None
    #: What the last fit did to the samples, for the user.
    notes: list[str] = field(default_factory=list)
    #: It rises whenever an estimate or the diagnosis may have changed.
    revision: int = field(default=0, init=False)

    @classmethod
    def new(cls, inputs: int) -> "PlantEstimator":
        schedule = FitSchedule([0.0] * inputs, [0] * inputs)
        memories = [EstimateMemory() for _ in range(inputs)]
        return cls(new_history(inputs), schedule, memories, [False] * inputs)

    @property
    def count(self) -> int:
        return self.history.samples.item()

    @property
    def has_setpoint(self) -> bool:
        return len(self.history.open[0]) > 2 + len(self.memories)

    @property
    def holds_every_sample(self) -> bool:
        """At the full rate."""
        return self.count <= WINDOW

    def signals_since(self, start: int) -> Floats:
        """The output, each input and the intervals, as rows."""
        return signals_since(self.history, start)[0][: 2 + len(self.memories)]

    def recent_period(self) -> float | None:
        """Unlike the timeline's, it does not run ahead of the samples that have been learned."""
        if self.sampling is None:
            return None
        intervals = self.signals_since(self.count - 2 * LOOK)[-1]
        intervals = intervals[intervals > 0]
        if not len(intervals):
            return None
        period = float(np.median(intervals))
        return self.sampling.step if abs(period / self.sampling.step - 1) < JITTER / 3 else period

    def start_from_rest(self, inputs_before: Sequence[float]) -> None:
        """The first sample may then be a step from these inputs."""
        self.inputs_before = list(inputs_before)
        self.schedule.moved_at = [1] * len(self.memories)

    def keep_setpoint(self) -> None:
        """From now on. A stream that never has one does not pay for its history."""
        self.history = with_another_signal(self.history)

    def plant(self, period: float | None = None, names: Sequence[str] = ()) -> list[Plant]:
        """In samples that are `period` apart, or without it in rows of the grid."""
        named = zip(self.memories, named_inputs(names, len(self.memories)), strict=True)
        return [replace(self.published(each.current, period), name=name) for each, name in named]

    def published(self, estimate: Estimate, period: float | None) -> Plant:
        return replace(estimate.resampled(self._samples_in_a_row(period)).plant, period=period)

    def loop(self, period: float | None = None) -> Loop | None:
        if self.diagnosis is None:
            return None
        diagnosis = self.diagnosis.resampled(self._samples_in_a_row(period))
        return diagnosis.beside(self.plant(period), period)

    def add_advice(self) -> None:
        """For estimates that an earlier release saved without it."""
        for memory in self.memories:
            if memory.current.plant.first_order is None:
                memory.current = advised(memory.current)

    def due(self, *, last: bool = False) -> bool:
        """Whether a fit is wanted. With `last` no more samples will come, so any news counts.

        That last fit relies on no earlier one, so that it finds what `identify` does.
        """
        count, schedule = self.count, self.schedule
        if not self.memories or not (last or count - schedule.looked_at >= LOOK):
            return False
        estimates = [memory.current for memory in self.memories]
        settled = all(each.good for each in estimates)
        schedule.look(count, self._input_ranges(schedule.looked_at - BLOCK), settled)
        for memory, moved in zip(self.memories, schedule.moved_at, strict=True):
            if not moved and memory.current.reason == "early" and count >= LOOK:
                memory.current = unknown("still")
                self.revision += 1
        informed = schedule.informed([each.horizon if each.good else 0 for each in estimates])
        # A loop may fall ill or recover while its input tells nothing new of the plant.
        is_loop = self.diagnosis is not None or self.has_setpoint or any(self.feedback)
        if not last:
            overdue = is_loop and self._diagnosis_is_old
            return overdue or (informed and (schedule.waited(count) or self._misses()))
        wanted = self.holds_every_sample or is_loop or (informed and count > schedule.fitted_at)
        repeated, self.finished_at = count == self.finished_at, count
        return wanted and not repeated

    def request(self, seq: int, min_delay: int = 0) -> dict[str, Any]:
        """What `fit_plant` needs. `seq` is that of the latest sample."""
        last = self.count == self.finished_at
        since = 0 if last and self.holds_every_sample else self.start
        stretches: list[dict[str, Any]] = []
        for level, stride in enumerate(STRIDES):
            signals, start = signals_since(self.history, since, level)
            if not stretches or start + stride < stretches[-1]["start"]:
                stretches.append(
                    {
                        "signals": signals[: 1 + len(self.memories)],
                        "intervals": signals[1 + len(self.memories)],
                        "start": start,
                        "stride": stride,
                        "setpoint": signals[-1] if self.has_setpoint else None,
                        "inputs_before": self.inputs_before if start == 0 else None,
                    }
                )
        self.schedule.fitted(self.count, self._young)
        # To examine a loop costs more than a fit, and to find that there is none next to nothing.
        diagnose = last or self.diagnosis is None or self._diagnosis_is_old
        if diagnose:
            self.diagnosed_at = self.count
        current = [memory.current for memory in self.memories]
        known = [asdict(each.transfer) if each.good and each.transfer else None for each in current]
        earlier = [memory.for_pooling(stretches[0]["start"]) for memory in self.memories]
        return {
            "stretches": stretches,
            "known": [] if last else known,
            "earlier": [each and to_plain(each) for each in earlier],
            "sampling": self.sampling and list(self.sampling),
            "min_delay": min_delay,
            "diagnose": diagnose,
            "count": self.count,
            "seq": seq,
        }

    def accept(self, result: Mapping[str, Any]) -> list[PlantChange]:
        """Take in what `fit_plant` found."""
        changes, self.notes = [], list(result.get("notes", ()))
        self.revision += 1
        if sampling := result.get("sampling"):
            self._change_grid(Sampling(*sampling))
        for index, memory in enumerate(self.memories):
            new = from_plain(result["estimates"][index])
            if new.transfer is not None:
                informed = min(self.schedule.moved_at[index] + new.horizon, result["count"])
                seq = result["seq"] - (result["count"] - informed)
                new = replace(new, plant=replace(new.plant, seq=seq))
            old = memory.current
            # A move after a long rest says nothing against an estimate until its response is in.
            too_soon = (
                old.good and 0 <= result["count"] - self.schedule.moved_after_rest_at < old.horizon
            )
            moved = 0.0 if too_soon else self._input_ranges(old.end)[index]
            if change := memory.take(new, moved, result.get("since", new.start)):
                changes.append(PlantChange(index, *change))
            self.schedule.limit_largest(index, max(new.swing, memory.current.swing))
            if new.reason != "still":
                self.feedback[index] = result["feedback"][index]
            downgraded = not memory.current.good or (
                new.reason in MISFITS and moved > LARGE_MOVE * old.swing
            )
            if old.good and downgraded:
                self.schedule.hurried_until = self.count + HURRY
        if "loop" in result:
            self.diagnosis = msgspec.convert(result["loop"], Loop | None)
        if result["changed_at"] is not None:
            self.start = max(self.start, result["changed_at"])
            self.schedule.wait = self.schedule.patience = 4 * LOOK
            self.schedule.hurried_until = 0
        return changes

    def _change_grid(self, new: Sampling) -> None:
        old, self.sampling = self.sampling, new
        if old is None or old.step == new.step:
            return
        ratio = old.step / new.step
        self.diagnosis = self.diagnosis and self.diagnosis.resampled(ratio)
        for memory in self.memories:
            memory.change_grid(ratio)

    def _samples_in_a_row(self, period: float | None) -> float:
        ratio = self.sampling.step / period if self.sampling and period else 1.0
        return 1.0 if 1 / SAME_BEAT < ratio < SAME_BEAT else ratio

    @property
    def _young(self) -> bool:
        return self.count - self.start < 2 * WINDOW

    @property
    def _diagnosis_is_old(self) -> bool:
        return self.count - self.diagnosed_at >= min(LOOP_WAIT, self.count // 2)

    def _input_ranges(self, since: int) -> list[float]:
        return input_ranges(self.history, len(self.memories), since)

    def _misses(self) -> bool:
        """Whether a good estimate fails on the latest samples."""
        schedule, estimates = self.schedule, [memory.current for memory in self.memories]
        if not any(each.good and each.stride == 1 for each in estimates):
            return False
        span = check.span(estimates, self._young)
        if self.count - schedule.checked_at < span:
            return False
        schedule.checked_at = self.count
        # Checks overlap, so that no step falls at the edge of all of them.
        result = check.simulate(self.history, estimates, span + span // 2, self.sampling)
        return result is not None and schedule.missed(self.count, *result)
