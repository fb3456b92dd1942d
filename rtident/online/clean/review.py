"""Looks back for what the outlier filter, which judges one sample at a time, cannot see."""

import numpy as np

from rtident.jit import Floats
from rtident.online.clean.cleaner import Cleaner
from rtident.online.clean.history import BRIDGED, History
from rtident.online.clean.outliers import HUGE, JUMP
from rtident.online.clean.signals import SETTLING

START = 16  # rows after which the first values are reviewed
CALM_ROWS = 64
RUINED = 1e3  # only garbage leaves a usual error of this many times the largest recent move
ROUNDING = 1e-10  # an output below this share of its origin has under six digits left


def without_early_spikes(cleaner: Cleaner, history: History) -> Floats | None:
    """The first samples again, if some came too soon to be doubted and now stand out.

    Sensors often report nonsense just after power-on, such as a DS18B20's 85 °C.
    """
    rows, marks = history.recent(START)
    later = rows[SETTLING:, 0]
    typical_move = np.abs(np.diff(later)).mean() or np.inf
    wild = np.abs(rows[:, 0] - np.median(later)) > HUGE * JUMP * typical_move
    wild[SETTLING:] = False
    if not wild.any():
        return None
    rows[wild | (marks == BRIDGED), 0] = np.nan
    return _as_samples(cleaner, rows)


def after_garbage(
    cleaner: Cleaner, history: History, last: float, usual_error: float
) -> Floats | None:
    """The `last` sample, if a run of garbage is over and has left the models beyond repair.

    Their averages would need thousands of samples to come down, and starting again is quicker.
    """
    # Zero is a value like any other, and a signal may pass close to it.
    tiny = 0.0 < abs(last) < ROUNDING * abs(cleaner.signals["origin"].item(0))
    row = (history.now - 1) % len(history.rows)
    last_move = abs(history.rows.item(row, 0) - history.rows.item(row - 1, 0))
    if not tiny and usual_error <= RUINED * last_move:  # as it nearly always is
        return None
    rows, marks = history.recent(CALM_ROWS)
    if len(rows) < CALM_ROWS or marks[-1] == BRIDGED:
        return None
    rounded_away = tiny and np.ptp(rows[:, 0]) == 0.0
    explained = cleaner.outliers["calm_inputs"][0] < min(history.now, len(history.rows))
    if not (rounded_away or (not explained and _is_ruined(usual_error, np.diff(rows[:, 0])))):
        return None
    samples = _as_samples(cleaner, rows[-1:])
    samples[0, 0] = last
    return samples


def _is_ruined(usual_error: float, moves: Floats) -> bool:
    """Whether the usual error dwarfs a signal that is moving normally.

    That also holds for a plant that has come to rest, but its moves die away.
    """
    if usual_error <= RUINED * np.abs(moves).max():
        return False
    earlier, later = (np.abs(half).max() for half in np.array_split(moves, 2))
    turns = np.count_nonzero(np.diff(np.sign(moves[moves != 0.0])))
    return bool(earlier < 4.0 * later and turns >= 4)


def _as_samples(cleaner: Cleaner, rows: Floats) -> Floats:
    origins = np.where(cleaner.signals["values"] > 0, cleaner.signals["origin"], np.nan)
    return np.hstack([rows + origins, np.full_like(rows[:, 1:], np.nan)])
