"""All that the alarms remember of a stream: each detector's own state, and the open incident."""

from typing import NamedTuple

from rtident.online.alarms.chart import Chart
from rtident.online.alarms.errors import Errors
from rtident.online.alarms.finding import NOTHING, Finding
from rtident.online.alarms.inputs import EFFECT, InputRanges
from rtident.online.alarms.level import Level
from rtident.online.alarms.missing import Missing
from rtident.online.alarms.new_value import NewValue
from rtident.online.alarms.on_off import OnOff
from rtident.online.alarms.ranges import Forgetting, Range, raise_record
from rtident.online.alarms.residual import Reference
from rtident.online.alarms.sensor import Sensor
from rtident.online.alarms.stuck import Stuck
from rtident.online.alarms.time_of_day import TimeOfDay
from rtident.online.alarms.wild import Wild
from rtident.online.structs import Struct, Structs, attributes

# The rows of `Alarms.findings`: the open incident, the finding that may become the next one, that
# of the latest value, and from QUEUE on the events that have yet to be taken.
OPEN, WAITING, LATEST, QUEUE = range(4)
QUEUED = 12  # each kind of incident takes so long to come again that a block has fewer


class Detectors(Struct):
    sensor: Sensor
    forgetting: Forgetting
    level: Level
    errors: Errors
    time_of_day: TimeOfDay
    stuck: Stuck
    chart: Chart
    new_value: NewValue
    on_off: OnOff
    wild: Wild
    missing: Missing


class Progress(Struct):
    """Of the incidents. All is counted in values."""

    queued: int
    opened_at: int
    calm: float  # for how long the open incident has not shown
    shown: int  # and for how long it has, in all
    waited: int  # since the waiting finding came
    muted_until: int  # only a known cause is reported before then


class Alarms(NamedTuple):
    detectors: Structs[Detectors]  # one
    hours: Structs[Range]  # the values in each hour of the day
    inputs: Structs[InputRanges]
    reference: Reference
    progress: Structs[Progress]  # one
    findings: Structs[Finding]

    @classmethod
    def start(cls, inputs: int) -> "Alarms":
        return cls(
            Detectors.new(),
            Range.new(24),
            InputRanges.new(inputs),
            Reference.start(inputs),
            Progress.new(),
            Finding.new(QUEUE + QUEUED),
        )

    def change_period(self, ratio: float) -> None:
        """Samples are now `ratio` times as far apart, so some records will fall with no fault.

        Errors and moves have another size, which is learned in silence. Runs and spells have more
        samples at a faster rate.
        """
        detectors = attributes(self.detectors)[0]
        self.progress["muted_until"][0] = detectors.sensor.count + EFFECT
        load = detectors.on_off
        for span in (detectors.stuck.runs, load.on.lengths, load.off.lengths):
            raise_record(span, max(1.0, 1 / ratio))

    def restarted(self, of_increments: bool) -> "Alarms":
        """For another signal. Events that wait are kept, and an open incident is cleared."""
        fresh, queued = Alarms.start(len(self.inputs)), int(self.progress["queued"][0])
        fresh.detectors["sensor"]["of_increments"] = of_increments
        for row in range(QUEUE, QUEUE + queued):
            fresh.findings[row] = self.findings[row]
        if self.findings["test"][OPEN] != NOTHING:
            row = QUEUE + min(queued, QUEUED - 1)
            fresh.findings[row] = self.findings[OPEN]
            fresh.findings["raised"][row] = False
            fresh.findings["seq"][row] = self.findings["seq"][LATEST]
            queued = row - QUEUE + 1
        fresh.progress["queued"][0] = queued
        return fresh
