"""The arrays of a MATLAB file, as the columns of a table."""

import io
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtident.errors import RtidentError
from rtident.tables.cells import folded, listed
from rtident.tables.formats import limits
from rtident.tables.formats.sheet import Sheet, SheetRequest, as_text

Arrays = Iterator[tuple[str, NDArray[Any]]]

_HEADER_BYTES = 128
_COMPRESSED = 15  # miCOMPRESSED, the type of a data element that holds a zlib stream
_PIECE = 8192  # bytes of that stream, which expand to 8 MiB at most
_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")
# Structs nest a few levels; a link in an HDF5 file can lead in a circle.
_DEEPEST = 8


def read(raw: bytes, request: SheetRequest) -> Sheet:
    """Of arrays with different lengths, those beside the first name asked for, or the longest."""
    tables: dict[int, dict[str, NDArray[Any]]] = defaultdict(dict)
    for name, array in _from_hdf5(raw) if raw.startswith(b"MATLAB 7.3") else _from_level_5(raw):
        array = np.squeeze(array)
        if array.ndim == 1:
            tables[len(array)][name] = array
        elif array.ndim == 2:
            # A record has more samples than channels. The names are those of MATLAB's writetable.
            for number, column in enumerate(array.T if len(array) >= len(array.T) else array, 1):
                tables[len(column)][f"{name}_{number}"] = column
    tables.pop(0, None)
    if not tables:
        raise RtidentError(
            "holds no arrays of real numbers; from a table, timetable or iddata object, "
            "save the columns as arrays or export it with writetable"
        )
    first = folded(request.names[0]) if request.names else ""
    length = max(tables, key=lambda n: (first in map(folded, tables[n]), n))
    columns = tables.pop(length)
    others = [name for table in tables.values() for name in table]
    if clash := [name for name in others if name in request.names]:
        raise RtidentError(
            f"{listed(clash)} has not the {length} samples of {listed(list(columns))}; "
            "save arrays of one length"
        )
    if length * len(columns) > limits.MAX_CELLS:
        raise limits.too_large()
    rows = zip(*(map(float, column) for column in columns.values()), strict=True)
    notes = [f"left out {listed(others)}: not {length} samples long"] if others else []
    return Sheet(as_text([columns]) + as_text(rows), notes)


def _from_level_5(raw: bytes) -> Arrays:
    from scipy.io import loadmat

    _check_expansion(raw)
    for name, value in loadmat(io.BytesIO(raw), simplify_cells=True).items():
        if not name.startswith("__"):
            yield from _within(name, value)


def _check_expansion(raw: bytes) -> None:
    little = raw[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM"
    at, total = _HEADER_BYTES, 0
    while raw.startswith(b"MATLAB") and at + 8 <= len(raw):
        kind, size = map(int, np.frombuffer(raw, "<u4" if little else ">u4", 2, at))
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            for start in range(at + 8, min(at + 8 + size, len(raw)), _PIECE):
                total += len(stream.decompress(raw[start : min(start + _PIECE, at + 8 + size)]))
                if total > limits.MAX_EXPANDED:
                    raise limits.too_large()
        at += 8 + size


def _within(name: str, value: object) -> Arrays:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _within(f"{name}.{key}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, inner in enumerate(np.ravel(value) if hasattr(value, "ndim") else value, 1):
            yield from _within(f"{name}_{number}", inner)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield name, value


def _from_hdf5(raw: bytes) -> Arrays:
    import h5py

    cells = 0
    with h5py.File(io.BytesIO(raw)) as file:
        for name, dataset in _datasets("", file, _DEEPEST):
            cells += dataset.size
            if cells > limits.MAX_CELLS:
                raise limits.too_large()
            yield name, dataset[()].T  # HDF5 is row-major and MATLAB column-major


def _datasets(prefix: str, group: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Only what the file itself holds: HDF5 can also point into other files."""
    import h5py

    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item = group[key]
        if isinstance(item, h5py.Group):
            if depth and "MATLAB_sparse" not in item.attrs:
                yield from _datasets(f"{prefix}{key}.", item, depth - 1)
        elif (
            item.dtype.kind in "biuf"
            and not (item.external or item.is_virtual or "MATLAB_empty" in item.attrs)
            and np.bytes_(item.attrs.get("MATLAB_class", b"double")).startswith(_NUMERIC_CLASSES)
        ):
            yield prefix + key, item
