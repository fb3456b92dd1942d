"""When a stream wants an order search or a plant fit, what it asks, and how it takes the answer."""

from dataclasses import dataclass, replace

import numpy as np

from rtident.online.clean.history import BRIDGED
from rtident.online.plant.schedule import LOOK
from rtident.online.predictor import Predictor
from rtident.online.results import Event
from rtident.online.work import Answer, OrderSearch, Request

NEVER = 2**62
# The alarms take up a plant estimate only when all is calm, so it is offered again after this many
# rows.
FOLLOW = 8 * LOOK
# A window is searched only if the inputs were still moving this many rows after its start.
RESPONSE = 256
# In line, so many plant fits may come at once, and then one in so many rows. An input that moves
# rarely and explains nothing would otherwise ask for five with every move, for ever.
FITS_AT_ONCE, ROWS_FOR_A_FIT = 48, 128 * LOOK


@dataclass
class Requests:
    """A driver that works in line is `rationed` in samples; the daemon rations by time."""

    wants_fit: bool = False
    fits_paid_until: int = 0  # the row by which the fits so far are within the ration

    def rows_until_due(self, predictor: Predictor, rationed: bool) -> int:
        """The engine must stop after so many rows, for `look` or for a search in line."""
        plant = predictor.plant
        look = LOOK - plant.count % LOOK if plant.memories else NEVER
        return max(1, min(look, _rows_until_search(predictor, True))) if rationed else look

    def look(self, predictor: Predictor, last: bool = False) -> None:
        """With `last`, no more samples will come."""
        plant = predictor.plant
        if plant.memories and (last or plant.count % LOOK == 0):
            self.wants_fit |= plant.due(last=last)
            self.fits_paid_until = 0 if last else self.fits_paid_until
            if plant.count % FOLLOW == 0:
                predictor.follow_plant()

    def wanted(self, predictor: Predictor, rationed: bool) -> bool:
        return self._may_fit(predictor, rationed) or _rows_until_search(predictor, rationed) <= 0

    def start(self, predictor: Predictor, seq: int, rationed: bool) -> Request:
        """`seq` is the latest sample's. The next request is planned now."""
        search = _search(predictor) if _rows_until_search(predictor, rationed) <= 0 else None
        if not self._may_fit(predictor, rationed):
            return Request(search)
        self.wants_fit, plant = False, predictor.plant
        if rationed:  # in whole looks, at which the engine stops however samples are batched
            since = max(self.fits_paid_until, plant.count - plant.count % LOOK)
            self.fits_paid_until = since + ROWS_FOR_A_FIT
        return Request(search, plant.request(seq, predictor.options.min_delay))

    def _may_fit(self, predictor: Predictor, rationed: bool) -> bool:
        if not (self.wants_fit and rationed):
            return self.wants_fit
        return self.fits_paid_until - predictor.plant.count <= FITS_AT_ONCE * ROWS_FOR_A_FIT


def accept(predictor: Predictor, answer: Answer, period: float | None) -> list[Event]:
    """An answer for a stream that has started again since is ignored."""
    events, plant, fit = [], predictor.plant, answer.plant
    if fit and len(fit["estimates"]) == len(plant.memories) and fit["count"] <= plant.count:
        for change in plant.accept(fit):
            before, after = (plant.published(e, period) for e in (change.before, change.after))
            event = {"input": change.input, "from": before.to_dict(), "to": after.to_dict()}
            events.append({"event": "plant", **event})
        predictor.follow_plant()
    if answer.orders:
        predictor.offer(answer.orders)
    return events


def _rows_until_search(predictor: Predictor, rationed: bool) -> int:
    adaptation = predictor.adaptation
    if adaptation.options.orders:
        return NEVER
    schedule = adaptation.schedule
    due = max(schedule.due, schedule.rationed_until) if rationed else schedule.due
    return due - predictor.history.now


def _search(predictor: Predictor) -> OrderSearch | None:
    """None while the inputs rest: such a window would only say that they have no effect."""
    history, adaptation, options = predictor.history, predictor.adaptation, predictor.options
    rows, marks = history.recent(history.now - adaptation.schedule.last_drift)
    rows[marks == BRIDGED, 0] = np.nan
    adaptation.schedule.started(history.now)
    if predictor.rest() > max(len(rows) - RESPONSE, 0):
        return None
    search = options.search()
    if any(predictor.plant.feedback):  # without a delay, the controller would fit best
        search = replace(search, min_delay=min(max(search.min_delay, 1), search.max_delay))
    return OrderSearch(rows, search, adaptation.shifts(len(rows)))
