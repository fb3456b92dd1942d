"""Drift: errors that stay well above their usual size.

This is the CUSUM test of Page, "Continuous Inspection Schemes" (1954):

    excess ← max(0, excess + |error| / usual − SLACK)
"""

from typing import Any

import numpy as np

from rtident.jit import compiled_inner

DRIFT_TEST = np.dtype(
    [
        ("usual", "f8"),  # the mean absolute error since the last drift
        ("excess", "f8"),
        ("errors", "i8"),  # how many were seen since then
        ("found", "i8"),  # set here, and cleared by whoever acts on it
    ]
)

# It takes a doubling of the error about 30 samples to reach the limit, and a burst of any size
# at least five.
SLACK, CLIP, LIMIT = 1.6, 5.0, 16.0
MEMORY, SETTLING = 512, 64


@compiled_inner
def has_drifted(test: Any, size: float, resolution: float) -> bool:
    """Take in the size of an error. Once it has found drift, the test starts afresh."""
    usual = max(test.usual, 0.25 * resolution)
    if test.errors >= SETTLING and usual > 0.0:
        size = min(size, CLIP * usual)
        test.excess = max(0.0, test.excess + size / usual - SLACK)
    test.errors += 1
    test.usual += (size - test.usual) / min(test.errors, MEMORY)
    if test.excess < LIMIT:
        return False
    test.excess, test.errors, test.found = 0.0, 0, 1
    return True
