"""From format 2's tree to format 3's. It is frozen, so it imports no name or layout."""

from typing import Any

import numpy as np


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The tree is changed in place. One that came from format 1 has no plant or alarms."""
    if plant := state["predictor"].get("plant"):
        plant["history"]["ranges"] = _companded(plant["history"]["ranges"])
        if plant["memories"]:
            _add_intervals(plant["history"], state["timeline"]["clock"], state["pace"]["period"])
        plant["schedule"]["moved_after_rest_at"] = plant["schedule"].pop("woke_at")
        for memory in plant["memories"]:
            for estimate in filter(None, memory.values()):
                estimate["reason"] = estimate.pop("doubt")
            memory["next_earlier"] = memory.pop("leaving")
    if alarms := state["predictor"].get("alarms"):
        state["predictor"]["alarms"] = _split_by_detector(alarms)
    predictor = state["predictor"]
    _rename(predictor["adaptation"]["schedule"], since="last_drift")
    _rename(predictor["season"], found="cycle_length", candidate="candidate_length")
    for direct in filter(None, (predictor["horizon"].get("direct"), predictor.get("correction"))):
        _add_cycles(direct)
    return state


def _rename(part: dict[str, Any], **new_names: str) -> None:
    """Format 1 lacks some of the old names."""
    for old, new in new_names.items():
        if old in part:
            part[new] = part.pop(old)


def _add_cycles(direct: dict[str, Any]) -> None:
    """Three more candidates, which start with the loss of the worst and have forecast nothing."""
    groups, pending = direct["groups"], direct["pending"]
    columns = {name: groups[name] for name in groups.dtype.names}
    for name in ("recent_loss", "long_loss"):
        worst = columns[name].max(axis=1, keepdims=True)
        columns[name] = np.concatenate([columns[name], worst, worst, worst], axis=1)
    direct["groups"] = _records(**columns)
    regression, model = pending["regression"], direct["pending_features"][:, :, 0]
    unknown = [np.full(model.shape, np.nan)] * 3
    changes = np.stack([regression, model, np.zeros(model.shape), *unknown], axis=2)
    direct["pending"] = _records(
        row=pending["row"].ravel(),
        value=pending["value"].ravel(),
        changes=changes.reshape(pending.size, *changes.shape[2:]),
    ).reshape(pending.shape)


def _add_intervals(history: dict[str, Any], clock: np.ndarray[Any, Any], given: Any) -> None:
    """As a last signal. The samples so far were taken to be one period apart."""
    period = np.nan if given or not clock["period"][0] else clock["period"][0]
    code = 65535 if np.isnan(period) else 0
    for name, value in ("open", period), ("codes", code), ("ranges", (period, period, period, 1.0)):
        history[name] = np.concatenate([history[name], history[name][:, :1]], axis=1)
        history[name][:, -1] = value


def _split_by_detector(alarms: dict[str, Any]) -> dict[str, Any]:
    """Format 2 has one record for all detectors, and one table of all their ranges."""
    status, ranges, paths = alarms["status"], alarms["ranges"], alarms["inputs"]

    def part(*same: str, **renamed: str) -> dict[str, Any]:
        names = {name: name for name in same} | renamed
        return {new: status[old] for new, old in names.items()}

    value, short, long, error, short_error, long_error, move, run = np.split(ranges[:8], 8)
    detectors = _records(
        sensor=_records(
            **part("last", "rose", "fell", "resolution", "switched_at"),
            **part(count="values", repeats="flat"),
            values=value,
        ),
        forgetting=_records(**part(count="forgot_at", clock="forgot_clock")),
        level=_records(
            **part("settled_low", "settled_high", "settled_growth", "settle_at"),
            **part("before_low", "before_high", "once_low", "once_high", "unlearn_at"),
            short_mean=short,
            long_mean=long,
        ),
        errors=_records(
            **part(
                "surprised_until", usual="usual_error", recent="recent_error", excused="missing"
            ),
            single=error,
            short_mean=short_error,
            long_mean=long_error,
        ),
        time_of_day=_records(**part("day", outside="odd")),
        stuck=_records(
            **part("run", "run_limit", "resting", "flicker", "direction", run_is_typical="telling"),
            latest_rest=status["rests"][:, 0],
            earlier_rest=status["rests"][:, 1],
            runs=run,
            moves=move,
        ),
        new_value=_values_so_far(value, status["resolution"]),
    )
    residual = _records(
        **part("following", "trusted_at", "steps", "settling", "blind", "unknown", "leak", "trail"),
        **part("learned", "offset", "miss", "peak", "variance", "earlier", "allowance", "limit"),
        **part("outside", "fault_size", smoothed="residual", slow="slow_residual"),
    )
    columns = {name: paths[name] for name in paths.dtype.names}
    columns["uncertainty"] = columns.pop("doubt")
    levels, moves = ranges[32::2], ranges[33::2]
    return {
        "detectors": detectors,
        "hours": ranges[8:32],
        "inputs": _records(last=levels["now"], values=levels, moves=moves),
        "reference": {
            "residual": residual,
            "paths": _records(**columns),
            "delayed": alarms["delayed"],
        },
        "progress": _records(**part("queued", "opened_at", "calm", "waited", "muted_until")),
        "findings": _with_priority(alarms["findings"]),
    }


def _values_so_far(
    span: np.ndarray[Any, Any], resolution: np.ndarray[Any, Any]
) -> np.ndarray[Any, Any]:
    """A range of one step has had two values, and a wider one more."""
    low, high = span["low"], span["high"]
    return _records(
        first=np.where(low <= high, low, np.nan),
        second=np.where(low < high, high, np.nan),
        varied=(high - low > resolution) | ((low > high) & (resolution > 0)),
    )


def _with_priority(findings: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Every alarm of format 2 was meant to wake someone. The queue has grown by four rows."""
    findings = np.concatenate([findings, findings[-4:]])
    columns = {name: findings[name] for name in findings.dtype.names or ()}
    return _records(**columns, urgent=np.ones(len(findings), bool))


def _records(**columns: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    layout = [(name, column.dtype, column.shape[1:]) for name, column in columns.items()]
    records = np.zeros(len(next(iter(columns.values()))), layout)
    for name, column in columns.items():
        records[name] = column
    return records


def _companded(ranges: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Its codes are evenly spaced, as companded ones are with a scale far above their range."""
    low, high = ranges[..., 0], ranges[..., 1]
    with np.errstate(all="ignore"):
        scale = np.where(high > low, np.minimum(1e6 * (high - low), 1e308), 1.0)
    return np.stack([low, high, low, scale], axis=-1)
