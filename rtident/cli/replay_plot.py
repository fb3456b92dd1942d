"""`replay --plot`: the step response and the horizon, above the whole run and its incidents."""

from pathlib import Path
from typing import Any

import numpy as np

from rtident.cli.figures import new_figure, save
from rtident.cli.plant_plot import draw_control, draw_step_responses, has_control
from rtident.jit import Floats
from rtident.online.replay import Replayed

LABELLED = 12  # order changes, or incidents; more labels would cover one another
LEAD_IN, LEAST_LEAD_IN = 3, 48  # what is drawn before the horizon: times its length, and samples
_LEGEND = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}


def draw(outcome: Replayed, name: str, path: Path) -> None:
    control = has_control(outcome.plant, outcome.loop)
    panels = [bool(outcome.plant), control, outcome.results.horizon > 1].count(True)
    run = figure = new_figure(12, 11 if panels else 8)
    if panels:
        top, run = figure.subfigures(2, height_ratios=(3, 8))
        axes = top.subplots(1, panels, squeeze=False)[0]
        if outcome.plant:
            draw_step_responses(axes[0], outcome.plant, name)
        if control:
            draw_control(axes[1], outcome.plant, outcome.loop)
        if outcome.results.horizon > 1:
            _horizon(axes[-1], outcome, name)
    values, errors, lambdas = run.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    _incidents(values, errors, outcome)
    _predictions(values, errors, outcome, name)
    _tuning(lambdas, outcome)
    save(figure, path)


def _horizon(axes: Any, outcome: Replayed, name: str) -> None:
    results, circle = outcome.results, outcome.circle
    rows, steps = np.flatnonzero(results.accepted), np.arange(1, results.horizon + 1)
    past = outcome.y[rows[-max(LEAST_LEAD_IN, LEAD_IN * len(steps)) :]]
    ahead, lower, upper = np.array([results.step(int(h))[:, rows[-1]] for h in steps]).T
    if circle:  # all within half a turn of the next prediction, so that north is no jump
        past, turns = past - _turns(past - ahead[0], circle), _turns(ahead - ahead[0], circle)
        ahead, lower, upper = ahead - turns, lower - turns, upper - turns
    last = len(rows) - 1
    axes.plot(last + np.arange(1 - len(past), 1), past, color="0.2", lw=0.9, label="measured")
    axes.plot(last + steps, ahead, "--", color="C0", label="forecast")
    axes.fill_between(last + steps, lower, upper, color="C0", alpha=0.2, lw=0)
    axes.set(title=f"The next {len(steps)} samples, with their 95% interval", xlabel="sample")
    axes.set_ylabel(name, parse_math=False)
    axes.legend()


def _predictions(values: Any, errors: Any, outcome: Replayed, name: str) -> None:
    results, taken = outcome.results, outcome.results.accepted
    y, expected, odd = outcome.y[taken], results.expected[taken], results.anomaly[taken]
    seq = np.arange(len(y))
    lower, upper = (np.append(np.nan, bound[taken][:-1]) for bound in results.step()[1:])
    errors.fill_between(seq, lower - expected, upper - expected, color="C0", alpha=0.2, lw=0)
    errors.plot(seq, results.error[taken], color="0.2", lw=0.6)
    errors.set_ylabel("error")

    band = _unjoined(outcome.circle, expected, lower, upper)
    values.fill_between(*band[[0, 2, 3]], color="C0", alpha=0.2, lw=0, label="95% interval")
    values.plot(*_unjoined(outcome.circle, y), color="0.2", lw=0.9, label="measured")
    values.plot(*band[:2], color="C0", lw=0.9, label="predicted")
    values.plot(seq[odd], y[odd], "o", color="C3", ms=4, label="anomaly")
    values.set_ylabel(name, parse_math=False)
    values.legend(ncols=5, **_LEGEND)


def _incidents(values: Any, errors: Any, outcome: Replayed) -> None:
    incidents, end = outcome.incidents(), int(outcome.results.accepted.sum()) - 1
    for place, each in enumerate(incidents):
        span = each["since"], end if each["until"] is None else each["until"]
        # The edge keeps a short incident in a long run visible.
        values.axvspan(*span, color="C3", alpha=0.15, lw=1, label=None if place else "incident")
        errors.axvspan(*span, color="C3", alpha=0.15, lw=1)
        if len(incidents) <= LABELLED:
            style = {"color": "C3", "size": 8, "rotation": 90, "ha": "right", "va": "top"}
            values.text(
                span[0], 0.98, each["kind"], transform=values.get_xaxis_transform(), **style
            )


def _tuning(axes: Any, outcome: Replayed) -> None:
    at, low, winner, high = outcome.lambdas.T
    axes.fill_between(at, low, high, step="post", color="C2", alpha=0.25, lw=0, label="range")
    axes.step(at, winner, where="post", color="C2", label="winner")
    axes.set(xlabel="sample", ylabel="forgetting factor λ", xlim=(0, max(1, at[-1] - 1)))
    changes = [event for event in outcome.events if event["event"] == "orders"]
    for place, change in enumerate(changes):
        axes.axvline(change["seq"], color="C1", lw=0.8, ls="--", label=None if place else "orders")
    across = axes.get_xaxis_transform()
    for change in changes[-LABELLED:]:
        axes.text(change["seq"], 0.03, change["to"], rotation=90, size=7, transform=across)
    axes.legend(ncols=3, **_LEGEND)


def _turns(difference: Floats, circle: float) -> Floats:
    return circle * np.round(difference / circle)


def _unjoined(circle: float, *series: Floats) -> Floats:
    """Rows of `seq` and each series, with a gap wherever the first, as an angle, wraps."""
    rows = np.vstack([np.arange(len(series[0])), *series])
    if not circle:
        return rows
    return np.insert(rows, 1 + np.flatnonzero(np.abs(np.diff(series[0])) > circle / 2), np.nan, 1)
