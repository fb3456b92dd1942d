"""Named values in the state stream, for the one writer that has claimed their role.

Each value is replaced whole or not at all, however many messages it takes, and however little of a
batch the server stores. A long one is written under new subjects, and the old ones go afterwards.
"""

import secrets
from collections.abc import AsyncIterator
from functools import partial
from typing import Self

from rtident.service.cluster.store import layout
from rtident.service.cluster.store.fence import Fence
from rtident.service.cluster.store.jetstream import JetStream, Stored, Write


class Values:
    """`owner` is a partition's number, or an ingest's role."""

    def __init__(self, js: JetStream, owner: int | str, fence: Fence) -> None:
        self._js, self._owner, self.fence = js, owner, fence
        self.long: set[str] = set()  # the names of values that are stored in several parts

    @classmethod
    async def claim(cls, js: JetStream, owner: int | str) -> Self:
        fence = await Fence.claim(js, layout.STATE, layout.state(owner, "progress"))
        return cls(js, owner, fence)

    def read(self) -> AsyncIterator[list[Stored]]:
        """An earlier value of a name may come before its latest."""
        return self._js.scan(layout.STATE, layout.state(self._owner, ">"), 0, self.fence.sequence)

    async def write(self, values: dict[str, bytes]) -> None:
        """Raises FencedError if another has claimed them since."""
        before, token = self.fence.sequence, secrets.token_hex(4)
        writes: list[Write] = []
        replaced = self.long & values.keys()
        for name, value in values.items():
            parts = self._js.cut(value)
            if len(parts) == 1:
                writes.append((layout.value(self._owner, name, 0), parts[0]))
                self.long.discard(name)
                continue
            for number, part in enumerate(parts):
                writes.append((layout.value(self._owner, name, f"{token}-{number}"), part))
            self.long.add(name)
            replaced.add(name)
        await self.fence.write("write snapshots", [[each] for each in writes], self.fence.note)
        for name in replaced:
            await self._purge(name, before + 1)

    async def delete(self, name: str) -> None:
        """Only what is older than our last write, and so never what a later owner has written."""
        await self._purge(name, self.fence.sequence)
        self.long.discard(name)

    async def _purge(self, name: str, before: int) -> None:
        purge = partial(self._js.purge, layout.STATE, layout.value(self._owner, name, "*"), before)
        await self._js.retry("delete a snapshot", purge)


async def peek(js: JetStream, owner: int | str, name: str) -> bytes | None:
    """A value of a role that another node may hold."""
    found = await js.latest(layout.STATE, layout.value(owner, name, "*"))
    return found[-1].body if found else None
