"""What the compiled engine is handed: a stream's arrays by name, the samples, and working space."""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rtident.jit import Floats, Table
from rtident.online.alarms.state import Alarms
from rtident.online.clean.cleaner import Cleaner
from rtident.online.clean.counter import Counter
from rtident.online.clean.history import BLOCK, History
from rtident.online.clean.limits import Limits
from rtident.online.ensemble.direct import Direct
from rtident.online.ensemble.horizon import Horizon
from rtident.online.ensemble.profiles import Profiles
from rtident.online.ensemble.weights import EXTRA, Scores
from rtident.online.monitor.monitor import Monitor
from rtident.online.plant.history import PlantHistory
from rtident.online.rls.group import Groups
from rtident.online.structs import Structs

#: In place of a column of NaN.
UNKNOWN = np.empty(0)


class State(NamedTuple):
    """In the order in which a sample meets them."""

    angle: Table
    counter: Structs[Counter]
    cleaner: Cleaner
    history: History
    groups: Groups
    scores: Scores
    monitor: Monitor
    plant: PlantHistory
    seasons: Profiles
    limits: Limits
    correction: Direct
    prediction: Table
    horizon: Horizon
    alarms: Alarms
    sensitivity: float


class SampleBatch(NamedTuple):
    """A row of each for every sample."""

    samples: Floats  # y, the inputs and the next inputs, with NaN for the unknown
    times: Floats  # on the local clock, or NaN
    results: Floats
    setpoints: Floats = UNKNOWN
    intervals: Floats = UNKNOWN  # seconds since the sample before, by their own times


class Workspace(NamedTuple):
    """The kernels make no arrays. The first three have a row for each sample of a block."""

    samples: Floats  # with an angle unwrapped, or a counter's increments
    next_inputs: Floats
    forecasts: Floats  # each filter's
    scratch: Floats  # for the horizon: room for a copy of a filter group
    paths: Floats  # and for two models' forecasts


def workspace(state: State) -> Workspace:
    """Streams of one shape share theirs, within a thread."""
    further = len(state.horizon.intervals)
    sizes = (
        len(state.limits.inputs),
        len(state.scores.forecast),
        further and len(state.groups.memory),
    )
    return _workspace(threading.get_ident(), further, *sizes)


@lru_cache(maxsize=64)
def _workspace(thread: int, further: int, inputs: int, members: int, memory: int) -> Workspace:
    return Workspace(
        np.empty((BLOCK, 1 + 2 * inputs)),
        np.empty((BLOCK, inputs)),
        np.empty((BLOCK, members - EXTRA)),
        np.empty(memory),
        np.empty((2, 1 + further)),
    )


def copied(state: Any) -> Any:
    if isinstance(state, tuple):
        return type(state)(*map(copied, state))
    return state.copy() if isinstance(state, np.ndarray) else state
