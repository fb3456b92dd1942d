"""One-step accuracy and coverage at default settings: python -m benchmarks.accuracy FOLDER

The folder has a CSV for each series, with the output `y` and inputs `u1`, `u2`... Its `peers.csv`
has a row for each series: the name, then each peer's mean absolute error over the second half.
A series that is not listed there is compared with persistence.
"""

import argparse
import csv
import statistics
from pathlib import Path
from typing import NamedTuple

from rtident.errors import RtidentError
from rtident.online.options import StreamOptions
from rtident.online.replay import replay
from rtident.tables.series import Series, read_series


class Score(NamedTuple):
    rows: int
    ratio: float  # our error over the best peer's
    coverage: float
    orders: str


def read_with_inputs(path: Path) -> Series:
    with path.open() as file:
        inputs = ",".join(name for name in next(csv.reader(file)) if name.startswith("u"))
    return read_series(str(path), output="y", inputs=inputs or None)


def measure(folder: Path) -> dict[str, Score]:
    listed = folder / "peers.csv"
    table = list(csv.reader(listed.read_text().splitlines()))[1:] if listed.exists() else []
    peers = {name: min(map(float, errors)) for name, *errors in table}
    scores = {}
    for path in sorted(set(folder.glob("*.csv")) - {listed}):
        series = read_with_inputs(path)
        outcome = replay(series.y, series.u, None, StreamOptions())
        half = {key: value or 0.0 for key, value in outcome.scores(len(series.y) // 2).items()}
        ratio = half["mae"] / peers.get(path.stem, half["persistence_mae"])
        scores[path.stem] = Score(len(series.y), ratio, half["coverage"], str(outcome.model.orders))
    if not scores:
        raise RtidentError(f"there is no series in {folder}")
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        scores = measure(parser.parse_args().folder)
    except RtidentError as error:
        raise SystemExit(str(error)) from None
    print("| series | rows | accuracy ratio | coverage | last orders |\n|---|--:|--:|--:|---|")
    for name, (rows, ratio, coverage, orders) in scores.items():
        print(f"| {name} | {rows:,} | {ratio:.3f} | {coverage:.1%} | `{orders}` |")
    mean = statistics.geometric_mean(score.ratio for score in scores.values())
    print(f"| **geometric mean** | | **{mean:.3f}** | | |")


if __name__ == "__main__":
    main()
