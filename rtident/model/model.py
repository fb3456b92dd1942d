"""A linear model with its coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtident.errors import RtidentError
from rtident.jit import Floats
from rtident.model.equation import write_equation
from rtident.model.filters import divided, one_step
from rtident.model.orders import Orders
from rtident.model.signals import as_inputs, as_output, hold

Polynomial = tuple[float, ...]


@dataclass(frozen=True)
class Model:
    """Polynomials in the delay q⁻¹. With Y and U the output and inputs after differencing:

        armax   A Y(k) = Σ B_i U_i(k − nk_i) + offset + C e(k)
        oe        Y(k) = Σ B_i/A U_i(k − nk_i) + offset + e(k)
        bj        Y(k) = Σ B_i/A U_i(k − nk_i) + offset + C/D e(k)

    Attributes:
        orders: The structure, and the lengths that the polynomials must have.
        a: A's coefficients, from its leading 1 on.
        b: Those of each input's B, without the delay's zeros.
        c: Those of C, from its leading 1 on.
        d: Those of D, likewise.
        offset: The constant term.
        forgetting: For a live model, the λ of the filter that it comes from.

    Examples:
        >>> model = Model(Orders(na=1, nb=(1,), nk=(1,)), a=(1, -0.5), b=((2,),))
        >>> model.equation()
        'y(k) = 0.5 y(k-1) + 2 u(k-1) + e(k)'
        >>> model.gain, model.simulate([1, 1, 1, 1]).tolist()
        ((4.0,), [0.0, 2.0, 3.0, 3.5])
    """

    orders: Orders
    a: Polynomial = (1.0,)
    b: tuple[Polynomial, ...] = ()
    c: Polynomial = (1.0,)
    d: Polynomial = (1.0,)
    offset: float = 0.0
    forgetting: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "b", tuple(tuple(map(float, taps)) for taps in self.b))
        object.__setattr__(self, "offset", float(self.offset))
        for name in "acd":
            values = tuple(map(float, getattr(self, name)))
            object.__setattr__(self, name, values)
            order = getattr(self.orders, "n" + name)
            if len(values) != order + 1 or values[0] != 1:
                raise RtidentError(
                    f"{name} must be a 1 and then n{name} = {order} coefficients, not {values}"
                )
        if tuple(map(len, self.b)) != self.orders.nb:
            raise RtidentError(f"b must have nb = {self.orders.nb} coefficients, not {self.b}")

    @cached_property
    def poles(self) -> tuple[complex, ...]:
        """The roots of A, the slowest first. Differencing and delays add none."""
        return _roots(self.a)

    @cached_property
    def zeros(self) -> tuple[tuple[complex, ...], ...]:
        """The roots of each input's B."""
        return tuple(_roots(taps) for taps in self.b)

    @property
    def stable(self) -> bool:
        """Whether every pole lies inside the unit circle."""
        return len(self.poles) == self.orders.na and all(abs(pole) < 1 for pole in self.poles)

    @property
    def gain(self) -> tuple[float, ...]:
        """Each input's static gain B(1)/A(1); NaN for an integrator."""
        denominator = sum(self.a)
        return tuple(sum(taps) / denominator if denominator else math.nan for taps in self.b)

    def equation(self, output: str = "y", inputs: Sequence[str] | None = None) -> str:
        """The difference equation on one line, to four digits.

        Args:
            output: The output's name.
            inputs: The inputs' names.
        """
        if inputs is None:
            inputs = ["u"] if len(self.b) == 1 else [f"u{i + 1}" for i in range(len(self.b))]
        return write_equation(
            self.orders, output, inputs, a=self.a, b=self.b, c=self.c, d=self.d, offset=self.offset
        )

    def as_armax(self) -> "Model":
        """The same model, multiplied through by its denominators."""
        if self.orders.structure == "armax":
            return self
        a = np.convolve(self.a, self.d)
        return Model(
            self.orders.as_armax(),
            a=tuple(a),
            b=tuple(tuple(np.convolve(taps, self.d)) if taps else () for taps in self.b),
            c=tuple(np.convolve(self.a, self.c)),
            offset=self.offset * a.sum(),
            forgetting=self.forgetting,
        )

    def predict(self, y: ArrayLike, u: ArrayLike | None = None) -> Floats:
        """Row k predicts y(k) from the outputs before k and the inputs up to k.

        It is NaN until enough rows have come. A missing output is replaced by its prediction, and
        a missing input by the one before it.

        Args:
            y: The outputs, of shape (n,).
            u: The inputs, of shape (n, inputs), or (n,) for one.

        Examples:
            >>> Model(Orders(na=1), a=(1, -0.5)).predict([8, 6, 2]).tolist()
            [nan, 4.0, 3.0]
        """
        model = self.as_armax()
        output = as_output(y)
        a = model._with_differences(model.a)
        drive = model._drive(as_inputs(u, len(output))) + model.offset
        predicted = np.zeros(len(output))
        predicted[: max(len(a) - 1, model.orders.reach)] = np.nan
        one_step(a, np.array(model.c), drive, output, predicted)
        return predicted

    def simulate(self, u: ArrayLike | None = None, *, noise: ArrayLike | None = None) -> Floats:
        """The output, with every signal zero before the first row.

        Args:
            u: The inputs, of shape (n, inputs), or (n,) for one.
            noise: The innovations e, of shape (n,).
        """
        if u is None and noise is None:
            raise RtidentError("there is nothing to simulate: give inputs u, or noise, or both")
        innovations = None if noise is None else as_output(noise)
        output = self._drive(as_inputs(u, None if innovations is None else len(innovations)))
        armax = self.orders.structure == "armax"
        output += self.offset if armax else 0.0
        output = divided(output, self.a)
        output += 0.0 if armax else self.offset
        if innovations is not None:
            output += divided(_multiply(self.c, innovations), self.a if armax else self.d)
        for _ in range(self.orders.differences):
            output = np.cumsum(output)
        return output

    def to_dict(self) -> dict[str, Any]:
        """The model as strict JSON data: whatever is not finite becomes None."""
        orders = self.orders
        return {
            "structure": orders.structure,
            "na": orders.na,
            "nb": list(orders.nb),
            "nk": list(orders.nk),
            "nc": orders.nc,
            "nd": orders.nd,
            "a": [finite(value) for value in self.a],
            "b": [[finite(value) for value in taps] for taps in self.b],
            "c": [finite(value) for value in self.c],
            "d": [finite(value) for value in self.d],
            "offset": finite(self.offset),
            "differences": orders.differences,
            "forgetting": None if self.forgetting is None else finite(self.forgetting),
            "stable": self.stable,
            "poles": [[pole.real, pole.imag] for pole in self.poles],
            "zeros": [[[zero.real, zero.imag] for zero in zeros] for zeros in self.zeros],
            "gain": [finite(value) for value in self.gain],
            "equation": self.equation(),
        }

    def to_scipy(self, input: int = 0, *, period: float = 1.0) -> Any:
        """The `scipy.signal.dlti` from one input to the output; from e if there are no inputs.

        Args:
            input: Which input, from 0.
            period: Seconds between samples.
        """
        from scipy.signal import dlti

        channels = self._transfer_functions()
        if not 0 <= input < len(channels):
            raise RtidentError(f"there is no input {input}: choose 0 to {len(channels) - 1}")
        return dlti(*channels[input], dt=period)

    def to_control(self, *, period: float = 1.0) -> Any:
        """The python-control transfer function from all inputs; from e if there are none.

        It needs the `control` extra.

        Args:
            period: Seconds between samples.
        """
        try:
            import control
        except ImportError:
            raise RtidentError("python-control is missing: install rtident[control]") from None
        numerators, denominators = zip(*self._transfer_functions(), strict=True)
        return control.tf([list(numerators)], [list(denominators)], period)

    def _transfer_functions(self) -> list[tuple[Floats, Floats]]:
        """Numerator and denominator in falling powers of z."""
        if not self.b:
            poles = self.a if self.orders.structure == "armax" else self.d
            return [_in_powers_of_z(self.c, self._with_differences(poles), 0)]
        return [
            _in_powers_of_z(taps or (0.0,), np.array(self.a), delay)
            for taps, delay in zip(self.b, self.orders.nk, strict=True)
        ]

    def _drive(self, inputs: Floats) -> Floats:
        """Σ B_i U_i(k − nk_i)."""
        if inputs.shape[1] != len(self.b) and (inputs.shape[1] or any(self.b)):
            raise RtidentError(f"u has {inputs.shape[1]} inputs, but the model has {len(self.b)}")
        total = np.zeros(len(inputs))
        for column, taps, delay in zip(inputs.T, self.b, self.orders.nk, strict=False):
            if taps:
                total += _multiply(self._with_differences((0.0,) * delay + taps), hold(column))
        return total

    def _with_differences(self, polynomial: Polynomial) -> Floats:
        product = np.array(polynomial)
        for _ in range(self.orders.differences):
            product = np.convolve(product, (1.0, -1.0))
        return product


def finite(value: float) -> float | None:
    """The value for strict JSON."""
    return float(value) if math.isfinite(value) else None


def _multiply(polynomial: ArrayLike, signal: Floats) -> Floats:
    if not len(signal):
        return signal.copy()
    return np.convolve(signal, np.asarray(polynomial, dtype=np.float64))[: len(signal)]


def _in_powers_of_z(
    numerator: Polynomial, denominator: Floats, delay: int
) -> tuple[Floats, Floats]:
    length = max(delay + len(numerator), len(denominator))
    return (
        np.pad(numerator, (0, length - delay - len(numerator))),
        np.pad(denominator, (0, length - len(denominator))),
    )


def _roots(polynomial: Polynomial) -> tuple[complex, ...]:
    if len(polynomial) < 2:
        return ()
    try:
        with np.errstate(all="ignore"):
            roots = np.roots(polynomial)
    except np.linalg.LinAlgError:  # a coefficient is not finite
        return ()
    return tuple(sorted(map(complex, roots), key=lambda root: (-abs(root), -root.imag)))
