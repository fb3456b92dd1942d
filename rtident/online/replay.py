"""A recorded series, run through one stream and scored beside persistence."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtident.jit import Floats, Ints
from rtident.model.loop import Loop
from rtident.model.model import Model
from rtident.model.plant import Plant, modes
from rtident.online import inline
from rtident.online.options import StreamOptions
from rtident.online.results import Event, Results, known, new_table
from rtident.online.work import solve

TRACE_POINTS = 2000  # about one for each pixel of a plot
PIECE = 8192  # samples between two steps of a progress bar


@dataclass(frozen=True)
class Replayed:
    y: Floats
    t: Floats | None
    results: Results  # a row for each of y
    refused: dict[str, int]
    events: list[Event]
    lambdas: Floats  # rows of: samples so far, lowest λ, winning λ, highest λ
    model: Model
    plant: list[Plant]
    period: float | None
    circle: float  # a full turn, if the signal is an angle; else 0
    timezone: str
    loop: Loop | None
    notes: list[str]  # what the plant's last fit did to the samples

    def incidents(self) -> list[dict[str, Any]]:
        """Each from its alarm to its clear, which one that is still open lacks.

        `since` and `until` are their `seq`, and `start` and `end` their times.
        """
        found: list[dict[str, Any]] = []
        times = self.t[self.results.accepted] if self.t is not None and self.refused else self.t

        def time_of(seq: int) -> float | None:
            return None if times is None else known([float(times[min(seq, len(times) - 1)])])[0]

        for event in self.events:
            if event["event"] == "alarm":
                began = {"since": event["seq"], "until": None, "start": time_of(event["seq"])}
                words = {name: event[name] for name in ("kind", "priority", "why")}
                found.append({**words, **began, "end": None})
            elif event["event"] == "clear":
                found[-1] |= {"until": event["seq"], "end": time_of(event["seq"])}
        return found

    def scores(self, first: int = 0) -> dict[str, float | None]:
        """Over the rows from `first` on that have both a value and a prediction."""
        count, sums = 0, np.zeros(3)
        for now, before, latest in self._pairs(first):
            y, errors = self.y[now], self.results.error[now]
            _, lower, upper = self.results.step()[:, latest]
            with np.errstate(over="ignore", invalid="ignore"):
                moves = np.abs(y - self.y[before])
                if self.circle:
                    moves = np.minimum(moves, self.circle - moves)
                    y = self.results.expected[now] + errors  # the nearest to the prediction
                sums += np.abs(errors).sum(), moves.sum(), ((lower <= y) & (y <= upper)).sum()
            count += len(now)
        if not count:
            return dict.fromkeys(("mae", "persistence_mae", "relative_error", "coverage"))
        error, naive, coverage = (sums / count).tolist()
        return {
            "mae": error,
            "persistence_mae": naive,
            "relative_error": error / naive if naive else None,
            "coverage": coverage,
        }

    def _pairs(self, first: int) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Rows with a value, each with the last such row and the last row that has a record.

        They come in pieces, since copies of a long run's columns would double its memory.
        """
        accepted, earlier = self.results.accepted, np.zeros(0, np.int64)
        for start in range(0, len(self.y), PIECE):
            taken = np.r_[earlier, start + np.flatnonzero(accepted[start : start + PIECE])]
            present = np.flatnonzero(~np.isnan(self.y[taken]))
            counted = taken[present[1:]] >= first
            now, before = present[1:][counted], present[:-1][counted]
            yield taken[now], taken[before], taken[now - 1]
            earlier = np.unique(np.r_[taken[present[-1:]], taken[-1:]])

    def summary(self) -> dict[str, Any]:
        return {
            "samples": len(self.y),
            "missing": int(np.isnan(self.y).sum()),
            "rejected": self.refused,
            **self.scores(),
            "second_half": self.scores(len(self.y) // 2),
            "events": dict(Counter(event["event"] for event in self.events)),
            "incidents": self.incidents(),
            "model": self.model.to_dict()
            | {
                "plant": [each.to_dict() for each in self.plant],
                "loop": self.loop and self.loop.to_dict(),
                "modes": modes(self.model.poles, self.period),
                "notes": self.notes,
            },
        }


def replay(
    y: Floats,
    u: Floats,
    t: Floats | None,
    options: StreamOptions,
    on_progress: Callable[[int], object] = lambda _: None,
    *,
    trace: bool = False,
    timezone: str = "UTC",
    names: Sequence[str] = (),
    setpoint: Floats | None = None,
    inputs_before: list[float] | None = None,
) -> Replayed:
    """With `trace`, λ is noted often enough to be drawn."""
    machine = inline.start(options, u.shape[1], timezone)
    if inputs_before is not None:
        machine.predictor.plant.start_from_rest(inputs_before)
    piece = max(1, len(y) // TRACE_POINTS) if trace else PIECE
    table = new_table(len(y), options.horizon)
    lambdas, refused = [], Counter[str]()
    for first in range(0, len(y), piece):
        rows = slice(first, first + piece)
        samples = np.column_stack([y[rows], u[rows], np.full(u[rows].shape, np.nan)])
        times, setpoints = (None if each is None else each[rows] for each in (t, setpoint))
        part = machine.update(samples, times, None, solve, setpoints)
        table[rows] = part.table
        refused += part.refusals
        tuning = machine.tuning()
        lambdas.append((machine.seq, tuning.lowest, tuning.forgetting, tuning.highest))
        on_progress(len(part.table))
    machine.finish(solve)
    return Replayed(
        y, t, Results(table, 0), dict(refused), machine.take_events(), np.array(lambdas),
        machine.model(), machine.plant(names), machine.period, machine.circle, timezone,
        machine.loop(), machine.notes(),
    )  # fmt: skip
