"""The values that advice on control is made of. Nothing here imports numba."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self


@dataclass(frozen=True)
class Timed:
    """A published value. Its times are in samples, and `seconds` has them again in seconds."""

    TIMES: ClassVar[tuple[str, ...]] = ()
    #: Seconds between samples, where known.
    sample_period: float | None = field(default=None, kw_only=True, repr=False)

    def sampled_every(self, seconds: float | None) -> Self:
        return replace(self, sample_period=seconds)

    def resampled(self, ratio: float) -> Self:
        """In samples that come `ratio` times as often."""
        times: dict[str, Any] = {name: getattr(self, name) for name in self.TIMES}
        return replace(self, **{name: each and each * ratio for name, each in times.items()})

    @property
    def seconds(self) -> dict[str, float | None] | None:
        if not self.sample_period:
            return None
        times = {name: getattr(self, name) for name in self.TIMES}
        return {name: each and each * self.sample_period for name, each in times.items()}

    def to_dict(self) -> dict[str, Any]:
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        return own | {"seconds": self.seconds} if self.TIMES else own

    def __getitem__(self, name: str) -> Any:
        """A field as the model message has it, so that code for the one reads the other too."""
        return self.to_dict()[name]


@dataclass(frozen=True)
class FirstOrder(Timed):
    """One lag, or an integrator, after a dead time. `seconds` has its times in seconds.

    Attributes:
        gain: The lag's steady-state gain.
        slope: Or else the integrator's rise for each sample.
        time_constant: The lag's, in samples.
        dead_time: In samples.
    """

    TIMES = ("time_constant", "dead_time")
    gain: float | None
    slope: float | None
    time_constant: float | None
    dead_time: float

    def resampled(self, ratio: float) -> Self:
        return replace(super().resampled(ratio), slope=self.slope and self.slope / ratio)


@dataclass(frozen=True)
class PISettings(Timed):
    """Advice for u = kp (e + ∫e dt / ti), with e = setpoint − y.

    Attributes:
        kp: The proportional gain.
        ti: The integral time, in samples.
        rule: The tuning rule that gave them.
        max_sensitivity: The peak of 1 / |1 + loop gain| on the estimate. Up to 2 counts as robust.

    Examples:
        >>> PISettings(0.7, 24, "SIMC", 1.6, sample_period=10.0).seconds
        {'ti': 240.0}
    """

    TIMES = ("ti",)
    kp: float
    ti: float
    rule: str
    max_sensitivity: float


@dataclass(frozen=True)
class ControlLaw(Timed):
    """The PI law that is running, in the form of `PISettings`.

    Attributes:
        kp: The proportional gain.
        ti: The integral time in samples; None without integral action.
    """

    TIMES = ("ti",)
    kp: float
    ti: float | None


@dataclass(frozen=True)
class Oscillation(Timed):
    """A loop's sustained oscillation.

    Attributes:
        period: In samples.
        amplitude: Half the output's swing.
    """

    TIMES = ("period",)
    period: float
    amplitude: float


@dataclass(frozen=True)
class Stiction(Timed):
    """A valve that sticks, or has backlash.

    Attributes:
        band: How far the input must travel, after a reversal, before the valve follows.
    """

    band: float
