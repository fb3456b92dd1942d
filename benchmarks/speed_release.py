"""The engine beside that of the last release."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path

from benchmarks.release_turns import TURN, TURNS
from benchmarks.timing import Row
from simulators.release import LAST_RELEASE, ROOT, export


def release() -> Iterator[Row]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        export(LAST_RELEASE, folder)
        pair = [stack.enter_context(_start(tree, folder / "kernels")) for tree in (ROOT, folder)]

        ours, old = map(_answer, pair)
        beside = f"{LAST_RELEASE}: {old:.0f} s"
        yield Row("compiling the engine, at the first start", f"{ours:.0f} s", beside, old / ours)
        for orders, size in product(("searched", "pinned"), (1, 100)):
            turns = [[_answer(child, f"{orders} {size}") for child in pair] for _ in range(TURNS)]
            ours, old = (sum(each) / TURNS / TURN * 1e6 for each in zip(*turns, strict=True))
            work = f"`Stream`, {orders} orders, {size} a call"
            yield Row(work, f"{ours:.1f} µs", f"{LAST_RELEASE}: {old:.1f} µs", old / ours)


def _start(tree: Path, cache: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-m", "benchmarks.release_turns"],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(cache)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _answer(child: subprocess.Popen[str], turn: str = "") -> float:
    assert child.stdin and child.stdout
    if turn:
        print(turn, file=child.stdin, flush=True)
    return float(child.stdout.readline())
