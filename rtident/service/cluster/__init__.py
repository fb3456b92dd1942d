"""Several daemons as one: their log and snapshots in NATS JetStream, and leases on their roles.

    broker -> ingest (one node for each MQTT session) -> a log for each partition -> its owner

The ingest and the owner are those of a single daemon. A partition's log has all that its streams'
results depend on, in one order. So whichever node runs it computes the same records, and a change
of owner needs no agreement on anything else.
"""

import importlib.util

from rtident.errors import RtidentError

if importlib.util.find_spec("nats") is None:
    raise RtidentError("a cluster needs the NATS client: install rtident's `cluster` extra")
