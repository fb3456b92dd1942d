"""A file as text. Its format is told by its first bytes, so its name does not matter."""

import gzip
import io
import json
import os
import re
import subprocess
import sys
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

from rtident.errors import RtidentError
from rtident.tables.formats import limits
from rtident.tables.formats.sheet import DELIMITER, Sheet, SheetRequest
from rtident.tables.text import decode_text

_KINDS = (
    (b"PK\x03\x04", "workbook"),
    (b"\xd0\xcf\x11\xe0", "workbook"),
    (b"PAR1", "parquet"),
    (b"MATLAB ", "matlab"),
)
# A MAT-file of level 4 has no mark. It opens with five small integers: the type of a matrix, its
# rows and columns, a flag and the length of its name.
_MATLAB_4 = re.compile(rb"[\0\n\x14\x1e(2]\0{3}.{3}\0.{3}\0\0{4}[\x02-\x40]\0{3}[A-Za-z]", re.S)
# Every binary format has a zero this early, and a title that starts with "MATLAB " has none.
_HEAD = 65_536
_ENVIRONMENT = {
    # Arrow's own allocator reserves more address space than the limit, and so do many threads.
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
}


@dataclass(frozen=True)
class Document:
    text: str
    notes: list[str]
    delimiter: str | None = None  # where the format settles it
    headed: bool = False  # one line of names, then data with decimal points


def load(file: str, encoding: str | None, request: SheetRequest) -> Document:
    """`file` is a path, or "-" for standard input."""
    try:
        raw = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except OSError as error:
        raise RtidentError(f"cannot be read ({error.strerror}); check the path") from None
    if raw.startswith(b"\x1f\x8b"):
        raw = _gunzip(raw)
    kind = next((kind for mark, kind in _KINDS if raw.startswith(mark)), None)
    if _MATLAB_4.match(raw):
        kind = "matlab"
    elif b"\0" not in raw[:_HEAD]:  # a text may happen to start like a binary format
        kind = None
    if request.sheet is not None and kind != "workbook":
        raise RtidentError("is not a workbook; leave out --sheet")
    if kind is None:
        return Document(decode_text(raw, encoding, request.names), [])
    sheet = _converted(kind, raw, request)
    return Document(sheet.text, sheet.notes, DELIMITER, headed=kind != "workbook")


def _gunzip(raw: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(raw)) as packed:
            plain = packed.read(limits.MAX_EXPANDED + 1)
    except (OSError, EOFError, zlib.error):
        raise RtidentError("is a damaged or unfinished gzip file; fetch it again") from None
    if len(plain) > limits.MAX_EXPANDED:
        raise limits.too_large()
    return plain


def _converted(kind: str, raw: bytes, request: SheetRequest) -> Sheet:
    # The child imports what this process does, and nothing from the folder that the data is in.
    path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-P", "-m", "rtident.tables.formats.convert"],
        input=json.dumps({"kind": kind, **asdict(request)}).encode() + b"\n" + raw,
        capture_output=True,
        env=os.environ | _ENVIRONMENT | path,
    )
    if done.returncode:
        raise RtidentError(
            f"is damaged, or needs more than the limit of {limits.MAX_MEMORY >> 20} MiB of "
            "memory; export it as CSV"
        )
    head, _, text = done.stdout.partition(b"\n")
    answer = json.loads(head)
    if "error" in answer:
        raise RtidentError(answer["error"])
    return Sheet(text.decode(), answer["notes"])
