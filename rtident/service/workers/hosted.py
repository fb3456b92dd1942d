"""A stream as a worker holds it: decoded messages in, encoded records out."""

import math
import struct
from collections import Counter, deque
from collections.abc import Iterator
from itertools import groupby, islice
from operator import attrgetter, itemgetter

import msgspec
import numpy as np

from rtident.jit import Floats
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
from rtident.service.workers.messages import Incident, Profile, Shape, Taken

STEPS_IN_A_MESSAGE = 500_000  # about 45 MB; with a long horizon, MQTT's limit could be passed
TRAIL, PHASES = 120, 24  # how many records and phases the live page can draw
_POINT = struct.Struct("6d")
_VALUE, _INPUTS, _TIME, _SETPOINT, _IS_BATCH = map(attrgetter, ("y", "u", "t", "sp", "batch"))
_encode = msgspec.json.Encoder().encode


class Hosted:
    def __init__(
        self, name: str, machine: StreamMachine, serial: int = 0, seen: float = 0.0
    ) -> None:
        self.name, self.machine, self.serial, self.seen = name, machine, serial, seen
        self.restored = serial  # batches up to this one are in the state already
        self._profile: Profile | None = None
        self._shown: Tuning | None = None  # as the daemon last heard of it
        self._trail = bytearray()
        self._horizon: tuple[Forecast, ...] = ()  # of the last record
        self._phases: deque[tuple[int, float, float, float]] = deque(maxlen=PHASES)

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

    def take(self, readings: list[Reading], arrivals: list[float]) -> Taken:
        taken = Taken([], 0)
        if self.machine.resampler:
            readings, arrivals = [Reading(self.name, self._means(readings, arrivals))], [math.nan]
        samples = readings[0].samples
        if len(readings) > 1:
            samples = [sample for reading in readings for sample in reading.samples]
        if len(samples) > len(readings):  # a batch's arrival says nothing of its earlier samples
            sizes = [len(reading.samples) for reading in readings]
            arrivals = [
                t if size == 1 else math.nan
                for t, size in zip(arrivals, sizes, strict=True)
                for _ in range(size)
            ]
        records: list[Record] = []
        kept: list[bool] = []
        for inputs, run in self._runs(samples) if samples else ():
            times = list(map(_TIME, run))
            results = self.machine.update(
                _table(run, inputs),
                _column(times),
                np.array(arrivals[len(kept) : len(kept) + len(run)]),
                None,
                _column(list(map(_SETPOINT, run))) if inputs else None,
            )
            records += results.records(times, map(_VALUE, run))
            if results.verdicts is None:
                kept += [True] * len(run)
            else:
                kept += results.accepted.tolist()
                taken.refused = results.refusals + Counter(taken.refused)
        if any(map(_IS_BATCH, readings)):
            taken.payloads = list(self._group(records, readings, kept))
        else:
            taken.payloads = list(map(_encode, records))
        self._report(taken, records)
        return taken

    def _means(self, readings: list[Reading], arrivals: list[float]) -> list[Sample]:
        """A sample for each span that these readings complete."""
        resampler, pace = self.machine.resampler, self.machine.pace
        assert resampler and pace.period
        timed = [(s, at) for r, at in zip(readings, arrivals, strict=True) for s in r.samples]
        inputs = max(len(sample.u) for sample, _ in timed)
        rows = [(s.y, s.sp, *s.u, *[None] * (inputs - len(s.u))) for s, _ in timed]
        t = np.array([at if sample.t is None else sample.t for sample, at in timed])
        means = []
        for start, row in resampler.take(t, np.array(rows, float), pace.period, pace.timezone):
            y, setpoint, *u = known(row)
            means.append(Sample(y, tuple(u), start, (), setpoint))
        return means

    def _group(
        self, records: list[Record], readings: list[Reading], kept: list[bool]
    ) -> Iterator[bytes]:
        """An array for each batch. `kept` says which of the readings' samples have a record."""
        most = STEPS_IN_A_MESSAGE // self.machine.options.horizon
        answers, verdicts = iter(records), iter(kept)
        for reading in readings:
            own = list(islice(answers, sum(islice(verdicts, len(reading.samples)))))
            if reading.batch:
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
        points = list(_POINT.iter_unpack(self._trail))
        names = "seq", "y", "prediction", "lower", "upper", "anomaly"
        trail = {name: known([p[i] for p in points]) for i, name in enumerate(names)}
        keys = "phase", "low", "high", "forgetting"
        phases = [dict(zip(keys, phase, strict=True)) for phase in self._phases]
        laws = {loop.input: loop.controller} if loop else {}
        responses = [
            {
                "sentence": each.sentence(output),
                "step": each.step_response(),
                "setpoint_step": setpoint_steps(each, laws.get(index)),
            }
            for index, each in enumerate(plants)
        ]
        drawn = {"trail": trail, "horizon": self._horizon, "wrap": machine.circle or None}
        return _encode({"model": model, **drawn, "phases": phases, "responses": responses})

    def request(self) -> bytes | None:
        request = self.machine.start_work()
        return packing.write(tree.of(request)) if request.search or request.plant else None

    def accept(self, answer: bytes) -> Taken:
        self.machine.accept(tree.restore(packing.read(answer), Answer()))
        taken, self._shown = Taken([], 0), None
        self._report(taken, [])
        plants = self._plant()[1]
        for event in taken.events:
            if event["event"] == "plant":
                event["from"]["name"] = event["to"]["name"] = plants[event["input"]].name
        return taken

    def note_silence(self, seq: int, seconds: float) -> Taken:
        if seq == self.machine.seq:
            self.machine.note_silence(seconds)
        return Taken(
            [],
            self.machine.seq,
            events=self.machine.take_events(),
            incident=self._incident(),
            lacks_values=self.machine.lacks_values,
        )

    def recall(self) -> Taken:
        machine = self.machine
        return Taken(
            [],
            machine.seq,
            shape=self._shape(machine.tuning()),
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

    def _incident(self) -> Incident | None:
        incident = self.machine.incident
        return None if incident is None else Incident(*incident)

    def _runs(self, samples: list[Sample]) -> list[tuple[int, list[Sample]]]:
        """Cut where the number of inputs changes for good."""
        counts = self.machine.input_counts(list(map(len, map(_INPUTS, samples))))
        if len(set(counts)) == 1:
            return [(counts[0], samples)]
        runs = groupby(zip(counts, samples, strict=True), itemgetter(0))
        return [(inputs, [sample for _, sample in run]) for inputs, run in runs]

    def _report(self, taken: Taken, records: list[Record]) -> None:
        machine = self.machine
        taken.seq, taken.events = machine.seq, machine.take_events()
        taken.error, taken.persistence_error = machine.errors
        taken.wants_work, taken.incident = machine.wants_work(), self._incident()
        taken.lacks_values = machine.lacks_values
        if records:
            last = records[-1]
            taken.y, taken.prediction, taken.ready = last.y, last.prediction, last.ready
            self._horizon = last.horizon
        if any(event["event"] in ("inputs", "restart") for event in taken.events):
            self._shown = None  # the tuning may look the same, but the plant is another
        if (tuning := machine.tuning()) != self._shown:
            self._shown, taken.shape = tuning, self._shape(tuning)
        for r in records[-TRAIL:]:
            if r.prediction is not None:
                y = math.nan if r.y is None else r.y
                self._trail += _POINT.pack(r.seq, y, r.prediction, r.lower, r.upper, r.anomaly)
        del self._trail[: -TRAIL * _POINT.size]

    def _shape(self, tuning: Tuning) -> Shape:
        orders, phase, lowest, highest, forgetting = tuning
        if not self._phases or self._phases[-1][0] != phase:
            self._phases.append((phase, lowest, highest, forgetting))
        delays = [delay for taps, delay in zip(orders.nb, orders.nk, strict=True) if taps]
        counts = orders.na, sum(orders.nb), min(delays, default=0), orders.nc
        plant = [each.to_dict() | {"a": None, "b": None} for each in self._plant()[1]]
        loop = self.machine.loop()
        findings = plant, loop.to_dict() if loop else None
        return Shape(str(orders), *counts, forgetting, lowest, highest, phase, *findings)


def _column(values: list[float | None]) -> Floats | None:
    """None if no sample has a value."""
    return np.array(values, float) if values.count(None) < len(values) else None


def _table(samples: list[Sample], inputs: int) -> Floats:
    """Rows of y, the inputs and the next inputs. Surplus inputs are cut off, and None is NaN."""
    if not inputs:
        return np.array(list(map(_VALUE, samples)), float).reshape(-1, 1)
    if len(samples) > 8 and all(len(s.u) == inputs and not s.u_next for s in samples):  # quicker
        table = np.full((len(samples), 1 + 2 * inputs), np.nan)
        table[:, 0] = [s.y for s in samples]
        flat = np.array([value for s in samples for value in s.u], float)
        table[:, 1 : 1 + inputs] = flat.reshape(-1, inputs)
        return table
    blank = (None,) * inputs
    rows = [(s.y, *(s.u + blank)[:inputs], *(s.u_next + blank)[:inputs]) for s in samples]
    return np.array(rows, float)
