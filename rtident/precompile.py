"""`python -m rtident.precompile` fills the kernel cache, so that no later start has to."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from rtident import Orders, Stream, StreamOptions, identify
from rtident.online.alarms import reference
from rtident.plant.control import valve

U, NOISE = np.random.default_rng(0).normal(size=(2, 300))
Y = np.convolve(U, [0.0, 0.0, 1.0, 0.5])[:300] + 0.1 * NOISE


def _online() -> None:
    stream = Stream(inputs=1, options=StreamOptions(orders=Orders(na=1)))
    stream.update_many(Y[:100], U[:100], t=np.arange(100))
    stream.update_many(Y[100:], U[100:])  # past the end of a phase
    reference.load_kernel()


def _searches() -> None:
    for method in ("ga", "ga-reduce", "de"):
        found = identify(Y, U, method=method, structure="armax", max_order=2, max_delay=2)
    found.model.simulate(U, noise=NOISE)
    with_a_gap = np.where(np.arange(len(Y)) == 100, np.nan, Y)
    _ = identify(with_a_gap, U, structure="armax", max_order=2, max_delay=2, refine=True).plant
    for model in (valve.stick_slip, valve.slip_and_slide):
        model(U, 1.0, 0.5, np.empty(len(U)))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(_online), pool.submit(_searches)]:
            job.result()
