"""Where a descent may start: a scan over every dead time, and Steiglitz and McBride's method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtident.model.filters import ONE, filtered
from rtident.model.least_squares import regress_rows
from rtident.plant.fit.delta import from_roots
from rtident.plant.fit.problem import Problem
from rtident.plant.fit.transfer import Transfer

# Time constants to scan, in rows. A descent finds its way from within a factor of three.
LAGS = (0.0, 2.0, 7.0, 25.0, 90.0, 300.0, 1000.0)
LONGEST_DELAY = 1000


def lag_pole(lag: float) -> float:
    return math.exp(-1 / lag) if lag > 0 else 0.0


def scan(problem: Problem, index: int) -> tuple[Transfer, float]:
    """The best first-order model with dead time, and the share of the output that it explains.

    One cross-correlation for each time constant judges all dead times at once.
    """
    u, first, min_delay = problem.record.inputs[index], problem.first, problem.min_delays[index]
    count = max(min(len(u) // 3, LONGEST_DELAY), min_delay) + 1
    size = 1 << (len(u) + count).bit_length()
    nuisance = problem.masked(np.array(problem.nuisance({})))
    left, level = (
        regress_rows(nuisance, problem.output)[1],
        nuisance[0] / np.linalg.norm(nuisance[0]),
    )
    spectra = np.fft.rfft(np.pad([left, level], ((0, 0), (first, 0))), size)
    drive = problem.noise.whiten(u - (u[0] if problem.record.at_rest else u[:8].mean()))
    last = np.maximum(len(u) - np.arange(count), 0)
    best = (-1.0, 0.0, min_delay)
    for lag in (lag for lag in LAGS if lag < len(u)):
        response = filtered(ONE, np.array([1.0, -lag_pole(lag)]), drive)
        correlations = np.fft.irfft(spectra * np.fft.rfft(response, size).conj(), size)
        product, offset = correlations[:, :count]
        summed = np.concatenate([[0.0], np.cumsum(response**2)])
        energy = summed[last] - summed[np.maximum(first - np.arange(count), 0)]
        explained = product**2 / (np.maximum(energy - offset**2, 0.0) + 1e-4 * summed[-1] + 1e-30)
        delay = min_delay + int(explained[min_delay:].argmax())
        best = max(best, (float(explained[delay]), lag, delay))
    start = Transfer(float(best[2]), (0.0,), from_roots([lag_pole(best[1])]))
    return start, best[0] / (float(left @ left) + 1e-30)


def steiglitz_mcbride(
    problem: Problem, index: int, candidate: Transfer, delays: Sequence[float]
) -> Iterator[Transfer]:
    """The candidate at the best of `delays`, and then with the poles that three iterations give.

    Each iteration is linear, so unlike a descent it can jump to poles that are far away.
    """
    tried = [problem.equation_error(index, replace(candidate, delay=delay)) for delay in delays]
    transfer = min(tried, key=lambda result: result[0])[1]
    yield replace(candidate, delay=transfer.delay)
    if candidate.denominator:
        for _ in range(2):
            transfer = problem.equation_error(index, transfer)[1]
        yield transfer
