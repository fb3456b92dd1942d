"""Daily and weekly cycles, and horizons."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.signal import lfilter

from rtident import Orders, RtidentError, Stream, StreamOptions
from rtident.online.adapt.period import in_levels
from rtident.online.clean.zone import local_times
from tests.online.plants import column, noise, run

START = 1_772_323_200.0  # 1 March 2026, 00:00 UTC
QUICK = {"orders": Orders(na=2)}


def timed(y, t, timezone="UTC", **options):
    stream = Stream(options=StreamOptions(**options), timezone=timezone)
    return stream.update_many(y, t=t)


def ahead(records, steps, name="prediction"):
    """What was said about each sample, so many steps before it."""
    said = column([record.horizon[steps - 1] for record in records], name)
    return np.r_[np.full(steps, np.nan), said[:-steps]]


def timer(minute, on_noise=1.0):
    on = (minute % 1440 >= 391) & (minute % 1440 < 1043) | (minute % 1440 // 30 == 43)
    return np.where(on, 2000 + on_noise * noise(len(minute), 1), 5 + noise(len(minute))), on


@pytest.mark.parametrize(("on_noise", "jitter"), [(1, 0), (20, 0), (1, 3)])
def test_a_load_on_a_timer(on_noise, jitter):
    minute = np.arange(14_400)
    y, on = timer(minute, on_noise)
    records = timed(y, START + 60 * minute + jitter * noise(len(y), 2))
    later = slice(3 * 1440, None)
    yesterday = np.abs(y - np.roll(y, 1440))[later].mean()
    assert np.abs(column(records, "error")[later]).mean() < yesterday
    switchings = np.flatnonzero(on != np.roll(on, 1))
    assert records[switchings[0]].anomaly
    assert not any(
        r.anomaly for k in switchings[switchings > later.start] for r in records[k : k + 3]
    )


def test_a_timer_is_found_without_times():
    y, _ = timer(np.arange(14_400))
    error = np.abs(column(run(y)[0], "error"))
    assert error[-3 * 1440 :].mean() < np.abs(y - np.roll(y, 1440))[-3 * 1440 :].mean()


def test_a_timer_that_fails_to_switch_is_an_anomaly_and_is_followed():
    minute = np.arange(6 * 1440)
    y, _ = timer(minute)
    y[5 * 1440 :] = 5 + noise(1440)
    records = timed(y, START + 60 * minute)
    assert records[5 * 1440 + 391].anomaly
    assert np.abs(column(records, "error")[5 * 1440 + 392 :][:800]).max() < 6


def test_summer_time_and_a_long_gap_do_not_shift_a_day():
    t = START + 900 * np.r_[: 20 * 96, 23 * 96 + 17 : 32 * 96]
    zone = ZoneInfo("Europe/Berlin")
    hour = np.array([datetime.fromtimestamp(each, zone).hour for each in t])
    y = 100 * ((hour >= 7) & (hour < 18)) + noise(len(t))
    local, utc = (np.abs(column(timed(y, t, name, **QUICK), "error")) for name in (zone.key, "UTC"))
    assert local[20 * 96 + 1 :].max() < 8
    assert utc[20 * 96 + 1 :].max() > 90


def test_local_times_change_with_the_clocks_in_a_batch_and_singly():
    change = 1_774_746_000.0  # 29 March 2026, 01:00 UTC
    t = np.array([change - 86_400, change - 1, change, np.nan, 1e300])
    wanted = t + np.array([3600, 3600, 7200, 0, 0])
    np.testing.assert_array_equal(local_times(t, "Europe/Berlin"), wanted)
    singly = [local_times(t[i : i + 1], "Europe/Berlin")[0] for i in range(len(t))]
    np.testing.assert_array_equal(singly, wanted)
    with pytest.raises(RtidentError, match="unknown time zone"):
        Stream(timezone="Mars/Olympus")


@pytest.mark.parametrize("day", [24, 96, 100, 288, 37.3])
def test_a_slow_cycle_under_noise_is_found_in_the_levels(day):
    k = np.arange(2000)
    y = np.sin(2 * np.pi * k / day) + 0.3 * noise(2000) + 0.01 * np.cumsum(noise(2000, 1))
    assert in_levels(y).length == pytest.approx(day, abs=0.1)
    assert in_levels(noise(2000)).length == 0


@pytest.mark.parametrize("with_times", [True, False])
def test_a_day_longer_than_the_window_shapes_the_horizon(with_times):
    k = np.arange(12 * 288)
    clean = 10 * np.maximum(np.sin(2 * np.pi * k / 288), -0.3) ** 3
    y = clean + 0.3 * noise(len(k))
    records = timed(y, START + 300 * k if with_times else None, horizon=48, window=256, **QUICK)
    assert np.abs(ahead(records, 48) - y)[-4 * 288 :].mean() < 0.35


def test_weekends_are_learned():
    k = np.arange(8 * 168)
    y = 50 * ((k % 24 >= 8) & (k % 24 < 17) & (k // 24 % 7 < 5)) + noise(len(k))
    records = timed(y, START + 3600 * k, horizon=24, **QUICK)
    assert np.abs(ahead(records, 24) - y)[-168:].mean() < 1.6


def test_a_season_can_be_set():
    k = np.arange(3000)
    y = np.tile(5 * noise(700, 1), 5)[:3000] + 0.1 * noise(3000)
    errors = [
        np.abs(column(timed(y, START + 2 * k, window=256, season=season, **QUICK), "error"))
        for season in (1400, None)
    ]
    assert errors[0][1600:2100].mean() < 0.2 < 2 < errors[1][1600:2100].mean()


def test_a_season_that_does_not_help_does_no_harm():
    y = np.cumsum(noise(4000))
    error = np.abs(column(timed(y, START + 3600 * np.arange(4000), **QUICK), "error"))
    assert error[500:].mean() < 1.015 * np.abs(np.diff(y))[499:].mean()


def test_a_far_forecast_stays_near_the_signals_range():
    k = np.arange(3000)
    clouds = np.clip(0.7 + lfilter([0.3], [1, -0.8], noise(3000)), 0, 1)
    y = 5000 * np.maximum(np.sin(2 * np.pi * k / 96), 0) * clouds
    records = timed(y, START + 900 * k, horizon=64)
    steps = [step for record in records[96:] for step in record.horizon]
    assert column(steps, "lower").min() == 0
    assert column(steps, "prediction").max() < 1.31 * y.max()
    for far in (12, 64):
        lower, upper = (ahead(records, far, name)[1500:] for name in ("lower", "upper"))
        assert 0.92 < ((lower <= y[1500:]) & (y[1500:] <= upper)).mean() < 0.98
        assert (upper - lower).mean() < y.max()


def test_a_ramp_goes_on_through_the_horizon():
    records, _ = run(np.arange(100.0), horizon=64)
    assert column(records[-1].horizon, "prediction") == pytest.approx(np.arange(100, 164), abs=0.1)


def test_with_inputs_the_horizon_follows_the_plant_to_a_new_level():
    u = np.r_[np.repeat(np.random.default_rng(0).uniform(0, 1, 20), 100), np.full(70, -1.0)]
    y = lfilter([0, 0, 0, 0.2], [1, -0.95], u) + 0.005 * noise(len(u))
    records, _ = run(y, u, horizon=64)
    assert column(records[2001].horizon, "prediction") == pytest.approx(y[2002:2066], abs=0.6)


@pytest.mark.parametrize("horizon", [1, 9])
def test_batching_and_saving_change_nothing_with_a_season(horizon):
    k = np.r_[:700, 1100:1500]
    y = np.maximum(300 * (k % 48 > 30) + 20 * np.sin(k * np.pi / 24) + noise(len(k)), 0)
    t = START + 20 * 86_400 + 1800 * k
    whole = timed(y, t, "Europe/Berlin", horizon=horizon)
    stream, pieces = Stream(options=StreamOptions(horizon=horizon), timezone="Europe/Berlin"), []
    for part in np.array_split(np.arange(len(k)), 83):
        pieces += stream.update_many(y[part], t=t[part])
        stream = Stream.from_bytes(stream.to_bytes())
    assert pieces == whole
    changed = timed(np.r_[y[:900], -y[900:]], t, "Europe/Berlin", horizon=horizon)
    assert changed[:900] == whole[:900]


@pytest.mark.parametrize("gaps", [False, True])
def test_a_young_streams_far_steps_are_as_good_as_yesterday(gaps):
    hours = np.arange(21 * 24)
    day = 20 * np.sin(hours * np.pi / 12) + 15 * (hours % 24 == 7) - 10 * (hours % 24 > 20)
    y, kept = 80 + day + 2 * noise(len(hours)), ~(gaps & (hours % 61 > 40))
    said = np.full(len(hours) + 64, np.nan)
    records = timed(y[kept], START + 3600.0 * hours[kept], horizon=64, **QUICK)
    said[hours[kept] + 64] = [record.horizon[63].prediction for record in records]
    assert np.nanmean(np.abs(y - said[:-64])[250:]) < np.abs(y[72:] - y[:-72]).mean()
