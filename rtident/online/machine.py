"""One stream as a state machine. The daemon, `replay` and `Stream` drive it through these calls.

Samples and answers go in, results, events and requests come out, and the state goes to and from
bytes. It knows nothing of MQTT, processes or clocks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtident.jit import Floats
from rtident.model.loop import Loop
from rtident.model.model import Model
from rtident.model.orders import MAX_INPUTS, Orders
from rtident.model.plant import Plant
from rtident.online import requests, results
from rtident.online.alarms import events as alarms
from rtident.online.clean.bursts import AMENDS, SINGLE
from rtident.online.clean.resample import Resampler
from rtident.online.clean.timeline import INTERVAL, NEW_PERIOD, OLD_PERIOD, TIME, Pace, Timeline
from rtident.online.clean.zone import local_times
from rtident.online.options import StreamOptions
from rtident.online.predictor import Predictor, Run
from rtident.online.requests import Requests
from rtident.online.results import Event, Results
from rtident.online.saved import envelope, tree
from rtident.online.state import UNKNOWN, SampleBatch
from rtident.online.work import Answer, Request

MOST_FILLED = 256  # samples of a gap that are played through; a model has forgotten by then
RESHAPE_AFTER = 3  # samples in a row with another number of inputs; one may be a slip


#: Answers a stream's requests in line, so that results repeat. Without one, ask `wants_work`.
Solve = Callable[[Request], Answer]


class Tuning(NamedTuple):
    """Where the order search and PARLS stand. It changes at most a few times in a phase."""

    orders: Orders
    phase: int
    lowest: float  # the range of λ
    highest: float
    forgetting: float  # the λ that won the last phase


@dataclass
class StreamMachine:
    """Its fields, and theirs, are the saved state. A driver sets `seq` and `longest_wait`."""

    predictor: Predictor
    held: Floats  # the sample that fills a gap: all NaN, unless silence means no change
    seq: int = 0  # of the next sample
    pace: Pace = field(default_factory=Pace)
    timeline: Timeline = field(default_factory=Timeline.start)
    requests: Requests = field(default_factory=Requests)
    #: The latest message of a burst. It is learned when the next report shows that it was the last.
    unsettled: SampleBatch | None = None
    other_inputs: tuple[int, int] = (0, 0)  # another number of them, and how often in a row it came
    silence: alarms.Incident | None = None  # until the next sample, it stands in for any other
    longest_wait: float = 0.0  # seconds between messages, which the daemon keeps here
    resampler: Resampler | None = None  # and this, for a stream of another's means
    _events: list[Event] = field(default_factory=list, init=False)

    @classmethod
    def start(cls, options: StreamOptions, inputs: int) -> "StreamMachine":
        return cls(Predictor.start(options, inputs), np.full(1 + 2 * inputs, np.nan))

    @classmethod
    def from_bytes(cls, saved: bytes) -> "StreamMachine":
        with envelope.opened(saved) as state:
            options = StreamOptions(**state["predictor"]["adaptation"]["options"])
            if (inputs := len(state["held"]) // 2) > MAX_INPUTS:
                raise ValueError(f"it has {inputs} inputs")
            self = tree.restore(state, _template(options, inputs))
            self.predictor.check_restored(inputs)
            self.predictor.configure(self.options)
            self.predictor.plant.add_advice()
        return self

    def to_bytes(self) -> bytes:
        return envelope.seal(tree.of(self))

    def configure(self, options: StreamOptions, pace: Pace) -> None:
        """Take other settings, and keep all that still applies under them."""
        self.pace = pace
        if options != self.options:
            before = self.incident
            self.predictor.configure(options)
            self._announce(before)

    def update(
        self,
        samples: Floats,
        times: Floats | None,
        arrivals: Floats | None = None,
        solve: Solve | None = None,
        setpoints: Floats | None = None,
    ) -> Results:
        """A sample is a row of y, the inputs and the next inputs, with NaN for the unknown.

        For one without a time, its arrival tells the time of day. Another number of inputs starts
        another model; `seq` and the timeline go on.
        """
        samples = np.ascontiguousarray(samples, np.float64)
        if self.silence:
            before, self.silence = self.incident, None
            self._announce(before)
        if samples.shape[1] != len(self.held):
            self._restart(samples.shape[1] // 2)
        if times is not None:
            times = np.ascontiguousarray(times, np.float64)
        if arrivals is not None:
            arrivals = np.ascontiguousarray(arrivals, np.float64)
        if setpoints is None:
            setpoints = UNKNOWN
        else:
            setpoints = np.ascontiguousarray(setpoints, np.float64)
            self.predictor.expect_setpoints(setpoints)
        placed = self.timeline.place(samples, times, arrivals, self.pace)
        if placed.jumps:
            self._events.append({"event": "clock", "seq": self.seq, "jumps": placed.jumps})
        table, seq = results.new_table(len(samples), self.options.horizon), self.seq
        clocks = local_times(placed.seconds[TIME], self.pace.timezone)
        batch = SampleBatch(samples, clocks, table, setpoints, placed.seconds[INTERVAL])
        if placed.plain and self.unsettled is None:
            self._learn(batch, 0, len(samples), solve)
            return Results(table, seq)
        verdicts, roles = placed.marks
        new_period = placed.seconds[NEW_PERIOD] > 0
        irregular = np.flatnonzero(verdicts | roles | new_period).tolist()
        for first, end in pairwise([0, *irregular, len(samples)]):
            if first < end and new_period[first]:
                self._change_period(*placed.seconds[[OLD_PERIOD, NEW_PERIOD], first].tolist())
            if first < end and self._handle_irregular(
                batch, first, verdicts[first], roles[first], solve
            ):
                first += 1
            if first < end:
                self._settle(solve)
                self._learn(batch, first, end, solve)
        return Results(table, seq, verdicts)

    def note_silence(self, seconds: float) -> None:
        """No message has come for so long. That is an incident, unless an urgent one is open."""
        before = self.incident
        if before is None or before.priority != "high":
            self.silence = alarms.silence(self.seq, seconds, self.longest_wait)
            self._announce(before)

    def input_counts(self, given: list[int]) -> list[int]:
        """How many inputs to pass for samples that bring so many. One with none just lacks them."""
        inputs, counts = self.inputs, []
        if set(given) == {inputs}:
            self.other_inputs = 0, 0
            return given
        for count in given:
            if count or not inputs:
                other, times = self.other_inputs
                self.other_inputs = count, times + 1 if other == count else 1
                inputs = count if self.other_inputs[1] >= RESHAPE_AFTER else inputs
            counts.append(inputs)
        return counts

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def wants_work(self) -> bool:
        return self.requests.wanted(self.predictor, rationed=False)

    def start_work(self) -> Request:
        return self.requests.start(self.predictor, self.seq - 1, rationed=False)

    def accept(self, answer: Answer) -> None:
        self._note(requests.accept(self.predictor, answer, self.period), self.seq - 1)

    def finish(self, solve: Solve) -> None:
        """No more samples will come, so the plant estimate takes in the last of them."""
        self._settle(solve)
        self.requests.look(self.predictor, last=True)
        self._work_in_line(solve)

    @property
    def options(self) -> StreamOptions:
        return self.predictor.adaptation.options

    @property
    def inputs(self) -> int:
        return len(self.held) // 2

    @property
    def period(self) -> float | None:
        """Seconds between samples."""
        return self.pace.period or self.timeline.period

    @property
    def circle(self) -> float:
        """A full turn, if the signal is taken for an angle; else 0."""
        return float(self.predictor.angle["circle"][0])

    @property
    def errors(self) -> tuple[float, float]:
        """The recent mean absolute error, and that of persistence."""
        error, persistence_error, *_ = self.predictor.monitor.accuracy.item()
        return error, persistence_error

    @property
    def incident(self) -> alarms.Incident | None:
        """The one for which an alarm is raised now."""
        if not self.options.alarms:
            return None
        return self.silence or alarms.open_incident(self.predictor.alarms)

    @property
    def lacks_values(self) -> bool:
        """Its samples have been without a value for unusually long."""
        return bool(self.predictor.alarms.detectors["missing"]["overdue"][0])

    @property
    def plant_revision(self) -> int:
        """While this and the period stay the same, so do `plant` and `loop`."""
        return self.predictor.plant.revision

    def model(self) -> Model:
        return self.predictor.model()

    def plant(self, names: Sequence[str] = ()) -> list[Plant]:
        return self.predictor.plant.plant(self.period, names)

    def loop(self) -> Loop | None:
        return self.predictor.plant.loop(self.period)

    def notes(self) -> list[str]:
        """What the last plant fit did to the samples."""
        return self.predictor.plant.notes

    def tuning(self) -> Tuning:
        adaptation = self.predictor.adaptation
        lambdas = adaptation.lambdas
        lowest, highest, winner = lambdas[0], lambdas[-1], lambdas[adaptation.winner]
        return Tuning(self.predictor.orders, adaptation.phase.number, lowest, highest, winner)

    def _announce(self, before: alarms.Incident | None) -> None:
        """For a change of the incident that no sample has caused."""
        if (now := self.incident) != before:
            self._events += [before.clear(self.seq)] if before else []
            self._events += [now.alarm(self.seq)] if now else []

    def _alarm_events(self, shift: int) -> list[Event]:
        """The detectors run even with alarms off, since the plant estimate heeds a stuck sensor."""
        events = alarms.take_events(self.predictor.alarms, shift)
        return events if self.options.alarms else []

    def _restart(self, inputs: int) -> None:
        self._events.append({"event": "inputs", "seq": self.seq, "from": self.inputs, "to": inputs})
        if incident := self.incident:
            self._events.append(incident.clear(self.seq))
        fresh = StreamMachine.start(self.options, inputs)
        self.predictor, self.held, self.requests = fresh.predictor, fresh.held, fresh.requests
        self.unsettled = None

    def _change_period(self, old: float, new: float) -> None:
        self._events.append({"event": "period", "seq": self.seq, "from": old, "to": new})
        self.predictor.change_period(new / old)

    def _handle_irregular(
        self, batch: SampleBatch, row: int, verdict: int, role: int, solve: Solve | None
    ) -> bool:
        """Refuse a sample, bridge the gap before it, or answer it as part of a burst.

        Says whether it is done with, and so is not to be learned now.
        """
        if verdict < 0:
            batch.results[row] = np.nan
            return True
        if role != AMENDS:
            self._settle(solve)
        if verdict > 0:
            self._fill_gap(int(verdict), batch.times[row], solve)
        if role != SINGLE:
            self._preview(
                SampleBatch._make(array[row : row + 1] for array in batch), role == AMENDS
            )
        return bool(role != SINGLE)

    def _preview(self, message: SampleBatch, amends: bool) -> None:
        """Answer a message of a burst. One that repeats the message before it has no new event."""
        value, before = message.samples[0, 0], self.unsettled
        self.predictor.preview(message)
        predictor = self.predictor
        if predictor.counting:
            stale, floor, ceiling = value == predictor.counter["reading"][0], value, np.inf
        else:
            stale = value == predictor.monitor.accuracy["last"][0]
            floor, ceiling = predictor.limits.in_force
        results.allow_for_repeats(message.results[0], value, stale, floor, ceiling)
        if not (amends and before and value == before.samples[0, 0]):
            self._events += results.flagged(self.seq, message.samples, message.results)
        self.unsettled = SampleBatch._make(array.copy() for array in message)
        self.seq += 1

    def _settle(self, solve: Solve | None) -> None:
        """Learn the last message of a burst, which has had its record already."""
        if self.unsettled is not None:
            table = results.new_table(1, self.options.horizon)
            message, self.unsettled = self.unsettled, None
            known = len(self._events)
            self.seq -= 1
            self._learn(message._replace(results=table), 0, 1, solve)
            self._events[known:] = [e for e in self._events[known:] if e["event"] != "anomaly"]

    def _fill_gap(self, missing: int, until: float, solve: Solve | None) -> None:
        if not self.pace.hold:
            self._events.append({"event": "gap", "seq": self.seq, "missing": missing})
        rows = min(missing, MOST_FILLED)
        self.predictor.season.skip(missing - rows)
        times = until - (self.period or 0.0) * np.arange(rows, 0, -1)
        table, done = results.new_table(rows, self.options.horizon), 0
        # The sample after the gap has the whole interval.
        intervals = UNKNOWN if self.pace.period else np.zeros(rows)
        batch = SampleBatch(np.tile(self.held, (rows, 1)), times, table, UNKNOWN, intervals)
        while done < rows:
            self.predictor.alarms.detectors["missing"]["in_gap"] = True
            done, _, events = self._advance(batch, done, rows, solve)
            self.predictor.alarms.detectors["missing"]["in_gap"] = False
            events += self._alarm_events(self.seq - done)
            self._note(events, self.seq)
            self._work_in_line(solve)

    def _learn(self, batch: SampleBatch, first: int, end: int, solve: Solve | None) -> None:
        while first < end:
            done, news, events = self._advance(batch, first, end, solve)
            if news:
                rows = slice(first, done)
                found = results.flagged(self.seq, batch.samples[rows], batch.results[rows])
                found += self._alarm_events(self.seq - first)
                self._events += sorted(found, key=lambda event: event["seq"])
            self.seq, first = self.seq + done - first, done
            if events:
                self._note(events, self.seq - 1)
            self._work_in_line(solve)
        if self.pace.hold and end:
            self.held[: 1 + self.inputs] = batch.samples[end - 1, : 1 + self.inputs]

    def _advance(self, batch: SampleBatch, first: int, end: int, solve: Solve | None) -> Run:
        due = first + self.requests.rows_until_due(self.predictor, solve is not None)
        run = self.predictor.run(batch, first, min(end, due))
        if run[0] == due:
            self.requests.look(self.predictor)
        return run

    def _work_in_line(self, solve: Solve | None) -> None:
        if solve and self.requests.wanted(self.predictor, rationed=True):
            self.accept(solve(self.requests.start(self.predictor, self.seq - 1, True)))

    def _note(self, events: list[Event], seq: int) -> None:
        self._events += [{**event, "seq": seq} for event in events]


@lru_cache(maxsize=16)
def _template(options: StreamOptions, inputs: int) -> StreamMachine:
    """Supplies whatever a saved state lacks."""
    return StreamMachine.start(options, inputs)
