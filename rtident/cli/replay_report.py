"""What `replay` prints and writes."""

import csv
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import repeat
from pathlib import Path
from typing import Any

import msgspec

from rtident.cli import outputs
from rtident.cli.plant_report import plant_lines
from rtident.online.record import Forecast, Record
from rtident.online.replay import Replayed
from rtident.online.results import Results, known
from rtident.parsing.zones import zone
from rtident.service.publish.event_log import plant_change

FIELDS = Record.__struct_fields__[:-1]  # the horizon is spread over further columns
ROWS_AT_ONCE = 8192
MODES, INCIDENTS = 4, 20  # in the report; `--json` has them all
RESONANT = 0.5**0.5  # a damping ratio above this gives no peak, and mere noise has such modes
DATES = 1e8, 1e10  # a time outside 1973 to 2286 is taken for seconds from some start


@contextmanager
def progress(total: int) -> Iterator[Callable[[int], object]]:
    """A bar on standard error, if a person is there to see it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Replaying", total=total)
        yield lambda done: bar.advance(task, done)


def show(outcome: Replayed, output: str, inputs: Sequence[str], *, as_json: bool) -> None:
    summary = outcome.summary()
    if as_json:
        print(msgspec.json.encode(summary).decode())
        return
    lead = plant_lines(outcome.plant, outcome.loop, output) or _modes(summary["model"], output)
    if lead:
        print(*lead, "", sep="\n")
    refused = "".join(f", {count:,} {reason}" for reason, count in outcome.refused.items())
    print(f"{summary['samples']:,} samples of {output}, {summary['missing']:,} missing{refused}\n")
    print(f"{'':28}{'all rows':>12}{'second half':>14}")
    for label, key, form in (
        ("mean absolute error", "mae", ".4g"),
        ("  of persistence", "persistence_mae", ".4g"),
        ("  relative to persistence", "relative_error", ".3f"),
        ("inside the 95% interval", "coverage", ".1%"),
    ):
        whole, half = (
            "-" if scores[key] is None else format(scores[key], form)
            for scores in (summary, summary["second_half"])
        )
        print(f"{label:28}{whole:>12}{half:>14}")
    events = ", ".join(f"{kind} {count:,}" for kind, count in summary["events"].items())
    model = outcome.model
    print(f"\nevents  {events or 'none'}")
    print(f"model   {model.orders}, forgetting factor {model.forgetting:.4f}")
    print(f"        {model.equation(output, inputs)}")
    if outcome.plant:
        print("        It is fitted to the next sample, so its gain may not be the plant's.")
    for title, lines in (
        ("changes of the plant", list(_changes(outcome))),
        ("incidents", list(_incidents(summary["incidents"], outcome.timezone))),
    ):
        if lines:
            print(f"\n{title}", *lines, sep="\n  ")


def _modes(model: dict[str, Any], output: str) -> list[str]:
    lines = []
    for mode in [mode for mode in model["modes"] if mode["damping"] < RESONANT][:MODES]:
        rate = f"{mode['frequency']:.3g} cycles a sample"
        if mode["hertz"]:
            rate = f"{mode['hertz']:.3g} Hz ({rate})"
        lines.append(f"{output} has a mode at {rate}, with damping ratio {mode['damping']:.2g}.")
    return lines


def _changes(outcome: Replayed) -> Iterator[str]:
    for event in outcome.events:
        if event["event"] == "plant":
            after = event["to"] | {"name": outcome.plant[event["input"]].name}
            yield f"sample {event['seq']:,}: {plant_change(event['from'], after)}"


def _incidents(incidents: list[dict[str, Any]], timezone: str) -> Iterator[str]:
    for each in incidents[:INCIDENTS]:
        until = "the end" if each["until"] is None else f"{each['until']:,}"
        start, when = each["start"], ""
        if start is not None and DATES[0] < start < DATES[1]:
            when = f", raised {datetime.fromtimestamp(start, zone(timezone)):%Y-%m-%d %H:%M %Z}"
        span = f"sample {each['since']:,} to {until}{when}"
        yield f"{each['kind']}: {span}, {each['priority']} priority"
        yield f"  {each['why']}"
    if len(incidents) > INCIDENTS:
        yield f"and {len(incidents) - INCIDENTS:,} more, which --json lists"


def write_records(outcome: Replayed, path: Path) -> None:
    """A row for each row of the file. One that was refused has only its `t` and `y`."""
    steps = range(2, outcome.results.horizon + 1)
    further = [f"{name}_{ahead}" for ahead in steps for name in Forecast.__struct_fields__]
    with outputs.writing(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*FIELDS, *further])
        writer.writerows(_rows(outcome, len(FIELDS) + len(further)))


def _rows(outcome: Replayed, width: int) -> Iterator[Sequence[object]]:
    seq = 0
    for first in range(0, len(outcome.y), ROWS_AT_ONCE):
        piece = slice(first, first + ROWS_AT_ONCE)
        values, results = known(outcome.y[piece]), Results(outcome.results.table[piece], seq)
        times = known(outcome.t[piece]) if outcome.t is not None else [None] * len(values)
        records = iter(results.records(times, values))
        for t, y, accepted in zip(times, values, results.accepted.tolist(), strict=True):
            if not accepted:
                yield None, t, y, *repeat(None, width - 3)
                continue
            *numbers, is_ready, anomaly, horizon = msgspec.structs.astuple(next(records))
            further = (value for ahead in horizon[1:] for value in msgspec.structs.astuple(ahead))
            yield *numbers, str(is_ready).lower(), str(anomaly).lower(), *further
            seq += 1
