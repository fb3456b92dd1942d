"""The series that have the label `stream`: of its predictor, its alarms, its plant and its loop."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import Metric

from rtident.service.streams import TRUSTS, LiveStream
from rtident.service.web.families import counter, gauge

_OF_A_PREDICTOR: list[tuple[str, str, Callable[[Any], float | None]]] = [
    ("lambda", "The forgetting factor that won the last phase.", lambda e: e.bank.forgetting),
    ("lambda_low", "The lowest forgetting factor in the bank.", lambda e: e.bank.low),
    ("lambda_high", "The highest forgetting factor in the bank.", lambda e: e.bank.high),
    ("error", "Recent mean absolute one-step error.", lambda e: e.error),
    ("relative_error", "That error over persistence's.", lambda e: e.relative_error),
    ("value", "The latest sample.", lambda e: e.y),
    ("prediction", "The prediction of the next sample.", lambda e: e.prediction),
    ("ready", "1 once the model has warmed up.", lambda e: e.ready),
    ("stale", "1 while the stream is overdue.", lambda e: e.stale),
]
_SIZES = {
    "gain": "The plant's steady-state gain.",
    "gain_low": "The lower bound of the gain's 95% interval.",
    "gain_high": "The upper bound of the gain's 95% interval.",
    "slope": "An integrator's change in each sample, after a step of 1.",
}
_TIMES = {
    "dead_time": "From a step to the start of the response.",
    "rise_time": "From a step to 63% of the gain.",
}


def collect(streams: list[LiveStream], most: int) -> Iterator[Metric]:
    """A stream that has been silent since the start takes no place from one that is heard."""
    heard = [live for live in streams if live.bank]
    silent = [live for live in streams if not live.bank and live.plant is not None]
    hidden = max(0, len(heard) - most)
    yield gauge("streams_unlisted", "Streams past the cap on series of their own.", hidden)
    yield from _predictors(_named(heard[:most]))
    listed = _named((heard + silent)[:most])
    alarms = {stream: live.incident is not None for stream, live in listed.items()}
    yield gauge("stream_alarm", "1 while the stream is in alarm.", alarms, "stream")
    yield from _incidents(streams, most)
    yield from _plants(listed)
    yield from _loops(listed)


def _named(streams: list[LiveStream]) -> dict[str, LiveStream]:
    return {name: live for live in streams for name in live.names}


def _predictors(named: dict[str, LiveStream]) -> Iterator[Metric]:
    for name, text, read in _OF_A_PREDICTOR:
        values = {stream: read(live) for stream, live in named.items()}
        yield gauge(f"stream_{name}", text, values, "stream")
    counts = {stream: live.seq for stream, live in named.items()}
    yield counter("stream_samples", "The stream's samples, over all restarts.", counts, "stream")
    orders = {
        (stream, order): getattr(live.bank, order)
        for stream, live in named.items()
        for order in ("na", "nb", "nk", "nc")
    }
    text = "The model's orders: nb summed over the inputs, and the shortest delay nk."
    yield gauge("stream_order", text, orders, "stream", "order")


def _incidents(streams: list[LiveStream], most: int) -> Iterator[Metric]:
    """These have a cap of their own, so that a stream past the other one can raise an alert.

    An old name gets none, or each incident would raise two.
    """
    incidents = [
        (live.name, found.kind, found.priority) for live in streams if (found := live.incident)
    ]
    yield gauge("streams_in_alarm", "Streams with an open incident.", len(incidents))
    shown = dict.fromkeys(incidents[:most], 1)
    yield gauge("stream_incident", "1 for an open incident.", shown, "stream", "kind", "priority")


def _plants(named: dict[str, LiveStream]) -> Iterator[Metric]:
    """An input goes by its place, since its name is not known until a sample follows a restart."""
    plants, changes, labels = {}, {}, ("stream", "input")
    for stream, live in named.items():
        counted = live.plant_changes or Counter()
        for place, plant in enumerate(live.plant or ()):
            key = stream, f"u{place + 1}"
            plants[key], changes[key] = plant, counted[place]
    names = {(*key, plant["name"]): 1 for key, plant in plants.items()}
    yield gauge("stream_input_info", "Always 1; gives an input's name.", names, *labels, "name")
    trusts = {key: TRUSTS.index(plant["trust"]) for key, plant in plants.items()}
    yield gauge("stream_plant_trust", "0 for unknown, 1 for rough, 2 for good.", trusts, *labels)
    for field, text in _SIZES.items():
        sizes = {key: plant[field] for key, plant in plants.items()}
        yield gauge(f"stream_plant_{field}", text, sizes, *labels)
    for field, text in _TIMES.items():
        yield from _times(f"stream_plant_{field}", text, plants, field, labels)
    advice = {key: plant["tuning"] for key, plant in plants.items() if plant["tuning"]}
    yield from _pi_settings("stream_tuning", "advised", advice, labels)
    yield counter("stream_plant_changes", "Changes of a trusted estimate.", changes, *labels)


def _loops(named: dict[str, LiveStream]) -> Iterator[Metric]:
    loops = {stream: live.loop for stream, live in named.items() if live.loop}
    shares = {stream: loop["saturated"] for stream, loop in loops.items()}
    text = "The share of recent samples with the input at a limit."
    yield gauge("stream_loop_saturated_ratio", text, shares, "stream")
    ailments = {(stream, loop["ailment"]): 1 for stream, loop in loops.items() if loop["ailment"]}
    yield gauge("stream_loop_ailment", "1 for what to mend first.", ailments, "stream", "kind")
    laws, cycles, valves = (
        {stream: loop[part] for stream, loop in loops.items() if loop[part]}
        for part in ("controller", "oscillation", "stiction")
    )
    yield from _pi_settings("stream_loop", "running", laws, ("stream",))
    text = "The period of a sustained oscillation."
    yield from _times("stream_loop_oscillation_period", text, cycles, "period", ("stream",))
    amplitudes = {stream: each["amplitude"] for stream, each in cycles.items()}
    yield gauge("stream_loop_oscillation_amplitude", "Half its swing.", amplitudes, "stream")
    bands = {stream: each["band"] for stream, each in valves.items()}
    text = "How far the input must reverse before the valve follows."
    yield gauge("stream_loop_stiction_band", text, bands, "stream")


def _pi_settings(
    prefix: str, which: str, settings: dict[Any, dict[str, Any]], labels: tuple[str, ...]
) -> Iterator[Metric]:
    gains = {key: each["kp"] for key, each in settings.items()}
    yield gauge(f"{prefix}_kp", f"The {which} proportional gain.", gains, *labels)
    yield from _times(f"{prefix}_ti", f"The {which} integral time.", settings, "ti", labels)


def _times(
    name: str, text: str, values: dict[Any, dict[str, Any]], field: str, labels: tuple[str, ...]
) -> Iterator[Metric]:
    """A time in samples, and in seconds where the sample period is known."""
    samples = {key: each[field] for key, each in values.items()}
    seconds = {key: (each["seconds"] or {}).get(field) for key, each in values.items()}
    yield gauge(f"{name}_samples", text, samples, *labels)
    yield gauge(f"{name}_seconds", text, seconds, *labels)
