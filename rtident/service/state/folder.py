"""A state folder, opened: its journal as the log, and itself as the `SnapshotStore`."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from rtident.errors import RtidentError
from rtident.service.log.storage import LogProgress, Snapshot
from rtident.service.logger import logger
from rtident.service.mqtt.outbox import Message
from rtident.service.state import format2
from rtident.service.state.checkpoint import Checkpoint, DamagedError
from rtident.service.state.journal import Journal
from rtident.service.state.set_aside import damaged_name


class StateFolder:
    """The caller holds its lock. What an earlier release wrote is upgraded as it is opened."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = Checkpoint(path)
        self._check()
        try:
            self.checkpoint.upgrade()
            format2.upgrade(path, self.checkpoint)
            self.index = self.checkpoint.index()
            self.unsent: list[Message] | None = self.checkpoint.unsent()
            self._saved = self.checkpoint.saved()
            floor = self.checkpoint.last_position()
        except OSError as error:
            raise RtidentError(
                f"cannot open the state in {path} ({error}): is its disk full?"
            ) from None
        self.journal = Journal(path, floor)

    @property
    def progress(self) -> LogProgress:
        return LogProgress(self._saved, self.journal.published)

    @property
    def unfinished(self) -> bool:
        """Whether there are entries that no stream's saved state includes yet."""
        return self.journal.has_entries_after(self._saved) or self.checkpoint.has_waiting()

    async def read(self) -> AsyncIterator[list[Snapshot]]:
        after = None
        while page := await asyncio.to_thread(self.checkpoint.page, after):
            yield page
            after = page[-1].name

    async def write(self, snapshots: list[Snapshot]) -> None:
        await asyncio.to_thread(self.checkpoint.save, snapshots)

    async def commit(self, progress: LogProgress) -> None:
        if progress.published > self.journal.published:
            self.journal.note_published(progress.published)
        if progress.saved > self._saved:
            await asyncio.to_thread(self.checkpoint.commit, progress.saved)
            self._saved = progress.saved

    async def keep_unsent(self, messages: list[Message]) -> None:
        await asyncio.to_thread(self.checkpoint.replace_unsent, messages)
        self.unsent = messages

    def _check(self) -> None:
        path = self.checkpoint.path
        try:
            self.checkpoint.check()
        except DamagedError as error:
            aside = damaged_name(path)
            path.rename(aside)
            with contextlib.suppress(FileNotFoundError):
                Path(f"{path}-journal").rename(f"{aside}-journal")
            message = "the checkpoint is damaged (%s); kept as %s, and starting afresh"
            logger.error(message, error, aside)
