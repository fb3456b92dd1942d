"""One input's transfer function, as the fits see it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtident.jit import Floats, Spectrum
from rtident.model.filters import filtered
from rtident.plant.fit.delta import expand, from_roots, monic, roots_of


@dataclass(frozen=True)
class Transfer:
    """q^−delay Σ numerator_j Δʲ / monic(denominator), and over Δ too if `integrating`.

    A `fractional` delay interpolates between two whole ones, so a fit can follow its gradient.
    """

    delay: float
    numerator: tuple[float, ...]
    denominator: tuple[float, ...]
    integrating: bool = False
    fractional: bool = True

    @property
    def gain(self) -> float:
        """The final value of the step response, or an integrator's final slope."""
        return self.numerator[0] / (self.denominator[0] if self.denominator else 1.0)

    @property
    def poles(self) -> tuple[complex, ...]:
        """The slowest first, without the integrator's."""
        return roots_of(self.denominator)

    @property
    def slowest(self) -> float:
        """The longest time constant, in rows."""
        radius = abs(self.poles[0]) if self.denominator else 0.0
        return -1 / math.log(min(radius, 1 - 1e-12)) if radius > 0 else 0.0

    @property
    def size(self) -> int:
        """How many parameters a fit chooses."""
        return len(self.numerator) + len(self.denominator) + self.fractional

    def gain_gradient(self) -> Floats:
        """By the numerator, the denominator and the delay."""
        gradient = np.zeros(self.size)
        gradient[0] = 1.0
        if self.denominator:
            gradient[len(self.numerator)] = -self.gain
            gradient /= self.denominator[0]
        return gradient

    def polynomials(self) -> tuple[Floats, Floats, int]:
        """B, A and nk in powers of q⁻¹, without the integrator."""
        whole, part = int(self.delay), self.delay % 1
        b = expand(self.numerator)
        return np.convolve(b, (1 - part, part)) if part else b, monic(self.denominator), whole

    def respond(self, u: Floats) -> Floats:
        """The output, from rest."""
        b, a, whole = self.polynomials()
        output = filtered(b, a, u, whole)
        return np.cumsum(output) if self.integrating else output

    def step(self, rows: int) -> Floats:
        return self.respond(np.ones(rows))

    def frequency_response(self, frequencies: Floats) -> Spectrum:
        """At so many radians a row."""
        delay = np.exp(-1j * frequencies)
        difference, part = 1 - delay, self.delay % 1
        lags = difference ** len(self.denominator) + delay * np.polyval(
            self.denominator[::-1], difference
        )
        late = np.exp(-1j * frequencies * int(self.delay)) * (1 - part + part * delay)
        response = late * np.polyval(self.numerator[::-1], difference) / lags
        return np.asarray(response / difference if self.integrating else response)

    def scaled(self, factor: float) -> "Transfer":
        return replace(self, numerator=tuple(factor * value for value in self.numerator))

    def refined(self, stride: int) -> "Transfer":
        """The plant at the full rate, if this is that of means of `stride` samples."""
        if stride == 1:
            return self
        return self._in_shorter_rows(stride, stride * self.mean_delay(), 1.0)

    def resampled(self, ratio: float) -> "Transfer":
        """The same plant at `ratio` times the sample rate. To hold an input adds half a row."""
        mean_delay = ratio * (self.mean_delay() - 0.5) + 0.5
        return self._in_shorter_rows(ratio, mean_delay, min(self.delay, 1.0))

    def _in_shorter_rows(self, ratio: float, mean_delay: float, least_delay: float) -> "Transfer":
        """Poles that alternate from row to row, and the zeros left over, have no counterpart."""
        slow = [pole ** (1 / ratio) for pole in self.poles if pole.real > 0]
        denominator = from_roots(slow)
        scale = (denominator[0] if slow else 1.0) * self.gain / self.numerator[0]
        scale /= ratio if self.integrating else 1
        kept = self.numerator[: len(slow) + 1]
        numerator = tuple(scale * value * ratio**power for power, value in enumerate(kept))
        other = Transfer(0.0, numerator, denominator, self.integrating)
        return replace(other, delay=max(mean_delay - other.mean_delay(), least_delay))

    def mean_delay(self) -> float:
        """The first moment of the impulse response. A sum leads an integral by half a row."""
        lead = self.numerator[1] / self.numerator[0] if len(self.numerator) > 1 else 0.0
        lag = sum((pole / (1 - pole)).real for pole in self.poles)
        return self.delay + lag - lead - 0.5 * self.integrating
