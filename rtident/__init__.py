"""Live system identification and one-step prediction for sensor streams.

The names in `__all__` are the public interface. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtident.errors import RtidentError
    from rtident.model.control import ControlLaw, FirstOrder, Oscillation, PISettings, Stiction
    from rtident.model.loop import Loop
    from rtident.model.model import Model
    from rtident.model.orders import Orders
    from rtident.model.plant import Plant
    from rtident.online.options import StreamOptions
    from rtident.online.record import Forecast, Record
    from rtident.online.stream import Stream
    from rtident.search.identification import Identification
    from rtident.search.identify import identify

__all__ = [
    "ControlLaw",
    "FirstOrder",
    "Forecast",
    "Identification",
    "Loop",
    "Model",
    "Orders",
    "Oscillation",
    "PISettings",
    "Plant",
    "Record",
    "RtidentError",
    "Stiction",
    "Stream",
    "StreamOptions",
    "identify",
]

# Imported on first use, so that `rtident --help` and the daemon's own process load no numba.
_HOMES = {
    "errors": ("RtidentError",),
    "model.control": ("ControlLaw", "FirstOrder", "Oscillation", "PISettings", "Stiction"),
    "model.loop": ("Loop",),
    "model.model": ("Model",),
    "model.orders": ("Orders",),
    "model.plant": ("Plant",),
    "online.options": ("StreamOptions",),
    "online.record": ("Forecast", "Record"),
    "online.stream": ("Stream",),
    "search.identification": ("Identification",),
    "search.identify": ("identify",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"rtident.{module}"), name)
    raise AttributeError(f"module 'rtident' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
