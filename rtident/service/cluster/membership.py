"""The list of nodes: each writes a line on itself, and the server deletes one that has grown old.

It only tells a node which roles to stand by for, and whom to ask for the page. A list that is
wrong makes the spread uneven for a while; who holds a role is decided by its lease alone.
"""

import asyncio
from collections.abc import Callable
from functools import partial

import msgspec

from rtident.service.cluster.store import layout
from rtident.service.cluster.store.jetstream import JetStream

INGEST, PARTITION = KINDS = "ingest", "partition"  # of role


class Member(msgspec.Struct):
    name: str
    settings: str  # a digest of those that all nodes must share
    able: bool = False  # it reaches the broker, and its workers run
    offers: list[str] = []  # the kinds of role that it would take
    holds: dict[str, str | None] = {}  # its roles, each with the reason why it does not work yet
    left: bool = False
    sequence: int = 0  # of this line, which changes while the node lives
    version: int = 2  # of the saved format that it writes; that release did not say


def role_name(kind: str, number: int) -> str:
    return f"{kind}-{number}"


def split_role(name: str) -> tuple[str, int]:
    kind, _, number = name.partition("-")
    return kind, int(number)


async def post(js: JetStream, member: Member) -> None:
    await js.put([(layout.node(member.name), msgspec.json.encode(member))])


async def read(js: JetStream) -> dict[str, Member]:
    members, after, more = {}, 0, True
    while more:
        page, more = await js.page(layout.NODES, layout.node("*"), after)
        for after, body, _ in page:
            member = msgspec.json.decode(body, type=Member)
            members[member.name], member.sequence = member, after
    return {name: member for name, member in members.items() if not member.left}


async def living(js: JetStream, among: Callable[[Member], bool]) -> str | None:
    """One such node, if any runs. One that was killed is on the list for some seconds more."""
    sequences: dict[str, int] = {}
    while True:
        members = await js.retry("list the nodes", partial(read, js))
        if not (suspects := list(filter(among, members.values()))):
            return None
        for member in suspects:
            if sequences.setdefault(member.name, member.sequence) != member.sequence:
                return member.name
        await asyncio.sleep(0.25)


def deal(roles: list[str], members: list[Member]) -> dict[str, list[str]]:
    """Shares that differ by one at most, with the fewest moves. Every node finds the same.

    >>> old, new = Member("a", "", holds=dict.fromkeys("wxy")), Member("b", "")
    >>> deal(list("vwxyz"), [old, new])
    {'a': ['w', 'x', 'y'], 'b': ['v', 'z']}
    """
    least, extra = divmod(len(roles), len(members))
    held = {member.name: [role for role in roles if role in member.holds] for member in members}
    first = sorted(held, key=lambda name: (len(held[name]) <= least, name))[:extra]
    quotas = {name: least + (name in first) for name in sorted(held)}
    free, shares = dict.fromkeys(roles), {}
    for name, quota in quotas.items():
        shares[name] = [role for role in held[name] if role in free][:quota]
        for role in shares[name]:
            del free[role]
    rest = iter(free)
    for name, quota in quotas.items():
        shares[name] += [next(rest) for _ in range(quota - len(shares[name]))]
    return shares
