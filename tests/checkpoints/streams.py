"""Has this checkout write streams for tests/checkpoints: python -m tests.checkpoints.streams FOLDER

Each is saved in the middle of something, beside the samples that follow and their records.
"""

import gzip
import json
import sys
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.signals import daily_plant
from rtident import Stream, StreamOptions
from rtident.online.machine import StreamMachine
from tests.online.plants import loop_samples

FOLLOWING = 20


def tuned_loop():
    """With a setpoint, advice and a diagnosis."""
    samples = [
        {"y": each["y"], "u": each["u"], "t": each["t"], "setpoint": each["sp"]}
        for each in loop_samples(3000)[:1400]
    ]
    return Stream(inputs=1, options=StreamOptions(window=300)), samples


def counter_that_stands():
    readings = np.cumsum(np.r_[np.random.default_rng(0).uniform(0.1, 2, 1200), np.zeros(90)])
    return Stream(options=StreamOptions(window=300)), [{"y": y} for y in readings.tolist()]


def days_ahead_after_a_change_of_period():
    y, u, t = (np.r_[each[:900], each[900::2]].tolist() for each in daily_plant(1400))
    stream = Stream(inputs=1, options=StreamOptions(window=300, horizon=24))
    return stream, [{"y": y, "u": u, "t": t} for y, u, t in zip(y, u, t, strict=True)]


def write(folder, case):
    stream, samples = case()
    for sample in samples[:-FOLLOWING]:
        stream.update(**sample)
    stream.take_events()
    saved = stream.to_bytes()
    machine = StreamMachine.from_bytes(saved)
    following = {
        "model": stream.model.to_dict(),
        "plant": [each.to_dict() for each in machine.plant()],
        "loop": machine.loop() and machine.loop().to_dict(),
        "incident": machine.incident and machine.incident.kind,
        "samples": samples[-FOLLOWING:],
        "records": msgspec.to_builtins([stream.update(**each) for each in samples[-FOLLOWING:]]),
        "events": [event for event in stream.take_events() if event["event"] == "orders"],
    }
    for suffix, content in ("bin", saved), ("json", json.dumps(following).encode()):
        (folder / f"{case.__name__}.{suffix}.gz").write_bytes(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    for case in tuned_loop, counter_that_stands, days_ahead_after_a_change_of_period:
        write(Path(sys.argv[1]), case)
