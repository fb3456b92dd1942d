"""The events that an operator would look for in the log, in words."""

import logging
from typing import Any

from rtident.service.logger import Throttle


def log_event(throttle: Throttle, stream: str, event: dict[str, Any]) -> None:
    kind, level = event["event"], logging.INFO
    if kind in ("orders", "inputs"):
        text = f"{kind} changed from {event['from']} to {event['to']}"
    elif kind == "period":
        text = f"the period changed from {event['from']:.4g} s to {event['to']:.4g} s"
    elif kind == "plant":
        level, text = logging.WARNING, plant_change(event["from"], event["to"])
    elif kind == "alarm":
        level = logging.WARNING if event["priority"] == "high" else logging.INFO
        text = f"alarm ({event['kind']}) at {event['seq']}, {event['priority']}: {event['why']}"
    elif kind == "clear":
        text = f"the alarm ({event['kind']}) cleared at {event['seq']}"
    else:
        return
    throttle.log(level, kind + event.get("priority", ""), "stream %s: %s", stream, text)


def plant_change(before: dict[str, Any], after: dict[str, Any]) -> str:
    return f"the response to {after['name']} changed from {_figures(before)} to {_figures(after)}"


def _figures(plant: dict[str, Any]) -> str:
    times, unit = (plant["seconds"], "s") if plant["seconds"] else (plant, "samples")
    dead_time = f"dead time {times['dead_time']:.4g} {unit}"
    if plant["gain"] is None:
        return f"slope {plant['slope']:.3g} a sample ({dead_time})"
    return f"gain {plant['gain']:.3g} ({dead_time}, rise time {times['rise_time']:.4g} {unit})"
