"""What is known of a control loop, and what to do about it first. Nothing here imports numba."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from rtident.model.control import ControlLaw, Oscillation, PISettings, Stiction
from rtident.model.durations import brief, duration
from rtident.model.plant import Plant

#: How the input moves: smoothly, between two levels, in steps as by hand, or not at all.
Action = Literal["continuous", "on-off", "steps", "still"]
#: What may ail a loop, in the order in which to mend it.
Ailment = Literal["stiction", "saturation", "oscillation", "offset", "tuning"]

# A loop that is at a limit for this share of the time is short of range, not just working hard.
OFTEN_SATURATED = 0.25
# The advice is cautious, so a controller is far from it only beyond these ratios of gain.
TOO_STRONG, TOO_WEAK = 2.5, 0.2
# From this ratio, the controller is the likely cause of an oscillation.
STRONG = 1.5
# A simulated step of the setpoint has this many points, and is cut off this far from its target.
POINTS, FARTHEST = 300, 2.0


@dataclass(frozen=True)
class Loop:
    """The control loop that one of a stream's inputs closes.

    Attributes:
        input: Which input, from 0.
        controller: The PI law that the data shows.
        oscillation: A sustained one, if there is one.
        stiction: None unless the evidence is clear.
        saturated: The share of recent samples in which the input sat at a limit.

    Examples:
        >>> loop = Loop(0, oscillation=Oscillation(24, 0.5), period=10.0)
        >>> loop.ailment, loop.summary[:41]
        ('oscillation', 'The loop oscillates every 4 min, by ±0.5.')
    """

    input: int
    controller: ControlLaw | None = None
    oscillation: Oscillation | None = None
    stiction: Stiction | None = None
    saturated: float = 0.0
    action: Action = field(default="continuous", repr=False)
    #: How far the output has stayed above a known setpoint.
    offset: float | None = field(default=None, repr=False)
    #: What `beside` adds.
    advised: PISettings | None = field(default=None, repr=False)
    advice_is_trusted: bool = field(default=False, repr=False)
    period: float | None = field(default=None, repr=False)

    def beside(self, plants: Sequence[Plant], period: float | None) -> "Loop":
        """With the advice from the present estimates, and the seconds between samples."""
        tuning = plants[self.input].tuning if plants else None
        return replace(
            self,
            controller=self.controller and self.controller.sampled_every(period),
            oscillation=self.oscillation and self.oscillation.sampled_every(period),
            advised=tuning and tuning.sampled_every(period),
            advice_is_trusted=bool(plants) and plants[self.input].trust == "good",
            period=period,
        )

    def resampled(self, ratio: float) -> "Loop":
        """In samples that come `ratio` times as often."""
        return replace(
            self,
            controller=self.controller and self.controller.resampled(ratio),
            oscillation=self.oscillation and self.oscillation.resampled(ratio),
        )

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON data."""
        return {
            "input": self.input,
            "controller": self.controller and self.controller.to_dict(),
            "oscillation": self.oscillation and self.oscillation.to_dict(),
            "stiction": self.stiction and self.stiction.to_dict(),
            "saturated": self.saturated,
            "ailment": self.ailment,
            "summary": self.summary,
        }

    def __getitem__(self, name: str) -> Any:
        """A field as the model message has it, so that code for the one reads the other too."""
        return self.to_dict()[name]

    @property
    def ailment(self) -> Ailment | None:
        """What the summary says to mend first. An on-off loop cycles and saturates by design."""
        if self.action == "on-off":
            return None
        if self.stiction:
            return "stiction"
        if self.saturated > OFTEN_SATURATED:
            return "saturation"
        if self.oscillation:
            return "oscillation"
        if self.offset:
            return "offset"
        # Advice from a rough estimate is backed off too far to blame a steady loop by.
        ratios = self._gain_ratios if self.advice_is_trusted else ()
        return "tuning" if ratios and not TOO_WEAK < max(ratios) < TOO_STRONG else None

    @property
    def summary(self) -> str:
        """What is wrong, and what to do first."""
        cycle = ""
        if self.oscillation:
            every = duration(self.oscillation.period, self.period)
            cycle = f"oscillates every {every}, by ±{self.oscillation.amplitude:.2g}"
        and_cycle = f", and the loop {cycle}" if cycle else ""
        if self.action == "on-off":
            return f"The input is switched on and off{and_cycle}. That is normal for such control."
        if self.stiction:
            return (
                f"The valve does not follow reversals of up to {self.stiction.band:.2g}"
                f"{and_cycle}. Mend its stiction or backlash before retuning."
            )
        if self.ailment == "saturation":
            return (
                f"The input is at a limit {self.saturated:.0%} of the time{and_cycle}. "
                "Check the actuator's range, the setpoint and the controller's gain."
            )
        if self.ailment == "tuning" or (cycle and max(self._gain_ratios, default=0) > STRONG):
            return self._retune(and_cycle)
        if cycle and self._gain_ratios:
            return f"The loop {cycle}. Its tuning is moderate, so look for a load that cycles."
        if cycle:
            return (
                f"The loop {cycle}. Lower the gain, or try manual: "
                "if it then goes on, the cause is a load that cycles."
            )
        if self.offset:
            side = "above" if self.offset > 0 else "below"
            return (
                f"The output stays {abs(self.offset):.2g} {side} its setpoint. "
                "Check that the controller has integral action, and that the actuator follows it."
            )
        if self.action == "still":
            return "The input or the output has not moved, so the loop cannot be judged."
        if self.action == "steps":
            return "The input moves in steps, as in manual. No fault of the loop shows."
        if not self.advice_is_trusted:
            return "All seems well: the loop is steady. Judging its tuning takes a good estimate."
        if not self._gain_ratios:
            return "All seems well: the loop is steady. Its tuning could not be compared."
        return "All is well: the loop is steady, and its tuning is reasonable."

    @property
    def _gain_ratios(self) -> tuple[float, ...]:
        """The controller's gain over the advised one, and then its integral gain if it has one."""
        if not (self.controller and self.advised) or self.controller.kp * self.advised.kp <= 0:
            return ()
        ratio = self.controller.kp / self.advised.kp
        return (
            (ratio, ratio * self.advised.ti / self.controller.ti)
            if self.controller.ti
            else (ratio,)
        )

    def _retune(self, and_cycle: str) -> str:
        assert self.advised is not None
        proportional, ratio = self._gain_ratios[0], max(self._gain_ratios)
        if ratio < 1 or proportional > STRONG:
            which, ratio = "gain", proportional
        else:
            which = "integral gain"
        return (
            f"The controller's {which} is {brief(ratio)} times the advised one{and_cycle}. "
            f"Try kp {self.advised.kp:.3g} and ti {duration(self.advised.ti, self.period)}."
        )


def setpoint_steps(plant: Plant, law: ControlLaw | None) -> dict[str, list[float] | None] | None:
    """`samples` after a setpoint step of 1, and y under the `advised` and the `present` settings.

    The simulation is linear, so it knows no limits of the input. None without advised settings.
    """
    advised, response = plant.tuning, plant.step_response()
    if advised is None or response is None or plant.first_order is None:
        return None
    slowest = advised.ti / min(advised.kp * plant.gain, 1.0) if plant.gain else advised.ti
    span = 4 * slowest + 6 * plant.first_order.dead_time + 10
    interval = max(span / POINTS, 1.0)
    times = interval * np.arange(int(span / interval))
    beyond = np.maximum(times - response["samples"][-1], 0)
    step = np.interp(times, response["samples"], response["y"]) + (plant.slope or 0.0) * beyond

    def simulated(kp: float, ti: float | None) -> list[float]:
        y, moves, last_error = np.zeros(len(times)), np.zeros(len(times)), 0.0
        for k in range(len(times)):
            y[k] = np.clip(moves[:k] @ step[k:0:-1], -1e9, 1e9)
            error = 1 - y[k]
            moves[k] = kp * (error - last_error + (error * interval / ti if ti else 0.0))
            last_error = error
        return list(np.clip(y, 1 - FARTHEST, 1 + FARTHEST).tolist())

    return {
        "samples": times.tolist(),
        "advised": simulated(advised.kp, advised.ti),
        "present": law and simulated(law.kp, law.ti),
    }
