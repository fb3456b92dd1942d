"""The messages that the daemon builds as dictionaries, as types.

A test holds a running daemon's messages to them. docs/topics.md says what each field means.
"""

from typing import Any, Literal, TypedDict

from msgspec import Struct

from rtident.model.loop import Ailment
from rtident.model.orders import ModelStructure
from rtident.model.plant import Trust

Number = float | None  # null is what is missing, unknown or not finite
Root = tuple[float, float]  # its real and its imaginary part
Priority = Literal["high", "low"]
Seconds = dict[str, Number] | None  # the same times in seconds, where the sample period is known


class FirstOrder(TypedDict):
    """The closest model with one lag, or an integrator, and a dead time."""

    gain: Number
    slope: Number
    time_constant: Number
    dead_time: float
    seconds: Seconds


class Tuning(TypedDict):
    """The advised PI settings."""

    kp: float
    ti: float
    rule: str
    max_sensitivity: float
    seconds: Seconds


class PlantSeconds(TypedDict):
    dead_time: float
    rise_time: Number
    time_constants: list[float]


class Plant(TypedDict):
    """How one input moves the output. Times are in samples."""

    name: str
    trust: Trust
    why: str | None
    gain: Number
    gain_low: Number
    gain_high: Number
    slope: Number
    dead_time: Number
    rise_time: Number
    time_constants: list[float] | None
    seconds: PlantSeconds | None
    a: list[float] | None
    b: list[float] | None
    nk: int | None
    seq: int | None
    first_order: FirstOrder | None
    tuning: Tuning | None
    advice: str | None


class Controller(TypedDict):
    """The PI law that the data shows."""

    kp: float
    ti: Number
    seconds: Seconds


class Oscillation(TypedDict):
    period: float
    amplitude: float
    seconds: Seconds


class Stiction(TypedDict):
    band: float


class Loop(TypedDict):
    """The control loop that one input closes."""

    input: int
    controller: Controller | None
    oscillation: Oscillation | None
    stiction: Stiction | None
    saturated: float
    ailment: Ailment | None
    summary: str


class Mode(TypedDict):
    """An oscillation among the poles."""

    frequency: float
    hertz: Number
    damping: float


class Incident(TypedDict):
    """The alarm that is open. `since` is its `seq`."""

    kind: str
    why: str
    since: int
    priority: Priority


class Model(TypedDict):
    """The model that predicts, and what is known of the plant and its loop."""

    structure: ModelStructure
    na: int
    nb: list[int]
    nk: list[int]
    nc: int
    nd: int
    differences: int
    orders: str
    a: list[Number]
    b: list[list[Number]]
    c: list[Number]
    d: list[Number]
    offset: Number
    equation: str
    poles: list[Root]
    zeros: list[list[Root]]
    gain: list[Number]
    stable: bool
    modes: list[Mode]
    forgetting: Number
    lambda_range: tuple[float, float]
    phase: int
    period: Number
    seq: int
    plant: list[Plant]
    loop: Loop | None
    incident: Incident | None
    notes: list[str]


class _Event(Struct, tag_field="event", rename={"old": "from", "new": "to"}):
    seq: int
    time: float


class OrdersEvent(_Event, tag="orders"):
    """New orders took over."""

    old: str
    new: str


class AnomalyEvent(_Event, tag="anomaly"):
    """A sample was far outside what was expected."""

    y: float
    expected: Number


class DriftEvent(_Event, tag="drift"):
    """Errors have been well above their usual size for a while."""


class AlarmEvent(_Event, tag="alarm"):
    """An incident has begun."""

    kind: str
    priority: Priority
    why: str


class ClearEvent(_Event, tag="clear"):
    """An incident has ended."""

    kind: str


class PlantEvent(_Event, tag="plant"):
    """A trusted plant estimate has changed."""

    input: int
    old: Plant
    new: Plant


class GapEvent(_Event, tag="gap"):
    """Timestamps show that samples are missing."""

    missing: int


class PeriodEvent(_Event, tag="period"):
    """The seconds between samples have changed."""

    old: float
    new: float


class ClockEvent(_Event, tag="clock"):
    """Timestamps went back."""

    jumps: int


class StaleEvent(_Event, tag="stale"):
    """No message has come since this time."""

    since: float


class RestartEvent(_Event, tag="restart"):
    """A run of garbage is over, and the model started again."""


class InputsEvent(_Event, tag="inputs"):
    """The number of inputs changed, and the model started again."""

    old: int
    new: int


Event = (
    OrdersEvent | AnomalyEvent | DriftEvent | AlarmEvent | ClearEvent | PlantEvent | GapEvent
    | PeriodEvent | ClockEvent | StaleEvent | RestartEvent | InputsEvent
)  # fmt: skip


class _Entity(TypedDict):
    name: str
    unique_id: str
    state_topic: str
    value_template: str
    json_attributes_topic: str
    json_attributes_template: str
    availability_topic: str
    device: dict[str, Any]


class Discovery(_Entity, total=False):
    """An entity, in Home Assistant's MQTT discovery format."""

    state_class: Literal["measurement"]
    device_class: Literal["problem"]
