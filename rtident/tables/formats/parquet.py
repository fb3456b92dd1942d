"""A Parquet file, read by Arrow."""

import io
from contextlib import suppress
from typing import Any

from rtident.tables.cells import listed
from rtident.tables.formats import limits
from rtident.tables.formats.sheet import DELIMITER, Sheet, SheetRequest, as_text

# Few enough that a batch of long repeated texts is seen to pass the limit before memory does.
_BATCH_ROWS = 4096


def read(raw: bytes, request: SheetRequest) -> Sheet:
    import pyarrow as pa
    from pyarrow import csv, parquet

    file = parquet.ParquetFile(pa.BufferReader(raw))
    nested = [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]
    fields = [field for field in file.schema_arrow if field.name not in nested]
    if request.names and set(request.names) <= {field.name for field in fields}:
        # Other readings are not needed; text and whole numbers may be a status or a series' name.
        fields = [f for f in fields if f.name in request.names or not pa.types.is_floating(f.type)]
    if file.metadata.num_rows * len(fields) > limits.MAX_CELLS:
        raise limits.too_large()
    names = [field.name for field in fields]
    parts = [as_text([names])]
    size = 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
        if size + batch.nbytes > limits.MAX_EXPANDED:
            raise limits.too_large()
        plain = pa.table([_plain(column) for column in batch.columns], names=names)
        sink = io.BytesIO()
        try:
            options = csv.WriteOptions(
                include_header=False, delimiter=DELIMITER, quoting_style="none"
            )
            csv.write_csv(plain, sink, options)
        except pa.ArrowInvalid:  # a text that needs quotes
            sink = io.BytesIO()
            csv.write_csv(plain, sink, csv.WriteOptions(include_header=False, delimiter=DELIMITER))
        size += sink.tell()
        if size > limits.MAX_EXPANDED:
            raise limits.too_large()
        parts.append(sink.getvalue().decode())
    notes = [f"left out {listed(nested)}: their cells are lists or records"] if nested else []
    return Sheet("".join(parts), notes)


def _plain(column: Any) -> Any:
    import pyarrow as pa
    from pyarrow import compute

    if pa.types.is_timestamp(column.type):
        # Without a fraction of nine zeros, times take the reader's short cut.
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.timestamp("s", column.type.tz))
    if pa.types.is_duration(column.type):
        # Arrow would write a bare count of some unit.
        per_second = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
        return compute.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), per_second)
    return column
