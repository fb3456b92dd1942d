"""Finds the length of a cycle in samples, from a signal's changes and from its levels."""

from typing import NamedTuple

import numpy as np

from rtident.jit import Floats

# A day, at the sample periods that people choose: two hours to one second.
USUAL_DAYS = (12, 24, 48, 72, 96, 144, 240, 288, 480, 720, 1440, 2880, 4320, 5760, 8640, 17280)
SHORTEST = 6
LEAST_DEPTH = 0.15  # of a dip; a false one costs time and memory, but does no other harm
CHANCE = 0.8  # luck alone can deepen a dip by this over the square root of the cycles seen
NEARLY_AS_DEEP = 0.5  # a shorter cycle with this share of the depth wins, as a day over its week
MULTIPLES = 8  # of the cycle, which together give its length more exactly than the first alone
USUAL_WITHIN = 0.1  # a usual day wins if it is within this share of the best length's depth


class Dip(NamedTuple):
    depth: float  # from 0, for no cycle, to 1 for an exact one
    length: float


NONE = Dip(0.0, 0.0)


def in_changes(y: Floats) -> int:
    """The lag at which the signal's changes repeat themselves best, or 0 if none stands out."""
    changes = np.diff(y)
    changes -= changes.mean()
    bound = 4.0 * np.abs(changes).mean()
    if not bound > 1e-100:
        return 0
    changes = np.clip(changes / bound, -1.0, 1.0)
    correlation = _lagged_products(changes)[: len(changes) // 3]
    correlation /= correlation[0]
    # A smooth signal resembles itself at short lags; a cycle comes back after a dip.
    dips = np.flatnonzero(correlation < 0)
    first = max(SHORTEST, int(dips[0])) if len(dips) else len(correlation)
    if first >= len(correlation):
        return 0
    best = correlation[first:].max()
    if best < 4.0 / np.sqrt(len(changes)):  # four standard errors of white noise's
        return 0
    return first + int(np.argmax(correlation[first:]))


def in_levels(y: Floats, stride: int = 1) -> Dip:
    """The lag at which the levels repeat. Each of `y` is the mean of `stride` samples.

    The mean square of y(k) − y(k − lag) dips at a cycle and at its multiples, and the first dip
    that is nearly as deep as any is taken, as in YIN (de Cheveigné and Kawahara, 2002).
    """
    distance = _distances(y)
    longest = 2 * len(y) // 5
    moves = distance[1] > 0.0 and not np.isnan(distance[1:]).any()
    if longest <= SHORTEST or not moves:
        return NONE
    hill = np.maximum.accumulate(distance[1:longest])
    # Means over the lags so far, and not the highest, so that white noise's ripple makes no dip.
    level = np.sqrt(hill * np.cumsum(distance[1:longest]) / np.arange(1, longest))
    depth = np.r_[0.0, 1.0 - distance[1:longest] / level]
    depth[:SHORTEST] = 0.0
    best = int(depth.argmax())
    if depth[best] < LEAST_DEPTH or best == longest - 1:
        return NONE
    shorter = best / np.arange(best // SHORTEST, 0, -1)
    length = shorter[
        np.argmax(np.interp(shorter, np.arange(longest), depth) >= NEARLY_AS_DEEP * depth[best])
    ]

    multiples = np.arange(1, min(MULTIPLES, int((len(distance) - 1) / (1.05 * length))) + 1)
    usual = [day / stride for day in USUAL_DAYS if abs(day / stride - length) < 0.05 * length]
    lengths = np.r_[usual, round(length * stride) / stride, length * np.linspace(0.95, 1.05, 201)]
    costs = np.interp(np.outer(lengths, multiples), np.arange(len(distance)), distance).mean(axis=1)
    # A resonance dips once or twice; only a true cycle keeps its depth over the multiples.
    lasting = 1.0 - costs.min() / distance[1 : int(length * len(multiples)) + 1].mean()
    costs[: len(usual)] -= USUAL_WITHIN * depth[best] * level[best - 1]
    length = float(lengths[costs.argmin()]) * stride
    least = LEAST_DEPTH + CHANCE * np.sqrt(length / stride / len(y))
    whole = abs(length - round(length)) < 5e-4 * length
    return Dip(float(lasting), round(length) if whole else length) if lasting > least else NONE


def _distances(y: Floats) -> Floats:
    """The mean square of y(k) − y(k − lag) for each lag, less a straight line and outliers."""
    k = np.arange(len(y)) - (len(y) - 1) / 2
    y = y - y.mean()
    y -= k * (k @ y) / max(k @ k, 1.0)
    y = np.clip(y / (8.0 * np.abs(y).mean() + 1e-100), -1.0, 1.0)
    lags = np.arange(2 * len(y) // 3)
    squares = np.r_[0.0, np.cumsum(y * y)]
    both = squares[len(y) - lags] + squares[-1] - squares[lags]
    return np.asarray(np.maximum(both - 2.0 * _lagged_products(y)[lags], 0.0) / (len(y) - lags))


def _lagged_products(x: Floats) -> Floats:
    spectrum = np.fft.rfft(x, 1 << (2 * len(x)).bit_length())
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2)
