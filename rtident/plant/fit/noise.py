"""The disturbance's model C/D: white noise, a drifting load, or both at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtident.jit import Flags, Floats
from rtident.model.filters import ONE, fill_differences, filtered, predict_missing
from rtident.plant.fit.delta import from_roots, monic, roots_of, stabilised, stable
from rtident.plant.fit.separable import SeparableFit, descend

# The roots of C and D that a further order starts from. A descent from white noise would find
# neither a slight drift, nor a strong one, nor a random walk.
DRIFTS = ((0.99, 1.0), (0.9, 1.0), (0.3, 1.0))
COLOURS = ((0.0, 0.5), (0.9, 0.97))
# A random walk looks stationary by up to this much, in rows · ln(sum of squares), in 99 records of
# 100 (Dickey and Fuller). To believe that would overstate what the record says of a gain.
UNIT_ROOT = 12.0
# Errors are white enough when their past, smoothed by each of these poles, predicts them with
# a squared t below this. BIC would not pay for another order then.
SMOOTHINGS, WHITE = (-0.6, 0.0, 0.8, 0.97, 0.997), 12.0


@dataclass(frozen=True)
class NoiseModel:
    """Both polynomials have the same order, and are given as `monic` takes them."""

    c: tuple[float, ...] = ()
    d: tuple[float, ...] = ()

    @classmethod
    def with_roots(cls, zeros: Sequence[complex], poles: Sequence[complex]) -> "NoiseModel":
        """A pole of exactly 1 stays there in a descent."""
        rest = list(poles)
        if 1 in rest:
            rest.remove(1)
            return cls(from_roots(zeros), (0.0, *from_roots(rest)))
        return cls(from_roots(zeros), from_roots(rest))

    @property
    def drifts(self) -> bool:
        return self.d[:1] == (0.0,)

    def whiten(self, v: Floats) -> Floats:
        return filtered(monic(self.d), monic(self.c), v) if self.c else v

    def complete(self, v: Floats, present: Flags) -> Floats:
        """With each missing value replaced by its prediction."""
        if present.all():
            return v
        v = v.copy()
        predict_missing(monic(self.c), monic(self.d), v, present, np.empty(len(v)))
        return v

    def errors(self, signals: Floats, present: Flags) -> Floats:
        """Of predicting one signal or several from their present values; zero where missing."""
        c, d, errors = monic(self.c), monic(self.d), np.empty(signals.shape)
        for signal, own in zip(np.array(signals, ndmin=2), np.atleast_2d(errors), strict=True):
            predict_missing(c, d, signal, present, own)
        return errors


def fit_noise(v: Floats, present: Flags, start: NoiseModel) -> NoiseModel:
    """Refine the coefficients, keeping the order."""
    return _descend(_trial(start, v, present), v, present).model


def choose_noise(v: Floats, present: Flags, known: NoiseModel, highest: int) -> NoiseModel:
    """The order that BIC prefers. `known` competes, so the result is never worse than it."""
    rows = int(present.sum())

    def bic(trial: SeparableFit[NoiseModel]) -> float:
        return rows * math.log(trial.squares + 1e-30) + penalty(trial.model)

    def penalty(noise: NoiseModel) -> float:
        allowance = min(UNIT_ROOT, 1.5 * math.log(rows)) if noise.drifts else 0.0
        return 2 * len(noise.c) * math.log(rows) - allowance

    best = _trial(NoiseModel(), v, present)
    for order in range(1, highest + 1):
        if _white(best.errors):
            break
        own, larger = best.model, best
        zeros = roots_of(own.c)
        poles = (1.0, *roots_of(own.d[1:])) if own.drifts else roots_of(own.d)
        for roots in (DRIFTS, COLOURS):
            starts = [NoiseModel.with_roots([*zeros, c], [*poles, d]) for c, d in roots]
            if len(known.c) == order and known.drifts == starts[0].drifts:
                starts.append(known)
            start = min((_trial(noise, v, present) for noise in starts), key=bic)
            goal = math.exp((bic(larger) - penalty(start.model)) / rows)
            larger = min(larger, _descend(start, v, present, goal), key=bic)
        if not bic(larger) < bic(best):
            break
        best = larger
    if highest >= len(known.c) > len(best.model.c):
        best = min(best, _trial(known, v, present), key=bic)
    return best.model


def _white(errors: Floats) -> bool:
    pasts = (filtered(ONE, monic((1 - pole,)), errors, 1) for pole in SMOOTHINGS)
    limit = WHITE * float(errors @ errors) / len(errors)
    return all((past @ errors) ** 2 <= limit * (past @ past) for past in pasts)


def fill_noise_slopes(rows: Floats, noise: NoiseModel, v: Floats, errors: Floats) -> None:
    """−∂e/∂c and −∂e/∂d, a row for each coefficient."""
    fill_differences(rows[: len(noise.c)], monic(noise.c), errors, 1)
    fill_differences(rows[len(noise.c) :], monic(noise.c), -v, 1)
    if noise.drifts:
        rows[len(noise.c)] = 0.0


def _trial(noise: NoiseModel, v: Floats, present: Flags) -> SeparableFit[NoiseModel]:
    v, level = noise.complete(v, present), noise.complete(np.ones(len(v)), present)
    rows, white = np.empty((2 * len(noise.c) + 2, len(v))), noise.whiten(v)
    rows[0] = noise.whiten(level)
    energy = float(rows[0] @ rows[0]) + 1e-60
    offset = float(rows[0] @ white) / energy
    np.subtract(white, offset * rows[0], out=rows[-1])

    def differentiate() -> None:
        fill_noise_slopes(rows[1:-1], noise, v - offset * level, rows[-1])
        if not present.all():
            rows[1:-1] *= present

    return SeparableFit(
        noise, float(rows[-1] @ rows[-1]), rows, np.array([[energy]]), differentiate
    )


def _descend(
    start: SeparableFit[NoiseModel], v: Floats, present: Flags, goal: float = np.inf
) -> SeparableFit[NoiseModel]:
    def moved(noise: NoiseModel, step: Floats) -> SeparableFit[NoiseModel] | None:
        both, order = tuple((step + (noise.c + noise.d)).tolist()), len(noise.c)
        if not (stable(both[:order]) and math.isfinite(sum(both))):
            return None
        d = (0.0, *stabilised(both[order + 1 :])) if noise.drifts else stabilised(both[order:])
        return _trial(NoiseModel(both[:order], d), v, present)

    return descend(start, moved, 8, goal)
