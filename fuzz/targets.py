"""For each reader, a function that feeds it any bytes, and some good inputs to start from.

Each returns if the reader took the input or refused it with our own error. A checksum would stop
nearly every input at the door, so the log's and the state's are made right.
"""

import asyncio
import copy
import gzip
import json
import math
import random
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtident import RtidentError, Stream
from rtident.online.saved import envelope, packing
from rtident.payloads.decoder import Decoder
from rtident.payloads.formats import sparkplug_wire
from rtident.payloads.rules import SourceRule
from rtident.payloads.sample import PayloadError, Reading, Sample
from rtident.service.log import entries
from rtident.service.log.columns import as_dicts, pack
from rtident.service.log.storage import VERSION
from rtident.service.state import records, segments
from rtident.service.state.journal import Journal
from rtident.service.workers.unpack import unpack
from rtident.tables.contents import list_contents
from rtident.tables.series import read_series
from simulators.devices import START, messages

TESTS = Path(__file__).parent.parent / "tests"
NEXT = b"\n====\n"  # between two messages or records of one input
RULES = [
    SourceRule.model_validate(rule)
    for rule in (
        {
            "topic": "named",
            "output": ["y", "l/+/v"],
            "inputs": ["u/0", {"topic": "feed"}],
            "time": "t",
        },
        {"topic": "items", "identity": "l/+/id", "time": "l/+/ts", "quality": "l/+/q", "good": 1},
    )
]
# What a damaged state may hold in place of any value.
ODD_VALUES: tuple[Any, ...] = (
    *(None, True, -1, 0, 2**40, 2**63, -0.5, math.nan, math.inf, "", "x", b"x", [], [[]], {}),
    *({"x": 1}, [1, 2, 3], np.zeros(0), np.zeros(()), np.zeros((2, 2)), np.ones(3, np.uint8)),
)


def payloads(data: bytes) -> None:
    """Messages, each with its topic on its first line."""
    decoder = Decoder(RULES)
    for number, message in enumerate(data.split(NEXT)):
        topic, _, payload = message.partition(b"\n")
        with suppress(PayloadError):
            for reading in decoder.decode(topic.decode(errors="ignore"), payload, START + number):
                numbers = (n for each in reading.samples for n in (each.y, each.t, *each.u))
                assert all(n is None or math.isfinite(n) for n in numbers)
                pack(reading, START)


def payload_seeds() -> Iterator[bytes]:
    for topic, payload in messages(count=60):
        yield topic.encode() + b"\n" + payload
    for path in sorted((TESTS / "devices").glob("*.jsonl")):
        sent = map(json.loads, path.read_text("utf-8").splitlines()[:4])
        yield NEXT.join(f"{each['topic']}\n{each['payload']}".encode() for each in sent)
    yield b"feed\n3" + NEXT + b'named\n{"y": 1, "u": [2], "t": "2026-03-01T10:00:00Z"}'
    yield b'items\n{"l": [{"id": "a", "ts": 1772360100, "q": 1, "v": 2.5}]}'
    yield b"spBv1.0/g/NBIRTH/n\n" + sparkplug_wire.rebirth_request(START)


def tables(data: bytes) -> None:
    with tempfile.NamedTemporaryFile() as file, suppress(RtidentError):
        file.write(data)
        file.flush()
        names = [each.name for each in list_contents(file.name).series if each.kind == "number"]
        output, inputs = [*names, "1", ""][:2]
        read_series(file.name, output=output, inputs=inputs or None, find_time=True)


def table_seeds() -> Iterator[bytes]:
    yield from (path.read_bytes() for path in sorted((TESTS / "devices").glob("*.csv")))
    rows = [(k, f"2026-03-01 10:{k:02}:00", 20 + k % 7 / 4) for k in range(14)]
    yield "".join(["time,y,u\n", *(f"{t},{y},{k}\n" for k, t, y in rows)]).encode()
    yield "".join(["Zeit;T\n;°C\n", *(f"{k}.03.2026 8:00;{k},5\n" for k in (1, 2, 3))]).encode()
    long = ["tag\ttime\tvalue\tstatus\n", *(f"T{k % 2}\t{t}\t{y}\tGood\n" for k, t, y in rows)]
    yield "".join(long).encode("utf-16")
    yield gzip.compress(b"# logger 7\n1772360100 1.5 kW\n1772360160 900 W\n", mtime=0)


def log(data: bytes) -> None:
    """The records of a journal file, and after them the same bytes with no frame."""
    with tempfile.TemporaryDirectory() as name, suppress(RtidentError):
        frames = b"".join(map(segments.framed, data.split(NEXT)))
        segments.path_of(Path(name), 1).write_bytes(frames + data)
        Path(name, records.INGEST_FILE).write_bytes(data)
        asyncio.run(_read_back(Journal(Path(name), 0)))


async def _read_back(journal: Journal) -> None:
    async for page in journal.scan(0, journal.first_end):
        for entry in (entry for logged in page for entry in logged.entries):
            if isinstance(entry, entries.PackedSamples):
                unpack([entry])
                as_dicts(entry)


def log_seeds() -> Iterator[bytes]:
    samples = [Sample(1.0, (2.0,), START, (3.0,), 4.0), Sample(None)]
    written: list[entries.Entry] = [
        *(pack(Reading("a", some), START) for some in (samples, samples[:1], samples[1:])),
        entries.Load("b", 5, START, b"state"),
        entries.Dropped("a", [1, 2]),
        entries.Unsent("a", [("topic", b"{}", 1, False)]),
    ]
    journal = records.Header(VERSION, b"{}", 0), records.Appended(1, written), records.Published(2)
    yield NEXT.join(map(records.encode, journal))


def state(data: bytes) -> None:
    """A released stream with a few of its parts replaced or removed; or else any body at all.

    A state is mostly floats, so changes to random bytes would seldom reach its structure.
    """
    version, body = envelope.VERSION, data[1:]
    if data[:1] in (b"\x01", b"\x02", b"\x03"):
        version = data[0]
    else:
        version, tree = random.Random(data[:1]).choice(_released_trees())
        tree = copy.deepcopy(tree)
        for first in range(0, min(len(body), 12), 3):
            _damage(tree, random.Random(body[first : first + 3]))
        body = packing.write(tree)
    with suppress(RtidentError):
        Stream.from_bytes(envelope.wrapped(version, body))


def state_seeds() -> Iterator[bytes]:
    yield from (bytes([version]) + packing.write({"held": np.zeros(3)}) for version in (1, 2, 3))
    yield from (bytes([choice]) for choice in range(4, 20))


@cache
def _released_trees() -> list[tuple[int, Any]]:
    """Format 1 is no tree, and is reached only by the other kind of input."""
    paths = sorted(TESTS.glob("checkpoints/v[2-9]/streams/*.bin.gz"))
    unwrapped = (envelope.unwrapped(gzip.decompress(path.read_bytes())) for path in paths)
    return [(version, packing.read(body)) for version, body in unwrapped]


def _damage(tree: Any, chance: random.Random) -> None:
    parent, key = chance.choice(list(_places(tree)))
    old, kind = parent[key], chance.random()
    if kind < 0.1:
        del parent[key]
    elif kind < 0.6 and isinstance(old, np.ndarray) and old.size and old.ndim:
        noise = np.frombuffer(chance.randbytes(old.nbytes), old.dtype).reshape(old.shape)
        parent[key] = chance.choice([old[:-1], old[:0], old[None], old.ravel(), noise])
    else:
        parent[key] = copy.deepcopy(chance.choice(ODD_VALUES))


def _places(node: Any) -> Iterator[tuple[Any, Any]]:
    """Each container in a tree, with each of its keys."""
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from _places(node[key])


TARGETS: dict[str, tuple[Callable[[bytes], None], Callable[[], Iterator[bytes]]]] = {
    "payloads": (payloads, payload_seeds),
    "tables": (tables, table_seeds),
    "log": (log, log_seeds),
    "state": (state, state_seeds),
}
