import csv
import json
import re

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.cli.command import refusal, rtident
from tests.online.plants import driven, run
from tests.service.kiln import GAIN, kiln, sensor


def test_records_summary_and_plot(tmp_path):
    y, u = driven(400)
    rows = [f"{10 * k},{'' if k == 50 else y[k]},{u[k]}" for k in range(400)]
    rows.insert(100, rows[99])
    records, plot = tmp_path / "records.csv", tmp_path / "plot.png"
    result = rtident(
        *("replay", "-", "--output", "$t^$", "--inputs", "heat", "--time", "when", "--json"),
        *("--records", records, "--plot", plot, "--horizon", 2),
        stdin="\n".join(["when,$t^$,heat", *rows]),
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert plot.read_bytes().startswith(b"\x89PNG")

    written = list(csv.DictReader(records.read_text().splitlines()))
    assert len(written) == 401
    twice = written.pop(100)
    assert (twice["seq"], twice["t"], twice["prediction"]) == ("", "990.0", "")
    y[50] = np.nan
    wanted = run(y, u, horizon=2)[0]
    assert [float(row["prediction"]) for row in written] == [r.prediction for r in wanted]
    assert float(written[-1]["upper_2"]) == wanted[-1].horizon[1].upper
    assert (written[0]["expected"], written[50]["y"], written[50]["ready"]) == ("", "", "true")

    summary = json.loads(result.stdout)
    assert (summary["samples"], summary["missing"]) == (401, 1)
    assert summary["rejected"] == {"duplicate": 1}
    assert summary["mae"] == pytest.approx(np.mean([abs(r.error) for r in wanted if r.error]))
    assert summary["persistence_mae"] == pytest.approx(np.abs(np.diff(np.delete(y, 50))).mean())


def table(samples):
    return "\n".join([",".join(samples[0]), *(",".join(map(str, s.values())) for s in samples)])


def test_the_report_leads_with_the_plant_and_lists_incidents_which_the_plot_shades(tmp_path):
    samples, plot = kiln(2140), tmp_path / "plot.svg"
    for sample in samples[2100:]:
        sample["y"] = samples[2100]["y"]
    arguments = "--output", "y", "--inputs", "u", "--time", "t", "--horizon", 12, "--plot", plot
    result = rtident("replay", "-", *arguments, stdin=table(samples))
    assert (result.returncode, result.stderr.count("\n")) == (0, 1)
    assert "frozen, are taken as missing" in result.stderr
    gain = re.match(r"A step of 1 in u raises y by ([\d.]+)", result.stdout)[1]
    assert float(gain) == pytest.approx(GAIN, rel=0.05)
    assert re.search(
        r"stuck: sample 2,1\d\d to the end, raised 2023-11-14 23:2\d UTC", result.stdout
    )
    drawn = re.findall(r"<!-- (.*?) -->", plot.read_text())
    assert {"incident", "stuck", "forecast", "change of y"} <= set(drawn)


def test_an_incident_is_placed_by_seq_and_by_time_past_refused_rows():
    samples = [{"t": 10 * k} | sample for k, sample in enumerate(sensor(1000, 100, 100))]
    samples.insert(500, samples[499])
    result = rtident("replay", "-", "--output", "y", "--time", "t", "--json", stdin=table(samples))
    [stuck] = [each for each in json.loads(result.stdout)["incidents"] if each["kind"] == "stuck"]
    assert 1000 < stuck["since"] < 1100 <= stuck["until"]
    assert (stuck["start"], stuck["end"]) == (10 * stuck["since"], 10 * stuck["until"])


def test_without_inputs_the_report_leads_with_the_modes():
    y = lfilter([1], [1, -1.6, 0.9], np.random.default_rng(0).normal(size=1000))
    result = rtident("replay", "-", "--output", "y", stdin=table([{"y": v} for v in y]))
    frequency = re.match(r"y has a mode at ([\d.]+) cycles a sample", result.stdout)[1]
    rate = np.log(np.roots([1, -1.6, 0.9])[0])
    assert float(frequency) == pytest.approx(abs(rate) / (2 * np.pi), rel=0.1)


def test_one_row_and_settings_from_a_file(tmp_path):
    (config := tmp_path / "rtident.toml").write_text("[model]\norders = {na = 3}")
    result = rtident("replay", "-", "--output", "y", "--config", config, stdin="y\n5\n")
    assert "relative to persistence" in result.stdout
    assert "AR(3)" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--output", "z"], "'z'"),
        (["--output", "y", "--records", "{file}"], "already used"),
        (["--output", "y", "--records", "{file}/no/such.csv"], "cannot write"),
        (["--output", "y", "--horizon", "0"], "model.horizon"),
    ],
)
def test_a_bad_argument_gives_one_line_and_leaves_the_file(tmp_path, arguments, words):
    (file := tmp_path / "in.csv").write_text("y\n1\n2\n")
    assert words in refusal(rtident("replay", file, *(a.format(file=file) for a in arguments)))
    assert file.read_text() == "y\n1\n2\n"
