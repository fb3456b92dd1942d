"""Status columns, and words in place of readings."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from rtident.errors import RtidentError
from tests.tables.oven import ROWS, T, U, Y, long, said, stamp, wide

BAD = np.isin(np.arange(ROWS), [0, 40, 41, 42, 119])
KEPT = np.where(BAD, nan, Y)


def marked(name, good, bad):
    def row(k, t, y, u):
        return f"{stamp(t)},{0 if BAD[k] else y},{bad if BAD[k] else good},{u}"

    return wide(f"time,y,{name},u", row)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("y::status", "Good", "Bad"),
        ("y Quality", "GOOD", "Uncertain_LastUsableValue"),
        ("Quality(y)", "Good", "Not Connected"),
        ("Status", "OK", "Comm Failure"),
        ("Status", "", "Bad"),
        ("Zustand", "Good", "Bad"),
        ("Sensor check", "OK", "BAD"),
        ("Probe flag", "", "Suspect"),
        ("y.Q", 192, 24),
        ("OPCQuality", 192, 0),
        ("Quality", "0x80", "0x4C"),
        ("StatusCode", 0, 2150694912),
        ("y_status", "0x00000000", "0x40920000"),
        ("status", 0, -246),
        ("y_quality", 100, 0),
        ("y_valid", "true", "false"),
        ("IsGood", 1, 0),
        ("Questionable", "False", "True"),
    ],
)
def test_a_bad_value_is_missing(read, name, good, bad):
    series = read(marked(name, good, bad), inputs="u", time="time")
    assert_array_equal(series.y, KEPT)
    assert_array_equal(series.u[~BAD, 0], U[~BAD])
    assert said(series, "'y' is missing in 5 rows", name, str(bad))


@pytest.mark.parametrize("names", ["y,y.status,u,u.status", "y,Quality,u,Quality"])
def test_each_status_speaks_for_its_own_column(read, names):
    content = wide(names, lambda k, t, y, u: f"{y},Good,{u},{'Bad' if BAD[k] else 'Good'}")
    series = read(content, inputs="u")
    assert_array_equal([series.y, series.u[:, 0]], [Y, np.where(BAD, nan, U)])


def test_a_bad_input_is_not_held(read):
    def row(n, t, v):
        return f"{n},{stamp(t)}," + ("???,Bad" if n == "heat" and t == T[9] + 1 else f"{v},Good")

    series = read(long("tag,time,value,quality", row, lag=1), "temp", inputs="heat")
    assert np.flatnonzero(np.isnan(series.u)).tolist() == [9]
    assert_array_equal(series.y, Y)


def test_one_bad_row_in_a_large_table_is_found(read):
    rows = [f"{k}.5,{'Bad' if k == 15_000 else 'Good'}" for k in range(20_000)]
    content = "\n".join(["y,quality", *rows])
    assert np.flatnonzero(np.isnan(read(content).y)).tolist() == [15_000]


def test_codes_that_could_mean_either_need_a_flag(read):
    content = wide("time,y,y_QC,u", lambda k, t, y, u: f"{stamp(t)},{y},{int(BAD[k])},{u}")
    with pytest.raises(RtidentError, match=r"'y_QC' holds '1', '0'.*--good"):
        read(content)
    assert_array_equal(read(content, good=["0"]).y, KEPT)
    assert not np.isnan(read(marked("y_QC", "Good", "Bad"), good=["bad"]).y).any()


@pytest.mark.parametrize(
    ("name", "usual", "flag"),
    [("Status", " ", "E"), ("Status", 0, 7), ("Error", "false", "true"), ("y_QC", 0, 1)],
)
def test_zeros_that_come_with_a_flag_are_missing(read, name, usual, flag):
    assert_array_equal(read(marked(name, usual, flag)).y, KEPT)


def test_wonderwares_codes(read):
    def row(k, t, y, u):
        return f"{stamp(t)},{y},{(1, 16)[k % 2] if BAD[k] else 133 * (k == 1)}"

    assert_array_equal(read(wide("time,y,Quality", row)).y, KEPT)


@pytest.mark.parametrize(("usual", "rare"), [("Running", "Fault"), (1, 0), ("OK", "High alarm")])
def test_a_machines_status_is_no_quality(read, usual, rare):
    series = read(marked("Status", usual, rare))
    assert not np.isnan(series.y).any()
    assert said(series, "'Status' holds", "--good")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Air quality", ["Good", "Good", "Poor", "Good", "Bad"]),
        ("Good", [3, 1, 0]),
        ("Pump", ["OK", "Fault"]),
    ],
)
def test_a_column_about_something_else_takes_no_value_away(read, name, cells):
    content = wide(f"y,{name}", lambda k, t, y, u: f"{y},{cells[k % len(cells)]}")
    assert_array_equal(read(content).y, Y)


def test_a_status_that_is_asked_for_is_data(read):
    series = read(marked("valid", 1, 0), inputs="valid")
    assert (series.u.sum(), series.notes) == (ROWS - 5, ())


@pytest.mark.parametrize(
    "word",
    [
        *("I/O Timeout", "Bad Input", "Shutdown", "Pt Created", "Scan Off", "Calc Failed"),
        *("[-11059] No Good Data For Calculation", "Over Range", "Bad_NotConnected", "+OVER"),
        *("offline", "OPEN", "#####"),
    ],
)
def test_a_state_word_is_missing(read, word):
    series = read(wide("time,y", lambda k, t, y, u: f"{stamp(t)},{word if BAD[k] else y}"))
    assert_array_equal(series.y, KEPT)
    assert said(series, "5 rows", word)


def test_off_among_readings_is_zero(read):
    series = read("y,u\n1,40\n2,OFF\n", inputs="u")
    assert series.u.tolist() == [[40], [0]]
    assert said(series, "'u' is 0 in 1 row", "OFF")


def test_unknown_words_are_refused_together(read):
    with pytest.raises(RtidentError, match=r"line 3: 'Purge'.*nor is 'Hold'.*--missing"):
        read("y,u\n1,1\nPurge,1\n2,1\nHold,1\n3,1\n")


def test_a_loggers_mark_for_no_reading_is_pointed_out(read):
    content = wide("k,y", lambda k, t, y, u: f"{k},{-7999 if BAD[k] else y}")
    assert said(read(content), "5 rows", "--missing -7999")
    assert read(content, missing=["-7999"]).notes == ()
