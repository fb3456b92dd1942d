"""Steers the bank between blocks of samples: PARLS phases, new orders and drift."""

from dataclasses import dataclass, field, replace

from rtident.model.orders import Orders
from rtident.model.plant import Plant
from rtident.online.adapt import responses
from rtident.online.adapt.parls import Phase
from rtident.online.adapt.schedule import Schedule
from rtident.online.adapt.trial import CHALLENGER, DETECTED, Trial
from rtident.online.clean.history import History
from rtident.online.ensemble.bank import Bank
from rtident.online.ensemble.experts import Response, Traits
from rtident.online.options import StreamOptions
from rtident.online.results import Event
from rtident.online.rls.regressors import regressors_of


@dataclass
class Adaptation:
    """Positions are counts of history rows."""

    options: StreamOptions
    bank: Bank
    orders: Orders
    phase: Phase
    phase_end: int
    winner: int  # the filter with the λ that won the last phase
    trial: Trial = field(default_factory=Trial)
    responses: tuple[Response, ...] = ()
    schedule: Schedule = field(default_factory=Schedule)
    period: int = field(default=0, init=False)  # of the seasonal expert
    lambdas: list[float] = field(init=False)  # the phase's

    @classmethod
    def start(cls, options: StreamOptions, history: History) -> "Adaptation":
        inputs = history.inputs
        orders = _pinned(options, inputs) or _starting_orders(inputs)
        phase, phase_end = Phase.first(options), options.phase_samples
        self = cls(options, Bank(), orders, phase, phase_end, winner=0)
        self.winner = _nearest(self.lambdas, options.lambda_centre)
        self._add(history, DETECTED, orders)
        self.match_table(history, 0)
        return self

    def __post_init__(self) -> None:
        self.lambdas = self.phase.lambdas(self.options)

    @property
    def next_stop(self) -> int:
        """When `step` is next due."""
        return min(self.phase_end, self.trial.verdict_at or self.phase_end)

    def step(self, history: History, rest: int) -> Event | None:
        """Judge the trial and end the phase, whichever is due. Inputs have rested `rest` rows."""
        event = self._judge_trial(history.now, rest)
        if history.now == self.phase_end:
            self._end_phase(history)
        return event

    def react_to_drift(self, history: History) -> None:
        self.schedule.drifted(history.now)
        self.trial.close()  # those orders were found for the plant before
        self._begin(history, self.phase.widened(self.options), self.lambdas[self.winner])

    def offer(self, history: History, orders: Orders) -> None:
        """Put a search's result on trial against the present orders."""
        orders = orders.as_armax()
        if self.options.orders or len(orders.nb) != history.inputs:
            return  # the stream changed while the search ran
        if orders == self.orders:
            self.trial.close()
            return
        if orders != self.trial.challenger:
            self.trial.challenger = orders
            self._add(history, CHALLENGER, orders)
        self.trial.open(self.bank, history.now)

    def match_table(self, history: History, period: int) -> None:
        self.period = period
        self.bank.match_table(Traits(history.inputs, period, self.responses), history)

    def follow_plant(self, history: History, plant: list[Plant]) -> None:
        """Pinned orders promise the same predictions whenever a fit is done, so those use none."""
        if self.options.orders:
            return
        found = responses.updated(self.responses, plant, self.options.window // 2)
        if found == self.responses:
            return
        before, self.responses = self.shifts(self.options.window), found
        self.match_table(history, self.period)
        if self.shifts(self.options.window) != before:
            self.schedule.due = min(self.schedule.due, history.now)

    def shifts(self, rows: int) -> tuple[int, ...]:
        """What to take off each input's dead time, for a search on so many rows to reach it."""
        shifts, most = [0] * len(self.orders.nb), self.options.max_delay
        for each in self.responses:
            if most - 2 < each.delay <= rows // 2 - most - self.options.max_order:
                shifts[each.column - 1] = max(0, each.delay - (most + self.options.min_delay) // 2)
        return tuple(shifts)

    def reconfigure(self, history: History, options: StreamOptions) -> None:
        """Take other settings, and keep all that still applies under them."""
        old, self.options = self.options, options
        now, inputs = history.now, history.inputs
        self.lambdas = self.phase.lambdas(options)
        if options.window != old.window or options.orders:
            self.responses = ()
        if options.search() != old.search() or options.orders != old.orders:
            self.schedule = Schedule(due=now, last_drift=self.schedule.last_drift)
        orders = _pinned(options, inputs) or self.orders
        if regressors_of(orders).longest_lag(options.window) > options.window // 2:
            orders = _starting_orders(inputs)
        resized = (options.units, options.window) != (old.units, old.window)
        if resized or orders != self.orders or options.orders != old.orders:
            self.bank.remove(CHALLENGER)
            self.orders, self.trial = orders, Trial()
            self._add(history, DETECTED, orders)
        self._begin(history, self.phase.widened(options), options.lambda_max)

    def _add(self, history: History, name: str, orders: Orders) -> None:
        self.bank.add(name, regressors_of(orders), self.lambdas, history)

    def _judge_trial(self, now: int, rest: int) -> Event | None:
        trial = self.trial
        if trial.challenger is None or trial.verdict_at is None or now < trial.verdict_at:
            return None
        # While the inputs rest, orders that ignore them would win.
        if rest > now - trial.opened_at or trial.lead_so_far(self.bank, self.winner) <= 0.0:
            trial.verdict_at = now + self.options.phase_samples
            return None
        self.orders, trial.challenger = trial.challenger, self.orders
        trial.close()
        self.bank.swap(DETECTED, CHALLENGER)
        return {"event": "orders", "from": str(trial.challenger), "to": str(self.orders)}

    def _end_phase(self, history: History) -> None:
        if self.trial.verdict_at is not None:
            self.trial.lead = self.trial.lead_so_far(self.bank, self.winner)
        errors = self.bank.phase_errors(DETECTED)[: self.options.units]
        winner = len(errors) - 1 - int(errors[::-1].argmin())  # a tie goes to the longer memory
        phase = self.phase.after(winner, self.options)
        self._begin(history, phase, phase.centre)

    def _begin(self, history: History, phase: Phase, best: float) -> None:
        self.phase, self.phase_end = phase, history.now + self.options.phase_samples
        self.lambdas = lambdas = phase.lambdas(self.options)
        self.winner = _nearest(lambdas, best)
        for name in (DETECTED, CHALLENGER) if self.trial.challenger else (DETECTED,):
            self.bank.retune(name, lambdas)
        self.bank.scores.phase_error[:] = 0.0


def _nearest(lambdas: list[float], wanted: float) -> int:
    distances = [abs(each - wanted) for each in lambdas]
    return distances.index(min(distances))


def _starting_orders(inputs: int) -> Orders:
    """What runs until the first search has an answer."""
    return Orders(na=2, nb=(2,) * inputs, nk=(1,) * inputs)


def _pinned(options: StreamOptions, inputs: int) -> Orders | None:
    """The pinned orders for this many inputs: the last `nb` and `nk` repeat, or are cut off."""
    if options.orders is None:
        return None
    orders = options.orders.as_armax()
    nb, nk = ((*given, *(given[-1:] or (0,)) * inputs)[:inputs] for given in (orders.nb, orders.nk))
    return replace(orders, nb=nb, nk=nk)
