"""Readings that are no measurement: error codes, a shutdown's zeros, frozen rows and spikes.

1. An output far outside the range of all others is an error code, if it is brief or repeats.
2. An output that stops dead, or jumps to or from a constant, is frozen.
3. An input that stands still for just as long as the output is frozen was not logged either.
4. An input far outside the range of all others is an error code, unless the output answers it.

`faulty_readings` does these on the raw values. Spikes are smaller, and are judged after scaling by
`unspiked`, and again on what a fit leaves.
"""

import numpy as np

from rtident.jit import Flags, Floats, Ints

# A difference below this share of a signal's range is rounding: the history keeps 16 bits.
ROUNDING = 1e-4
# A reading is far out if it is this many times the range of the others outside that range.
FAR = 3.0
# At first, this share of the distinct values at each end is left out of that range.
TRIMMED = 0.1
# More far readings in a row than this, if they differ, are a signal and not garbage.
BRIEF = 4
# A live signal that changes by this many times its resolution does not repeat itself this often.
LIVELY, REPEATS = 4.0, 3
# A jump is this many times larger than nine in ten of a signal's changes.
JUMP = 10.0
# A signal that is frozen for over this share of its rows is just logged more slowly than the rest.
MOSTLY = 0.5
# An input is off in the same rows as the output if they share this much. A dead time shifts them.
SAME_ROWS = 0.8
# An output has this many rows to answer an input that is far out.
ANSWER_ROWS = 256
# A reading this many standard deviations from the median of its neighbours is a spike.
SPIKE = 6.0


def faulty_readings(y: Floats, u: Floats) -> tuple[Flags, Flags]:
    """Which values of `y` (n,) and of `u` (inputs, n) to take as missing."""
    # 1 and 2.
    bad_output = _far_out(y)
    bad_output |= _frozen(np.where(bad_output, np.nan, y))
    if any(_switches_off(values, bad_output) for values in u):
        bad_output[:] = False
    output = np.where(bad_output, np.nan, y)
    bad_inputs = np.zeros(u.shape, np.bool_)
    for bad, values in zip(bad_inputs, u, strict=True):
        # 3.
        if bad_output.any():
            bad[:] = _still_during(values, bad_output)
        # 4.
        far = _far_out(np.where(bad, np.nan, values))
        if far.any() and not _answered(output, far):
            bad |= far
    return bad_output, bad_inputs


def faulty_note(bad_output: Flags, bad_inputs: Flags) -> list[str]:
    """For the user, if `faulty_readings` has found any."""
    count = int(bad_output.sum() + bad_inputs.sum())
    text = f"readings that are error codes, or frozen, are taken as missing: {count}"
    return [text] if count else []


def runs(flags: Flags) -> Ints:
    """The first row and the end of each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _still_during(u: Floats, bad_output: Flags) -> Flags:
    """The runs of bad outputs in which the input stands still, and after which it moves on."""
    still, known = np.zeros(len(u), np.bool_), u[np.isfinite(u)]
    rounding = _rounding(known) if len(known) else 0.0
    for start, end in runs(bad_output).tolist():
        moves_on = end == len(u) or not abs(u[end] - u[start]) <= rounding
        still[start:end] = end - start >= REPEATS and np.ptp(u[start:end]) <= rounding and moves_on
    return still


def _switches_off(u: Floats, bad_output: Flags) -> bool:
    """Whether this is an experiment of on and off, in which the output is exact while off.

    Without those rows the input would have only one level left.
    """
    kept = u[~bad_output & np.isfinite(u)]
    if not bad_output.any() or not len(kept):
        return False
    off = np.isfinite(u) & (u != np.median(kept))
    return bool((off & bad_output).sum() > SAME_ROWS * (off | bad_output).sum())


def _far_out(values: Floats) -> Flags:
    """The range is that of distinct values, in which an error code counts once however it lasts."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 3:
        return np.zeros(len(values), np.bool_)
    if len(distinct) < 8:  # too few to spare one at each end
        ordinary = min(distinct[1:], distinct[:-1], key=np.ptp)
    else:
        spared = max(int(TRIMMED * len(distinct)), 1)
        ordinary = distinct[spared:-spared]
    while True:
        reach = FAR * np.ptp(ordinary)
        near = distinct[(distinct >= ordinary[0] - reach) & (distinct <= ordinary[-1] + reach)]
        if len(near) == len(ordinary):
            break
        ordinary = near
    far = np.isfinite(values) & ((values < ordinary[0]) | (values > ordinary[-1]))
    for start, end in runs(far).tolist():
        changes = np.count_nonzero(np.diff(values[start:end]))
        far[start:end] = changes < BRIEF
    return far if far.mean() < MOSTLY else np.zeros(len(values), np.bool_)


def _answered(y: Floats, far: Flags) -> bool:
    """Whether the output, during and after these rows, goes well outside its range elsewhere."""
    during = np.zeros(len(y), np.bool_)
    for start, end in runs(far).tolist():
        during[start : end + min(ANSWER_ROWS, len(y) // 8)] = True
    then, elsewhere = y[during & np.isfinite(y)], y[~during & np.isfinite(y)]
    if not len(then) or not len(elsewhere):
        return False
    low, high = _quantiles(elsewhere, 0.01, 0.99)
    lowest, highest = _quantiles(then, 0.01, 0.99)
    return bool(max(low - lowest, highest - high) > (high - low) / 2)


def _frozen(y: Floats) -> Flags:
    """Spikes are passed over, or the calm after each would seem to be entered by a jump."""
    frozen, rows = np.zeros(len(y), np.bool_), np.flatnonzero(unspiked(y, y, np.isfinite(y)))
    if len(rows) < 16:
        return frozen
    changes = np.abs(np.diff(y[rows]))
    changes[changes <= _rounding(y[rows])] = 0.0
    moved = np.flatnonzero(changes)
    if len(moved) < 16:
        return frozen
    resolution, usual = _quantiles(changes[moved], 0.02, 0.9)
    repeats = runs(changes == 0)
    padded = np.pad(changes, (1, 2))
    for first, last in repeats[repeats[:, 1] - repeats[:, 0] >= REPEATS].tolist():
        into, out_of, after = padded[first], padded[last + 1], padded[last + 2]
        before = changes[moved[: np.searchsorted(moved, first)][-3:]].tolist()
        stops_dead = len(before) == 3 and sorted(before)[1] > LIVELY * resolution
        # A fast plant may leave its rest with a jump, but then goes on moving.
        jumps_back = out_of > JUMP * usual and after < out_of / JUMP
        if into > JUMP * usual or (jumps_back and first == 0):
            frozen[rows[first : last + 1]] = True
        elif stops_dead or jumps_back:
            frozen[rows[first + 1 : last + 1]] = True
    return frozen if frozen.sum() < MOSTLY * len(rows) else np.zeros(len(y), np.bool_)


def unspiked(values: Floats, y: Floats, measured: Flags) -> Flags:
    """The measured rows that pass Hampel's filter over seven `values`, with one scale for all.

    It spares the rows where `y` moves unusually fast, since those say the most about a plant.
    """
    readings = values[measured]
    if len(readings) < 16:
        return measured.copy()
    around = _neighbours(readings)
    distance = np.abs(readings - around[:, 3])
    around = around if values is y else _neighbours(y[measured])
    lively = around[:, 5] - around[:, 1]
    # Half the change from row to row stands in where a smooth signal is its own median.
    scale = max(_quantiles(distance, 0.8)[0], _quantiles(np.abs(np.diff(readings)), 0.7)[0] / 2)
    limit = SPIKE * max(scale / 1.28, _resolution(y[measured]) / 3, 1e-5 * _rounding(y[measured]))
    present = measured.copy()
    present[measured] = distance <= limit + 2 * np.maximum(lively - 2 * _quantiles(lively, 0.5), 0)
    return present


def _rounding(y: Floats) -> float:
    low, high = _quantiles(y, 0.05, 0.95)
    return float(ROUNDING * (high - low))


def _resolution(y: Floats) -> float:
    """A coarse sensor's step, or something well below the noise of a fine one."""
    changes, rounding = np.abs(np.diff(y)), _rounding(y)
    changes = changes[changes > rounding]
    # A signal that only ever changes by spikes has no step to go by.
    return float(_quantiles(changes, 0.1)[0]) if len(changes) > 16 else rounding


def _quantiles(values: Floats, *shares: float) -> Floats:
    return np.sort(values)[[int(share * (len(values) - 1)) for share in shares]]


def _neighbours(values: Floats) -> Floats:
    """Each value with the three on either side of it, sorted."""
    return np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(values, 3, "reflect"), 7))
