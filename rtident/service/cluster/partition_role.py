"""The role of owning a partition: claim its store, and run it as a single daemon runs its own."""

import asyncio
import math

from rtident.service.cluster import agreement
from rtident.service.cluster.context import Context
from rtident.service.cluster.lease import Lease
from rtident.service.cluster.store.partition_log import JetStreamLog
from rtident.service.cluster.store.snapshots import JetStreamSnapshots
from rtident.service.partition.checkpoints import Checkpoints
from rtident.service.partition.owner import own
from rtident.service.partition.partition import Partition, PartitionLimits

# The log that asks for snapshots: for the whole cluster, or for each stream that has changed if
# that is more. It is run again at a failover, and so adds to its time.
LOG_BYTES, LOG_BYTES_FOR_A_STREAM = 8 << 20, 16 << 10
# Standard deviations of a partition's share of `max_streams`, which it may take on top of it.
MARGIN = 4.0
PROGRESS_SECONDS = 0.5  # each partition writes its progress this often, while samples come
CATCH_UP_SECONDS = 10.0  # for the last node, at a stop


class PartitionRole:
    def __init__(self, node: Context, number: int, lease: Lease) -> None:
        self._node, self._number, self._lease = node, number, lease
        self.partition: Partition | None = None
        self.checkpoints: Checkpoints | None = None
        self._caught_up = False

    @property
    def problem(self) -> str | None:
        self._caught_up |= bool(self.partition and self.partition.current)
        return None if self._caught_up else "a node is loading it"

    async def run(self, leave: asyncio.Event) -> None:
        node, pipeline, lease = self._node, self._node.pipeline, self._lease
        await agreement.confirm(node.js, pipeline.settings, node.agreed)
        store = await JetStreamSnapshots.claim(node.js, self._number, lease)
        log = JetStreamLog(node.js, self._number, store, lease)
        share = limits(pipeline.settings.max_streams, node.agreed.partitions)
        partition = self.partition = Partition(pipeline, log, store, share, lambda: lease.valid)
        published = False
        try:
            async with log.opened():
                async with node.loading:
                    if leave.is_set():  # other nodes have come while it waited for its turn
                        return
                    await partition.load()
                checkpoints = self.checkpoints = Checkpoints(partition, node.saving)
                published = await own(
                    partition, checkpoints, leave, self._catch_up_seconds, PROGRESS_SECONDS
                )
        finally:
            if not published:
                pipeline.publisher.withhold(partition.streams.values())
            partition.close()

    def _catch_up_seconds(self) -> float:
        """Where another node takes over, it is quicker to leave the log to that one."""
        return CATCH_UP_SECONDS if self._node.alone() and self._node.session.connected else 0.0


def limits(max_streams: int, partitions: int) -> PartitionLimits:
    share = max_streams / partitions
    most = min(max_streams, math.ceil(share + MARGIN * math.sqrt(share)))
    return PartitionLimits(most, None, LOG_BYTES // partitions, LOG_BYTES_FOR_A_STREAM)
