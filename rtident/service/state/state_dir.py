"""The state folder: who may use it, and the small files beside the checkpoint."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from rtident.errors import RtidentError
from rtident.service.logger import logger
from rtident.service.state.files import set_aside_name
from rtident.service.state.store import DamagedError, Store

QUARANTINE = "quarantine.jsonl"
QUARANTINE_BYTES = 16 << 20


class InUseError(RtidentError):
    pass


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Store]:
    """Hold the folder. The lock is the kernel's, so it ends with the process, however that ends."""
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
        yield _checked(Store(folder))
    finally:
        os.close(handle)


def _checked(store: Store) -> Store:
    try:
        store.check()
    except DamagedError as error:
        aside = set_aside_name(store.path)
        store.path.rename(aside)
        with contextlib.suppress(FileNotFoundError):
            Path(f"{store.path}-journal").rename(f"{aside}-journal")
        logger.error(
            "the checkpoint is damaged (%s); kept as %s, and starting afresh", error, aside
        )
    return store


def quarantine(folder: Path, line: bytes) -> None:
    with contextlib.suppress(OSError), (folder / QUARANTINE).open("ab") as file:
        if file.tell() < QUARANTINE_BYTES:
            file.write(line + b"\n")
