"""A node's metrics of ownership and lag."""

from collections.abc import Iterator

from prometheus_client import Metric

from rtident.service.cluster.membership import KINDS
from rtident.service.cluster.partition_role import PartitionRole
from rtident.service.cluster.roles import Roles
from rtident.service.cluster.store.connection import Connection
from rtident.service.web.families import counter, gauge


class Collector:
    """Runs in a thread beside the event loop, so it copies each collection before it iterates."""

    def __init__(self, connection: Connection, roles: Roles) -> None:
        self._connection, self._roles = connection, roles

    def collect(self) -> Iterator[Metric]:
        roles, terms = self._roles, dict(self._roles.terms)
        reached = not (self._connection.problem or roles.problem)
        yield gauge("cluster_connected", "1 while JetStream does what it is asked.", reached)
        yield gauge("cluster_nodes", "Nodes on the cluster's list.", len(roles.members))
        held = {kind: len(terms.keys() & roles.all[kind]) for kind in KINDS}
        yield gauge("cluster_roles", "Roles that this node holds.", held, "kind")
        unfilled = {kind: len(roles.unfilled(kind)) for kind in KINDS}
        yield gauge("cluster_roles_unfilled", "Roles that work on no node.", unfilled, "kind")
        yield counter("cluster_roles_ended", "Roles that it gave up.", roles.ends, "reason")
        working = [term.role for term in terms.values() if isinstance(term.role, PartitionRole)]
        owned = [role.partition for role in working if role.partition]
        lag = max((each.lag for each in owned), default=0.0)
        yield gauge("cluster_lag_seconds", "The age of its oldest unanswered sample.", lag)
        unsaved = sum(each.log_bytes for each in owned)
        yield gauge("cluster_log_bytes", "The log that a failover would run again.", unsaved)
