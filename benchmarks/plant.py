"""How well the live plant estimate does: python -m benchmarks.plant [--seeds N] [--data FOLDER]."""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.plant_kinds import IDENTIFIABLE, UNIDENTIFIABLE, Run, Truth, changed
from benchmarks.plant_loops import AWKWARD, DECEPTIVE
from rtident.jit import Floats
from rtident.model.orders import Orders
from rtident.model.plant import Plant, named_inputs
from rtident.model.validation import percent_fit
from rtident.online.machine import StreamMachine
from rtident.online.options import StreamOptions
from rtident.online.work import Answer, Request, solve
from rtident.plant.whole_record import WholeRecord

# An integrator's response never settles, so it is compared over this many samples.
RAMP = 500
WRONG = 0.15
KINDS = {**IDENTIFIABLE, **UNIDENTIFIABLE, "gain changes": changed, **AWKWARD, **DECEPTIVE}


@dataclass(frozen=True)
class Outcome:
    run: Run
    plants: list[Plant]
    #: The sample of each event.
    events: list[int]
    fits: int
    seconds: float

    @property
    def errors(self) -> list[float]:
        return [step_error(*pair) for pair in zip(self.plants, self.run.truths, strict=False)]

    @property
    def misleads(self) -> bool:
        """Whether an estimate is good, but too far out or of a plant that the data cannot show."""
        errors = self.errors or [1.0] * len(self.plants)
        pairs = zip(self.plants, errors, strict=True)
        return any(plant.trust == "good" and error > WRONG for plant, error in pairs)

    @property
    def reported_in_time(self) -> bool:
        """Whether an event came within ten steps of the input after the change."""
        at = self.run.changed_at or 0
        later = at + np.flatnonzero(np.diff(self.run.u[at:, 0]))
        return any(
            at < event <= (later[10] if len(later) > 10 else np.inf) for event in self.events
        )


def make(kind: str, seed: int) -> Run:
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]))


def follow(run: Run, finish: bool = False) -> Outcome:
    """Feed a record to a stream. Orders are pinned to save time: the plant's fits ignore them."""
    seconds: list[float] = []

    def timed(request: Request) -> Answer:
        began, answer = time.process_time(), solve(request)
        seconds.append(time.process_time() - began)
        return answer

    machine = StreamMachine.start(StreamOptions(orders=Orders(na=1)), run.u.shape[1])
    samples = np.column_stack([run.y, run.u, np.full(run.u.shape, np.nan)])
    machine.update(samples, None, None, timed, run.setpoint)
    if finish:  # as `replay` does
        machine.finish(timed)
    events = [event["seq"] for event in machine.take_events() if event["event"] == "plant"]
    return Outcome(run, machine.plant(), events, len(seconds), sum(seconds))


def identified(run: Run) -> Outcome:
    """Fit the whole record at once, as `identify` does."""
    began, names = time.process_time(), named_inputs((), run.u.shape[1])
    plants = WholeRecord(run.y, run.u, names, setpoint=run.setpoint).plants
    return Outcome(run, plants, [], 1, time.process_time() - began)


def simulate(plant: Plant, u: Floats) -> Floats:
    return Truth(np.array(plant.b), np.array(plant.a), plant.nk or 0).respond(u)


def step_error(plant: Plant, truth: Truth) -> float:
    """The largest error of the step response, over the true gain. No estimate counts as 100%."""
    if plant.a is None:
        return 1.0
    step = np.ones(RAMP if truth.integrating else 10_000)
    true = truth.respond(step)
    return float(np.abs(simulate(plant, step) - true).max() / abs(true[-1]))


def by_kind(outcomes: dict[str, list[Outcome]]) -> Iterator[list[str]]:
    yield [
        "kind",
        "median error",
        "90% within",
        "good",
        "rough",
        "good but wrong",
        "events",
        "fits",
        "seconds",
    ]
    for kind, runs in outcomes.items():
        errors = [max(each.errors) for each in runs if each.errors]
        trusts = [plant.trust for each in runs for plant in each.plants]
        yield [
            kind,
            *(f"{np.quantile(errors, share):.1%}" if errors else "" for share in (0.5, 0.9)),
            *(f"{trusts.count(trust) / len(trusts):.0%}" for trust in ("good", "rough")),
            str(sum(each.misleads for each in runs)),
            str(sum(len(each.events) for each in runs)),
            f"{np.mean([each.fits for each in runs]):.0f}",
            f"{np.mean([each.seconds for each in runs]):.2f}",
        ]


def totals(outcomes: dict[str, list[Outcome]]) -> Iterator[str]:
    known = [each for kind in IDENTIFIABLE for each in outcomes.get(kind, [])]
    hopeless = [each for kind in UNIDENTIFIABLE for each in outcomes.get(kind, [])]
    good = [
        (plant, truth)
        for each in known
        for plant, truth in zip(each.plants, each.run.truths, strict=True)
        if plant.trust == "good"
    ]
    held = [
        plant.gain_low <= truth.gain <= plant.gain_high
        for plant, truth in good
        if plant.gain_low is not None and plant.gain_high is not None and not truth.integrating
    ]
    unfounded = sum(plant.trust == "good" for each in hopeless for plant in each.plants)
    wrong = unfounded + sum(step_error(*pair) > WRONG for pair in good)
    all_good = sum(all(plant.trust == "good" for plant in each.plants) for each in known)
    changes = outcomes.get("gain changes", [])
    yield f"identifiable runs that end good: {all_good} of {len(known)}"
    yield f"good gain intervals that hold the truth: {sum(held)} of {len(held)}"
    yield f"good, but over 15% wrong or unidentifiable: {wrong} of {len(good) + unfounded}"
    yield f"changes reported in time: {sum(e.reported_in_time for e in changes)} of {len(changes)}"
    unchanged = known + hopeless
    yield f"false events: {sum(len(each.events) for each in unchanged)} in {len(unchanged)} runs"


def real_series(folder: Path) -> Iterator[str]:
    table = np.genfromtxt(folder / "tclab_steps.csv", delimiter=",", names=True)
    heaters = follow(
        Run(table["y"], np.column_stack([table["u1"], table["u2"]])), finish=True
    ).plants
    yield f"tclab_steps: {heaters[0].sentence()}"
    table = np.genfromtxt(folder / "daisy_hair_dryer.csv", delimiter=",", names=True)
    y, u = table["y"], table["u1"]
    (dryer,) = follow(Run(y, u[:, None]), finish=True).plants
    errors = y - simulate(dryer, u - u.mean())
    yield f"hair dryer: {dryer.trust}, simulation fit {percent_fit(y, errors - errors.mean()):.1f}%"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="runs of each kind")
    parser.add_argument("--first", type=int, default=7000, help="the first seed")
    parser.add_argument("--kinds", nargs="*", default=list(KINDS), choices=list(KINDS))
    parser.add_argument("--data", type=Path, help="the folder of real series")
    parser.add_argument("--setpoint", action="store_true", help="give a loop's setpoint too")
    parser.add_argument("--whole", action="store_true", help="fit as `identify` does, not live")
    arguments = parser.parse_args()

    def outcome(kind: str, seed: int) -> Outcome:
        run = make(kind, seed)
        run = run if arguments.setpoint else replace(run, setpoint=None)
        return identified(run) if arguments.whole else follow(run)

    seeds = range(arguments.first, arguments.first + arguments.seeds)
    outcomes = {kind: [outcome(kind, seed) for seed in seeds] for kind in arguments.kinds}
    heading, *rows = by_kind(outcomes)
    for row in (heading, ["---"] * len(heading), *rows):
        print(f"| {' | '.join(row)} |")
    print("", *totals(outcomes), *(real_series(arguments.data) if arguments.data else ()), sep="\n")


if __name__ == "__main__":
    main()
