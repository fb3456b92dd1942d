"""Judges each value against what was predicted for it."""

from typing import NamedTuple

import numpy as np

from rtident.jit import Table, compiled_inner
from rtident.online.clean.history import BRIDGED, LEARN, RESUMED
from rtident.online.clean.signals import LARGEST
from rtident.online.monitor import anomalies, drift, intervals

ACCURACY = np.dtype(
    [
        ("error", "f8"),  # the recent mean absolute error
        ("persistence_error", "f8"),  # and that of repeating the last value
        ("values", "i8"),  # samples that were not missing
        ("last", "f8"),  # the latest of them
        ("stuck", "i8"),  # an alarm said so at the last whole block
        ("resolution", "f8"),  # the smallest move between two of them
    ]
)
ANOMALY, DRIFT = 1, 2  # the bits of a sample's flags

READY_AFTER = 30  # values: the small models have settled and the interval means something
ACCURACY_RATE = 1 / 256  # memory of the two errors


class Monitor(NamedTuple):
    """Each has one record."""

    accuracy: Table
    interval: Table
    anomalies: Table
    drift: Table

    @classmethod
    def start(cls) -> "Monitor":
        return cls(
            np.zeros(1, ACCURACY),
            intervals.new_intervals(1),
            np.full(1, anomalies.FACTORS[0], anomalies.ANOMALY_TEST),
            np.zeros(1, drift.DRIFT_TEST),
        )


@compiled_inner
def judge(monitor: Monitor, raw: float, size: float, mark: int) -> int:
    """Take in a value with its absolute error and its mark in the history, and give its flags."""
    accuracy, interval, flags = monitor.accuracy[0], monitor.interval[0], 0
    if mark == BRIDGED or (mark != RESUMED and accuracy.values >= READY_AFTER):
        usual = intervals.scale(interval)
        if anomalies.is_anomaly(monitor.anomalies[0], size, usual, accuracy.resolution):
            flags |= ANOMALY
    if mark == LEARN:
        intervals.calibrate(interval, size, size > intervals.half_width(interval, 1.0), 1)
        if drift.has_drifted(monitor.drift[0], size, accuracy.resolution):
            flags |= DRIFT
        move = min(abs(raw - accuracy.last), LARGEST)
        if move > 0.0 and (accuracy.resolution == 0.0 or move < accuracy.resolution):
            accuracy.resolution = move
        rate = max(ACCURACY_RATE, 1.0 / interval.errors)
        accuracy.error += rate * (size - accuracy.error)
        accuracy.persistence_error += rate * (move - accuracy.persistence_error)
    return flags
