"""The arguments with which `replay`, `identify` and `inspect` read a table."""

import ctypes
import math
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtident.errors import RtidentError

if TYPE_CHECKING:
    from rtident.tables.series import Series

_PANEL = "Reading the file"

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="A text table, workbook, Parquet or .mat file; - for standard input."
    ),
]
Output = Annotated[
    str,
    typer.Option(
        "--output",
        metavar="COL",
        help="The column or series to predict: a name, or a column's number.",
    ),
]
Inputs = Annotated[
    str | None,
    typer.Option(
        "--inputs", metavar="COL,COL", help="The columns or series that drive the output."
    ),
]
Setpoint = Annotated[
    str | None,
    typer.Option(
        "--setpoint", metavar="COL", help="The setpoint of the controller that drives an input."
    ),
]
InputsBefore = Annotated[
    str | None,
    typer.Option(
        "--inputs-before",
        metavar="VALUE,VALUE",
        help="For a log that starts at a step: the inputs until then, with the plant at rest.",
    ),
]
Time = Annotated[
    str | None,
    typer.Option(
        "--time",
        metavar="COL",
        help="The column of times; Date,Time joins two. Found by itself if it is unmistakable.",
    ),
]
NoTime = Annotated[
    bool, typer.Option("--no-time", help="Look for no times: rows are consecutive samples.")
]
Resample = Annotated[
    float | None,
    typer.Option(
        "--resample",
        metavar="SECONDS",
        help="Take one sample for each such span of the clock: its mean.",
    ),
]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        "--missing",
        metavar="VALUE",
        help="A number or word that marks a missing value, such as -200. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
Good = Annotated[
    list[str] | None,
    typer.Option(
        "--good",
        metavar="STATUS",
        help="A word or code in a status column that marks a good value. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
Sheet = Annotated[
    str | None,
    typer.Option(
        "--sheet",
        metavar="NAME",
        help="The sheet of a workbook, by name or number, if several would fit.",
        rich_help_panel=_PANEL,
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="The file's encoding, such as cp1252. Detected if not given.",
        rich_help_panel=_PANEL,
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option(
        "--decimal",
        metavar="MARK",
        help="The decimal mark, . or , for a file that leaves it in doubt.",
        rich_help_panel=_PANEL,
    ),
]
DateOrder = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="ORDER",
        help="dmy, mdy or ymd, for dates that leave it in doubt.",
        rich_help_panel=_PANEL,
    ),
]
Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times that state none, such as Europe/Berlin. "
        "Default: the zone in the file's header, or UTC.",
        rich_help_panel=_PANEL,
    ),
]


def flags(context: typer.Context) -> dict[str, Any]:
    """Those of a command's arguments that say how to read its file."""
    from dataclasses import fields

    from rtident.tables.table import ReadOptions

    return {field.name: context.params[field.name] for field in fields(ReadOptions)}


def read(context: typer.Context, zone: str = "UTC") -> "Series":
    """The series that a command's arguments name. Notes go to standard error.

    `zone` is that of the local clock, unless the flags or the file name one.
    """
    from rtident.tables.series import read_series

    columns: dict[str, Any] = {
        name: context.params.get(name) for name in ("output", "inputs", "setpoint")
    }
    if columns["setpoint"] and not columns["inputs"]:
        raise RtidentError("--setpoint needs --inputs: give the controller's output as an input")
    if context.params["no_time"] and context.params["time"]:
        raise RtidentError("give --time or --no-time, not both")
    find_time = not context.params["no_time"]
    series = read_series(context.params["file"], **columns, find_time=find_time, **flags(context))
    print_notes(series.notes)
    if (seconds := context.params["resample"]) is not None:
        from rtident.cli.resampled import resampled

        rows, series = len(series.y), resampled(series, seconds, local_zone(series, zone))
        print_notes([f"{rows:,} rows give {len(series.y):,} means of {seconds:g} s each"])
    # glibc would keep the freed text of a long file, which is several times the size of the series.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    return series


def local_zone(series: "Series", default: str) -> str:
    return getattr(series.timezone, "key", default)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def values_before(text: str | None, series: "Series") -> list[float] | None:
    """The numbers of --inputs-before."""
    if text is None:
        return None
    try:
        values = [float(each) for each in text.split(",")]
    except ValueError:
        values = [math.nan]
    if len(values) != len(series.input_names) or not all(map(math.isfinite, values)):
        raise RtidentError(
            f"--inputs-before is {text!r}; give a number, with a decimal point, for each column of "
            f"--inputs: {', '.join(series.input_names) or 'there is none'}"
        )
    return values
