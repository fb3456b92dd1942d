"""A stream for a driver that knows its inputs beforehand, and does its slow work in line."""

from rtident.errors import RtidentError
from rtident.model.orders import MAX_INPUTS
from rtident.online.clean.timeline import Pace
from rtident.online.machine import StreamMachine
from rtident.online.options import StreamOptions
from rtident.parsing.zones import zone


def start(options: StreamOptions, inputs: int, timezone: str) -> StreamMachine:
    if not 0 <= inputs <= MAX_INPUTS:
        raise RtidentError(f"a stream can have 0 to {MAX_INPUTS} inputs, not {inputs}")
    given = len(options.orders.nb) if options.orders else 0
    if given > inputs or 1 < given < inputs:
        raise RtidentError(
            f"the pinned orders have nb and nk for {given} input(s), but there are {inputs}"
        )
    zone(timezone)  # refuses one that is unknown
    machine = StreamMachine.start(options, inputs)
    machine.configure(options, Pace(timezone=timezone))
    return machine
