import io
import random
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from rtident.errors import RtidentError
from rtident.tables.series import read_series

CLEAN = "y,u\n1.5,10\n-2.25,20\n1234.5,30\n"


SAVINGS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "case and padding": CLEAN.replace("y,u", " Y , U ").replace(",1", ", 1"),
    "units in names": CLEAN.replace("y,u", "y (°C),u [%]").encode("cp1252"),
    "title": "Oven test, run 3\nRate,100\n\n" + CLEAN,
    "wrapped names": CLEAN.replace("y,u", '"y\n(V)","u\n(A)"'),
    "units row": CLEAN.replace("u\n", "u\ndegC,%\n"),
    "dashes for units": CLEAN.replace("u\n", "u\n-,-\n"),
    "comments": "# made by savetxt\n# " + CLEAN.replace("10\n", "10\n# pause\n"),
    "joined files": CLEAN.replace("10\n", "10\n\ufeffy,u\n"),
    "footer": CLEAN + ",\nExported by LogView\n",
    "totals": "k,y,u\na,1.5,10\nb,-2.25,20\nc,1234.5,30\nTotal,1233.75,60\n",
    "semicolons": "y;u;;\n1,5;10;;\n-2,25;20;;\n1.234,5;30;;\n;;;\n",
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "quoted commas": '"y","u"\n"1,5","10"\n"-2,25","20"\n"1 234,5","30"\n',
    "thousands": 'y,u\n1.5,10\n(2.25),20\n"1,234.5",30\n',
    "typography": "y,u\n１.５,10 %\n−2.25,20 %\n1’234.5,30 %\n",
    "spaces": "  y (V)    u (A)\n  1.5D0   10\n -2.25    20\n  1234.5  30\n",
    "spaces and commas": "y u\n1,5 10\n-2,25 20\n1234,5 30\n",
    "row names": '"y" "u"\n"1" 1.5 10\n"2" -2.25 20\n"3" 1234.5 30\n',
    "text beside": 'y,u,note\n1.5,10,"a;b,\nc"\n-2.25,20\n1234.5,30,x y\0\n',
    "markdown": "```\n| y | u |\n|---|---|\n| 1.5 | 10 |\n| -2.25 | 20 |\n| 1234.5 | 30 |\n```\n",
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_gives_the_same_series(read, saving):
    series = read(SAVINGS[saving], inputs="u")
    assert series.y.tolist() == [1.5, -2.25, 1234.5]
    assert series.u.tolist() == [[10], [20], [30]]
    assert series.t is None


@pytest.mark.parametrize(
    "saving", [s for s in SAVINGS if s not in ("totals", "row names", "markdown")]
)
def test_columns_by_number(read, saving):
    series = read(SAVINGS[saving], output="1", inputs="2")
    assert series.y.tolist() == [1.5, -2.25, 1234.5]
    assert series.u.tolist() == [[10], [20], [30]]


@pytest.mark.parametrize("content", ["1\t2.5\t\n3\t4\t\n", " 1  2.5\n 3  4", "Run\n1,2.5,0\n3,4,0"])
def test_no_header(read, content):
    series = read(content, output="2", inputs="1")
    assert (series.y.tolist(), series.u.tolist()) == ([2.5, 4], [[1], [3]])
    assert (series.output_name, series.input_names) == ("column 2", ("column 1",))


@pytest.mark.parametrize(
    ("name", "encoding"), [("Température", "cp1252"), ("Давление", "cp1251"), ("温度", "cp932")]
)
def test_a_name_finds_its_code_page(read, name, encoding):
    assert read(f"k,{name}\n1,2\n".encode(encoding), output=name.upper()).output_name == name


def test_a_code_page_is_guessed_or_given(read):
    content = "Время измерения,Температура воздуха\n1,2\n".encode("cp1251")
    assert read(content, output="2").output_name == "Температура воздуха"
    assert read("k,é\n1,2\n".encode("cp850"), "2", encoding="cp850").output_name == "é"


@pytest.mark.parametrize("header", ["Open,Close", "No,y", ",0", "#,y"])
def test_a_header_that_looks_like_data(read, header):
    assert read(f"{header}\n1,5\n2,6\n", output="2").y.tolist() == [5, 6]


def test_awkward_names(read):
    content = '%RH,"flow, in",t,T,2\n1,2,3,4,5\n'
    series = read(content, output="%RH", inputs='"flow, in",t,T,2')
    assert (series.y.tolist(), series.u.tolist()) == ([1], [[2, 3, 4, 5]])
    assert read(content, output="T", inputs="flow, in").input_names == ("flow, in",)


def test_missing_values_keep_their_rows(read):
    content = "y,u\n1,ON\n,off\n#N/A,NaN\n,\n-200.0,inf\nErr,-\n7,1\n"
    series = read(content, inputs="u", missing=["-200", "err"])
    assert_array_equal(series.y, [1, nan, nan, nan, nan, nan, 7])
    assert_array_equal(series.u[:, 0], [1, 0, nan, nan, nan, nan, 1])
    assert_array_equal(read("y\n1\n-200\n", missing=["-200"]).y, [1, nan])


def test_a_single_column(read):
    assert_array_equal(read('y\n1,5\n\n""\n  \n2,25\n""\n\n').y, [1.5, nan, nan, 2.25, nan])
    assert_array_equal(read("1\n\n2\n3\n", output="1").y, [1, nan, 2, 3])
    assert read("y\n1\n").u.shape == (1, 0)


def test_the_decimal_mark_comes_from_the_flag_or_from_other_columns(read):
    assert read("y;u\n1.234;1\n", decimal=",").y == [1234]
    assert read("y;u\n1.234;1\n", decimal=".").y == [1.234]
    assert read("y;u\n1.234;0,5\n").y == [1234]
    assert read("y;u\n1,234;0,5\n").y == [1.234]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert read_series("-", output="u").y.tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.000000000Z", "%Y/%m/%d %H:%M", "%Y%m%d%H%M%S"),
        *("%d/%m/%Y %H.%M.%S", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M:%S +00:00", "%d %b %Y %H:%M"),
        *("%B %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", 1, 1000, 10**9, "serial"),
    ],
)
def test_every_spelling_of_a_time(read, spelling):
    times = [1772360100, 1773447300, 1773500400]

    def spell(t):
        if spelling == "serial":
            return f"{t / 86400 + 25569:.10f}"
        if isinstance(spelling, int):
            return t * spelling
        return datetime.fromtimestamp(t, UTC).strftime(spelling)

    content = "time\ty\n" + "".join(f"{spell(t)}\t1\n" for t in times)
    assert read(content, time="time").t.tolist() == times


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("t,y\n0,1\n0.5,1\n,1", {"missing": ["0"]}, [0, 0.5, nan]),
        ("t (ms),y\n0,1\n250,1", {}, [0, 0.25]),
        ("t,y\n1969,1\n1970,1", {}, [-365 * 86400, 0]),
        ("t,y\n1600,1\n1700,1", {}, [1600, 1700]),
        ("Year,y\n1970.5,1", {"time": "year"}, [182.625 * 86400]),
        ("t [s],y\n1969,1\n1970,1", {}, [1969, 1970]),
        ("t,y\n1969-12,1\n1970-Q1,1", {}, [-31 * 86400, 0]),
        ("t,y\n23:59:59,1\n00:00:01,1", {}, [86399, 86401]),
        ("t,y\n01/02/1970,1", {"date_order": "dmy"}, [31 * 86400]),
        ("t,y\n01/02/1970,1", {"date_order": "MDY"}, [86400]),
        ("t,y\n1970-01-01,1\n,\n1970-01-02,1", {"timezone": "Asia/Tokyo"}, [-32400, 54000]),
        ("d,t,y\n02.01.1970,01:00,1", {"time": "d,t"}, [90000]),
        ("a,m,d,h,y\n1970,1,2,1,1", {"time": "a,m,d,h"}, [90000]),
    ],
)
def test_kinds_of_time_column(read, content, options, expected):
    assert_array_equal(read(content, **{"time": "t"} | options).t, expected)


def test_the_hour_that_comes_twice(read):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    content = "t,y\n" + "".join(f"2026-10-25 {clock},1\n" for clock in clocks)
    assert set(np.diff(read(content, time="t", timezone="Europe/Berlin").t)) == {1800}


def test_newest_first_is_turned_round(read):
    series = read("t,y,u\n3,30,6\n2,20,5\n1,10,4\n", inputs="u", time="t")
    assert (series.t.tolist(), series.y.tolist()) == ([1, 2, 3], [10, 20, 30])
    assert series.u.tolist() == [[4], [5], [6]]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("Title\n\ny,u\n1,2\n\nHmm,3\n4,5\n", {}, "line 6: 'Hmm' in column 'y'.*--missing"),
        ("1,2\n3,x\n5,6\n", {"output": "2"}, "line 2: 'x'"),
        ("1,x\n3,4\n5,6\n", {"output": "2"}, "line 1: 'x'"),
        ("y,u\n1,2\n1_0,2\n", {}, "line 3: '1_0'"),
        ("y,u\n1,2\n1.2.3,2\n", {}, "line 3: '1.2.3'"),
        ("y,u\n900 W,2\n1.2 kV,2\n", {}, "line 3: '1.2 kV'.*one unit"),
        ("y;u\n1.234;1\n", {}, "line 2: '1.234'.*--decimal"),
        ('y,u\n"1,234",1\n', {}, "line 2: '1,234'.*--decimal"),
        ("y;u\n1,5;1\n2.5;1\n", {}, "line 3: '2.5'.*--decimal"),
        ("y\n1,5\n2,5\n", {"output": "1"}, "one number or two.*--decimal"),
        ("y,u\n1,5,2\n2,5,3\n7,5,1\n", {"inputs": "u"}, "line 2.*3 cells where 2"),
        ("y,u\n1,2\n1,5,2\n3,4\n", {}, "line 3.*3 cells where 2"),
        ("k y u\n1 2 3\n1 3\n1 2 3\n", {}, "line 3.*2 cells where 3"),
        ("y\t\tu\n1\t\t2\n1000.25\t3\n", {}, "line 3.*2 cells where 3"),
        ('y,n\n1,"a\n2,b\n3,c\n', {}, "line 2: a quote is never closed"),
        ("t,y\n01/02/2024,1\n", {"time": "t"}, "line 2: '01/02/2024'.*--date-order"),
        ("t,y\n13/02/2024,1\n02/14/2024,1\n", {"time": "t"}, "line 3: '02/14/2024'"),
        ("t,y\n2024-02-28,1\n2024-02-30,1\n", {"time": "t"}, "line 3: '2024-02-30'"),
        ("t,y\n2024-02-28,1\ntoday,1\n", {"time": "t"}, "line 3: 'today'"),
        ("t,y\n1 Feb 2024 10:00 IST,1\n", {"time": "t"}, "line 2.*not a time"),
        (CLEAN, {"output": "z"}, "no column 'z'; give --output one of 'y', 'u'"),
        (CLEAN, {"inputs": "3"}, "--inputs.*from 1 to 2"),
        (CLEAN, {"inputs": "u," * 33}, "up to 32"),
        ("T (K),y\n1,2\n", {"output": "T (degC)"}, "no column"),
        ("y,y\n1,2\n", {}, "columns 1 and 2"),
        ("1,2\n3,4\n", {}, "no header"),
        ("y,u\n,1\n", {}, "'y' has no values"),
        ("y,u\n", {}, "no rows"),
        ("\n", {}, "is empty"),
        ('{"y": 1}\n', {}, "JSON"),
        (b"PK\x03\x04\x14\0", {}, "is damaged"),
        (b"y\n1\n\x01\0\xff", {}, "line 3 holds binary"),
        (b"y\n1\n\xe9", {"encoding": "utf-8"}, "line 3 is not valid utf-8"),
        (CLEAN, {"encoding": "klingon"}, "--encoding"),
        (CLEAN, {"decimal": ";"}, "--decimal"),
        (CLEAN, {"date_order": "dym"}, "--date-order"),
    ],
)
def test_a_refusal_names_the_cause(read, content, options, words):
    with pytest.raises(RtidentError, match=words):
        read(content, **options)


def test_no_such_file(tmp_path):
    with pytest.raises(RtidentError, match=r"absent\.csv: cannot be read"):
        read_series(str(tmp_path / "absent.csv"), output="y")


def test_damaged_tables_read_alike_with_and_without_the_short_cut(read, monkeypatch):
    def outcome(content, options):
        try:
            series = read(content, **options)
        except RtidentError as error:
            assert str(error).isprintable()
            return str(error)
        assert not np.isinf(series.y).any()
        return repr((series.y.tolist(), series.u.tolist(), series.t))

    chance = random.Random(0)
    dated = "y,u\n2024-01-13 10:00:00,1\n2024-01-14 10:00:00,2\n"
    tables = [CLEAN, dated, "y\n1\n2\n3\n"] * 8 + list(SAVINGS.values())
    flags = [{}, {"inputs": "u"}, {"output": "2", "time": "1"}, {"output": "u", "time": "y"}]
    for _ in range(1200):
        table = chance.choice(tables)
        content = bytearray(table if isinstance(table, bytes) else table.encode())
        for _ in range(chance.randint(1, 3)):
            at = chance.randint(0, len(content))
            content[at : at + chance.randint(0, 2)] = chance.choices(b',;\t "\n\n#.-09e\0\xb2', k=1)
        options = chance.choice(flags)
        quick = outcome(bytes(content), options)
        with monkeypatch.context() as patch:
            patch.setattr("rtident.tables.wide.read_clean", lambda *_: None)
            patch.setattr("rtident.tables.table.plain_dates", lambda *_: None)
            assert outcome(bytes(content), options) == quick, content


def test_the_real_series_read_as_numpy_reads_them(data):
    files = [path for path in data.glob("*.csv") if path.name != "peers.csv"]
    assert files
    for path in files:
        names = path.read_text().partition("\n")[0].split(",")
        time = names.pop(0) if names[0] == "time" else None
        series = read_series(str(path), output="y", inputs=",".join(names[1:]), time=time)
        expected = np.genfromtxt(path, delimiter=",", skip_header=1, ndmin=2)[:, -len(names) :]
        assert_array_equal(np.column_stack([series.y, series.u]), expected)
        assert time is None or np.median(np.diff(series.t)) > 0


@pytest.mark.parametrize(
    ("published", "options", "twin"),
    [
        (
            "AirQualityUCI.csv",
            {"output": "PT08.S1(CO)", "inputs": "T,RH", "time": "Date,Time", "missing": ["-200"]},
            "uci_air_quality.csv",
        ),
        ("dryer.dat", {"output": "2", "inputs": "1"}, "daisy_hair_dryer.csv"),
        (
            "tclab_mimo_data.txt",
            {"output": "Temperature 1 (degC)", "inputs": "heater 1,Heater 2 (%)", "time": "Time"},
            "tclab_steps.csv",
        ),
    ],
)
def test_a_file_as_published_equals_its_clean_twin(data, published, options, twin):
    series = read_series(str(data / "as-published" / published), **options)
    time = "time" if "time" in options else None
    inputs = ",".join(f"u{i + 1}" for i in range(series.u.shape[1]))
    clean = read_series(str(data / twin), output="y", inputs=inputs, time=time)
    assert_array_equal(series.y, clean.y)
    assert_array_equal(series.u, clean.u)
    if time:
        assert_allclose(series.t, clean.t, rtol=0, atol=5e-4)  # one twin's times are rounded
