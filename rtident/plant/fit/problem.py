"""Prediction errors of  y = Σ G_i u_i + offset + C/D e  for a given noise model.

Each input has its own G. Numerators, the offset and each G's initial state are linear, and are
solved for exactly. Denominators and delays follow by the Levenberg-Marquardt method.

The parameters, and the rows of their regressors, are in this order:

    for each G    its numerator, and then its initial state    linear
    once          the offset, other signals, any ramp          linear
    for each G    its denominator, and then its delay          not linear
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtident.jit import Floats
from rtident.model.filters import ONE, delayed, fill_differences, filtered
from rtident.model.least_squares import regress_rows
from rtident.plant.data.record import ScaledRecord
from rtident.plant.fit.delta import expand, monic, stabilised, stable
from rtident.plant.fit.noise import NoiseModel
from rtident.plant.fit.separable import SeparableFit, descend
from rtident.plant.fit.transfer import Transfer

# With fewer gaps than this for each row, what is filled into them has no weight in a fit.
FEW_GAPS = 0.1


@dataclass(frozen=True, eq=False)
class Solution:
    """The transfer function of each input that has one, and every linear parameter in turn."""

    transfers: dict[int, Transfer]
    coefficients: Floats


class Problem:
    """Rows before `first` only supply the past inputs that a dead time needs.

    `y` is the output from `first` on, with something sensible where it is missing. `others` are
    signals that may be added to it in any amount. `min_delays` has one for each input.

    A regressor is `masked(filter(whiten(signal)))`. Whitening comes first, since it is then done
    once for all trials. But a whitener that bridges many gaps does not commute with a filter, so
    for such a record `whiten` does nothing and `masked` does both.
    """

    def __init__(
        self,
        record: ScaledRecord,
        first: int,
        y: Floats,
        noise: NoiseModel,
        min_delays: Sequence[int],
        others: Sequence[Floats] = (),
    ) -> None:
        self.record, self.first, self.noise, self.min_delays = record, first, noise, min_delays
        self.present = record.present[first:]
        self.rows = int(self.present.sum())
        gaps = np.count_nonzero(self.present[:-1] > self.present[1:])
        self._whitens_last = bool(noise.c) and gaps > FEW_GAPS * self.rows
        self._unmasked = self.whiten(y)
        self.output = self.masked(self._unmasked)
        self._fixed = [self.whiten(each) for each in (np.ones(len(y)), *others)]
        # A plant at rest has no initial state, and its first input balances any integrator.
        free = 0.0 if record.at_rest else 1.0
        self._ramp = free * np.arange(len(y)) / len(y)
        self._impulse = free * self.whiten(np.eye(1, len(y))[0])
        self._longest = max(len(record) // 2, *min_delays)
        self._drives: dict[tuple[int, int, bool], Floats] = {}

    def whiten(self, signal: Floats) -> Floats:
        return signal if self._whitens_last else self.noise.whiten(signal)

    def masked(self, rows: Floats) -> Floats:
        """One signal or several, with zeros where the output is missing."""
        if self._whitens_last:
            return self.noise.errors(rows, self.present)
        return rows if self.rows == len(self.present) else rows * self.present

    def drive(self, u: Floats, transfer: Transfer) -> Floats:
        """An input as a transfer function's lags receive it: after the whole rows of delay."""
        drive = delayed(u, int(transfer.delay), u[0])[self.first :]
        if not transfer.integrating:
            return np.asarray(drive - drive[0])
        return np.cumsum(drive - (drive[0] if self.record.at_rest else drive.mean()))

    def white_drive(self, index: int, transfer: Transfer) -> Floats:
        key = (index, int(transfer.delay), transfer.integrating)
        if key not in self._drives:
            if len(self._drives) > 32:
                self._drives.clear()
            self._drives[key] = self.whiten(self.drive(self.record.inputs[index], transfer))
        return self._drives[key]

    def through(self, transfer: Transfer, u: Floats) -> Floats:
        """The whitened response to any signal."""
        b, a, _ = transfer.polynomials()
        return self.masked(filtered(b, a, self.whiten(self.drive(u, transfer))))

    def nuisance(self, transfers: Mapping[int, Transfer]) -> list[Floats]:
        """An integrator adds a ramp, since the input that balances it is not known."""
        integrating = any(transfer.integrating for transfer in transfers.values())
        return [*self._fixed, self.whiten(self._ramp)] if integrating else self._fixed

    def trial(self, transfers: Mapping[int, Transfer]) -> SeparableFit[Solution]:
        nuisance = self.nuisance(transfers)
        linear = sum(len(each.numerator) + states(each) for each in transfers.values())
        linear += len(nuisance)
        count = sum(each.size - len(each.numerator) for each in transfers.values())
        rows = np.empty((linear + count + 1, len(self.output)))
        *blocks, rest = split(transfers, rows[:linear])
        lagged = []
        for (index, transfer), block in zip(transfers.items(), blocks, strict=True):
            taps = len(transfer.numerator)
            lagged.append(fill_taps(block[:taps], transfer, self.white_drive(index, transfer)))
            fill_differences(block[taps:], monic(transfer.denominator), self._impulse)
        for row, values in zip(rest, nuisance, strict=True):
            row[:] = values
        regressors = self.masked(rows[:linear])
        coefficients, rows[-1], gram = regress_rows(regressors, self.output)
        shares = split(transfers, coefficients)
        solved = {
            index: replace(each, numerator=tuple(share[: len(each.numerator)].tolist()))
            for (index, each), share in zip(transfers.items(), shares, strict=False)
        }
        filled = False

        def differentiate() -> None:
            nonlocal filled
            if filled:
                return
            filled = True
            row = linear
            for position, each in enumerate(solved.values()):
                end = row + each.size - len(each.numerator)
                response = shares[position] @ blocks[position]
                fill_slopes(rows[row:end], each, response, lagged[position])
                row = end
            if self.rows < len(self.present):
                rows[:-1] = self.masked(rows[:-1])

        squares = float(rows[-1] @ rows[-1])
        model = Solution(solved, coefficients)
        return SeparableFit(
            model, squares if squares < np.inf else np.inf, rows, gram, differentiate
        )

    def minimise(
        self, start: SeparableFit[Solution], steps: int = 12, goal: float = np.inf
    ) -> SeparableFit[Solution]:
        def moved(model: Solution, step: Floats) -> SeparableFit[Solution] | None:
            transfers, row = {}, 0
            for index, transfer in model.transfers.items():
                end = row + transfer.size - len(transfer.numerator)
                each = stepped(transfer, step[row:end], self.min_delays[index], self._longest)
                if each is None:
                    return None
                if step[end - 1 : end].sum() < 0 and transfer.delay == each.delay:
                    # It cannot be shorter, so the other parameters go on without it.
                    each = replace(each, fractional=False)
                transfers[index] = each
                row = end
            return self.trial(transfers)

        return descend(start, moved, steps, goal)

    def equation_error(self, index: int, transfer: Transfer) -> tuple[float, Transfer]:
        """One of Steiglitz and McBride's iterations: its squares, and the poles that it gives."""
        order, taps = len(transfer.denominator), len(transfer.numerator)
        nuisance, a = self.nuisance({index: transfer}), monic(transfer.denominator)
        end = order + taps + states(transfer)
        rows = np.empty((end + len(nuisance), len(self.output)))
        fill_differences(rows[:order], a, self._unmasked, 1)
        fill_taps(rows[order : order + taps], transfer, self.white_drive(index, transfer))
        fill_differences(rows[order + taps : end], a, self._impulse)
        rows[end:] = nuisance
        step, errors, _ = regress_rows(self.masked(rows), self.output)
        if not np.isfinite(step).all():
            return np.inf, transfer
        denominator = stabilised(tuple((transfer.denominator - step[:order]).tolist()))
        return float(errors @ errors), replace(transfer, denominator=denominator)

    def simulate(self, model: Solution) -> tuple[dict[int, Floats], Floats]:
        """Each input's response, and their sum with the offset and any ramp."""
        *shares, rest = split(model.transfers, model.coefficients)
        responses = {}
        for (index, transfer), share in zip(model.transfers.items(), shares, strict=True):
            b, a, _ = transfer.polynomials()
            drive = np.convolve(b, self.drive(self.record.inputs[index], transfer))
            initial = expand(share[len(transfer.numerator) :])
            drive[: len(initial)] += initial
            responses[index] = filtered(ONE, a, drive[: len(self.output)])
        level = rest[0] + (rest[-1] if len(rest) > len(self._fixed) else 0.0) * self._ramp
        return responses, sum(responses.values(), level)


def stepped(transfer: Transfer, step: Floats, min_delay: float, longest: float) -> Transfer | None:
    """With the denominator, and then a fractional delay, moved by `step`. None if unstable."""
    denominator = tuple((step[: len(transfer.denominator)] + transfer.denominator).tolist())
    delay = transfer.delay + (float(step[-1]) if transfer.fractional else 0.0)
    if not (stable(denominator) and abs(delay) < np.inf):
        return None
    return replace(
        transfer, delay=float(min(max(delay, min_delay), longest)), denominator=denominator
    )


def states(transfer: Transfer) -> int:
    """How many numbers sum up all that happened before the first row."""
    return max(len(transfer.denominator), len(transfer.numerator))


def split(transfers: Mapping[int, Transfer], linear: Floats) -> list[Floats]:
    """Linear parameters, or their rows: those of each transfer function, and then the rest."""
    parts, start = [], 0
    for transfer in transfers.values():
        end = start + len(transfer.numerator) + states(transfer)
        parts.append(linear[start:end])
        start = end
    return [*parts, linear[start:]]


def fill_taps(rows: Floats, transfer: Transfer, drive: Floats) -> Floats:
    """∂x/∂numerator, for a drive that has the whole delay. Returns the differences of drive/A."""
    lagged = np.empty((len(rows) + 1, len(drive)))
    fill_differences(lagged, monic(transfer.denominator), drive)
    np.multiply(lagged[1:], -(transfer.delay % 1), out=rows)
    rows += lagged[:-1]
    return lagged


def fill_slopes(rows: Floats, transfer: Transfer, response: Floats, lagged: Floats) -> None:
    """∂x/∂denominator, and then ∂x/∂delay if that is fractional."""
    fill_differences(rows[: len(transfer.denominator)], monic(transfer.denominator), -response, 1)
    if transfer.fractional:
        np.dot(np.negative(transfer.numerator), lagged[1:], out=rows[-1])
