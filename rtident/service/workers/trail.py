"""A stream's latest records and phases, which the live page draws. They are not saved."""

from collections import deque

import numpy as np

from rtident.jit import Floats
from rtident.online.machine import Tuning
from rtident.online.monitor.monitor import ANOMALY
from rtident.online.results import FLAGS, UPPER, Results, known

RECORDS, PHASES = 120, 24
_COLUMNS = slice(FLAGS, UPPER + 1)  # the flags, the prediction and its interval
_VALUE_BYTES = RECORDS * 8
_ROW_BYTES = _VALUE_BYTES * (_COLUMNS.stop - _COLUMNS.start)


class Trail:
    """It keeps the engine's numbers as bytes, since few streams are ever looked at."""

    __slots__ = ("_phases", "_rows", "_values")

    def __init__(self) -> None:
        self._values = self._rows = b""
        self._phases: deque[tuple[int, float, float, float]] = deque(maxlen=PHASES)

    def add_records(self, y: Floats, results: Results) -> None:
        rows = results.table[:, _COLUMNS]
        if results.verdicts is not None:
            y, rows = y[results.accepted], rows[results.accepted]
        self._values = (self._values + y.tobytes())[-_VALUE_BYTES:]
        self._rows = (self._rows + rows.tobytes())[-_ROW_BYTES:]

    def add_phase(self, tuning: Tuning) -> None:
        if not self._phases or self._phases[-1][0] != tuning.phase:
            self._phases.append((tuning.phase, tuning.lowest, tuning.highest, tuning.forgetting))

    def records(self, next_seq: int) -> dict[str, list[float | None]]:
        """Those that have a prediction, as columns."""
        y = np.frombuffer(self._values)
        flags, prediction, lower, upper = np.frombuffer(self._rows).reshape(len(y), 4).T
        columns = {
            "seq": np.arange(next_seq - len(y), next_seq, dtype=float),
            "y": y,
            "prediction": prediction,
            "lower": lower,
            "upper": upper,
            "anomaly": (flags % 2 == ANOMALY).astype(float),
        }
        return {name: known(column[~np.isnan(prediction)]) for name, column in columns.items()}

    def phases(self) -> list[dict[str, float]]:
        keys = "phase", "low", "high", "forgetting"
        return [dict(zip(keys, phase, strict=True)) for phase in self._phases]
