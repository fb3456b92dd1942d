"""The parts of a node that its roles share."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

from rtident.service.cluster.agreement import ClusterSettings
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.mqtt.session import Session
from rtident.service.pipeline import Pipeline

# Partitions that load at once, and that save. It bounds the memory and the atomic batches under
# way, and the first partitions need not wait for the last.
TRANSFERS = 2


@dataclass(frozen=True)
class Context:
    js: JetStream
    agreed: ClusterSettings
    pipeline: Pipeline
    session: Session  # on which the node publishes
    alone: Callable[[], bool]  # whether no other node would take a role
    loading: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(TRANSFERS))
    saving: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(TRANSFERS))
