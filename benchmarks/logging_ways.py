"""One oven, logged in five ways: python -m benchmarks.logging_ways"""

from dataclasses import replace

from rtident.cli.identify_grid import on_even_grid
from rtident.model.plant import Plant
from rtident.online.options import StreamOptions
from rtident.online.replay import replay
from rtident.plant.whole_record import WholeRecord
from rtident.tables.series import Series
from simulators.logging_ways import GAIN, RISE_TIME, WAYS, Log, logged

SEEDS = range(100, 120)


def identified(log: Log) -> Plant:
    series, grid = on_even_grid(Series(log.y, log.u[:, None], log.t, "y", ("u",)))
    assert grid is not None
    [plant] = WholeRecord(series.y, series.u, ["u"], filled=grid.filled).plants
    return replace(plant, period=grid.sampling.step)


def cells(plants: list[Plant]) -> str:
    gains = [abs((plant.gain or 0.0) / GAIN - 1) for plant in plants]
    times = [abs(((plant.seconds or {}).get("rise_time") or 0) / RISE_TIME - 1) for plant in plants]
    good = sum(plant.trust == "good" for plant in plants)
    return f"{good} | {max(gains):.1%} | {max(times):.0%}"


def main() -> None:
    errors = "good | gain | 63% time"
    print(f"| logged | `identify`: {errors} | `replay`: {errors} | alarms |")
    print("|---" + "|--:" * 7 + "|")
    for way in WAYS:
        logs = [logged(way, seed) for seed in SEEDS]
        outcomes = [replay(log.y, log.u[:, None], log.t, StreamOptions()) for log in logs]
        live, alarms = [o.plant[0] for o in outcomes], sum(len(o.incidents()) for o in outcomes)
        print(f"| {way} | {cells(list(map(identified, logs)))} | {cells(live)} | {alarms} |")


if __name__ == "__main__":
    main()
