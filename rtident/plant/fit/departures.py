"""Score tests for what one linear, unchanging model would miss.

Each regresses the fit's errors on what a richer model would add (Rao's score test), so the richer
model is never fitted.
"""

from dataclasses import dataclass

import numpy as np

from rtident.jit import Floats
from rtident.model.filters import filtered
from rtident.model.signals import hold
from rtident.plant.data.record import interpolated
from rtident.plant.fit.delta import monic
from rtident.plant.fit.linearised import BLOCKS, Linearised, solve

# An input has moved, and not only trembled, when it crosses this share of its range.
MOVE = 0.01


@dataclass(frozen=True)
class Departure:
    #: The sum of squares that the richer model would explain, in error variances.
    statistic: float
    #: The size of what it adds, as a share of the response.
    size: float


def nonlinearity(linear: Linearised, index: int) -> Departure:
    """Curves before the dynamics or after them (Hammerstein, Wiener), and one-sided rates."""
    transfer, u = linear.fit.transfers[index], linear.fit.record.inputs[index]
    x = linear.fit.fitted if transfer.integrating else linear.fit.responses[index]
    x = (x - x.mean()) / (x.std() + 1e-30)
    knots = np.linspace(u.min(), u.max(), 6)[1:-1]
    curves = [u**2, *(np.abs(u - knot) for knot in knots)]
    if not transfer.integrating and transfer.denominator:
        pole = 1 - 1 / (1 + transfer.slowest)
        lagging = filtered(np.array([1 - pole]), monic((1 - pole,)), u - u[0], 1) + u[0]
        curves += [np.abs(u - lagging), u * lagging]
    rows = [linear.problem.through(transfer, curve) for curve in curves]
    rows += [linear.problem.whiten(curve) for curve in (x**2, x**3, np.abs(x))]
    extra = linear.problem.masked(np.array(rows))
    gram = linear.beyond(np.concatenate([extra, [linear.errors]]), list(range(linear.count)))
    # The ridge is on each curve's whole energy, of which a two-level input leaves nothing.
    ridged = gram[:-1, :-1] + np.diag(1e-7 * np.sum(extra**2, axis=1))
    gained = float(gram[-1, :-1] @ solve(ridged, gram[:-1, -1:])[:, 0])
    weights = linear.response(index)
    energy = float(weights @ linear.gram @ weights) + 1e-30
    return Departure(gained / linear.variance, (max(gained, 0.0) / energy) ** 0.5)


def friction(linear: Linearised, index: int) -> Departure:
    """Backlash and dry friction take a fixed amount off the input, against the direction of motion.

    That is so nearly a lower gain that its size is the change of the gain when it is allowed for.
    """
    record, transfer = linear.fit.record, linear.fit.transfers[index]
    u = hold(np.where(record.known[index], record.inputs[index], np.nan))
    levels = np.round(u / (MOVE * np.ptp(u) + 1e-30))
    # With two levels the direction is the input itself.
    directions = [_direction(levels)] if len(np.unique(levels)) > 2 else []
    if transfer.integrating:  # the output may be the position of what rubs
        directions.append(_direction(interpolated(record.y, record.present)))
    found = [Departure(0.0, 0.0)]
    for direction in directions:
        term = linear.with_term(linear.problem.through(transfer, direction), index)
        change = term.coefficient * (term.shift @ transfer.gain_gradient()) / transfer.gain
        found.append(Departure((term.coefficient / term.standard_error) ** 2, float(abs(change))))
    return max(found, key=lambda departure: departure.statistic)


def _direction(x: Floats) -> Floats:
    """The sign of the last change. The first is taken for a reversal."""
    signs = np.sign(np.diff(x))
    before = -signs[np.argmax(signs != 0)]
    return hold(np.append(before, np.where(signs, signs, np.nan)))


def change_point(linear: Linearised) -> tuple[Departure, int, int]:
    """Quandt's test (1960) for a change of the plant, with the first and last row it may be at."""
    plant = linear.plant_parameters
    before = np.cumsum(linear.grams, axis=0)[:-1]
    gains, energies = np.zeros(BLOCKS - 1), []
    weights = sum(linear.response(index) for index in linear.parameters)
    for side in (before, np.cumsum(linear.grams[::-1], axis=0)[-2::-1]):
        gram, product = side[:, plant][:, :, plant], side[:, plant, -1:]
        # An initial state that has died away must not be scaled up to fit noise.
        gram = gram + 1e-9 * np.diag(linear.gram.diagonal()[plant])
        gains += np.sum(product * solve(gram, product), axis=(1, 2))
        energies.append(side @ weights @ weights)
    gains = np.where((gains > 0) & (gains < np.inf), gains, 0.0)  # rounding, on an exact fit
    best = int(gains.argmax())
    # Between two moves of the input the statistic is flat.
    near = np.flatnonzero(gains >= gains[best] - max(7 * linear.variance, 0.02 * gains[best]))
    smaller = max(float(min(energy[best] for energy in energies)), 1e-30)
    departure = Departure(gains[best] / linear.variance, (gains[best] / smaller) ** 0.5)
    first = linear.fit.first
    return departure, first + int(near[0]) * linear.block, first + int(near[-1] + 2) * linear.block


def burst(linear: Linearised) -> tuple[Departure, int, int]:
    """The block with the largest errors, with the first and last row that a change may be at.

    A change of gain also moves the level, and the noise model then hides it from Quandt's test.
    """
    squares = linear.grams[:, -1, -1]
    worst, usual = int(squares.argmax()), float(np.quantile(squares, 0.75)) + 1e-30
    excess = float(squares[worst]) / usual - 1
    row = linear.fit.first + worst * linear.block
    return Departure(excess * linear.block, excess), row - linear.block // 2, row + linear.block + 2
