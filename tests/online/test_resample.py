"""Means over spans of the clock."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from rtident.online.clean.resample import Resampler

START = 1_772_323_200.0  # 1 March 2026, 00:00 UTC


def means(t, y, seconds, zone="UTC", piece=None):
    resampler, piece, found = Resampler(), piece or len(t), []
    for first in range(0, len(t), piece):
        found += resampler.take(t[first:][:piece], y[first:][:piece, None], seconds, zone)
    return [(start, row[0]) for start, row in found]


def test_each_span_has_its_mean_however_the_samples_come():
    t, y = START + 1800 + 600.0 * np.arange(16), np.arange(16.0)
    y[4] = np.nan
    expected = [(START, 1.0), (START + 3600, 5.8), (START + 7200, 11.5)]
    assert means(t, y, 3600) == means(t, y, 3600, piece=1) == expected


def test_days_are_local_also_when_summer_time_begins():
    t = START + 26 * 86_400 + 3600.0 * np.arange(120)
    days = [datetime.fromtimestamp(each, ZoneInfo("Europe/Berlin")).day for each in t]
    found = means(t, np.array(days, float), 86_400, "Europe/Berlin")
    assert [mean for _, mean in found] == [27, 28, 29, 30, 31]


def test_a_late_sample_is_left_out_and_a_wrong_date_blocks_nothing():
    t = START + 60.0 * np.arange(300)
    t[70], t[130] = START, 4.1e9
    y = np.where(np.arange(300) == 70, 99.0, 1.0)
    found = means(t, y, 3600)
    assert {mean for _, mean in found} == {1.0} and found[-1][0] == START + 3 * 3600
