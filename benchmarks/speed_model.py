"""Speed without a broker: the bank, the engine, `replay`, the order search and λ units."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from padasip.filters import FilterRLS

from benchmarks.signals import daily_plant, drifting, signal
from benchmarks.timing import REPEATS, Row, seconds
from rtident.jit import Floats
from rtident.model.orders import Orders
from rtident.online.clean.history import LEARN, History
from rtident.online.ensemble.bank import Bank
from rtident.online.ensemble.weights import EXTRA
from rtident.online.machine import StreamMachine
from rtident.online.options import StreamOptions
from rtident.online.rls import update as rls
from rtident.online.rls.group import run_groups
from rtident.online.rls.layout import group_at
from rtident.online.rls.regressors import regressors_of
from rtident.online.rls.simd import WIDTH, fused, spread, total
from rtident.online.spread import filters_run_by
from rtident.online.work import solve
from rtident.search.detect import detect_orders
from rtident.service.workers.units import UnitSpreader

TAPS = 20
LAMBDAS = np.linspace(0.99, 1.0, 11).tolist()  # lower ones make padasip overflow
SETTLED, TIMED = 20_000, 8000  # samples before the engine is timed, and in each turn


def padasip_run(y: Floats, lambdas: list[float]) -> None:
    past = sliding_window_view(y[:-1], TAPS)
    for forgetting in lambdas:
        FilterRLS(TAPS, mu=forgetting, w="zeros").run(y[TAPS:], past)


def bank() -> Iterator[Row]:
    y, short = signal(200_000), 3000
    ours, regressors = Bank(), regressors_of(Orders(na=TAPS - 1))  # with the offset, 20 parameters
    ours.add("all", regressors, LAMBDAS, History.empty(0, 256))
    history = History(y[:, None].copy(), np.full(len(y), LEARN, np.uint8), np.array([len(y)]))
    next_inputs, forecasts = np.empty((len(y), 0)), np.empty((len(y), 3 * WIDTH))
    own, peer, peak = seconds(
        lambda: run_groups(ours.groups, history, 0, next_inputs, forecasts),
        lambda: padasip_run(y[: short + TAPS], LAMBDAS),
        lambda: _multiply_add(10**8, 1.0),
    )
    own, peer = own / len(y), peer / short
    beside = f"11 padasip filters: {peer * 1e6:.0f} µs"
    yield Row("bank of 11 λ, 20 parameters", f"{own * 1e6:.2f} µs", beside, peer / own)

    # Uᵀφ, and U with the gain: three multiply-adds for each element above the diagonal.
    flops = len(LAMBDAS) * (3 * TAPS * (TAPS - 1) + 14 * TAPS) / own
    most = 10**8 * 12 * WIDTH * 2 / peak
    beside = f"a loop of 4-lane multiply-adds: {most / 1e9:.0f} GFLOP/s"
    yield Row("its share of the core's peak", f"{flops / 1e9:.1f} GFLOP/s", beside, flops / most)
    yield Row("arithmetic in its update", *_instructions())


@numba.njit  # type: ignore[untyped-decorator]
def _multiply_add(rounds: int, x: float) -> float:
    """Twelve independent chains: enough to fill two pipelines, and they fit in the registers."""
    a, b, c, d = spread(x), spread(x + 1), spread(x + 2), spread(x + 3)
    e, f, g, h, i, j, k, m = a + 4, b + 4, c + 4, d + 4, a + 8, b + 8, c + 8, d + 8
    p, q = spread(0.5 * x), spread(x)
    for _ in range(rounds):
        a, b, c, d = fused(a, p, q), fused(b, p, q), fused(c, p, q), fused(d, p, q)
        e, f, g, h = fused(e, p, q), fused(f, p, q), fused(g, p, q), fused(h, p, q)
        i, j, k, m = fused(i, p, q), fused(j, p, q), fused(k, p, q), fused(m, p, q)
    return total(a + b + c + d + e + f + g + h + i + j + k + m)


def _instructions() -> tuple[str, str]:
    """Compile the update afresh, since cached code cannot be inspected, and read its assembly."""
    cached: Any = rls.update
    update = numba.njit(error_model="numpy")(cached.py_func)
    numba.njit(lambda x: total(update(group_at(x, 0).estimator, spread(1.0), spread(1.0))))(
        np.zeros(64)
    )
    assembly = "".join(update.inspect_asm().values())
    x86, arm = r"\bv?(?:fn?m(?:add|sub)\d+|mul|add|sub|div)", r"\bf(?:mla|mul|add|sub|div|madd)\s+"
    vector, scalar = (
        len(re.findall(f"{x86}{on_x86}|{arm}{on_arm}", assembly))
        for on_x86, on_arm in (("pd", "v"), ("sd", "d"))
    )
    return f"{vector} vector instructions", f"{scalar} scalar"


def engine() -> Iterator[Row]:
    """All that a worker does for a settled stream, which has one input and a daily cycle."""
    y, u, t = daily_plant(SETTLED + (1 + REPEATS) * 2 * TIMED)
    samples = np.column_stack([y, u, np.full(len(y), np.nan)])
    machine = StreamMachine.start(StreamOptions(), 1)
    machine.update(samples[:SETTLED], t[:SETTLED], None, solve)
    filters, short = len(machine.predictor.adaptation.bank.scores.forecast) - EXTRA, 1000

    def run(size: int) -> None:
        for first in range(machine.seq, machine.seq + TIMED, size):
            machine.update(samples[first : first + size], t[first : first + size])

    singly, batched, peer = seconds(
        partial(run, 1), partial(run, 100), lambda: padasip_run(y[: short + TAPS], LAMBDAS)
    )
    beside = f"11 padasip filters: {peer / short * 1e6:.0f} µs"
    for how, own in (("one sample a call", singly / TIMED), ("100 a call", batched / TIMED)):
        work = f"the whole engine, {filters} filters, {how}"
        yield Row(work, f"{own * 1e6:.1f} µs", beside, peer / short / own)


def replay() -> Iterator[Row]:
    y, short = drifting(365_000), 30_000
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "year.csv"), y, "%.4f", header="y", comments="")
        command = [sys.executable, "-m", "rtident", "replay", str(path), "--output", "y", "--json"]
        own, peer = seconds(
            lambda: subprocess.run(command, check=True, capture_output=True),
            lambda: padasip_run(y[: short + TAPS], [0.999]),
        )
    own, peer = own / len(y), peer / short
    work, beside = (
        "`replay`, 365,000 rows, whole process",
        f"one padasip filter: {peer * 1e6:.1f} µs",
    )
    yield Row(work, f"{own * 1e6:.1f} µs a row", beside, peer / own)


def search() -> Iterator[Row]:
    from statsforecast.models import AutoARIMA

    series, options = [signal(2000, seed) for seed in range(5)], StreamOptions().search()
    own, peer = seconds(
        lambda: [detect_orders(y, None, options) for y in series],
        lambda: [AutoARIMA().fit(y) for y in series],
        repeats=3,
    )
    beside = f"statsforecast AutoARIMA: {peer * 200:.0f} ms"
    yield Row("order search, 2,000 samples", f"{own * 200:.1f} ms", beside, peer / own)


def units() -> Iterator[Row]:
    samples, options = signal(5000)[:, None].copy(), StreamOptions(orders=Orders(na=199))

    def run() -> None:
        StreamMachine.start(options, 0).update(samples, None)

    def run_spread() -> None:
        with filters_run_by(spreader.run_groups):
            run()

    spreader = UnitSpreader(helpers=1)
    two, one = seconds(run_spread, run)
    spreader.close()
    work, beside = "200 parameters, λ units over two workers", f"one worker: {one * 200:.1f} µs"
    yield Row(work, f"{two * 200:.1f} µs", beside, one / two)
