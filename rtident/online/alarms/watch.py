"""Runs the detectors on each sample."""

import math

from rtident.jit import Floats, compiled_inner
from rtident.online.alarms import (
    chart,
    errors,
    incidents,
    inputs,
    level,
    missing,
    new_value,
    on_off,
    ranges,
    residual,
    stuck,
    time_of_day,
    wild,
)
from rtident.online.alarms.finding import NOTHING, PLANT, STUCK, has_known_cause
from rtident.online.alarms.sensor import MATURE, note_move
from rtident.online.alarms.state import LATEST, OPEN, Alarms
from rtident.online.clean.signals import LARGEST
from rtident.online.results import ERROR

WARM_UP = 200  # values before which only missing ones are reported


@compiled_inner
def watch(
    alarms: Alarms,
    samples: Floats,
    clocks: Floats,
    intervals: Floats,
    results: Floats,
    first: int,
    wrap: float,
    sensitivity: float,
) -> bool:
    """Take in a block, with a sample for each of `clocks`. Says if there are events to take.

    A sample starts with y and the inputs. `intervals` has the seconds before each, or is empty.
    `first` numbers the first sample, for the events. `wrap` is the period of an angle, or 0.
    """
    detectors, found = alarms.detectors[0], alarms.findings[LATEST]
    sensor = detectors.sensor
    for i in range(len(clocks)):
        sample, interval = samples[i], intervals[i] if len(intervals) else math.nan
        if alarms.reference.residual[0].following:
            faulty = has_known_cause(alarms.findings[OPEN].test)
            residual.advance(alarms.reference, sample, interval)
            residual.compare(alarms.reference, sample[0], sensor.resolution, faulty, sensitivity)
        clock = clocks[i] if abs(clocks[i]) < 1e15 else math.nan
        found.test, found.seq, found.clock = NOTHING, first + i, clock
        if math.isfinite(sample[0]):
            missing.note_value(detectors.missing)
            errors.excuse_other_pace(detectors.errors, sensor.count, interval)
            _follow_inputs(alarms, sample, wrap)
            value = min(max(sample[0], -LARGEST), LARGEST)
            judged = _examine(alarms, value, abs(results[i, ERROR]), wrap, sensitivity)
        else:
            errors.excuse_one(detectors.errors)
            missing.check(detectors.missing, sensitivity, found)
            judged = found.test != NOTHING
        if judged:
            incidents.advance(alarms)
    return alarms.progress[0].queued > 0


@compiled_inner
def _follow_inputs(alarms: Alarms, sample: Floats, wrap: float) -> None:
    """Excuse what an input's news may cause, and drop a reference that no longer applies."""
    count, plant = alarms.detectors[0].sensor.count, alarms.reference.residual[0]
    healthy = alarms.findings[OPEN].test != PLANT
    for i in range(len(alarms.inputs)):
        if inputs.is_new(alarms.inputs[i], sample[1 + i]):
            alarms.progress[0].muted_until = count + inputs.EFFECT
            if healthy and not alarms.reference.paths[i].modelled:
                plant.following = False
    if wrap or (healthy and count - plant.trusted_at > incidents.ACCEPT_PLANT):
        plant.following = False
    if not plant.following:
        plant.limit, plant.outside = 0.0, 0


@compiled_inner
def _examine(alarms: Alarms, value: float, error: float, wrap: float, sensitivity: float) -> bool:
    """False for a wild value, which only the next one can judge.

    The detectors run from the least to the most specific, and the last finding stands.
    """
    detectors, found = alarms.detectors[0], alarms.findings[LATEST]
    sensor, plant = detectors.sensor, alarms.reference.residual[0]
    wildness = wild.ORDINARY
    if detectors.new_value.varied and not wrap:
        wildness = wild.classify(detectors.wild, sensor, value)
    if wildness == wild.SUSPECT:
        errors.excuse_one(detectors.errors)
        return False
    before = sensor.last
    sensor.count += 1
    warm, open_test = sensor.count > WARM_UP, alarms.findings[OPEN].test
    note_move(sensor, value)
    if value == before:
        stuck.note_repeat(detectors.stuck, sensor, warm)
    else:
        stuck.start_run(detectors.stuck, sensor, before, not wrap, sensitivity)

    # 1. Is it unusual?
    if wildness == wild.AFTER_SPIKE:
        wild.check_spike(detectors.wild, sensor.count, found)
    if wildness != wild.REPEATED:
        errors.learn(detectors.errors, sensor.count, error, sensitivity)
        errors.check(detectors.errors, sensor, sensitivity, found)
        _check_level(alarms, value, wrap, sensitivity)
    if wildness in (wild.REPEATED, wild.EXCURSION):
        wild.note_lasting(detectors.wild, found)
    if value != before:
        new_value.check(detectors.new_value, sensor, before, found)
    if sensor.count < alarms.progress[0].muted_until or plant.miss < plant.limit:
        found.test = NOTHING

    # 2. Is the cause known?
    if not (wrap or len(alarms.inputs)) and sensor.count > ranges.REVIEW:
        mature = sensor.count > MATURE or alarms.hours[0].reviews >= time_of_day.DAYS
        on_off.check(detectors.on_off, sensor, mature, sensitivity, found)
    if open_test != STUCK:
        residual.check(plant, value, found)
    if warm and detectors.stuck.run > 1 and not sensor.of_increments:  # a steady rate is no fault
        stuck.check(detectors.stuck, sensor, plant, open_test == PLANT, found)
    if not warm:
        found.test = NOTHING
    if sensor.count % ranges.REVIEW == 0:
        _review(alarms, found.clock)
    return True


@compiled_inner
def _check_level(alarms: Alarms, value: float, wrap: float, sensitivity: float) -> None:
    detectors, found = alarms.detectors[0], alarms.findings[LATEST]
    sensor = detectors.sensor
    level.learn(detectors.level, sensor, value)
    if wrap:
        return
    if not len(alarms.inputs):  # with inputs, a level is what they make it
        chart.check(detectors.chart, sensor, sensitivity, found)
        if not math.isnan(found.clock):
            time_of_day.check(detectors.time_of_day, alarms.hours, sensor, sensitivity, found)
        level.check_gradual(detectors.level, sensor, sensitivity, found)
    if sensor.count < detectors.errors.surprised_until:
        level.check_sudden(detectors.level, sensor, sensitivity, found)


@compiled_inner
def _review(alarms: Alarms, clock: float) -> None:
    detectors = alarms.detectors[0]
    forgets = ranges.time_to_forget(detectors.forgetting, detectors.sensor.count, clock)
    for span in (
        detectors.sensor.values,
        detectors.level.short_mean,
        detectors.level.long_mean,
        detectors.errors.single,
        detectors.errors.short_mean,
        detectors.errors.long_mean,
        detectors.stuck.runs,
        detectors.stuck.moves,
        detectors.chart.peaks,
        detectors.on_off.off.lengths,
        detectors.on_off.on.lengths,
        detectors.missing.nulls.lengths,
    ):
        ranges.review(span, forgets)
    for seen in alarms.inputs:
        ranges.review(seen.values, forgets)
        ranges.review(seen.moves, forgets)
    if forgets:
        for span in alarms.hours:  # they are reviewed once a day
            ranges.forget(span)
