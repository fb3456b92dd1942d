"""Packs a message's samples into one table, so that no object is made for a sample from here on.

The table is little-endian doubles, row after row, with NaN for what is missing. Its columns are

    y, each input, [each next input], [time], [setpoint], [the sample's number of inputs]

where those in brackets are there only if some sample needs them. `workers/unpack.py` reads it.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from itertools import chain, islice

from msgspec.structs import astuple

from rtident.payloads.sample import Reading, Sample
from rtident.service.log.entries import PackedSamples

# The flags of `PackedSamples.optional_columns`, in the order of their columns.
NEXT_INPUTS, TIME, SETPOINT, INPUT_COUNT = 1, 2, 4, 8

_Values = Sequence[float | None]


def pack(
    reading: Reading, arrival: float, rule: int | None = None, old_name: str | None = None
) -> PackedSamples:
    samples = reading.samples
    inputs, optional, values = _one_row(samples[0]) if len(samples) == 1 else _rows(samples)
    layout = f"<{len(values)}d"
    try:
        table = struct.pack(layout, *values)
    except struct.error:
        table = struct.pack(layout, *[math.nan if value is None else value for value in values])
    return PackedSamples(
        reading.stream, arrival, len(samples), inputs, optional, table, reading.batch, rule,
        old_name,
    )  # fmt: skip


def is_whole(entry: PackedSamples) -> bool:
    """Whether the table has just the rows and columns that the entry says."""
    flags = entry.optional_columns
    width = (
        1 + entry.inputs * (2 if flags & NEXT_INPUTS else 1) + (flags & ~NEXT_INPUTS).bit_count()
    )
    known = 0 <= flags < 2 * INPUT_COUNT and entry.inputs >= 0
    return known and len(entry.table) == 8 * width * entry.count > 0


def as_dicts(entry: PackedSamples) -> list[dict[str, object]]:
    """The samples with the keys that a publisher would give them, for people to read."""
    width = len(entry.table) // entry.count // 8
    samples = []
    for row in struct.iter_unpack(f"<{width}d", entry.table):
        values = iter(row)
        sample: dict[str, object] = {"y": next(values), "u": list(islice(values, entry.inputs))}
        if entry.optional_columns & NEXT_INPUTS:
            sample["u_next"] = list(islice(values, entry.inputs))
        for flag, key in (TIME, "t"), (SETPOINT, "sp"):
            if entry.optional_columns & flag:
                sample[key] = next(values)
        samples.append(sample)
    return samples


def _one_row(sample: Sample) -> tuple[int, int, _Values]:
    """What `_rows` gives for a single sample, in a third of the time."""
    values = [sample.y, *sample.u, *sample.u_next]
    optional = NEXT_INPUTS if sample.u_next else 0
    if sample.t is not None:
        values.append(sample.t)
        optional |= TIME
    if sample.sp is not None:
        values.append(sample.sp)
        optional |= SETPOINT
    return len(sample.u), optional, values


def _rows(samples: list[Sample]) -> tuple[int, int, _Values]:
    """The most inputs that a sample has, the optional columns, and the table's values."""
    y, u, times, u_next, setpoints = zip(*map(astuple, samples), strict=True)
    input_counts = list(map(len, u))
    inputs, optional = max(input_counts), 0
    uneven = min(input_counts) < inputs
    columns: list[_Values] = [y, *zip(*(_padded(u, inputs) if uneven else u), strict=True)]
    if any(u_next):
        columns += zip(*_padded(u_next, inputs), strict=True)
        optional |= NEXT_INPUTS
    for flag, column in (TIME, times), (SETPOINT, setpoints):
        if column.count(None) < len(column):
            columns.append(column)
            optional |= flag
    if uneven:
        columns.append(input_counts)
        optional |= INPUT_COUNT
    return inputs, optional, list(chain.from_iterable(zip(*columns, strict=True)))


def _padded(rows: Iterable[tuple[float | None, ...]], width: int) -> list[_Values]:
    return [row + (None,) * (width - len(row)) for row in rows]
