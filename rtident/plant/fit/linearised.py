"""A fit's linearisation: the derivatives of its prediction errors by every parameter.

Standard errors, cross-validation and the tests for what the model misses are all regressions on
these derivatives, so none of them needs another descent. The products are kept block by block, so
that any stretch of the record can be left out or judged alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtident.jit import Floats
from rtident.model.least_squares import gram_of
from rtident.plant.fit.box_jenkins import BoxJenkins
from rtident.plant.fit.noise import fill_noise_slopes
from rtident.plant.fit.problem import split

# A change is placed to within one block. Cross-validation leaves out three at a time.
BLOCKS, FOLDS = 48, 16
# A fold that is left out keeps this weight, for the parameters that it alone determines.
LEFT_OUT = 0.03


def solve(gram: Floats, right: Floats) -> Floats:
    """gram⁻¹ right, for one matrix or a stack. What the data leaves open comes out huge."""
    size = np.sqrt(np.abs(np.diagonal(gram, axis1=-2, axis2=-1)))[..., None] + 1e-60
    scaled = gram / (size * np.swapaxes(size, -1, -2)) + 1e-12 * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(scaled, right / size) / size, np.float64)


class AddedTerm(NamedTuple):
    coefficient: float
    standard_error: float
    #: How far one input's parameters give way for each unit of the coefficient.
    shift: Floats


class Linearised:
    """The regressors of every parameter of a fit, with its errors as a last row."""

    def __init__(self, fit: BoxJenkins) -> None:
        free = {index: replace(each, fractional=True) for index, each in fit.transfers.items()}
        fit = replace(fit, transfers=free)
        self.fit, self.problem = fit, fit.problem()
        trial = self.problem.trial(free)
        trial.differentiate()
        self.errors, noise = trial.errors, np.empty((2 * len(fit.noise.c), len(trial.errors)))
        fill_noise_slopes(noise, fit.noise, fit.disturbance, trial.errors)
        self.rows = np.concatenate([trial.rows[:-1], noise * fit.present, trial.rows[-1:]])
        self.count = len(self.rows) - 1
        #: All but those of the noise model.
        self.plant_parameters = np.arange(self.count - len(noise))
        self.variance = trial.squares / max(self.problem.rows - self.count, 1) + 1e-30

        #: Where each input's numerator, denominator and delay are among the parameters.
        self.parameters: dict[int, list[int]] = {}
        *linear, rest = split(fit.transfers, np.arange(float(trial.linear)))
        #: The offset, and an integrator's ramp.
        self.level_parameters = rest.astype(int)
        row = trial.linear
        for (index, transfer), own in zip(fit.transfers.items(), linear, strict=False):
            taps = len(transfer.numerator)
            end = row + transfer.size - taps
            self.parameters[index] = [*map(int, own[:taps]), *range(row, end)]
            row = end

        self.block = -(-len(self.errors) // BLOCKS)
        padded = np.pad(self.rows, ((0, 0), (0, BLOCKS * self.block - len(self.errors))))
        blocks = padded.reshape(len(padded), BLOCKS, -1).transpose(1, 0, 2)
        self.grams = blocks @ blocks.transpose(0, 2, 1)
        self.gram = self.grams.sum(axis=0)
        self.folds = self.grams.reshape(FOLDS, -1, *self.gram.shape).sum(axis=1)
        others = self.gram - (1 - LEFT_OUT) * self.folds
        #: How the parameters move when each fold is left out.
        self.shifts = solve(others[:, :-1, :-1], others[:, :-1, -1:])[..., 0]
        self.covariance = self.variance * solve(self.gram[:-1, :-1], np.eye(self.count))

    def spread(self, index: int, gradients: Floats) -> Floats:
        """The standard error of quantities with these gradients, one in each column.

        It is the larger of the model's own and the block jackknife's, which needs no white errors.
        """
        own = self.parameters[index]
        modelled = np.sum(gradients * (self.covariance[np.ix_(own, own)] @ gradients), axis=0)
        jackknife = (FOLDS - 1) * (self.shifts[:, own] @ gradients).var(axis=0)
        return np.asarray(np.sqrt(np.maximum(modelled, jackknife)))

    def response(self, index: int) -> Floats:
        """The weights of the rows that add up to an input's response, less its level."""
        weights, numerator = np.zeros(self.count + 1), self.fit.transfers[index].numerator
        weights[self.parameters[index][: len(numerator)]] = numerator
        level = self.level_parameters
        products = self.gram[level]
        weights[level] -= solve(products[:, level], products @ weights[:, None])[:, 0]
        return weights

    def with_term(self, row: Floats, index: int) -> AddedTerm:
        """What would come of adding one more term to the model, with this whitened regressor."""
        gram = self.beyond(np.array([row, self.errors]), list(range(self.count)))
        energy = max(float(gram[0, 0]), 1e-9 * float(row @ row), 1e-30)
        shift = (self.covariance @ (self.rows[:-1] @ row))[self.parameters[index]] / self.variance
        return AddedTerm(float(gram[0, 1]) / energy, (self.variance / energy) ** 0.5, shift)

    def beyond(self, extra: Floats, rows: list[int]) -> Floats:
        """The products of `extra` signals, less what the given rows explain of them."""
        extra = np.atleast_2d(extra)
        cross = (self.rows @ extra.T)[rows]
        return gram_of(extra) - cross.T @ solve(self.gram[np.ix_(rows, rows)], cross)
