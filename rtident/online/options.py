"""How a stream is modelled. Every default is meant to be left alone."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from rtident.errors import RtidentError
from rtident.model.orders import Orders
from rtident.search.options import Criterion, Method, SearchOptions, Structure

MOST_PARAMETERS = 512  # a filter group of this many takes 4 MB
MOST_HORIZON = 64  # the rows that the history keeps spare

# TOML has no null, so an open end is written inf.
_Limit = Annotated[
    float | None, BeforeValidator(lambda v: None if v in (math.inf, -math.inf) else v)
]


class StreamOptions(BaseModel):
    """How a stream is modelled. Its keywords are the keys of the `[model]` table of the settings.

    The manual's page on configuration describes each. A bad one raises pydantic's ValidationError.

    Examples:
        >>> options = StreamOptions(horizon=12, range=(0, 100))
        >>> options.horizon, options.window
        (12, 2000)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    orders: Orders | None = None
    combine: Literal["blend", "winner"] = "blend"
    horizon: int = Field(default=1, ge=1, le=MOST_HORIZON)
    window: int = Field(default=2000, ge=256, le=100_000)
    range: tuple[_Limit, _Limit] | None = None
    wrap: float | None = Field(default=None, gt=0)
    season: float | None = Field(default=None, gt=0)
    alarms: bool = True
    alarm_sensitivity: float = Field(default=1.0, ge=0.1, le=10)

    units: int = Field(default=11, ge=1, le=64)
    lambda_centre: float = Field(default=1.0, gt=0.5, le=1.1)
    lambda_range: float = Field(default=0.05, ge=0, le=0.5)
    lambda_max: float = Field(default=1.0, gt=0.5, le=1.1)
    reduction: float = Field(default=2.0, ge=1, le=100)
    phases: int = Field(default=6, ge=1, le=32)
    phase_samples: int = Field(default=128, ge=8)

    method: Method = "ga"
    structure: Structure = "armax"
    criterion: Criterion = "bic"
    max_order: int = 10
    max_delay: int = 15
    min_delay: int = 0
    seed: int = 0
    search_seconds: float = Field(default=10.0, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            self.search()
        except RtidentError as error:
            raise ValueError(str(error)) from None
        low, high = self.range or (None, None)
        if low is not None and high is not None and low >= high:
            raise ValueError(f"range must be [low, high], and {low:g} is not below {high:g}")
        if self.orders:
            orders = self.orders.as_armax()
            if orders.parameters > MOST_PARAMETERS:
                raise ValueError(f"orders may have {MOST_PARAMETERS} parameters at most")
            reach = max([orders.na, *map(sum, zip(orders.nb, orders.nk, strict=True))])
            if reach > self.window // 2:
                raise ValueError(f"orders look {reach} samples back: make window twice that")
        if self.max_delay + 2 * self.max_order > self.window // 2:
            raise ValueError("window must be at least twice max_delay plus four times max_order")
        return self

    def search(self) -> SearchOptions:
        return SearchOptions(
            method=self.method,
            structure=self.structure,
            criterion=self.criterion,
            seed=self.seed,
            max_order=self.max_order,
            max_delay=self.max_delay,
            min_delay=self.min_delay,
            seconds=self.search_seconds,
        )

    @classmethod
    def of(cls, **values: Any) -> Self:
        """Like the constructor, but a bad value gives one readable line."""
        try:
            return cls(**values)
        except ValidationError as error:
            raise RtidentError(explain(error)) from None


def explain(error: ValidationError) -> str:
    """The first fault, by its key. The value is left out, since it may be a secret."""
    fault = error.errors()[0]
    key = ".".join(f"{part + 1}" if isinstance(part, int) else part for part in fault["loc"])
    if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"unknown setting {key!r}: check its spelling and the table it stands in"
    cause = fault["msg"].removeprefix("Value error, ")
    return f"setting {key!r}: {cause[:1].lower()}{cause[1:]}" if key else cause
