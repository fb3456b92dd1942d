"""Writing that outlasts a power cut."""

import os
import sys
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """Whole or not at all."""
    draft = path.with_name(f"{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    sync(path.parent)


def sync(path: Path) -> None:
    """A file's content and length, but not its dates; for a folder, the names of its files."""
    handle = os.open(path, os.O_RDONLY)
    try:
        if sys.platform == "linux" and not path.is_dir():
            os.fdatasync(handle)
        else:
            os.fsync(handle)
    finally:
        os.close(handle)
