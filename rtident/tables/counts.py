"""A time column of plain numbers: epochs, elapsed time, years and packed dates."""

import re
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from rtident.errors import RtidentError
from rtident.parsing.dates import packed
from rtident.parsing.quoting import shown
from rtident.parsing.times import per_second
from rtident.tables.cells import folded

_UNIT = re.compile(r"(?:^|[\s(\[/])(ns|[uμ]s|ms|millis|s|sec|seconds|min|minutes|h|hours|days)\W*$")
_SECONDS = {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "millis": 1e-3, "days": 86_400.0}
_SECONDS |= {"s": 1.0, "sec": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
_SECONDS |= {"h": 3600.0, "hours": 3600.0}
# Numbers in this range are years if the name says so, or if they count up in ones.
_YEARS = (1500, 2200)
# Spreadsheets count days from here; the range is 1954 to 2119.
_SERIAL_ORIGIN = datetime(1899, 12, 30)
_SERIALS = (20_000, 80_000)
# MATLAB's datenum counts days from the year 0, so it is this far ahead of a spreadsheet.
_DATENUM = 693_960


def to_seconds(name: str, values: NDArray[np.float64], timezone: tzinfo) -> NDArray[np.float64]:
    """The column's name may give the unit; otherwise the numbers' size does."""
    present = ~np.isnan(values)
    known = values[present]
    if not known.size:
        return values
    if scale := stated_unit(name):
        return values * scale if scale >= 1 else values / round(1 / scale)
    if (moments := _moments(folded(name), known)) is not None:
        seconds = values.copy()
        seconds[present] = [moment.replace(tzinfo=timezone).timestamp() for moment in moments]
        return seconds
    try:
        # The median, so that one wild time does not set the unit for all.
        return values / per_second(float(np.sort(known)[known.size // 2]))
    except ValueError:
        raise RtidentError(
            f"the numbers in column {shown(name)} are too large for times; check --time"
        ) from None


def stated_unit(name: str) -> float | None:
    """In seconds, for a name such as `Time (ms)`."""
    unit = _UNIT.search(folded(name))
    return _SECONDS[unit[1]] if unit else None


def _are_days(known: NDArray[np.float64]) -> bool:
    """Long fractions such as .4166666667 that all come to whole seconds of a day."""
    seconds, thousandths = known * 86_400, known * 1000
    return bool(
        np.abs(seconds - seconds.round()).max() < 0.01
        and np.abs(thousandths - thousandths.round()).max() > 0.01
    )


def _moments(name: str, known: NDArray[np.float64]) -> list[datetime] | None:
    low, high = known.min(), known.max()
    for ahead in (0, _DATENUM):
        within = _SERIALS[0] <= low - ahead and high - ahead <= _SERIALS[1]
        if within and ("dat" in name or _are_days(known)):
            # A serial's last digits are rounding, not microseconds.
            days = known - ahead
            return [_SERIAL_ORIGIN + timedelta(seconds=round(day * 86_400, 3)) for day in days]
    whole = (known == np.floor(known)).all()
    yearly = "year" in name or (whole and (np.abs(np.diff(known)) == 1).all())
    if yearly and _YEARS[0] <= low and high <= _YEARS[1]:
        return [datetime(int(year), 1, 1) + timedelta(days=year % 1 * 365.25) for year in known]
    moments = []
    for number in known:
        if (moment := packed(number)) is None:
            return None
        moments.append(moment)
    return moments
