"""`--resample`: a file's series as means over spans of the clock."""

import math
from dataclasses import replace

import numpy as np

from rtident.errors import RtidentError
from rtident.online.clean.resample import Resampler
from rtident.tables.series import Series


def resampled(series: Series, seconds: float, zone: str) -> Series:
    if not 0 < seconds < math.inf:
        raise RtidentError(f"--resample is {seconds:g}; give the seconds of a span, such as 3600")
    if series.t is None or np.isnan(series.t).all():
        raise RtidentError("--resample needs the rows' times: give their column with --time")
    setpoints = [] if series.setpoint is None else [series.setpoint]
    rows, order = np.column_stack([series.y, series.u, *setpoints]), np.argsort(series.t)
    resampler = Resampler()
    spans = resampler.take(series.t[order], rows[order], seconds, zone) + resampler.finish()
    t, means = map(np.array, zip(*spans, strict=True))
    setpoint = means[:, -1].copy() if setpoints else None
    inputs = means[:, 1 : 1 + len(series.input_names)].copy()
    return replace(series, t=t, y=means[:, 0].copy(), u=inputs, setpoint=setpoint)
