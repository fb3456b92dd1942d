"""What the daemon and a worker say to each other, as MessagePack.

The daemon sends a list of jobs, and the worker a list with an answer to each. Most of the log's
entries are jobs as they stand.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec import Struct

from rtident.online.options import StreamOptions
from rtident.payloads.rules import SourceRule
from rtident.service.log.entries import Accept, Forget, Load, NoteSilence, PackedSamples, StartWork


@dataclass(frozen=True)
class Profile:
    """How the streams of one source rule are modelled."""

    options: StreamOptions
    period: float | None = None
    hold: bool = False
    timezone: str = "UTC"
    rule: SourceRule | None = None  # it may name the output and the inputs


@dataclass(frozen=True)
class Assignment:
    """What a worker starts with."""

    folder: Path  # for what is set aside
    profiles: dict[int | None, Profile]  # by `PackedSamples.rule`
    helpers: int  # further processes to spread each bank's units over
    log_level: str


class _Job(Struct, array_like=True, tag=True):
    """Its tag is negative, to stay clear of the entries'."""

    stream: str


class Take(_Job, tag=-1):
    """Run these messages. The daemon owns `seq`, so it survives whatever a worker loses."""

    seq: int
    longest_wait: float  # between its messages; the stream saves it for the daemon
    messages: list[PackedSamples]


class Describe(_Job, tag=-2):
    """Answer with the model as JSON; with `detail`, also what the live page draws."""

    detail: bool = False


class Dump(_Job, tag=-3):
    """Answer with the stream's state."""


Job = Take | Describe | Dump | StartWork | Accept | NoteSilence | Forget | Load


class BankSummary(Struct, array_like=True):
    """The orders, and where PARLS stands. It changes with each phase."""

    orders: str
    na: int
    nb: int
    nk: int
    nc: int
    forgetting: float
    low: float
    high: float
    phase: int


class PlantSummary(Struct, array_like=True):
    """As the model message has them. It changes with a plant fit."""

    estimates: list[dict[str, Any]]  # without `a` and `b`
    loop: dict[str, Any] | None


class OpenIncident(Struct, frozen=True):
    kind: str
    why: str
    since: int  # the `seq` of its alarm
    priority: str


class Report(Struct, array_like=True, tag=0):
    """A stream's records, if the job had samples, and where the stream stands after it."""

    payloads: list[bytes]
    seq: int
    y: float | None = None
    prediction: float | None = None
    ready: bool = False
    error: float = 0.0
    persistence_error: float = 0.0
    wants_work: bool = False
    bank: BankSummary | None = None  # when it changed
    plant: PlantSummary | None = None  # likewise
    events: list[dict[str, Any]] = []
    refused: dict[str, int] = {}
    incident: OpenIncident | None = None
    lacks_values: bool = False  # its samples have had none for unusually long
    longest_wait: float = 0.0  # only in answer to `Load`


class Failed(Struct, array_like=True, tag=1):
    """The job raised an exception. If it was one that changes a stream, the model was reset."""


Outcome = Report | Failed | bytes | None  # None where there is nothing to say


class Solved(Struct, array_like=True):
    """From the search process. The daemon passes `answer` on unread."""

    answer: bytes
    found_orders: bool | None  # None if none were asked for
