"""Series on different clocks, or logged on change."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from rtident.errors import RtidentError
from rtident.tables import align as alignment
from rtident.tables.align import TimedSeries, align
from tests.tables.oven import PERIOD, ROWS, T, U, Y, long, said, stamp, wide

CHANGES = np.flatnonzero(np.diff(U, prepend=0))


def joined(blank="", **series):
    """An outer join of (times, values) pairs."""
    logged = [dict(zip(*pair, strict=True)) for pair in series.values()]
    times = sorted(set().union(*logged))
    rows = [",".join([stamp(t), *(str(one.get(t, blank)) for one in logged)]) for t in times]
    return "\n".join([",".join(["time", *series]), *rows])


@pytest.mark.parametrize("blank", ["", "null", "undefined", "NaN"])
@pytest.mark.parametrize("lag", [-20, -2, 2])
@pytest.mark.parametrize("time", ["time", None])
def test_a_join_of_two_clocks(read, blank, lag, time):
    series = read(joined(blank, y=(T, Y), u=(T + lag, U)), inputs="u", time=time)
    assert_array_equal([series.t, series.y, series.u[:, 0]], [T + max(lag, 0), Y, U])
    assert said(series, "aligned on the period of 'y', 60 s")


def test_an_input_from_later_in_the_period_waits_for_the_next_row(read):
    series = read(joined(y=(T, Y), u=(T + 20, U)), inputs="u", time="time")
    assert_array_equal([series.t, series.u[:, 0]], [T, [nan, *U[:-1]]])


def test_a_faster_input_is_not_read_ahead(read):
    ticks = np.arange(T[0], T[20] + 30)
    series = read(joined(y=(T[:21], Y[:21]), u=(ticks, ticks)), inputs="u", time="time")
    assert_array_equal([series.t, series.u[:, 0]], [T[:21], T[:21]])


@pytest.mark.parametrize("lag", [0, 1])
def test_an_input_logged_on_change_is_held(read, lag):
    series = read(joined(y=(T, Y), u=(T[CHANGES] + lag, U[CHANGES])), inputs="u", time="time")
    assert_array_equal([series.y, series.u[:, 0]], [Y, U])


def test_unavailable_ends_the_hold(read):
    values = ["unavailable" if k == 12 else U[k] for k in CHANGES]
    series = read(joined(y=(T, Y), u=(T[CHANGES], values)), inputs="u", time="time")
    assert np.flatnonzero(np.isnan(series.u)).tolist() == [*range(12, 18)]


def test_a_periodic_input_is_not_held_through_an_outage(read):
    kept = np.r_[:50, 70:ROWS]
    series = read(joined(y=(T, Y), u=(T[kept] + 1, U[kept])), inputs="u", time="time")
    assert np.flatnonzero(np.isnan(series.u)).tolist() == [*range(52, 70)]
    assert said(series, "'u' is missing in 18 rows")


def test_an_output_logged_on_change_is_held_but_a_lost_one_is_not(read):
    coarse = (Y * 4).round() / 4
    changes = np.flatnonzero(np.diff(coarse, prepend=0))
    series = read(joined(y=(T[changes], coarse[changes]), u=(T + 1, U)), inputs="u", time="time")
    rows = changes[-1] + 1
    assert_array_equal([series.y, series.u[:, 0]], [coarse[:rows], U[:rows]])
    assert said(series, "'y' is logged on change")

    kept = np.flatnonzero(np.random.default_rng(0).random(ROWS) > 0.25)
    series = read(joined(y=(T[kept], Y[kept]), u=(T - 1, U)), inputs="u", time="time")
    assert_array_equal([series.t, series.y], [T[kept], Y[kept]])


def test_the_rows_of_a_third_series_are_left_out(read):
    series = read(joined(y=(T, Y), u=(T, U), door=(T[5::9] + 17, U[5::9])), inputs="u", time="time")
    assert_array_equal([series.t, series.y, series.u[:, 0]], [T, Y, U])
    assert said(series, "left out")


def test_lost_samples_stay_missing(read):
    chance = np.random.default_rng(0)
    y = np.where(chance.random(ROWS) < 0.2, nan, Y)
    u = np.where(np.arange(ROWS) > 30, nan, U)
    content = wide("time,y,u", lambda k, t, *_: f"{stamp(t)},{y[k]},{u[k]}").replace("nan", "")
    series = read(content, inputs="u", time="time")
    assert_array_equal([series.y, series.u[:, 0]], [y, u])
    assert series.notes == ()


def test_stamps_that_jitter(read):
    late = iter(np.random.default_rng(0).uniform(0, 1, 2 * ROWS))
    content = long("tag,t,value", lambda n, t, v: f"{n},{t + next(late):.3f},{v}", by_time=True)
    series = read(content, "temp", inputs="heat")
    assert_array_equal([series.y, series.u[:, 0]], [Y, U])
    assert_allclose(series.t, T + 1, rtol=0, atol=1)


@pytest.mark.parametrize("time", ["y Time", None])
def test_a_column_of_times_for_each_series(read, time):
    def row(k, t, y, u):
        change = f"{stamp(T[CHANGES[k]])};{U[CHANGES[k]]}" if k < len(CHANGES) else ";"
        return f"{stamp(t)};{y};{change}"

    content = wide("y Time;y ValueY;u Time;u ValueY", row)
    series = read(content, "y ValueY", inputs="u ValueY", time=time)
    assert_array_equal([series.t, series.y, series.u[:, 0]], [T, Y, U])


def test_a_name_over_each_series_times(read):
    content = wide("y,,u,", lambda k, t, y, u: f"{stamp(t)},{y},{stamp(t - 9)},{u}")
    series = read(content, inputs="u")
    assert_array_equal([series.t, series.y, series.u[:, 0]], [T, Y, U])


def test_what_cannot_be_aligned_is_refused(read):
    with pytest.raises(RtidentError, match="different rows; give --time"):
        read(wide("y,u", lambda k, t, y, u: f"{y},\n,{u}"), inputs="u")
    apart = long("tag,t,value", lambda n, t, v: f"{n},{t},{v}", lag=ROWS * PERIOD)
    with pytest.raises(RtidentError, match="'heat' has no value at any time of the output"):
        read(apart, "temp", inputs="heat")
    twice = long("tag,t,value", lambda n, t, v: f"{n},{t},{v}\n{n},{t},{v + 9}")
    with pytest.raises(RtidentError, match="'temp' has different values at the same time"):
        read(twice, "temp", inputs="heat")


def test_the_rows_that_a_hold_makes_are_limited(monkeypatch):
    t = np.cumsum([1.0, 1, 1, 900] * 5)
    held = TimedSeries("y", t, t, on_change=True)
    assert len(align(held, [], print)[0]) == t[-1]
    monkeypatch.setattr(alignment, "MAX_ROWS", 1000)
    with pytest.raises(RtidentError, match="more than 1,000 rows"):
        align(held, [], print)


CLOCKS = st.lists(st.integers(1, 3000) | st.integers(980, 1020), min_size=2, max_size=40).map(
    lambda steps: 1.7e9 + np.cumsum(steps) / 100
)


@given(CLOCKS, CLOCKS, st.booleans())
def test_a_row_never_holds_a_later_value(output, driver, on_change):
    # Each value is the time at which it was logged.
    driver = np.append(1.7e9, driver)
    signals = TimedSeries("y", output, output, on_change), [TimedSeries("u", driver, driver, True)]
    t, (y, u) = align(*signals, lambda note: None)
    assert (np.diff(t) > 0).all()
    assert (y <= t).all()
    assert_array_equal(u, [driver[driver <= row + 1e-6].max() for row in t])


def test_milliseconds_in_a_column_of_their_own(read):
    rows = (f"03/14/2026,10:00:{k // 4:02},{250 * (k % 4) + 7:3},{k}\n" for k in range(40))
    series = read("Date,Time,Millitm,y\n" + "".join(rows), find_time=True)
    np.testing.assert_allclose(np.diff(series.t), 0.25, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "cell", "step"),
    [
        ("when", lambda k: f"2026-03-01 10:{k:02}", 60),
        ("timestamp", lambda k: 260301100000 + 100 * k, 60),
        ("time", lambda k: 10 * k, 10),
        ("time (min)", lambda k: k, 60),
        ("time", lambda k: k, None),  # it may number the rows
        ("cycle time", lambda k: 5 + k % 3, None),
        ("date", lambda k: "2026-03-01", None),
        ("date", lambda k: f"03/04/2026 10:{k:02}", None),  # March or April
    ],
)
def test_an_unmistakable_time_is_used_unasked(read, name, cell, step):
    content = f"{name},y\n" + "".join(f"{cell(k)},{k * k}\n" for k in range(30))
    series = read(content, find_time=True)
    assert series.y.tolist() == [k * k for k in range(30)]
    assert (None if series.t is None else series.t[1] - series.t[0]) == step
    assert any("--no-time" in note for note in series.notes) == bool(step)


def test_min_beside_max_is_no_minute(read):
    rows = (f"s.{name},2026-03-01 {k:02}:00,{k},{k + 2},\n" for name in "ab" for k in range(20))
    series = read("statistic_id,start,min,max,state\n" + "".join(rows), output="s.b/min")
    assert series.y.tolist() == list(range(20))
