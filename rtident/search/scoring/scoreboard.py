"""The models that a search has fitted so far, by whatever means, and their scores."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from rtident.jit import Floats
from rtident.model.fit import Batch, with_best_state
from rtident.model.population import excerpt
from rtident.model.shape import Shape, ShapeKey
from rtident.search.data.dataset import Dataset
from rtident.search.options import Criterion
from rtident.search.scoring.criteria import TIE
from rtident.search.scoring.objective import Objective
from rtident.search.scoring.space import Shapes, Space

# How many of the best fits are evolved again, and on how many rows at most.
LEADERS, LEADERS_ROWS = 5, 4000


@dataclass(frozen=True, eq=False)
class Fit:
    """A candidate with its coefficients. All scores on one dataset can be compared."""

    shape: Shape
    theta: Floats
    score: float
    rational: bool
    differences: int


class Scoreboard:
    """The fits of one family: ARMAX or rational, on levels or on differences.

    This is all that a plain method gets. `Scorer` adds the screen and Gauss-Newton fits.
    """

    def __init__(
        self,
        dataset: Dataset,
        space: Space,
        differences: int,
        criterion: Criterion,
        deadline: float,
        history: list[float],
    ) -> None:
        self.space = space
        self.differences = differences
        self.objective = Objective(dataset, space.rational, differences, criterion)
        self.batch = self.objective.batch
        self.fits: dict[ShapeKey, Fit] = {}
        #: The share of the output's variance by which a method's fits may miss their minimum.
        self.resolution = 0.0
        #: The difference in score that is a tie even between exact fits.
        self.margin = TIE
        self._history = history
        self._deadline = deadline

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self._deadline

    @property
    def expired(self) -> bool:
        """Whether to stop fitting: never before the first fit, so there is always a result."""
        return bool(self.fits) and self.out_of_time

    @property
    def best(self) -> Fit:
        return min(self.fits.values(), key=lambda fit: fit.score)

    def winner_among(self, fits: Collection[Fit]) -> Fit:
        """The smallest of the fits that tie with the best."""
        least = min(fit.score for fit in fits)
        highest = least + self.tie(np.array(least))
        tied = [fit for fit in fits if fit.score <= highest]
        return min(tied, key=lambda fit: (fit.shape.coefficients, fit.score))

    def tie(self, scores: Floats) -> Floats:
        """How far above each score another may lie, and still be no evidence against its model."""
        rows = self.objective.rows
        return np.array(self.margin + rows * np.log1p(self.resolution * np.exp(-scores / rows)))

    def prefers(self, one: Fit, other: Fit) -> bool:
        """Whether `one` has the better score, or ties with fewer coefficients."""
        margin = self.tie(np.array(min(one.score, other.score)))
        size = np.sign(one.shape.coefficients - other.shape.coefficients)
        return bool(one.score + size * margin < other.score)

    def submit(self, shape: Shape, coefficients: Floats) -> Fit:
        """Score coefficients as they are. Returns the shape's best fit so far."""
        return self._enter(shape, *with_best_state(self.batch, shape, coefficients))

    def scores(self, shapes: Shapes, coefficients_of: Callable[[Shape], Floats]) -> Floats:
        """Each candidate's score. One that is new is fitted by `coefficients_of`, time allowing."""
        scores = np.full(len(shapes.na), np.inf)
        for row, shape in enumerate(shapes.each()):
            if shape.key in self.fits:
                scores[row] = self.fits[shape.key].score
            elif not self.expired:
                scores[row] = self.submit(shape, coefficients_of(shape)).score
        return scores

    def fit_leaders_again(self, coefficients_of: Callable[[Batch, Shape], Floats]) -> None:
        """An evolution on an excerpt cannot tell close models apart, so those get more rows."""
        longer = excerpt(self.batch, LEADERS_ROWS)
        for fit in sorted(self.fits.values(), key=lambda fit: fit.score)[:LEADERS]:
            if not self.expired:
                self.submit(fit.shape, coefficients_of(longer, fit.shape))

    def _enter(self, shape: Shape, theta: Floats, squares: float) -> Fit:
        score = self.objective.score(shape, theta, squares)
        self._history.append(score)
        known = self.fits.get(shape.key)
        if known and known.score <= score:
            return known
        fit = self.fits[shape.key] = Fit(shape, theta, score, self.space.rational, self.differences)
        return fit
