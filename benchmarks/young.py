"""Step 64 on young streams, with and without gaps: python -m benchmarks.young FOLDER

The folder is that of benchmarks.horizon. Each series is cut into pieces of three weeks, and each
piece is a new stream: once whole, and once with a third of its rows left out in blocks.
"""

import argparse
import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtident.jit import Flags, Floats
from rtident.online.options import StreamOptions
from rtident.online.replay import replay
from rtident.tables.series import read_series

STEP, DAY, WEEKS, MOST_PIECES = 64, 86_400, 3, 6
GAP_HOURS = 2, 36


def kept_rows(rows: int, day: int, seed: int) -> Flags:
    random, kept = np.random.default_rng(seed), np.ones(rows, bool)
    while kept.mean() > 2 / 3:
        start = random.integers(rows)
        kept[start : start + round(random.uniform(*GAP_HOURS) * day / 24)] = False
    return kept


def seasonal_naive(y: Floats, day: int) -> Floats:
    """For each row, the same time on the latest day that was known STEP rows before it."""
    forecast = np.full(len(y), np.nan)
    for lag in range(-(-STEP // day) * day, len(y), day):
        forecast[lag:] = np.where(np.isnan(forecast[lag:]), y[:-lag], forecast[lag:])
    return forecast


def ratio(y: Floats, t: Floats, kept: Flags, day: int) -> float:
    """Our mean absolute error over the seasonal naive one, in the second half."""
    y, ours = np.where(kept, y, np.nan), np.full(len(y) + STEP, np.nan)
    outcome = replay(y[kept], np.empty((kept.sum(), 0)), t[kept], StreamOptions(horizon=STEP))
    ours[np.flatnonzero(kept) + STEP] = outcome.results.step(STEP)[0]
    errors = np.abs(y - [ours[: len(y)], seasonal_naive(y, day)])
    scored = np.isfinite(errors + np.roll(y, STEP)).all(axis=0) & (np.arange(len(y)) >= len(y) // 2)
    return float(errors[0, scored].sum() / errors[1, scored].sum())


def measure(path: Path, seed: int) -> Iterator[list[float]]:
    """The pieces' ratios: whole, and then with gaps."""
    series = read_series(str(path), output="y", time="time")
    assert series.t is not None
    day = round(DAY / np.median(np.diff(series.t)))
    rows = min(7 * WEEKS * day, len(series.y))
    starts = range(0, len(series.y) - rows + 1, max(rows, len(series.y) // MOST_PIECES))
    pieces = [(series.y[first:][:rows], series.t[first:][:rows]) for first in starts]
    yield [ratio(y, t, np.ones(rows, bool), day) for y, t in pieces]
    yield [ratio(y, t, kept_rows(rows, day, seed + i), day) for i, (y, t) in enumerate(pieces)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="of the gaps")
    arguments = parser.parse_args()
    print("| series | pieces | whole: median | worst | with gaps: median | worst |")
    print("|---" + "|--:" * 5 + "|")
    for path in sorted(set(arguments.folder.glob("*.csv")) - {arguments.folder / "peers.csv"}):
        whole, gapped = measure(path, arguments.seed)
        cells = (f"{statistics.median(each):.2f} | {max(each):.2f}" for each in (whole, gapped))
        print(f"| {path.stem} | {len(whole)} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
