"""What `identify` returns."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rtident.jit import Floats
from rtident.model.loop import Loop
from rtident.model.model import Model, Polynomial, finite
from rtident.model.orders import Orders
from rtident.model.plant import Plant
from rtident.model.validation import Whiteness
from rtident.plant.whole_record import WholeRecord
from rtident.search.options import SearchOptions


@dataclass(frozen=True)
class StandardErrors:
    """Laid out like the model's coefficients, with 0 for each leading 1."""

    a: Polynomial
    b: tuple[Polynomial, ...]
    c: Polynomial
    d: Polynomial
    offset: float


@dataclass(frozen=True)
class RunnerUp:
    """`behind` is its score less the winner's. Below 0, it lost a tie to a smaller model."""

    orders: Orders
    behind: float


@dataclass(frozen=True, eq=False)
class Identification:
    """A model, how well it fits, and how it was found. A score that does not apply is NaN.

    Attributes:
        model: The model.
        standard_errors: Of its coefficients, laid out like them.
        rows: How many rows' prediction errors the fit minimised.
        noise: Those errors' standard deviation.
        bic: The Bayesian information criterion.
        aic: Akaike's.
        one_step_fit: The percent fit of the one-step predictions, over the whole record.
        simulation_fit: The same from the inputs alone.
        arv: The second half's relative error variance, with coefficients from the first half.
        whiteness: Ljung and Box's test of the errors, with its `p_value` and `white`.
        runners_up: The next best `orders`, each with its score less the winner's as `behind`.
        notes: Whatever calls for care in using the model.
        options: What the search was allowed to try.
        unpolished: The method's own choice, before its neighbours were tried or it was refined.
        search_scores: The score of each of the method's fits, less the best.
        polish_scores: The same for the neighbours' fits.
        residuals: The one-step error in each row of the record; NaN where there is none.
        simulated: The output in each row, from the inputs alone.
    """

    model: Model
    standard_errors: StandardErrors
    rows: int
    noise: float
    bic: float
    aic: float
    one_step_fit: float
    simulation_fit: float
    arv: float
    whiteness: Whiteness
    runners_up: tuple[RunnerUp, ...]
    notes: tuple[str, ...]
    options: SearchOptions
    unpolished: Orders
    search_scores: tuple[float, ...] = field(repr=False)
    polish_scores: tuple[float, ...] = field(repr=False)
    residuals: Floats = field(repr=False)
    simulated: Floats = field(repr=False)
    _record: WholeRecord | None = field(default=None, repr=False)

    @property
    def plant(self) -> list[Plant]:
        """Each input's own gain, dead time and time constants, and how far to trust them."""
        return list(self._record.plants) if self._record else []

    @property
    def loop(self) -> Loop | None:
        """What ails the control loop. None unless an input is under feedback or has a setpoint."""
        return self._record.loop if self._record else None

    def to_dict(self, period: float | None = None) -> dict[str, Any]:
        """The model's fields and the scores, as strict JSON data. `period` is in seconds."""
        errors = self.standard_errors
        scores = ("noise", "bic", "aic", "one_step_fit", "simulation_fit", "arv")
        return {
            **self.model.to_dict(),
            "plant": [replace(each, period=period).to_dict() for each in self.plant],
            "loop": self.loop and self.loop.beside(self.plant, period).to_dict(),
            "standard_errors": {
                "a": [finite(value) for value in errors.a],
                "b": [[finite(value) for value in taps] for taps in errors.b],
                "c": [finite(value) for value in errors.c],
                "d": [finite(value) for value in errors.d],
                "offset": finite(errors.offset),
            },
            "rows": self.rows,
            **{name: finite(getattr(self, name)) for name in scores},
            "whiteness": {**asdict(self.whiteness), "white": self.whiteness.white},
            "runners_up": [
                {**_orders(other.orders), "behind": finite(other.behind)}
                for other in self.runners_up
            ],
            "notes": list(self.notes),
            "method": self.options.method,
            "plain": self.options.plain,
            "criterion": self.options.criterion,
            "seed": self.options.seed,
            "unpolished": _orders(self.unpolished),
        }


def _orders(orders: Orders) -> dict[str, Any]:
    return {**asdict(orders), "nb": list(orders.nb), "nk": list(orders.nk)}
