"""A file's rows, put on an even grid of times."""

from dataclasses import replace

import numpy as np

from rtident.model.sampling import Grid, intervals_of, on_grid, sampling_of
from rtident.tables.series import Series


def on_even_grid(series: Series) -> tuple[Series, Grid | None]:
    """Without times that advance, the series as it is and no grid."""
    if series.t is None:
        return series, None
    setpoints = [] if series.setpoint is None else [series.setpoint]
    signals, intervals = np.vstack([series.y, *series.u.T, *setpoints]), intervals_of(series.t)
    if (sampling := sampling_of(intervals, signals, None)) is None:
        return series, None
    grid = on_grid(intervals, signals, sampling)
    timed = ~np.isnan(series.t)
    even = replace(
        series,
        y=grid.signals[0],
        u=grid.signals[1 : 1 + len(series.input_names)].T,
        t=np.interp(np.arange(len(grid.filled)), grid.rows[timed], series.t[timed]),
        setpoint=grid.signals[-1] if setpoints else None,
    )
    return even, grid
