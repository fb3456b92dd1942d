"""Keeps what is damaged, or does damage, for a person to look at. Each kind has a limit."""

import contextlib
import hashlib
import os
import time
from pathlib import Path

QUARANTINE = "quarantine.jsonl"
QUARANTINE_BYTES = 16 << 20
STREAMS_BYTES = 256 << 20  # over a thousand streams' states


def damaged_name(path: Path) -> Path:
    return path.with_name(f"{path.name}.damaged-{time.strftime('%Y%m%dT%H%M%S')}-{os.getpid()}")


def set_aside_stream(folder: Path, name: str, state: bytes) -> str:
    """Says what became of the state, for a line in the log. A name may hold what a path cannot."""
    digest = hashlib.blake2s(name.encode() + state, digest_size=8).hexdigest()
    path = damaged_name(folder / f"stream-{digest}")
    try:
        if sum(each.stat().st_size for each in folder.glob("stream-*.damaged-*")) > STREAMS_BYTES:
            return f"not kept, since {folder} has too many such files"
        path.write_bytes(state)
    except OSError as error:
        return f"not kept ({error.strerror})"
    return f"kept as {path}"


def quarantine(folder: Path, line: bytes) -> None:
    with contextlib.suppress(OSError), (folder / QUARANTINE).open("ab") as file:
        if file.tell() < QUARANTINE_BYTES:
            file.write(line + b"\n")
