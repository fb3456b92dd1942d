"""The Python API for one stream."""

import math
from collections import deque
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rtident.errors import RtidentError
from rtident.jit import Floats
from rtident.model.loop import Loop
from rtident.model.model import Model
from rtident.model.plant import Plant
from rtident.model.signals import as_setpoint
from rtident.online import inline
from rtident.online.machine import StreamMachine
from rtident.online.options import StreamOptions
from rtident.online.record import Record
from rtident.online.results import known
from rtident.online.work import solve

KEPT_EVENTS = 1000  # a caller who never takes them must not run out of memory
STALE = 1.02  # times the samples: a caller who reads `plant` after each must not wait for a fit
_Findings = tuple[list[Plant], Loop | None]


class Stream:
    """Predicts one signal, a sample at a time, with the code that the daemon runs.

    It does its own order searches and plant fits, so a few calls take some tenths of a second.
    One stream is not for use by two threads at once; separate streams are.

    Args:
        inputs: How many inputs drive the signal, up to 32.
        options: How it is modelled. The defaults need no tuning.
        timezone: Where its days are counted, for daily and weekly cycles.

    Examples:
        >>> stream = Stream()
        >>> records = stream.update_many(range(100))
        >>> round(stream.update(100).prediction, 3)
        101.0
    """

    _latest: tuple[int, _Findings] | None = None

    def __init__(
        self, *, inputs: int = 0, options: StreamOptions | None = None, timezone: str = "UTC"
    ) -> None:
        self._machine = inline.start(options or StreamOptions(), inputs, timezone)
        self._events: deque[dict[str, Any]] = deque(maxlen=KEPT_EVENTS)

    def update(
        self,
        y: float | None,
        u: ArrayLike | None = None,
        *,
        t: float | None = None,
        u_next: ArrayLike | None = None,
        setpoint: float | None = None,
    ) -> Record:
        """Learn from one sample, and predict the next. None or NaN is a missing value.

        Args:
            y: The output.
            u: A value for each input.
            t: The sample's time, in Unix seconds.
            u_next: The inputs at the next sample, if they are known already.
            setpoint: That of a controller that drives an input. Only `plant` and `loop` use it.

        Returns:
            The sample's record.

        Raises:
            RtidentError: If `t` shows a duplicate or late sample, or an argument does not fit.

        Examples:
            >>> record = Stream(inputs=1).update(21.4, u=0.6, t=1772360100)
            >>> record.seq, record.prediction, record.ready
            (0, 21.4, False)
        """
        records = self.update_many(
            [math.nan if y is None else y],
            _one_row(u),
            t=_one_row(t),
            u_next=_one_row(u_next),
            setpoint=_one_row(setpoint),
        )
        if not records:
            raise RtidentError(f"the sample at t = {t} is a duplicate or late, and was not learned")
        return records[0]

    def update_many(
        self,
        y: ArrayLike,
        u: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
        u_next: ArrayLike | None = None,
        setpoint: ArrayLike | None = None,
    ) -> list[Record]:
        """Like `update` for each sample in turn, with the same results and much faster.

        Args:
            y: The outputs, of shape (n,).
            u: The inputs, of shape (n, inputs), or (n,) for one.
            t: The times in Unix seconds, of shape (n,).
            u_next: Each sample's next inputs, shaped like `u`.
            setpoint: The setpoints, of shape (n,).

        Returns:
            A record for each sample, except for duplicate and late ones.

        Examples:
            >>> [record.y for record in Stream().update_many([5, 6, 6], t=[0, 10, 10])]
            [5.0, 6.0]
        """
        machine, inputs = self._machine, self._machine.inputs
        values = _columns("y", y, None, 1)
        samples = np.empty((len(values), 1 + 2 * inputs))
        samples[:, :1], samples[:, 1:] = values, math.nan
        for name, given, first in (("u", u, 1), ("u_next", u_next, 1 + inputs)):
            if given is not None:
                samples[:, first : first + inputs] = _columns(name, given, len(values), inputs)
        samples[np.isinf(samples)] = math.nan
        times = None if t is None else _columns("t", t, len(values), 1)[:, 0]
        if times is not None:
            times[np.isinf(times)] = math.nan
        setpoints = None if setpoint is None else as_setpoint(setpoint, len(values))
        results = machine.update(samples, times, None, solve, setpoints)
        stamps = [None] * len(values) if times is None else known(times)
        records = results.records(stamps, known(samples[:, 0]))
        self._events += machine.take_events()
        return records

    @property
    def model(self) -> Model:
        """The detected orders, with the coefficients of the filter that won the last phase."""
        return self._machine.model()

    @property
    def plant(self) -> list[Plant]:
        """For each input, how it moves the output, and how far that can be trusted.

        While that is in doubt, or the stream is young, the samples since the last fit are fitted
        now, on a copy.
        """
        return self._up_to_date()[0]

    @property
    def loop(self) -> Loop | None:
        """What ails the control loop. None unless an input is under feedback or has a setpoint."""
        return self._up_to_date()[1]

    def _up_to_date(self) -> _Findings:
        machine, estimator = self._machine, self._machine.predictor.plant
        plant, fitted_at = machine.plant(), estimator.schedule.fitted_at
        trusted = all(each.trust == "good" for each in plant)
        if not plant or (trusted and not estimator.holds_every_sample):
            return plant, machine.loop()
        count, latest = self._latest or (0, None)
        if latest is None or estimator.count > STALE * count or fitted_at > count:
            copy = StreamMachine.from_bytes(machine.to_bytes())
            copy.finish(solve)
            latest = copy.plant(), copy.loop()
            self._latest = estimator.count, latest
        return latest

    def take_events(self) -> list[dict[str, Any]]:
        """The events since the last call, as the event topic has them; at most the last 1,000."""
        events = list(self._events)
        self._events.clear()
        return events

    def to_bytes(self) -> bytes:
        """The whole state, without pickle. Every later release can read it."""
        return self._machine.to_bytes()

    @classmethod
    def from_bytes(cls, saved: bytes) -> Self:
        """A stream that goes on exactly where another was saved.

        Args:
            saved: What `to_bytes` gave, in this release or an earlier one.

        Raises:
            RtidentError: If the bytes are damaged, or from a later release.

        Examples:
            >>> stream = Stream()
            >>> records = stream.update_many(range(50))
            >>> Stream.from_bytes(stream.to_bytes()).update(50) == stream.update(50)
            True
        """
        self = cls.__new__(cls)
        self._machine, self._events = StreamMachine.from_bytes(saved), deque(maxlen=KEPT_EVENTS)
        return self


def _one_row(value: Any) -> list[Any] | None:
    return None if value is None else [value]


def _columns(name: str, given: ArrayLike, rows: int | None, width: int) -> Floats:
    try:
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise RtidentError(f"{name} must be numbers: {error}") from None
    if array.ndim == 1:
        array = array.reshape(-1, 1)
    if array.ndim != 2 or array.shape[1] != width:
        hint = ": Stream(inputs=N) sets how many" if name.startswith("u") else ""
        raise RtidentError(f"{name} must have {width} value(s) for each sample{hint}")
    if rows is not None and len(array) != rows:
        raise RtidentError(f"{name} has {len(array)} samples and y has {rows}")
    return array
