"""Keeps this node in its share of the roles: stands by for them, works in them, hands them over."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from rtident.service.cluster import membership
from rtident.service.cluster.lease import Lease
from rtident.service.cluster.membership import KINDS, Member, role_name, split_role
from rtident.service.cluster.store.connection import UnavailableError
from rtident.service.cluster.store.fence import FencedError
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.logger import Throttle, logger
from rtident.service.waiting import until

LOOK_SECONDS = 0.5  # at the list of nodes
STEADY_SECONDS = 2.0  # after the list was out of reach, for the other nodes to be on it again
# For which a node keeps its roles while it is unable and another is able. The nodes come back to a
# broker that was away within 10 s of each other.
EXCUSED_SECONDS = 15.0
ENDS = ("released", "lost")
JOINING = "joining the cluster"


class Role(Protocol):
    """The work of a role, for one term of its lease."""

    @property
    def problem(self) -> str | None: ...

    async def run(self, leave: asyncio.Event) -> None:
        """Hand over and return once `leave` is set. It is cancelled if the lease is lost."""


@dataclass
class LeaseTerm:
    lease: Lease
    role: Role
    leave: asyncio.Event = field(default_factory=asyncio.Event)


MakeRole = Callable[[str, int, Lease], Role]  # from its kind and its number


class Roles:
    """`abilities` gives the kinds of role for which the node is fit at this moment."""

    def __init__(self, js: JetStream, me: Member, abilities: Callable[[], tuple[str, ...]]) -> None:
        self._js, self._me, self._abilities = js, me, abilities
        self.all: dict[str, list[str]] = {kind: [] for kind in KINDS}
        self.members: dict[str, Member] = {me.name: me}
        self.wanted: set[str] = set()
        self.terms: dict[str, LeaseTerm] = {}
        self.ends = Counter(dict.fromkeys(ENDS, 0))
        self.problem: str | None = JOINING
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._offers: set[str] = set()
        self._excused = self._steady = 0.0
        self._stopping = self._dealt = False
        self._throttle = Throttle()

    @property
    def alone(self) -> bool:
        """Whether no other node would take a role."""
        return not any(m.offers for m in self.members.values() if m is not self._me)

    @property
    def offering(self) -> bool:
        """Whether `wanted` has this node's share of every kind of role."""
        return self._dealt and not self._stopping

    def unfilled(self, kind: str) -> dict[str, str]:
        """The roles that do not work anywhere in the cluster, and why."""
        found: dict[str, str | None] = dict.fromkeys(self.all[kind], "no node holds it")
        for member in list(self.members.values()):
            found |= {role: why for role, why in member.holds.items() if found.get(role)}
        return {role: why for role, why in found.items() if why}

    async def run(self, counts: dict[str, int], make: MakeRole) -> None:
        """`counts` has the number of roles of each kind."""
        self.all = {kind: [role_name(kind, n) for n in range(counts[kind])] for kind in KINDS}
        try:
            async with asyncio.TaskGroup() as group:
                while True:
                    await self._look()
                    for name in self.wanted - self._tasks.keys():
                        self._tasks[name] = group.create_task(self._fill(name, make))
                    await asyncio.sleep(LOOK_SECONDS)
        finally:
            self._tasks.clear()
            if not self._stopping:
                self.wanted, self.problem = set(), JOINING

    async def leave(self, seconds: float) -> None:
        """The ingest goes first, so that the last node can answer all that was acknowledged."""
        self._stopping, deadline = True, time.monotonic() + seconds
        await self._look()
        if not self.alone:
            await asyncio.sleep(LOOK_SECONDS)  # for the others to stand by
        for kind in KINDS:
            roles = set(self.all[kind])
            self._want(self.wanted - roles)
            await until(lambda: not roles & self._tasks.keys(), deadline - time.monotonic())  # noqa: B023
            await self._look()

    async def _look(self) -> None:
        me = self._describe()
        try:
            await membership.post(self._js, me)
            self.members = await membership.read(self._js) | {me.name: me}
        except UnavailableError as error:
            self.problem = f"cannot list the nodes in JetStream ({error})"
            self._steady = time.monotonic() + STEADY_SECONDS
            return
        if time.monotonic() > self._steady and not self._stopping:
            self._want({role for kind in KINDS for role in self._share(kind)})
            self._dealt = len(me.offers) == len(KINDS)
        self.problem = None

    def _describe(self) -> Member:
        me, abilities, now = self._me, self._abilities(), time.monotonic()
        me.able = len(abilities) == len(KINDS)
        if me.able or not any(m.able for m in self.members.values()):
            self._excused = now + EXCUSED_SECONDS
        self._offers = set(abilities) | (self._offers if now < self._excused else set())
        me.offers = [] if self._stopping else sorted(self._offers)
        me.holds = {r: term.role.problem for r, term in self.terms.items() if term.lease.valid}
        return me

    def _share(self, kind: str) -> list[str]:
        willing = [member for member in self.members.values() if kind in member.offers]
        return membership.deal(self.all[kind], willing).get(self._me.name, []) if willing else []

    def _want(self, roles: set[str]) -> None:
        self.wanted = roles
        for role in self.terms.keys() - roles:
            self.terms[role].leave.set()

    async def _fill(self, name: str, make: MakeRole) -> None:
        lease = Lease(self._js, name)
        try:
            while name in self.wanted and not await lease.acquire():
                pass
            if name in self.wanted:
                self.terms[name] = LeaseTerm(lease, make(*split_role(name), lease))
                await self._serve(self.terms[name])
            await lease.release()
        finally:
            self.terms.pop(name, None)
            del self._tasks[name]

    async def _serve(self, term: LeaseTerm) -> None:
        name, why = term.lease.role, "its lease ran out, or went to another node"
        logger.debug("took over %s", name)
        keeping = asyncio.create_task(term.lease.keep())
        working = asyncio.create_task(term.role.run(term.leave))
        try:
            await asyncio.wait([keeping, working], return_when=asyncio.FIRST_COMPLETED)
        finally:
            working.cancel()
            keeping.cancel()
            await asyncio.wait([keeping, working])
        if not keeping.cancelled():
            keeping.result()
        try:
            if not working.cancelled():
                working.result()
                self.ends["released"] += 1
                logger.debug("handed over %s", name)
                return
        except FencedError as error:
            why = str(error)
        self.ends["lost"] += 1
        self._throttle.warn("lost", "lost %s: %s", name, why)
