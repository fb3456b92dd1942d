import os

import pytest

from simulators import jetstream
from simulators.cluster import Cluster
from tests.service.conftest import (  # noqa: F401 - fixtures
    assert_no_errors,
    mosquitto,
    stack,
    start,
)


@pytest.fixture
def nats_server():
    if not jetstream.NATS_SERVER:
        assert not os.environ.get("CI"), "CI must have nats-server"
        pytest.skip("nats-server is not installed")


@pytest.fixture
def server(nats_server, stack, tmp_path):  # noqa: F811
    """Starts a NATS server with these lines of configuration."""
    return lambda extra="": stack.enter_context(jetstream.Nats(tmp_path, extra))


@pytest.fixture
def new_cluster(nats_server, stack, tmp_path):  # noqa: F811
    """Starts the servers, and checks afterwards that no node met an error of its own."""
    clusters = []

    def new_cluster(broker, servers, config):
        clusters.append(Cluster(stack, tmp_path, broker, servers, config))
        return clusters[-1]

    yield new_cluster
    for node in (node for cluster in clusters for node in cluster.started):
        assert_no_errors(node)
