"""The plant estimate on real loops and rigs: python -m benchmarks.plant_real FOLDER.

The folder has a CSV file for each record, with `y`, `u1` ..., and perhaps `time` and `sp`. Its
index.csv says what is known of each first input: `sign`, `gain`, `rise_seconds`, `inputs_before`.
"""

import argparse
import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtident.cli.identify_grid import on_even_grid
from rtident.model.orders import Orders
from rtident.model.plant import Plant
from rtident.online.options import StreamOptions
from rtident.online.replay import replay
from rtident.plant.whole_record import WholeRecord
from rtident.tables.series import Series, read_series

# A record of several steps is also cut into single ones, each with this many rows before it.
ROWS_BEFORE = 15


@dataclass(frozen=True)
class RealRecord:
    name: str
    series: Series
    #: What the index knows, or None.
    sign: float | None
    gain: float | None
    rise_seconds: float | None
    inputs_before: list[float] | None
    stiction: bool | None

    def identified(self, setpoint: bool) -> Plant:
        grid = on_even_grid(self.series)[1]
        return replace(self.whole(setpoint).plants[0], period=grid.sampling.step if grid else None)

    def whole(self, setpoint: bool) -> WholeRecord:
        series, grid = on_even_grid(self.series)
        given, filled = series.setpoint if setpoint else None, grid.filled if grid else None
        names, before = series.input_names, self.inputs_before
        return WholeRecord(series.y, series.u, names, 0, given, before, filled)

    def replayed(self, setpoint: bool) -> Plant:
        """Orders are pinned to save time: the plant's fits ignore them."""
        series, options = self.series, StreamOptions(orders=Orders(na=1))
        given = series.setpoint if setpoint else None
        return replay(
            series.y, series.u, series.t, options, setpoint=given, inputs_before=self.inputs_before
        ).plant[0]

    def has_wrong_sign(self, plant: Plant) -> bool:
        return (plant.gain or plant.slope or 0.0) * (self.sign or self.gain or 0.0) < 0

    def gain_error(self, plant: Plant) -> float | None:
        return plant.gain / self.gain - 1 if plant.gain and self.gain else None

    def time_error(self, plant: Plant) -> float | None:
        rise = plant.seconds and plant.seconds["rise_time"]
        return rise / self.rise_seconds - 1 if rise and self.rise_seconds else None

    def single_steps(self) -> Iterator["RealRecord"]:
        series = self.series
        starts = (np.flatnonzero(np.diff(series.u[:, 0])) + 1).tolist()
        for number, (start, end) in enumerate(zip(starts, [*starts[1:], None], strict=True), 1):
            rows = slice(start - ROWS_BEFORE, end)
            times = None if series.t is None else series.t[rows]
            part = replace(series, y=series.y[rows], u=series.u[rows], t=times)
            yield replace(self, name=f"{self.name}, step {number}", series=part)


def records(folder: Path) -> dict[str, RealRecord]:
    found = {}
    for row in csv.DictReader((folder / "index.csv").read_text("utf-8").splitlines()):
        path = folder / f"{row['name']}.csv"
        columns = path.read_text("utf-8").partition("\n")[0].split(",")
        series = read_series(
            str(path),
            output="y",
            inputs=",".join(name for name in columns if name.startswith("u")),
            setpoint="sp" if "sp" in columns else None,
            time="time" if "time" in columns else None,
        )
        sign, gain, rise, before = (
            float(row[key]) if row[key] else None
            for key in ("sign", "gain", "rise_seconds", "inputs_before")
        )
        inputs_before = None if before is None else [before]
        stiction = {"yes": True, "no": False}.get(row["stiction"])
        found[row["name"]] = RealRecord(
            row["name"], series, sign, gain, rise, inputs_before, stiction
        )
    return found


def totals(way: str, results: list[tuple[RealRecord, Plant]]) -> list[str]:
    trusts = [plant.trust for _, plant in results]
    errors = [
        (abs(e), plant) for each, plant in results if (e := each.gain_error(plant)) is not None
    ]
    return [
        way,
        *(str(trusts.count(trust)) for trust in ("good", "rough", "unknown")),
        str(sum(each.has_wrong_sign(plant) for each, plant in results)),
        f"{len(errors)} of {sum(each.gain is not None for each, _ in results)}",
        f"{np.median([error for error, _ in errors]):.1%}",
        f"{max(error for error, plant in errors if plant.trust == 'good'):.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cut", default="shield_hotend1", help="the record to cut into steps")
    arguments = parser.parse_args()
    real = records(arguments.folder)
    print("| | good | rough | unknown | wrong sign | gains found | median error | worst `good` |")
    for way, fit in (("`identify`", RealRecord.identified), ("`replay`", RealRecord.replayed)):
        for setpoint in (False, True):
            results = [(each, fit(each, setpoint)) for each in real.values()]
            print(f"| {' | '.join(totals(way + ', with setpoint' * setpoint, results))} |")
    print("\n| record | trust | gain | time to 63% |")
    for each in [*real.values(), *real[arguments.cut].single_steps()]:
        plant = each.identified(setpoint=False)
        if (gain := each.gain_error(plant)) is not None:
            print(f"| {each.name} | {plant.trust} | {gain:+.1%} | {each.time_error(plant):+.1%} |")


if __name__ == "__main__":
    main()
