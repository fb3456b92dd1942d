"""A fit as plain data in and plain data out, so that it can run in another process."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import msgspec
import numpy as np

from rtident.model.control import FirstOrder, PISettings
from rtident.model.plant import Plant
from rtident.model.sampling import Sampling
from rtident.plant.control.diagnosis import diagnose
from rtident.plant.control.tuning import advised
from rtident.plant.data.glitches import faulty_note, faulty_readings
from rtident.plant.fit.transfer import Transfer
from rtident.plant.identify import identify_stretches
from rtident.plant.regrid import regridded
from rtident.plant.trust.estimate import Estimate
from rtident.plant.trust.pooling import pool


def fit_plant(request: Mapping[str, Any]) -> dict[str, Any]:
    """Answer a `PlantEstimator`'s request."""
    in_use = request.get("sampling") and Sampling(*request["sampling"])
    stretches, sampling, notes = regridded(request["stretches"], in_use)
    if in_use and sampling and sampling.step != in_use.step:  # what is known counts in other rows
        request = {**request, "known": [], "earlier": [None] * len(request["earlier"])}
    known = [each and _transfer(each) for each in request["known"]]
    found = identify_stretches(stretches, request["min_delay"], known)
    pooled = []
    for estimate, plain in zip(found.estimates, request["earlier"], strict=True):
        earlier = plain and from_plain(plain)
        separate = earlier and earlier.end <= estimate.start and found.changed_at is None
        pooled.append(pool(earlier, estimate) if separate else estimate)
    with np.errstate(all="ignore"):
        faulty = faulty_readings(stretches[0].signals[0], stretches[0].signals[1:])
    result = {
        "estimates": [to_plain(advised(each)) for each in pooled],
        "feedback": list(found.feedback),
        "changed_at": found.changed_at,
        "since": stretches[0].start,
        "sampling": sampling and list(sampling),
        "notes": [*notes, *faulty_note(*faulty)],
        "count": request["count"],
        "seq": request["seq"],
    }
    if request["diagnose"]:
        result["loop"] = msgspec.to_builtins(diagnose(stretches, found))
    return result


def to_plain(estimate: Estimate) -> dict[str, Any]:
    plain, curve = asdict(estimate), estimate.plant.curve
    plain["plant"]["curve"] = None if curve is None else curve.tolist()
    return plain


def from_plain(plain: Mapping[str, Any]) -> Estimate:
    """Lists may stand where tuples were."""
    curve = plain["plant"]["curve"]
    parts: dict[str, Any] = _with_tuples(plain["plant"]) | {
        "curve": None if curve is None else np.array(curve, np.float32),
        "first_order": msgspec.convert(plain["plant"].get("first_order"), FirstOrder | None),
        "tuning": msgspec.convert(plain["plant"].get("tuning"), PISettings | None),
    }
    plant = Plant(**parts)
    transfer = plain["transfer"] and _transfer(plain["transfer"])
    fields = {**plain, "plant": plant, "transfer": transfer}
    if "doubt" in fields:  # a journal of format 2 holds results with this name
        fields["reason"] = fields.pop("doubt")
    return Estimate(**fields)


def _transfer(plain: Mapping[str, Any]) -> Transfer:
    return Transfer(**_with_tuples(plain))


def _with_tuples(plain: Mapping[str, Any]) -> dict[str, Any]:
    return {name: tuple(each) if type(each) is list else each for name, each in plain.items()}
