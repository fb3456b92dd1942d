import os
import sys
from contextlib import ExitStack

import pytest

from simulators import rig
from tests.service.clients import User

EMBEDDED = """
import asyncio, sys
from rtident.service.mqtt.embedded import embedded_broker
async def main():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(main())
"""


def assert_no_errors(daemon):
    """A test that provokes an exception sets `errors_expected` on its daemon."""
    if getattr(daemon, "errors_expected", False):
        return
    assert "Traceback" not in daemon.log, daemon.log
    if daemon.process.poll() is None:
        assert daemon.metric("dropped_total", reason="error") == 0


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def mosquitto(stack, tmp_path):
    """Starts a Mosquitto with these lines of configuration."""
    if not rig.MOSQUITTO:
        assert not os.environ.get("CI"), "CI must have Mosquitto"
        pytest.skip("Mosquitto is not installed")
    return lambda *config: stack.enter_context(rig.Mosquitto(tmp_path, *config))


@pytest.fixture
def broker(request, stack, tmp_path):
    """Mosquitto where it is installed, else the embedded broker."""
    if rig.MOSQUITTO or os.environ.get("CI"):
        return request.getfixturevalue("mosquitto")()
    port = rig.free_port()
    child = rig.Child([sys.executable, "-c", EMBEDDED, str(port)], tmp_path / "broker.log")
    child.port, child.url = port, f"mqtt://{rig.HOST}:{port}"
    stack.enter_context(child)
    rig.wait_for(lambda: rig.listening(port))
    return child


@pytest.fixture
def user(stack, broker):
    return stack.enter_context(User(broker.port))


@pytest.fixture
def start(stack, tmp_path):
    """Starts a daemon, and checks afterwards that it met no error of its own."""
    daemons = []

    def start(url, config="", name="daemon", **env):
        env = {"RTIDENT_WORKERS": "1"} | {key: str(value) for key, value in env.items()}
        daemons.append(stack.enter_context(rig.Rtident(tmp_path / name, url, config, env)))
        return daemons[-1]

    yield start
    for daemon in daemons:
        assert_no_errors(daemon)
