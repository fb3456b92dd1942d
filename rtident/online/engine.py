"""The compiled path of a sample: clean it, let the filters learn, judge the error, predict.

Samples go through in blocks, so that each filter group stays in the cache for many rows. Where a
block ends makes no difference to any result.
"""

import math

import numpy as np

from rtident.jit import Floats, compiled_entry, compiled_inner
from rtident.online.alarms.finding import STUCK
from rtident.online.alarms.state import OPEN
from rtident.online.alarms.watch import watch
from rtident.online.clean import angle as angles
from rtident.online.clean import counter as counters
from rtident.online.clean import limits as bounds
from rtident.online.clean.cleaner import admit
from rtident.online.clean.history import BLOCK, BRIDGED
from rtident.online.clean.outliers import move_origin
from rtident.online.ensemble import horizon, profiles, switches, weights
from rtident.online.ensemble.prediction import Latest, judge, predict
from rtident.online.monitor.intervals import half_width
from rtident.online.monitor.monitor import ANOMALY
from rtident.online.plant.history import record_sample
from rtident.online.results import ERROR, FLAGS, write_counter_error, write_counter_step, write_step
from rtident.online.rls.group import run_groups
from rtident.online.state import SampleBatch, State, Workspace

#: Where it stopped; whether a sample was flagged or an incident began or ended; whether the caller
#: must act now, on drift or because the signal has turned out to be a counter or not.
Progress = tuple[int, bool, bool]


@compiled_entry
def advance(state: State, batch: SampleBatch, work: Workspace, first: int, end: int) -> Progress:
    """Run the samples from `first` to `end`, or until the caller must act."""
    news = incident = must_act = False
    while first < end and not (incident or must_act):
        row = state.history.written[0] % len(state.history.rows)
        count = clean_block(state, batch.samples[first:end], work)
        run_groups(state.groups, state.history, row, work.next_inputs[:count], work.forecasts)
        flagged, incident, must_act = conclude_block(state, batch, work, first, count)
        first, news = first + count, news or flagged or incident
    return first, news, must_act


@compiled_inner
def clean_block(state: State, samples: Floats, work: Workspace) -> int:
    """Write as many samples into the history as can go through together, and say how many."""
    counter = state.counter[0]
    singly = len(state.horizon.intervals) or state.seasons.clock[0].switching or counter.counting
    most = min(len(samples), 1 if singly else BLOCK - state.history.written[0] % BLOCK)
    angle, accuracy, prediction = state.angle[0], state.monitor.accuracy[0], state.prediction[0]
    last = accuracy.last if accuracy.values else np.nan
    for i in range(most):
        for column in range(samples.shape[1]):
            work.samples[i, column] = samples[i, column]
        if counter.counting:
            work.samples[i, 0] = counters.increment(counter, samples[i, 0])
        elif not math.isnan(samples[i, 0]):
            last = samples[i, 0] if math.isnan(last) else angles.unwrap(angle, samples[i, 0], last)
            work.samples[i, 0] = last
    if switches.came(prediction, work.samples[0, 0]):  # like a level shift, it is kept from models
        output = state.cleaner.signals[0]
        prediction.expected = prediction.blended - output.origin
        move_origin(output, work.samples[0, 0], prediction.expected)
    return admit(
        state.cleaner, state.history, prediction.expected, work.samples[:most], work.next_inputs
    )


@compiled_inner
def conclude_block(
    state: State, batch: SampleBatch, work: Workspace, first: int, count: int
) -> tuple[bool, bool, bool]:
    """Judge each sample of the block, and predict the next. Say: flagged, incident, must act."""
    history, scores, monitor, seasons = state.history, state.scores, state.monitor, state.seasons
    angle, prediction, limits = state.angle[0], state.prediction[0], state.limits
    accuracy, counter = monitor.accuracy[0], state.counter[0]
    output, bridged = state.cleaner.signals[0], state.cleaner.outliers[0].bridged
    samples, times = batch.samples[first : first + count], batch.times[first : first + count]
    results, flagged = batch.results[first : first + count], False
    setpoints, intervals = batch.setpoints[first:], batch.intervals[first:]
    for i in range(count):
        row = history.written[0] - count + i
        place = row % len(history.rows)
        cleaned, mark = history.rows[place], history.marks[place]
        raw, believed, result = work.samples[i, 0], mark != BRIDGED, results[i]
        frozen = accuracy.stuck and raw == accuracy.last  # it would pass for a nonlinear plant
        judge(prediction, monitor, scores, seasons, raw, cleaned[0], mark, result)
        result[ERROR] = angles.unwrap(angle, result[ERROR], 0.0)
        if counter.counting:
            _judge_counter(state, samples[i, 0], raw, result)
        counters.observe(counter, samples[i, 0])
        flagged |= result[FLAGS] != 0.0

        inputs = samples[i, 1 : 1 + len(limits.inputs)]
        setpoint = setpoints[i] if len(setpoints) else np.nan
        interval = intervals[i] if len(intervals) else np.nan
        record_sample(state.plant, np.nan if frozen else raw, inputs, interval, setpoint)
        profiles.observe(seasons, times[i], raw, believed)
        angles.observe(angle, samples[i, 0], believed)
        if believed:
            bounds.observe(limits, raw, cleaned, angle.circle == 0.0)

        weights.take_forecasts(scores, work.forecasts[i])
        width = half_width(monitor.interval[0], 1.0 + bridged)
        latest = Latest(
            row, cleaned[0], output.origin, bridged, output.typical_move * output.moves, width
        )
        predict(prediction, latest, scores, accuracy, seasons, state.correction, limits, angle)
        write_step(result, 0, prediction.published - prediction.turns, width, limits, angle)

        if len(state.horizon.intervals):
            paths, next_inputs = work.paths, work.next_inputs[:1]
            horizon.learn(state.horizon, latest, counter)
            horizon.simulate_models(
                state.groups, scores, history, prediction, next_inputs, work.scratch, paths
            )
            horizon.look_ahead(
                state.horizon, latest, prediction, paths, seasons, limits, angle, result
            )
        if counter.counting:
            write_counter_step(result, counter)
            horizon.add_up(state.horizon, row, counter, result)

    watched = work.samples[:count] if counter.counting else samples
    incident = watch(
        state.alarms, watched, times, intervals, results, first, angle.circle, state.sensitivity
    )
    at_block_end = history.written[0] % BLOCK == 0  # a point that does not depend on batching
    if at_block_end:
        angles.decide(angle)
    # An angle, an input or a ceiling that was set says that this is no running total.
    has_ceiling = limits.output[bounds.HIGH].fixed < np.inf
    is_level = angle.circle != 0.0 or len(limits.inputs) > 0 or has_ceiling
    if counter.counting or at_block_end:
        counters.decide(counter, is_level)
    must_act = counter.switch_due
    if at_block_end:
        must_act |= monitor.drift[0].found != 0
        accuracy.stuck = state.alarms.findings[OPEN].test == STUCK
    return flagged, incident, must_act


@compiled_inner
def _judge_counter(state: State, reading: float, increment: float, result: Floats) -> None:
    """A meter's draws come unforeseen, so only an increment of a new size is an anomaly."""
    counter, seen = state.counter[0], state.alarms.detectors[0].sensor.values
    write_counter_error(result, counter, reading)
    if seen.low <= increment <= seen.high:
        result[FLAGS] = int(result[FLAGS]) & ~ANOMALY
    if reading < counter.reading:
        horizon.forget_pending(state.horizon)
