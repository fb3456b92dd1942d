"""Local clock time, in which a daily routine keeps its place when summer time begins or ends."""

from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from rtident.jit import Floats
from rtident.parsing.zones import zone

DAY, QUARTER_HOUR = 86_400.0, 900.0  # clocks change on a quarter of an hour, and not twice in a day


def local_times(times: Floats, name: str) -> Floats:
    """Unix seconds plus the zone's offset at each. NaN stays NaN."""
    if name == "UTC":
        return times
    if len(times) == 1:
        return times + _offset(name, times[0] // QUARTER_HOUR * QUARTER_HOUR)
    days, day_of = np.unique(times // DAY * DAY, return_inverse=True)
    first, last = (
        np.array([_offset(name, day + end) for day in days.tolist()]) for end in (0, DAY)
    )
    offsets = first[day_of]
    for row in np.flatnonzero((first != last)[day_of]).tolist():
        offsets[row] = _offset(name, times[row] // QUARTER_HOUR * QUARTER_HOUR)
    return np.asarray(times + offsets)


@lru_cache(maxsize=256)
def _offset(name: str, time: float) -> float:
    try:
        offset = datetime.fromtimestamp(time, UTC).astimezone(zone(name)).utcoffset()
    except (ValueError, OverflowError, OSError):  # no time, or an absurd one
        return 0.0
    return offset.total_seconds() if offset else 0.0
