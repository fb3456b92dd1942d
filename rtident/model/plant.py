"""What is known of the plant between one input and the output. Nothing here imports numba."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rtident.errors import RtidentError
from rtident.model.control import FirstOrder, PISettings, Timed
from rtident.model.durations import duration

Trust = Literal["good", "rough", "unknown"]

PUBLISHED = (
    *("name", "trust", "why", "gain", "gain_low", "gain_high", "slope"),
    *("dead_time", "rise_time", "time_constants", "seconds", "a", "b", "nk", "seq"),
    *("first_order", "tuning", "advice"),
)


@dataclass(frozen=True)
class Plant:
    """y = q^−nk B/A u for one input. Times are in samples. With trust `unknown`, all is None.

    Attributes:
        trust: `good`, `rough` or `unknown`. Use the numbers only when it is `good`.
        why: For anything but `good`: the cause, and what would help.
        gain: The steady-state gain.
        gain_low: The lower end of its 95% interval.
        gain_high: The upper end.
        slope: An integrator has this rise for each sample, in place of a gain.
        dead_time: From a step to the start of the response.
        rise_time: From a step to 63% of the gain, with the dead time. This is not the 10% to 90%
            of python-control's `step_info`.
        time_constants: Those of its lags, the slowest first.
        a: A's coefficients.
        b: B's.
        nk: The delay in whole samples.
        seq: The last sample that informed it.
        name: The input's.
        period: Seconds between samples, where known.
        first_order: The closest model with one lag, or an integrator, and a dead time.
        tuning: The advised PI settings.

    Examples:
        >>> plant = Plant("good", None, 40.0, 39.0, 41.0, dead_time=30, rise_time=240, period=1.0)
        >>> plant.sentence()
        'A step of 1 in u1 raises y by 40 ± 1. It starts after 30 s and is 63% done after 4 min.'
    """

    trust: Trust
    why: str | None
    gain: float | None = None
    gain_low: float | None = None
    gain_high: float | None = None
    slope: float | None = None
    dead_time: float | None = None
    rise_time: float | None = None
    time_constants: tuple[float, ...] | None = None
    a: tuple[float, ...] | None = None
    b: tuple[float, ...] | None = None
    nk: int | None = None
    seq: int | None = None
    name: str = "u1"
    period: float | None = None
    #: Three rows: times, and the step response and half its band as shares of the gain or slope.
    curve: NDArray[np.float32] | None = field(default=None, compare=False, repr=False)
    first_order: FirstOrder | None = None
    tuning: PISettings | None = None
    why_no_tuning: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("first_order", "tuning"):
            if (part := getattr(self, name)) and part.sample_period != self.period:
                object.__setattr__(self, name, part.sampled_every(self.period))

    @property
    def advice(self) -> str | None:
        """The PI settings in words, or why there are none. For an unknown plant, `why` says."""
        if self.tuning is None:
            return self.why_no_tuning
        ti = duration(self.tuning.ti, self.period)
        return f"For a PI controller on {self.name}, try kp {self.tuning.kp:.3g} and ti {ti}."

    @property
    def seconds(self) -> dict[str, Any] | None:
        """The dead time, rise time and time constants in seconds."""
        if not self.period or self.dead_time is None:
            return None
        return {
            "dead_time": self.dead_time * self.period,
            "rise_time": None if self.rise_time is None else self.rise_time * self.period,
            "time_constants": [lag * self.period for lag in self.time_constants or ()],
        }

    def to_dict(self) -> dict[str, Any]:
        """As strict JSON data."""
        return {name: self[name] for name in PUBLISHED}

    def __getitem__(self, name: str) -> Any:
        """A field as the model message has it, so that code for the one reads the other too."""
        if name not in PUBLISHED:
            raise KeyError(name)
        value = getattr(self, name)
        if isinstance(value, Timed):
            return value.to_dict()
        return list(value) if isinstance(value, tuple) else value

    def step_response(self) -> dict[str, list[float]] | None:
        """`samples` after a step of 1, the response `y`, and its 95% band from `low` to `high`."""
        size = self.slope if self.gain is None else self.gain
        if self.curve is None or size is None:
            return None
        samples, share, half = self.curve.astype(np.float64)
        y, half = size * share, abs(size) * half
        rows = {"samples": samples, "y": y, "low": y - half, "high": y + half}
        return {name: values.tolist() for name, values in rows.items()}

    def sentence(self, output: str = "y") -> str:
        """The estimate in plain words, with the cause of any doubt.

        Args:
            output: The output's name.
        """
        if self.dead_time is None:
            return f"How {self.name} moves {output} is not known. {self.why}"
        step = f"A step of 1 in {self.name}"
        start = (
            f"after {duration(self.dead_time, self.period)}" if self.dead_time >= 0.5 else "at once"
        )
        if self.gain is None or self.gain_high is None or self.rise_time is None:
            slope = (self.slope or 0.0) / (self.period or 1.0)
            rate = f"{abs(slope):.3g} a {'second' if self.period else 'sample'}"
            way = "rise" if slope > 0 else "fall"
            text = f"{step} makes {output} {way} by {rate}, without settling. It starts {start}."
        else:
            size = _with_margin(abs(self.gain), self.gain_high - self.gain)
            text = f"{step} {'raises' if self.gain > 0 else 'lowers'} {output} by {size}. "
            if self.rise_time > 0:
                risen = duration(self.rise_time, self.period)
                text += f"It starts {start} and is 63% done after {risen}."
            else:
                text += "It does so at once."
        return f"{text} This is rough. {self.why}" if self.why else text

    def to_scipy(self) -> Any:
        """The `scipy.signal.dlti`, whose time is in seconds if the period is known."""
        from scipy.signal import dlti

        return dlti(*self._in_powers_of_z(), dt=self.period or 1.0)

    def to_control(self) -> Any:
        """The python-control transfer function, whose time is in seconds if the period is known."""
        try:
            import control
        except ImportError:
            raise RtidentError("python-control is missing: install rtident[control]") from None
        return control.tf(*self._in_powers_of_z(), self.period or 1.0)

    def _in_powers_of_z(self) -> tuple[list[float], list[float]]:
        if self.a is None or self.b is None or self.nk is None:
            raise RtidentError(f"there is no model for {self.name}. {self.why}")
        length = max(self.nk + len(self.b), len(self.a))
        return (
            [*self.b, *[0.0] * (length - self.nk - len(self.b))],
            [*self.a, *[0.0] * (length - len(self.a))],
        )


def modes(poles: Iterable[complex], period: float | None = None) -> list[dict[str, float | None]]:
    """Each oscillation among a model's poles, the least damped first.

    `frequency` is the natural one in cycles a sample, and `damping` the damping ratio.

    >>> [(round(m["hertz"], 1), round(m["damping"], 2)) for m in modes([0.9j, -0.9j, 0.5], 0.01)]
    [(25.1, 0.07)]
    """
    found = []
    for pole in poles:
        if pole.imag > 0 and cmath.isfinite(pole):
            rate = cmath.log(pole)
            found.append((-rate.real / abs(rate), abs(rate) / math.tau))
    return [
        {"frequency": cycles, "hertz": cycles / period if period else None, "damping": damping}
        for damping, cycles in sorted(found)
    ]


def named_inputs(names: Sequence[str], count: int) -> list[str]:
    """The given names, and u1, u2 ... for the rest."""
    return [*names[:count], *(f"u{index + 1}" for index in range(len(names), count))]


def _with_margin(value: float, margin: float) -> str:
    """Both to the margin's first digit, or to its second if the first is a 1."""
    if not 0 < margin < math.inf:
        return f"{value:.4g}"
    digits = -math.floor(math.log10(margin / 2))
    return f"{round(value, digits):.6g} ± {round(margin, digits):g}"
