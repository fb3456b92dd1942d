"""Zones and settings in headers, and units in cells."""

from datetime import datetime, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rtident.errors import RtidentError
from tests.tables.oven import T, U, Y, said, stamp, wide


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ('"Date Time, GMT-05:00",y', -5),
        ("Time (UTC+5:30),y", 5.5),
        ("time_utc+2,y", 2),
        ("Time (+09:00),y", 9),
        ("Date-Time (PDT),y", -7),
        ("Time (EST/EDT),y", -4),
        ("Time [Europe/Berlin],y", 1),
        ("Time,y\nUTC-03:00,degC", -3),
        ("# Time zone: Asia/Tokyo\nTime,y", 9),
        ("Logger,7\nTimezone,(UTC+01:00) Amsterdam\n\nTime,y", 1),
    ],
)
def test_a_zone_in_the_header_is_used_unless_one_is_given(read, header, hours):
    content = wide(header, lambda k, t, y, u: f"{stamp(t + hours * 3600)},{y}")
    series = read(content, time="1")
    assert_array_equal(series.t, T)
    assert said(series, "header's zone")
    assert stamp(T[0] + hours * 3600) in str(datetime.fromtimestamp(T[0], series.timezone))
    assert_array_equal(read(content, time="1", timezone="UTC").t, T + hours * 3600)


@pytest.mark.parametrize("spelling", ["%F %T PDT", "%m/%d/%Y %I:%M %p PDT", "%d-%b-%y %T PDT"])
def test_a_zone_after_each_time(read, spelling):
    content = wide("time,y", lambda k, t, y, u: f"{stamp(t - 7 * 3600, spelling)},{y}")
    assert_array_equal(read(content, time="time").t, T)


def test_an_ambiguous_zone_is_not_guessed(read):
    series = read(wide("Time (CST),y", lambda k, t, y, u: f"{stamp(t)},{y}"), time="Time")
    assert (series.t[0], series.timezone.utcoffset(None)) == (T[0], timedelta(0))
    assert said(series, "'CST' is ambiguous", "--timezone")


def test_a_name_is_found_before_its_comma(read):
    header = 'Plot Title: 1\n"#","Date Time, GMT+00:00","Temp, °F (LGR S/N: 1)","RH, % (S/N: 1)"'
    content = wide(header, lambda k, t, y, u: f"{k},{stamp(t)},{y},{u}")
    series = read(content, "Temp", inputs="RH, %", time="Date Time")
    assert_array_equal([series.t, series.y, series.u[:, 0]], [T, Y, U])


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["W", "Pa", "m", "L/min", "Ω"]),
    st.lists(st.tuples(st.integers(-999, 999), st.sampled_from([-6, -3, 0, 3, 6])), min_size=2),
)
def test_prefixes_are_put_on_the_scale_of_the_largest(read, unit, cells):
    prefixes = {-6: "µ", -3: "m", 0: "", 3: "k", 6: "M"}
    rows = [f"{k}\t{number} {prefixes[power]}{unit}" for k, (number, power) in enumerate(cells)]
    top = max(power for _, power in cells)
    series = read("\n".join(["k\ty", *rows]))
    assert_allclose(series.y, [number * 10.0 ** (power - top) for number, power in cells])
    assert said(series, f"{unit}'") == any(power != top for _, power in cells)


@pytest.mark.parametrize("cells", [("5 in", "2 min"), ("20 °C", "70 %"), ("1 L/s", "9 kg/s")])
def test_other_units_are_not_converted(read, cells):
    with pytest.raises(RtidentError, match="use one unit"):
        read(f"k,y\n1,{cells[0]}\n2,{cells[1]}\n")


@pytest.mark.parametrize(
    ("cells", "values"), [(("20 °C", "77 °F"), [20, 25]), (("1 L/s", "30 L/min"), [1, 0.5])]
)
def test_units_of_one_kind_are_converted(read, cells, values):
    assert read(f"k,y\n1,{cells[0]}\n2,{cells[1]}\n").y.tolist() == values


def segmented(top, between, row):
    return wide(top + between, lambda k, *rest: (between + "\n") * (k in (8, 90)) + row(k, *rest))


HEADERS = {
    "labview": segmented(
        "LabVIEW Measurement\t\nWriter_Version\t2\nTime\t10:00:00\n***End_of_Header***\t\n",
        "\t\nChannels\t2\t\t\nSamples\t8\t8\t\nDelta_X\t60\t60\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tu\ty\tComment",
        lambda k, t, y, u: f"{t - T[0]}\t{u}\t{y}",
    ),
    "oscilloscope": wide(
        "X,u,y,Start,Increment,\nSequence,Volt,Volt,-1.2e+02,6.0e+01",
        lambda k, t, y, u: f"{k},{u:e},{y:.8e},",
    ),
    "recorder": wide(
        "Time,u,y\nUnit,kW,degC\nRange,10,500\nSerial,1041,1042\nOffset,0.0,0.5",
        lambda k, t, y, u: f"{stamp(t)},{u},{y}",
    ),
    "serial numbers": wide("Time,u,y\n,1041,1042\ns,kW,degC", lambda k, t, y, u: f"{t},{u},{y}"),
    "campbell, joined": segmented(
        "",
        '"TOA5","Oven","CR1000","4711","Std.32"\n'
        '"TIMESTAMP","u","y"\n"TS","kW","Deg C"\n"","Smp","Avg"',
        lambda k, t, y, u: f'"{stamp(t)}",{u},{y}',
    ),
}


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("names", [("y", "u"), ("3", "2")])
def test_settings_are_not_samples(read, header, names):
    assert_array_equal(read(HEADERS[header], names[0]).y, Y)
    series = read(HEADERS[header], names[0], inputs=names[1], time="1")
    assert_array_equal([series.t - series.t[0], series.y, series.u[:, 0]], [T - T[0], Y, U])
