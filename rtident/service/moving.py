"""Moves streams from one state folder to another."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec

from rtident.errors import RtidentError
from rtident.payloads import topics
from rtident.service.mqtt.outbox import Message
from rtident.service.standalone import settle
from rtident.service.state import records, segments
from rtident.service.state.checkpoint import Checkpoint
from rtident.service.state.folder import StateFolder
from rtident.service.state.lock import locked

AT_ONCE = 32  # streams in memory, and in one transaction


def move(streams: str, source: Path, target: Path) -> int:
    """Those that match the filter `streams`. Says how many."""
    check_source(source)
    if source.resolve() == target.resolve():
        raise RtidentError("--from and --to are the same folder")
    wanted = partial(topics.matches, streams)
    with locked(source) as old_path, locked(target) as new_path:
        old, new = settled(old_path), settled(new_path)
        moving = [snapshot for snapshot in old.index if wanted(snapshot.name)]
        if not moving:
            raise RtidentError(f"no stream in {source} matches {streams!r}")
        lengths = {snapshot.name: snapshot.seq for snapshot in new.index}
        for snapshot in moving:
            if lengths.get(snapshot.name, 0) > snapshot.seq:
                raise RtidentError(
                    f"{target} has a longer history of {snapshot.name}: nothing moved"
                )
        try:
            _move([snapshot.name for snapshot in moving], wanted, old, new)
        except OSError as error:
            raise RtidentError(f"the move stopped ({error}); run it again to finish") from None
    return len(moving)


def _move(
    names: list[str], wanted: Callable[[str], bool], old: StateFolder, new: StateFolder
) -> None:
    learned, end = new.journal.ingest_state, new.journal.first_end
    learned.learn(old.journal.ingest_state.decoder, wanted)
    records.write_ingest(new.path, learned.as_changes(), end)
    if unsent := records_of(old.checkpoint.unsent(), wanted):
        new.checkpoint.replace_unsent(dict.fromkeys(new.checkpoint.unsent() + unsent))
    for first in range(0, len(names), AT_ONCE):
        some = names[first : first + AT_ONCE]
        snapshots = filter(None, map(old.checkpoint.load, some))
        new.checkpoint.save(msgspec.structs.replace(each, position=end) for each in snapshots)
        old.checkpoint.delete(some)  # only once they are copied


def check_source(folder: Path) -> None:
    if not (Checkpoint(folder).path.is_file() or segments.find(folder)):
        raise RtidentError(f"there is no checkpoint in {folder}")


def records_of(unsent: list[Message], wanted: Callable[[str], bool]) -> list[Message]:
    """Those of the wanted streams. Their old daemon may never run again to publish them."""
    return [m for m in unsent if (stream := m[0].partition("/prediction/")[2]) and wanted(stream)]


def settled(path: Path) -> StateFolder:
    """With every stream whole in the checkpoint, even if its daemon crashed."""
    folder = StateFolder(path)
    if folder.unfinished:
        folder = asyncio.run(settle(folder))
    if folder.unfinished:
        raise RtidentError(
            f"the journal in {path} could not be finished: nothing moved. Make room on its "
            "disk, or start and stop its daemon once"
        )
    return folder
