"""Seeded signals for the tests."""

import numpy as np
from scipy.signal import lfilter

from rtident import Stream, StreamOptions


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def wave(n, seed=0):
    """A resonance near 21, which a model predicts about twice as well as persistence."""
    return 21 + 0.1 * lfilter([1], [1, -1.6, 0.85], noise(n, seed))


def driven(n, a=(1, -1.5, 0.7), b=(0, 1, 0.5), c=(1,), sigma=0.05, seed=0):
    u = np.sign(noise(n, seed + 100))
    return lfilter(b, a, u) + sigma * lfilter(c, a, noise(n, seed)), u


def run(y, u=None, **options):
    inputs = 0 if u is None else np.reshape(u, (len(y), -1)).shape[1]
    stream = Stream(inputs=inputs, options=StreamOptions(**options))
    return stream.update_many(y, u), stream


def column(records, name):
    return np.array([getattr(record, name) for record in records], float)


def errors(y, u=None, **options):
    return np.abs(column(run(y, u, **options)[0], "error"))


def loop_samples(count):
    """A lag under PI control, whose setpoint steps. Half-way, its gain doubles."""
    random, y, u, integral, samples = np.random.default_rng(0), 0.0, [0.0] * 3, 0.0, []
    for k, setpoint in enumerate(np.repeat(random.uniform(0, 10, count // 100), 100)):
        y = 0.9 * y + (0.2 if k < count // 2 else 0.4) * u[-3]
        measured = y + 0.02 * random.normal()
        integral += 0.02 * (setpoint - measured)
        u.append(0.3 * (setpoint - measured) + integral)
        samples.append({"y": measured, "u": u[-1], "sp": setpoint, "t": 1.7e9 + 10 * k})
    return samples
