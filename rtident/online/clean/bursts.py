"""Bursts: one report that a gateway sends as several messages, milliseconds apart.

Zigbee2MQTT, for one, sends all of a device's fields again whenever one of them arrives. A burst
is one reading, the latest. It is told from a fast source by the long waits around it, and from a
backlog by its repeated values or by its own timestamps.
"""

from typing import Any

import numpy as np

from rtident.jit import compiled_inner

BURSTS = np.dtype(
    [
        ("samples", "i8"),
        ("time", "f8"),  # of the latest message
        ("value", "f8"),
        ("wait", "f8"),  # before this run of messages
        ("length", "i8"),  # of the run
        ("changes", "i8"),  # of the value, in it or at its start
        ("longest", "f8"),  # interval in it
        ("evidence", "f8"),  # that the source sends bursts
    ]
)
SINGLE, OPENS, AMENDS = range(3)  # a reading of its own; the first message of a report; a later one

APART = 20.0  # the wait between reports over the longest interval within one, at least
FAR_APART = 500.0  # the same for a few timestamped messages whose values all differ
WITHIN = 2.0  # seconds between two messages of a report, at most
MESSAGES, FEW = 16, 8  # the most in a burst; and in one whose values all differ
# The evidence counts bursts in a row. It takes two, since one may be a message that was sent twice.
SURE, MOST = 2.0, 4.0
FADING = 1 / 16  # of that evidence, for each report that is a single message


@compiled_inner
def classify(bursts: Any, time: float, stamped: bool, value: float) -> int:
    """`time` is the sample's own if it is `stamped`, and else that of its arrival."""
    step = time - bursts.time if bursts.samples else np.inf
    changed = bursts.samples > 0 and abs(value - bursts.value) > 0.0
    bursts.samples += 1
    bursts.time, bursts.value = time, value
    if bursts.evidence >= SURE or bursts.length == 1:
        near = APART * step <= bursts.wait and step <= WITHIN
    else:  # a clock that counts seconds shows no interval within a burst
        near = step < (APART * bursts.longest if bursts.longest else WITHIN)
    if near and step >= 0.0:
        bursts.length += 1
        bursts.changes += changed
        bursts.longest = max(bursts.longest, step)
        if bursts.length > MESSAGES or (bursts.changes > 2 and not stamped):
            bursts.evidence = 0.0
        return AMENDS if bursts.evidence >= SURE else SINGLE

    # The run of messages has ended. In a stream's first run, the first value cannot be a change.
    first = bursts.samples == bursts.length + 1
    repeats = bursts.changes <= min(1, bursts.length - 1 - first) and bursts.length <= MESSAGES
    far = stamped and bursts.length <= FEW and step >= FAR_APART * bursts.longest > 0.0
    # A shorter pause between arrivals may be the network's, or that of a busy machine.
    if bursts.length > 1 and step > (0.0 if stamped else WITHIN) and (repeats or far):
        # One burst is enough for a new stream, which has no model yet that a mistake could harm.
        bursts.evidence = min(bursts.evidence + (SURE if first else 1.0), MOST)
    else:
        bursts.evidence = max(bursts.evidence - (FADING if bursts.length == 1 else 1.0), 0.0)
    bursts.wait, bursts.length, bursts.changes, bursts.longest = step, 1, changed, 0.0
    return OPENS if bursts.evidence >= SURE else SINGLE
