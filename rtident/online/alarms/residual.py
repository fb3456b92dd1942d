"""An output that no longer follows its inputs.

The predictor adapts, so a lasting fault soon looks normal to it. Here a fixed reference plant is
simulated from the inputs alone, and the output error is watched: a parity equation (Gertler,
"Fault Detection and Diagnosis in Engineering Systems", 1998). A controller hides a fault from the
output, but not from this residual, since it has to move the input to do so.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtident.jit import Floats, compiled, compiled_inner
from rtident.online.alarms.finding import PLANT, Finding, note
from rtident.online.clean.signals import LARGEST
from rtident.online.structs import Struct, Structs

ORDER = 8  # coefficients of a plant's A or B; an estimate has about half as many
SETTLING = 5.0  # time constants, after which under 1% of a wrong start is left
SMOOTH = 16  # values in the smoothed residual, and for which it must stay beyond its limit
LEARNED = 1000  # values of the residual that show how far disturbances usually take it
MEMORY_RATE = 1 / 8192  # a drift must be well inside this time to be told from the seasons
SIGMAS = 6.0  # the limit, which noise never passes
PEAKS = 2.5  # times the largest residual so far: a tighter limit for a bounded daily swing
SLOW_RATE, SLOW_WEIGHT = 1 / 256, 1.0  # slow wander has been seen few times, so it counts more
SUSPECT = 0.5  # of the limit: beyond it nothing is learned, or a drift would become the normal
UNTRIED = 0.25  # of a response beyond those seen so far, where the plant may not be linear
TRANSIENT = 0.5  # of the response's lead over its lagged self, for errors in the time constants
UNKNOWN = 3  # samples without an input, after which the simulation is lost
SLACK_RATE = 1 / 16  # at which time that is left over is dropped, so that jitter never adds up


class Path(Struct):
    """From one input to the output."""

    modelled: bool  # the reference has a transfer function for this input
    delay: int
    a: Annotated[Floats, ORDER]  # from q^-1 on
    b: Annotated[Floats, ORDER]
    responses: Annotated[Floats, ORDER]  # this input's part of the output, latest first
    origin: float  # taken off the input
    held: float  # its last value, less the origin
    origin_response: float  # the part of the output that the origin stands for
    uncertainty: float  # of the gain, as a share of it
    lag_rate: float
    lagged: float  # the response, smoothed at that rate
    mean: float  # of the response, while the residual was learned
    low: float
    high: float
    product: float  # in an incident: the sum of residual times whole response
    square: float  # and of that response squared


class Residual(Struct):
    following: bool  # there is a reference
    trusted_at: int  # the count of values when the stream last had a good estimate
    step: float  # seconds in each row of the simulation; 0 for a row with each sample
    holds: bool  # samples are logged on change, so nothing moved between them
    slack: float  # rows by which the simulation is behind the samples' times
    steps: int  # rows simulated
    settling: int  # rows in which the simulation forgets a wrong start
    blind: int  # those still to go
    unknown: int  # samples in a row that lacked an input
    leak: float  # of the high-pass filter for an integrator; 0 without one
    trail: float  # what that filter takes off the output
    passed: float  # and what it leaves
    learned: int
    offset: float  # the mean of the output less the responses
    miss: float  # the size of the latest difference from that mean
    peak: float  # of the residual's size, while it was learned
    smoothed: float  # the residual, less the offset
    slow: float  # the same, smoothed further
    variance: float
    # The variance, or less for a low peak, at the last two multiples of LEARNED.
    earlier: Annotated[Floats, 2]
    allowance: float  # for the reference's own errors
    limit: float  # of the residual; 0 while it cannot be judged
    outside: int  # values in a row beyond the limit
    fault_size: float


class Reference(NamedTuple):
    residual: Structs[Residual]  # one
    paths: Structs[Path]
    delayed: NDArray[np.float32]  # for each input, a ring as long as the plant's dead time

    @classmethod
    def start(cls, inputs: int, ring: int = 0) -> "Reference":
        return cls(Residual.new(), Path.new(inputs), np.zeros((inputs, ring), np.float32))


@compiled_inner
def advance(reference: Reference, sample: Floats, interval: float) -> None:
    """Simulate up to a sample that came so many seconds after the last, or NaN for one row."""
    residual, rows = reference.residual[0], 1
    if residual.step and interval >= 0.0:
        due = (1.0 - SLACK_RATE) * residual.slack + min(interval / residual.step, residual.settling)
        # A clock may be coarser than the sampling. Otherwise this stands for a lost sample.
        rows = int(due + 0.5) if interval or math.isnan(sample[0]) else 1
        residual.slack = due - rows if interval else 0.0
    # Unless it is logged on change, an input that has moved most likely did so half-way.
    before_move = max(rows - 1, 0) if residual.holds else rows // 2
    for _ in range(before_move):
        _simulate_row(reference)
    complete = True
    for i, path in enumerate(reference.paths):
        if abs(sample[1 + i] - path.origin) < 1e30:  # the ring has single precision
            path.held = sample[1 + i] - path.origin
        elif path.modelled:
            complete = False
    for _ in range(rows - before_move):
        _simulate_row(reference)
    residual.unknown = 0 if complete else residual.unknown + 1
    # The inputs may have moved at any time in a long wait.
    lost = not residual.holds and rows > UNKNOWN + residual.settling / SETTLING / 2
    if lost or residual.unknown >= UNKNOWN:
        residual.blind = residual.settling
    else:
        residual.blind = max(residual.blind - rows, 0)
    if residual.blind:
        residual.limit, residual.outside = 0.0, 0


@compiled_inner
def _simulate_row(reference: Reference) -> None:
    slot = reference.residual[0].steps % reference.delayed.shape[1]
    reference.residual[0].steps += 1
    for i, path in enumerate(reference.paths):
        if not path.modelled:
            continue
        reference.delayed[i, slot] = path.held
        response = 0.0  # x(k) = Σ b_j u(k - nk - j) - Σ a_j x(k - j)
        for j in range(ORDER - 1, -1, -1):
            response += path.b[j] * reference.delayed[i, slot - path.delay - j]
            response -= path.a[j] * path.responses[j]
            path.responses[j] = path.responses[j - 1]
        path.responses[0] = response
        path.lagged += path.lag_rate * (response - path.lagged)
    residual = reference.residual[0]
    residual.trail += residual.leak * residual.passed
    residual.passed *= 1.0 - residual.leak


@compiled_inner
def compare(
    reference: Reference, value: float, resolution: float, faulty: bool, sensitivity: float
) -> None:
    """Hold the output to the simulation. While `faulty`, learn nothing from it."""
    residual = reference.residual[0]
    if not abs(value) < LARGEST:
        return
    residual.passed = value - residual.trail
    if residual.blind:
        return
    total, allowance = 0.0, 0.0
    for path in reference.paths:
        if path.modelled:
            response = path.responses[0]
            total += response
            allowance += path.uncertainty * abs(response - path.mean)
            allowance += UNTRIED * max(0.0, response - path.high, path.low - response)
            allowance += TRANSIENT * abs(response - path.lagged)
    residual.allowance += (allowance - residual.allowance) / SMOOTH
    error = residual.passed - total - residual.offset
    _judge(residual, reference.paths, error, resolution, faulty, sensitivity)


@compiled_inner
def _judge(
    residual: Residual,
    paths: Structs[Path],
    error: float,
    resolution: float,
    faulty: bool,
    sensitivity: float,
) -> None:
    residual.miss = abs(error)
    if residual.learned >= LEARNED // 4:
        # A drift raises the variance as it goes, so an earlier one is used once there is one.
        sigma = math.sqrt(min(residual.variance, residual.earlier[1] or residual.variance))
        sigma *= max(1.0, LEARNED / residual.learned)  # until then, only a gross fault is sure
        limit = SIGMAS * sigma + residual.allowance + resolution
        residual.limit = limit / math.sqrt(sensitivity)
        # A spike moves the residual by half the limit at most.
        most = SUSPECT * SMOOTH * residual.limit
        error = min(max(error, residual.smoothed - most), residual.smoothed + most)
    elif not residual.learned:
        residual.offset, error = error, 0.0
    residual.smoothed += (error - residual.smoothed) / SMOOTH
    residual.outside = residual.outside + 1 if abs(residual.smoothed) > residual.limit > 0.0 else 0
    if faulty or is_suspect(residual):
        return
    residual.learned += 1
    rate = max(MEMORY_RATE, 1.0 / residual.learned)
    residual.offset += rate * residual.smoothed
    residual.slow += SLOW_RATE * (residual.smoothed - residual.slow)
    square = residual.smoothed**2 + SLOW_WEIGHT * residual.slow**2
    residual.peak = max(residual.peak, abs(residual.smoothed))
    residual.variance += rate * (square - residual.variance)
    if residual.learned % LEARNED == 0 and residual.learned > LEARNED:
        residual.earlier[1] = residual.earlier[0]
        residual.earlier[0] = min(residual.variance, (PEAKS * residual.peak / SIGMAS) ** 2)
    for path in paths:
        response = path.responses[0]
        path.mean += rate * (response - path.mean)
        first = residual.learned == 1
        path.low = response if first else min(path.low, response)
        path.high = response if first else max(path.high, response)


@compiled
def simulate_past(reference: Reference, samples: Floats, resolution: float) -> None:
    """Each sample has its interval after y and the inputs."""
    for sample in samples:
        advance(reference, sample, sample[-1])
        compare(reference, sample[0], resolution, False, 1.0)


@compiled_inner
def is_suspect(residual: Residual) -> bool:
    return abs(residual.smoothed) > SUSPECT * residual.limit > 0.0


@compiled_inner
def check(residual: Residual, value: float, found: Finding) -> None:
    if residual.outside >= SMOOTH:
        note(found, PLANT, value, residual.smoothed, residual.limit, 0.0)


@compiled_inner
def evidence_of_health(residual: Residual, paths: Structs[Path]) -> float:
    """In an incident: 0 while the fault shows, and 1 if it does not where it would.

    A weak heater looks sound while it is off. So the residual is fitted as a share of each
    input's response, and agreement counts for little where the best such share would not show.
    """
    size = abs(residual.smoothed)
    if residual.outside:
        residual.fault_size += (size - residual.fault_size) / (
            4 * SMOOTH if residual.fault_size else 1
        )
    best, predicted = 0.0, math.inf
    for path in paths:
        whole = path.responses[0] + path.origin_response
        if residual.outside:
            path.product += residual.smoothed * whole
            path.square += whole * whole
        if path.square > 0.0 and path.product**2 / path.square > best:
            best = path.product**2 / path.square
            predicted = abs(path.product / path.square * whole)
    if not size < SUSPECT * min(residual.limit, residual.fault_size):
        return 0.0
    return 1.0 if predicted > residual.limit else 1 / 32


@compiled_inner
def note_incident(reference: Reference) -> None:
    reference.residual[0].fault_size = 0.0
    for path in reference.paths:
        path.product = path.square = 0.0


@compiled_inner
def widen_limit(residual: Residual) -> None:
    """After an incident, so that a disturbance that keeps coming back ends up usual."""
    residual.variance *= 2.0
    residual.earlier[0] *= 2.0
    residual.earlier[1] *= 2.0
    residual.peak *= math.sqrt(2.0)
