"""One process at a time may use a state folder."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from rtident.errors import RtidentError


class InUseError(RtidentError):
    pass


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """Make the folder, and hold it. The lock is the kernel's, so it ends with the process."""
    folder = Path(os.path.expanduser(folder))  # noqa: PTH111 - this one never raises
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise RtidentError(
            f"cannot use {folder} as the state folder ({error.strerror}): choose another"
        ) from None
    try:
        if not os.access(folder, os.W_OK):
            raise RtidentError(f"the state folder {folder} is not writable: choose another")
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(
                f"another rtident is using the state folder {folder}: give each its own"
            ) from None
        yield folder
    finally:
        os.close(handle)
