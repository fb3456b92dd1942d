import json
import sys

import numpy as np
import pytest

from benchmarks.plants import record
from rtident.cli.main import main
from rtident.model.model import Model
from rtident.model.orders import Orders

PLANT = Model(Orders(2, (2,), (3,)), (1, -1.5, 0.7), ((1, 0.5),))


@pytest.fixture
def identify(tmp_path, monkeypatch, capsys):
    """Run the command on a simulated file, and return its exit code and its output."""
    y, u = record(PLANT, 500, 30, np.random.default_rng(0))
    table = np.column_stack([1.7e9 + 60 * np.arange(500), y, u, 0 * y])

    def run(*flags, rows=slice(None)):
        path = tmp_path / "plant.csv"
        np.savetxt(path, table[rows], delimiter=",", header="t,level,pump,idle", comments="")
        arguments = ["rtident", "identify", str(path), "--output", "level", *map(str, flags)]
        monkeypatch.setattr(sys, "argv", arguments)
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().out

    return run


def test_report(identify):
    code, text = identify("--inputs", "pump", "--time", "t")
    assert code == 0
    assert text.startswith("A step of 1 in pump raises level by 7.")
    assert "\n\nARX(2,[2],[3])" in text
    for part in ("level(k) = 1.", "±", "pump by 3 (180 s)", "poles", "zeros pump", "gain pump"):
        assert part in text
    for part in ("one step", "simulation", "ARV", "white (Ljung-Box", "Runners-up"):
        assert part in text


def test_json(identify):
    flags = ("--method", "de", "--structure", "armax", "--seed", 4, "--max-order", 3)
    found = json.loads(identify("--inputs", "pump", "--json", *flags)[1])
    assert [found[name] for name in ("na", "nb", "nk", "nc")] == [2, [2], [3], 0]
    assert found["a"] == pytest.approx(PLANT.a, abs=0.01)
    assert (found["method"], found["seed"], found["inputs"]) == ("de", 4, ["pump"])
    assert found["simulation_fit"] > 95


def test_given_orders_are_refined(identify):
    flags = ("--na", 2, "--nb", 2, "--nk", 1, "--inputs", "pump", "--json")
    assert json.loads(identify(*flags)[1])["nk"] == [1]
    assert json.loads(identify(*flags, "--refine")[1])["nk"] == [3]


def test_plain(identify):
    flags = ("--inputs", "pump", "--plain", "--max-order", 3, "--max-delay", 4)
    text = identify(*flags)[1]
    assert "plain ga, seed 0" in text
    assert "score by arv" in text
    assert "polish" not in text
    found = json.loads(identify(*flags, "--criterion", "bic", "--json")[1])
    assert [found[name] for name in ("plain", "na", "nb", "nk")] == [True, 2, [2], [3]]


def test_gaps_in_time_are_missing_samples(identify):
    rows = np.arange(500) % 125 > 4
    timed, untimed = (
        json.loads(identify("--inputs", "pump", "--json", *flags, rows=rows)[1])
        for flags in ((), ("--no-time",))
    )
    assert timed["period"] == 60
    assert timed["noise"] < untimed["noise"] / 2


@pytest.mark.parametrize("flags", [("--inputs", "pump"), ("--nc", 1)])
def test_plot(identify, tmp_path, flags):
    pytest.importorskip("matplotlib")
    assert identify(*flags, "--plot", tmp_path / "fit.png")[0] == 0
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "rows", "message"),
    [
        (("--inputs", "idle"), slice(None), "input idle is constant"),
        ((), slice(10), "too little data"),
        (("--nb", "two"), slice(None), "--nb is 'two'"),
        (("--max-order", 99), slice(None), "max_order must be"),
    ],
)
def test_faults_are_one_line(identify, flags, rows, message):
    code, text = identify(*flags, rows=rows)
    assert message in code
    assert "\n" not in code
    assert not text


def test_resample(identify):
    assert json.loads(identify("--inputs", "pump", "--json", "--resample", 120)[1])["period"] == 120
    assert "with --time" in identify("--resample", 120, "--no-time")[0]
