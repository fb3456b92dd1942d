"""A stream as a worker holds it: packed samples in, encoded records out."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, islice
from operator import attrgetter

import msgspec
import numpy as np

from rtident.model.loop import setpoint_steps
from rtident.model.plant import Plant, modes
from rtident.online.clean.resample import Resampler
from rtident.online.clean.timeline import Pace
from rtident.online.machine import StreamMachine, Tuning
from rtident.online.record import Forecast, Record
from rtident.online.results import known
from rtident.online.saved import packing, tree
from rtident.online.work import Answer
from rtident.payloads.sample import Reading, Sample
from rtident.service.log.columns import pack
from rtident.service.log.entries import PackedSamples
from rtident.service.workers.messages import (
    BankSummary,
    OpenIncident,
    PlantSummary,
    Profile,
    Report,
)
from rtident.service.workers.trail import Trail
from rtident.service.workers.unpack import Columns, unpack

STEPS_IN_A_MESSAGE = 500_000  # about 45 MB; with a long horizon, MQTT's limit could be passed
_LAYOUT, _IS_BATCH = attrgetter("inputs", "optional_columns"), attrgetter("batch")
_encode = msgspec.json.Encoder().encode


class Hosted:
    def __init__(self, name: str, machine: StreamMachine) -> None:
        self.name, self.machine = name, machine
        self._profile: Profile | None = None
        # What the daemon was last told: the tuning, and the plant's revision and sample period.
        self._told_tuning: Tuning | None = None
        self._told_plant: tuple[int, float | None] | None = None
        self._trail = Trail()
        self._horizon: tuple[Forecast, ...] = ()  # of the last record

    def conform(self, profile: Profile) -> None:
        """Bring a new or restored stream in line with the present settings."""
        if profile is self._profile:
            return
        self._profile = profile
        pace, rule = Pace(profile.period, profile.hold, profile.timezone), profile.rule
        if rule and rule.is_resampled(self.name):
            pace = Pace(rule.resample, False, profile.timezone)
            self.machine.resampler = self.machine.resampler or Resampler()
        self.machine.configure(profile.options, pace)

    def take(self, messages: list[PackedSamples]) -> Report:
        if self.machine.resampler:
            messages = self._means(messages)
        report = Report([], 0)
        records: list[Record] = []
        accepted: list[bool] = []  # for each sample, whether it has a record
        for _, group in groupby(messages, _LAYOUT):
            for columns in self._with_own_inputs(unpack(list(group))):
                signals, times = columns.signals, columns.times
                setpoints = columns.setpoints if signals.shape[1] > 1 else None
                results = self.machine.update(signals, times, columns.arrivals, None, setpoints)
                y, stamps = signals[:, 0], [None] * len(signals) if times is None else known(times)
                records += results.records(stamps, known(y))
                self._trail.add_records(y, results)
                if results.verdicts is None:
                    accepted += [True] * len(signals)
                else:
                    accepted += results.accepted.tolist()
                    report.refused = results.refusals + Counter(report.refused)
        if any(map(_IS_BATCH, messages)):
            report.payloads = list(self._group(records, messages, accepted))
        else:
            report.payloads = list(map(_encode, records))
        self._complete(report, records)
        return report

    def _with_own_inputs(self, columns: Columns) -> list[Columns]:
        """With as many inputs as the stream has, and cut where that number changes for good."""
        counts = self.machine.input_counts(columns.input_counts)
        if counts.count(columns.signals.shape[1] // 2) == len(counts):
            return [columns]
        parts, first = [], 0
        for inputs, run in groupby(counts):
            end = first + len(list(run))
            parts.append(columns.rows(first, end, inputs))
            first = end
        return parts

    def _means(self, messages: list[PackedSamples]) -> list[PackedSamples]:
        """A sample for each span that these messages complete."""
        resampler, pace = self.machine.resampler, self.machine.pace
        assert resampler and pace.period
        means = []
        for _, group in groupby(messages, _LAYOUT):
            columns = unpack(list(group), all_arrivals=True)
            signals, t = columns.signals, columns.arrivals
            if columns.times is not None:
                t = np.where(np.isnan(columns.times), t, columns.times)
            setpoints = np.full(len(t), np.nan) if columns.setpoints is None else columns.setpoints
            rows = np.column_stack(
                [signals[:, 0], setpoints, signals[:, 1 : 1 + signals.shape[1] // 2]]
            )
            for start, row in resampler.take(t, rows, pace.period, pace.timezone):
                y, setpoint, *u = known(row)
                means.append(Sample(y, tuple(u), start, (), setpoint))
        return [pack(Reading(self.name, means), math.nan)] if means else []

    def _group(
        self, records: list[Record], messages: list[PackedSamples], accepted: list[bool]
    ) -> Iterator[bytes]:
        """An array for each batch, and a single record for each other sample."""
        most = STEPS_IN_A_MESSAGE // self.machine.options.horizon
        answers, verdicts = iter(records), iter(accepted)
        for message in messages:
            own = list(islice(answers, sum(islice(verdicts, message.count))))
            if message.batch:
                yield from (_encode(own[i : i + most]) for i in range(0, len(own), most))
            else:
                yield from map(_encode, own)

    def describe(self, detail: bool) -> bytes:
        machine, tuning = self.machine, self.machine.tuning()
        predictor, (output, plants) = machine.model(), self._plant()
        loop = machine.loop()
        model = predictor.to_dict() | {
            "orders": str(tuning.orders),
            "lambda_range": [tuning.lowest, tuning.highest],
            "phase": tuning.phase,
            "period": machine.period,
            "seq": machine.seq - 1,
            "plant": [each.to_dict() for each in plants],
            "loop": loop and loop.to_dict(),
            "modes": modes(predictor.poles, machine.period),
            "incident": self._incident(),
            "notes": machine.notes(),
        }
        if not detail:
            return _encode(model)
        laws = {loop.input: loop.controller} if loop else {}
        responses = [
            {
                "sentence": each.sentence(output),
                "step": each.step_response(),
                "setpoint_step": setpoint_steps(each, laws.get(index)),
            }
            for index, each in enumerate(plants)
        ]
        return _encode(
            {
                "model": model,
                "trail": self._trail.records(machine.seq),
                "horizon": self._horizon,
                "wrap": machine.circle or None,
                "phases": self._trail.phases(),
                "responses": responses,
            }
        )

    def request(self) -> bytes | None:
        request = self.machine.start_work()
        return packing.write(tree.of(request)) if request.search or request.plant else None

    def accept(self, answer: bytes) -> Report:
        self.machine.accept(tree.restore(packing.read(answer), Answer()))
        report = Report([], 0)
        self._told_tuning = None  # so that the model is published again
        self._complete(report, [])
        plants = self._plant()[1]
        for event in report.events:
            if event["event"] == "plant":
                event["from"]["name"] = event["to"]["name"] = plants[event["input"]].name
        return report

    def note_silence(self, seq: int, seconds: float) -> Report:
        if seq == self.machine.seq:
            self.machine.note_silence(seconds)
        return Report(
            [],
            self.machine.seq,
            events=self.machine.take_events(),
            incident=self._incident(),
            lacks_values=self.machine.lacks_values,
        )

    def recall(self) -> Report:
        """What the daemon shows of a stream that has just been loaded."""
        machine = self.machine
        return Report(
            [],
            machine.seq,
            plant=self._plant_summary(),
            incident=self._incident(),
            lacks_values=machine.lacks_values,
            longest_wait=machine.longest_wait,
        )

    def _plant(self) -> tuple[str, list[Plant]]:
        """The output's name, and each input's estimate under that input's name."""
        rule = self._profile and self._profile.rule
        output, names = rule.signal_names(self.name, self.machine.inputs) if rule else (None, [])
        inputs = [name or f"u{i + 1}" for i, name in enumerate(names)]
        return output or "y", self.machine.plant(inputs)

    def _incident(self) -> OpenIncident | None:
        incident = self.machine.incident
        return None if incident is None else OpenIncident(*incident)

    def _complete(self, report: Report, records: list[Record]) -> None:
        machine = self.machine
        report.seq, report.events = machine.seq, machine.take_events()
        report.error, report.persistence_error = machine.errors
        report.wants_work, report.incident = machine.wants_work(), self._incident()
        report.lacks_values = machine.lacks_values
        if records:
            last = records[-1]
            report.y, report.prediction, report.ready = last.y, last.prediction, last.ready
            self._horizon = last.horizon
        if any(event["event"] in ("inputs", "restart") for event in report.events):
            self._told_tuning = self._told_plant = None  # they may look the same, but are new
        if (tuning := machine.tuning()) != self._told_tuning:
            self._told_tuning, report.bank = tuning, _bank_summary(tuning)
            self._trail.add_phase(tuning)
            if (plant := (machine.plant_revision, machine.period)) != self._told_plant:
                self._told_plant, report.plant = plant, self._plant_summary()

    def _plant_summary(self) -> PlantSummary:
        estimates = [each.to_dict() | {"a": None, "b": None} for each in self._plant()[1]]
        loop = self.machine.loop()
        return PlantSummary(estimates, loop.to_dict() if loop else None)


def _bank_summary(tuning: Tuning) -> BankSummary:
    orders, phase, lowest, highest, forgetting = tuning
    delays = [delay for taps, delay in zip(orders.nb, orders.nk, strict=True) if taps]
    counts = orders.na, sum(orders.nb), min(delays, default=0), orders.nc
    return BankSummary(str(orders), *counts, forgetting, lowest, highest, phase)
