"""The anomaly flag: one error that is far outside the usual."""

import math
from typing import Any

import numpy as np

from rtident.jit import compiled_inner

ANOMALY_TEST = np.dtype([("factor", "f8")])  # the threshold, in usual errors

RATE = 0.001  # the threshold rises until no more samples than this are flagged
FACTORS = 5.5, 60.0  # from 4.4 σ of a normal error
RAISE, LOWER = math.exp(0.1), math.exp(-0.1 * RATE)


@compiled_inner
def is_anomaly(test: Any, size: float, usual: float, resolution: float) -> bool:
    """Whether an error of this size is one. A single step of a coarse sensor never is."""
    flagged = size > test.factor * usual and size > 1.5 * resolution
    factor = test.factor * (RAISE if flagged else LOWER)
    test.factor = min(max(factor, FACTORS[0]), FACTORS[1])
    return bool(flagged)
