"""Runs the engine, and stops it at fixed counts of rows to adapt the bank or to review the past."""

import threading
from dataclasses import dataclass, field, replace

import numpy as np

from rtident.jit import Floats, Table
from rtident.model.model import Model
from rtident.model.orders import Orders
from rtident.online import engine, results
from rtident.online.adapt.adaptation import Adaptation
from rtident.online.adapt.season import Season
from rtident.online.adapt.trial import DETECTED
from rtident.online.alarms.reference import follow
from rtident.online.alarms.state import Alarms
from rtident.online.clean import review
from rtident.online.clean.angle import new_angle
from rtident.online.clean.cleaner import Cleaner
from rtident.online.clean.counter import Counter
from rtident.online.clean.history import BLOCK, BRIDGED, SPARE, History
from rtident.online.clean.limits import Limits
from rtident.online.ensemble.direct import Direct
from rtident.online.ensemble.experts import STEADY
from rtident.online.ensemble.horizon import Horizon
from rtident.online.ensemble.prediction import BLEND, new_prediction
from rtident.online.monitor.monitor import Monitor
from rtident.online.options import StreamOptions
from rtident.online.plant.estimator import PlantEstimator
from rtident.online.results import Event
from rtident.online.rls.regressors import model_of
from rtident.online.state import SampleBatch, State, Workspace, copied, workspace
from rtident.online.structs import Structs, attributes

RERUN = 128  # rows from which the models start again, when a counter is found or lost
#: Where it stopped; whether the results or the alarms hold events; the last sample's other events.
Run = tuple[int, bool, list[Event]]


@dataclass
class Predictor:
    """Its results depend on the samples and on the answers that it gets, never on batching."""

    history: History
    cleaner: Cleaner
    limits: Limits
    adaptation: Adaptation
    horizon: Horizon
    plant: PlantEstimator
    alarms: Alarms
    angle: Table = field(default_factory=new_angle)
    counter: Structs[Counter] = field(default_factory=Counter.new)
    season: Season = field(default_factory=Season)
    #: Of the next sample by the seasonal profiles. It has no steps until a cycle has repeated.
    correction: Direct = field(default_factory=lambda: Direct.start((), 0))
    prediction: Table = field(default_factory=new_prediction)
    monitor: Monitor = field(default_factory=Monitor.start)
    #: The engine's arguments, for the thread that last ran it. None once an array is replaced.
    _arguments: tuple[int, State, Workspace] | None = field(default=None, init=False)

    @classmethod
    def start(cls, options: StreamOptions, inputs: int) -> "Predictor":
        history = History.empty(inputs, options.window)
        self = cls(
            history,
            Cleaner.start(inputs),
            Limits.start(inputs),
            Adaptation.start(options, history),
            Horizon.start(options.horizon, 0),
            PlantEstimator.new(inputs),
            Alarms.start(inputs),
        )
        self.configure(options)
        return self

    @property
    def options(self) -> StreamOptions:
        return self.adaptation.options

    def run(self, batch: SampleBatch, first: int, end: int) -> Run:
        """Run samples from `first` on, up to `end` or the next stop."""
        if self._arguments is None or self._arguments[0] != threading.get_ident():
            state = self._state()
            self._arguments = threading.get_ident(), state, workspace(state)
        _, state, work = self._arguments
        now, stop = self.history.now, self.adaptation.next_stop
        due = first + (min(stop, review.START) if now < review.START else stop) - now
        done, news, must_act = engine.advance(state, batch, work, first, min(end, due))
        if not (must_act or done == due):
            return done, news, []
        return done, True, self._intervene(batch.results[done - 1])

    def preview(self, batch: SampleBatch) -> None:
        """Give the results that one sample would have, and learn nothing."""
        state = copied(self._state())
        engine.advance(state, batch, workspace(state), 0, 1)

    def offer(self, orders: Orders) -> None:
        self.adaptation.offer(self.history, orders)
        self._rewire()

    def expect_setpoints(self, setpoints: Floats) -> None:
        """Make room for them in the plant's history, when the first one comes."""
        if self.plant.memories and not self.plant.has_setpoint and np.isfinite(setpoints).any():
            self.plant.keep_setpoint()
            self._rewire()

    def follow_plant(self) -> None:
        """Let the bank and the alarms use what the plant estimate has found."""
        plant = self.plant
        self.adaptation.follow_plant(self.history, plant.plant(plant.recent_period()))
        since = plant.count - self.options.window
        self.alarms = follow(
            self.alarms, plant.plant(), lambda: plant.signals_since(since).T, plant.sampling
        )
        self._rewire()

    def change_period(self, ratio: float) -> None:
        """Samples are now `ratio` times as far apart. To the bank, that is another plant."""
        self.alarms.change_period(ratio)
        self.monitor.drift["found"] = 1

    def check_restored(self, inputs: int) -> None:
        """`configure` may run new filters over the history, and the kernels check no bounds."""
        ring, responses = self.options.window + SPARE, self.adaptation.responses
        shapes = [array.shape for array in self.history]
        if shapes != [(ring, 1 + inputs), (ring,), (1,)] or self.history.now < 0:
            raise ValueError("the history does not fit the window")
        lags = [self.season.lag, *(each.delay for each in responses)]
        if not all(0 <= lag < ring for lag in lags):
            raise ValueError("a lag reaches beyond the window")
        if not all(1 <= each.column <= inputs for each in responses):
            raise ValueError("a response is to an input that is not there")

    def configure(self, options: StreamOptions) -> None:
        """Also gives a stream that an earlier release saved the experts that are new."""
        old = self.options
        if options.window != old.window:
            self.history = self.history.resized(options.window)
            self.season.lag, self.season.next_check = 0, self.history.now
        if options.horizon != old.horizon:
            self.horizon = self.horizon.resized(options.horizon, len(self.season.profiles.cycles))
        if options != old:
            self.adaptation.reconfigure(self.history, options)
        low, high = options.range or (None, None)
        if options.wrap:
            self.limits.fix(None, None)
        else:  # a counter's floor is that of its increments
            self.limits.fix(0.0 if self.counting else low, high)
        inferred = not (options.wrap or options.range)
        if not inferred or not self.angle["inferred"][0]:
            self.angle["circle"], self.angle["inferred"] = options.wrap or 0.0, inferred
        if options.wrap and low is not None:
            self.angle["low"] = low
        self.adaptation.match_table(self.history, self.season.lag)
        self._rewire()

    def model(self) -> Model:
        adaptation = self.adaptation
        theta, forgetting = adaptation.bank.estimate(DETECTED, adaptation.winner)
        origins = np.nan_to_num(self.cleaner.signals["origin"])
        model = model_of(adaptation.orders, theta, origins, forgetting)
        return replace(model, orders=self.orders) if self.counting else model

    @property
    def orders(self) -> Orders:
        """Those of the readings, which for a counter have one more difference."""
        orders = self.adaptation.orders
        return replace(orders, differences=orders.differences + 1) if self.counting else orders

    def _state(self) -> State:
        bank = self.adaptation.bank
        return State(
            self.angle, self.counter, self.cleaner, self.history, bank.groups, bank.scores,
            self.monitor, self.plant.history, self.season.profiles, self.limits, self.correction,
            self.prediction, self.horizon, self.alarms, self.options.alarm_sensitivity,
        )  # fmt: skip

    def _intervene(self, latest: Floats) -> list[Event]:
        """Do whatever is due after the sample whose results are `latest`."""
        history, adaptation, events = self.history, self.adaptation, []
        now, phase, phase_end = history.now, adaptation.phase, adaptation.phase_end
        if now % BLOCK == 0 and self.monitor.drift["found"][0]:
            self.monitor.drift["found"] = 0
            adaptation.react_to_drift(history)
        elif now == adaptation.next_stop and (event := adaptation.step(history, self.rest())):
            events.append(event)
        if now == review.START or (
            adaptation.phase is not phase and self.season.is_due(now, len(self.correction.groups))
        ):
            self._review_season()
        self._rewire()

        again = review.without_early_spikes(self.cleaner, history) if now == review.START else None
        if again is None and now == phase_end:
            last, usual = self.monitor.accuracy["last"][0], self.monitor.interval["slow"][0]
            if (again := review.after_garbage(self.cleaner, history, last, usual)) is not None:
                events.append({"event": "restart"})
        if again is not None:
            prediction = self._start_again(again)
            if not self.counting:  # a counter's would be that of its increment
                latest[results.PREDICTION :] = prediction
        if self.counter["switch_due"][0]:
            self._switch_counting()
        return events

    @property
    def counting(self) -> bool:
        """Whether the signal is taken for a counter, so that the models see its increments."""
        return bool(self.counter["counting"][0])

    def _switch_counting(self) -> None:
        """Start again on the increments of the latest rows, or on the readings that they give."""
        counter = attributes(self.counter)[0]
        rows, marks = self.history.recent(RERUN)
        values = np.where(marks == BRIDGED, np.nan, rows[:, 0])
        if counter.counting:
            rises = np.nancumsum(values + self.cleaner.signals["origin"][0])
            values = counter.reading + rises - rises[-1]
        else:
            values = np.diff(values, prepend=np.nan)
            values[values < 0] = np.nan
        counter.counting, counter.switch_due, angle = not counter.counting, False, self.angle
        self._start_again(values[:, None])
        self.angle = angle  # a shaft that turns one way counts too, until its leaps give it away
        counter.predicted = np.fmax(self.prediction["published"][0], 0.0)
        self.alarms = self.alarms.restarted(of_increments=counter.counting)

    def rest(self) -> int:
        """For about how many rows the inputs have been at rest; 0 if none has ever moved."""
        moved_at = max(self.plant.schedule.moved_at, default=0)
        return self.plant.schedule.looked_at - moved_at if moved_at else 0

    def _review_season(self) -> None:
        season, lag = self.season, self.season.lag
        changed = season.review(self.history, self.options.season)
        cycles, repeated = len(season.profiles.cycles), season.profiles.clock["repeated"][0]
        # What was learned without a profile would hold the regressions back for days.
        if changed or repeated != len(self.correction.groups):
            self.horizon = self.horizon.resized(self.options.horizon, cycles)
            self.correction = Direct.start((1,) if repeated else (), cycles)
        if season.lag != lag:
            self.adaptation.match_table(self.history, season.lag)

    def _start_again(self, samples: Floats) -> Floats:
        """With `samples` as the only ones so far. Gives the new prediction's columns."""
        now, fresh = self.history.now, Predictor.start(self.options, self.history.inputs)
        if self.counting:
            fresh.limits.fix(0.0, None)
        old, new = self.adaptation, fresh.adaptation
        fresh.history.written[0] = first = now - len(samples)
        new.phase_end, fresh.season.next_check = old.phase_end, now
        new.schedule = replace(old.schedule, last_drift=first)
        if first:
            new.schedule.drifted(first)
        table = results.new_table(len(samples), self.options.horizon)
        state, batch = fresh._state(), SampleBatch(samples, np.full(len(samples), np.nan), table)
        done = 0
        while done < len(samples):
            done, _, _ = engine.advance(state, batch, workspace(state), done, len(samples))
        kept = {"plant": self.plant, "alarms": self.alarms, "counter": self.counter}
        vars(self).update(vars(fresh), **kept)
        return table[-1, results.PREDICTION :]

    def _rewire(self) -> None:
        """After any change: arrays may be new, and filters may have other columns."""
        self._arguments = None
        bank, alone = self.adaptation.bank, self.options.combine == "winner"
        leader = bank.columns(DETECTED).start + self.adaptation.winner if alone else BLEND
        steady = next(name for name in STEADY if name in bank.experts)
        self.prediction["leader"], self.prediction["steady"] = leader, bank.columns(steady).stop - 1
