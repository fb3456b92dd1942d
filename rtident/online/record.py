"""The record that answers each sample."""

import msgspec


class Forecast(msgspec.Struct, frozen=True, gc=False):
    """One step of a horizon, with its 95% interval."""

    prediction: float | None
    lower: float | None
    upper: float | None


class Record(msgspec.Struct, frozen=True, gc=False, omit_defaults=True):
    """The answer to a sample. None stands for whatever is missing or not known yet.

    Attributes:
        seq: How many samples the stream had before this one.
        t: The sample's time, in Unix seconds.
        y: Its value.
        expected: What had been predicted for it.
        error: `y - expected`.
        prediction: Of the next sample.
        lower: The next sample lies between this and `upper` 95 times in 100.
        upper: The other end of that interval.
        ready: False for the first 29 values, while the models and the interval warm up.
        anomaly: Whether `y` is far outside what was expected.
        horizon: With a horizon above 1, every step ahead, the next sample first.
    """

    seq: int
    t: float | None
    y: float | None
    expected: float | None
    error: float | None
    prediction: float | None
    lower: float | None
    upper: float | None
    ready: bool
    anomaly: bool
    horizon: tuple[Forecast, ...] = ()
