"""Whether one stream's samples are really those of several series, and what tells them apart."""

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

# A label must come back to an earlier value this often before chance is ruled out.
RETURNS = 8
# How many times better a label's own last value must predict than the last value of all, and the
# share of samples at which it must come back. An integer may be a coarse measurement that moves
# with the output, so it has to do much better than text.
TEXT, INTEGER = (4.0, 1 / 8), (16.0, 1 / 3)
# The share of samples that repeat a time. Two series on one clock give a half.
REPEATS = 1 / 4
# The share of samples at which the sender changes. For two that send at random it is a half.
TURNS = 0.4


class Row(NamedTuple):
    y: float
    t: float | None
    labels: dict[str, str | int]  # the text and integer fields that came with it


class Mix(NamedTuple):
    by_level: bool  # otherwise by times that repeat
    labels: tuple[str, ...]  # those that tell the series apart, if any do


def take_turns(rows: Sequence[Row], labels: Sequence[str]) -> bool:
    """Whether the labels change so often that they name senders, and no modes of one series."""
    names = [[row.labels.get(label) for label in labels] for row in rows]
    return sum(a != b for a, b in pairwise(names)) >= TURNS * len(rows)


def find(rows: Sequence[Row]) -> Mix | None:
    levels = [row.y for row in rows]
    columns = {
        label: column
        for label in dict.fromkeys(label for row in rows for label in row.labels)
        if len(set(column := [row.labels.get(label) for row in rows]) - {None}) > 1
    }
    texts = [label for label, column in columns.items() if any(type(x) is str for x in column)]
    candidates = []
    for label, column in columns.items():
        is_integer = label not in texts
        error = _error(levels, column, *(INTEGER if is_integer else TEXT))
        # An integer that gives the level exactly is the same reading in another unit.
        if error is not None and not (is_integer and error == 0):
            candidates.append((is_integer, error, label))
    if candidates:
        *_, best = min(candidates)  # text before integers, and then by the error
        return Mix(True, (best,))
    together = list(zip(*(columns[label] for label in texts), strict=True))
    if len(texts) > 1 and _error(levels, together, *TEXT) is not None:
        return Mix(True, tuple(texts))
    return _repeating(rows, columns, texts)


def _error(
    levels: Sequence[float], labels: Sequence[Hashable], gain: float, share: float
) -> float | None:
    """The mean error of each label's own last value, if that predicts the level."""
    last: dict[Hashable, float] = {}
    returns, own, other = 0, 0.0, 0.0
    for at, (y, label) in enumerate(zip(levels, labels, strict=True)):
        if label in last and label != labels[at - 1]:
            returns += 1
            own += abs(y - last[label])
            other += abs(y - levels[at - 1])
        last[label] = y
    often = returns >= max(RETURNS, share * len(levels))
    return own / returns if often and other > gain * own else None


def _repeating(
    rows: Sequence[Row], columns: dict[str, list[str | int | None]], texts: list[str]
) -> Mix | None:
    """Several series that show by their different values at the same times.

    A clock that is coarser than the sampling repeats times too, but within one smooth series.
    """
    distinct = {(row.t, row.y): at for at, row in enumerate(rows) if row.t is not None}
    if len(distinct) - len({t for t, _ in distinct}) < max(RETURNS, REPEATS * len(rows)):
        return None
    for label in sorted(columns, key=lambda label: label not in texts):
        pairs = {(t, columns[label][at]) for (t, _), at in distinct.items()}
        recurs = 3 * len(set(columns[label])) <= len(rows)
        if recurs and len(pairs) == len(distinct):
            return Mix(False, (label,))
    seen: Counter[float] = Counter()
    turns = []
    for t, _ in distinct:
        turns.append(seen[t])
        seen[t] += 1
    levels = [y for _, y in distinct]
    return Mix(False, ()) if _error(levels, turns, *TEXT) is not None else None
