"""Streams that send nothing, or nothing but nulls."""

import json
import signal
import time
from unittest.mock import Mock

import pytest

from rtident.service.streams import LiveStream
from rtident.service.workers.backlog import StreamQueue
from simulators.rig import wait_for
from tests.service.clients import User

HOUR = 3600.0


def heard_after(*waits):
    entry, now = LiveStream(StreamQueue("s", 100), 0.0, Mock(), Mock()), 0.0
    for wait in waits:
        entry.stale, entry.silence_noted = entry.overdue(now + wait), entry.is_silent(wait)
        entry.heard(now := now + wait)
    return entry


def test_a_steady_stream_is_silent_after_five_waits_and_a_new_one_never():
    assert not heard_after(*[60.0] * 10).is_silent(290)
    assert heard_after(*[60.0] * 10).is_silent(310)
    assert not heard_after(60.0, 60.0).is_silent(1e6)


def test_a_device_that_reports_on_change_may_rest_every_night():
    entry = heard_after(*[60.0] * 10, 8 * HOUR, *[60.0] * 900)
    assert entry.overdue(entry.seen + 8 * HOUR)
    assert not entry.is_silent(12 * HOUR)
    assert entry.is_silent(16 * HOUR)


def test_a_long_outage_hides_the_next_for_a_day_at_most_and_is_forgotten():
    waits = *[60.0] * 10, 200 * HOUR
    assert heard_after(*waits, *[60.0] * 200).is_silent(24 * HOUR)
    assert heard_after(*waits, *[600.0] * 10_000).is_silent(HOUR)


@pytest.mark.slow
def test_silence_and_nulls_are_incidents_that_outlast_a_kill(broker, user, start):
    config = '[[source]]\ntopic = "sensors/muted"\nmodel = { alarms = false }'
    daemon = start(broker.url, config).ready()

    def summary(name):
        return json.loads(daemon.get(f"/api/stream?name=sensors/{name}")[1])

    for name in "dead", "muted", "null":
        user.send(f"sensors/{name}", *range(40))
    user.send("sensors/null", *[{"y": None}] * 30)
    wait_for(lambda: user.events("sensors/null", "alarm"))
    assert (summary("null")["health"], summary("null")["incident"]["kind"]) == ("stale", "missing")
    [alarm] = wait_for(lambda: user.events("sensors/dead", "alarm"))
    assert (alarm["kind"], alarm["priority"]) == ("silent", "high")
    wait_for(lambda: user.on("model", "sensors/dead")[-1]["incident"], "the retained incident")
    user.send("sensors/late", *range(40))
    user.records("sensors/late", 40)

    daemon.stop(signal.SIGKILL)
    daemon.start().ready()
    wait_for(lambda: daemon.metric("stream_incident", stream="sensors/dead", priority="high"))
    wait_for(lambda: user.events("sensors/late", "alarm"), "a stream that died with the daemon")
    user.send("sensors/dead", 40)
    [clear] = wait_for(lambda: user.events("sensors/dead", "clear"))
    assert clear["kind"] == "silent"
    assert user.events("sensors/muted", "stale") and not user.events("sensors/muted", "alarm")


@pytest.mark.slow
def test_an_outage_of_the_broker_is_no_silence_of_a_stream(broker, start):
    daemon = start(broker.url).ready()
    with User(broker.port) as user:
        user.send("sensors/a", *range(40))
        user.records("sensors/a", 40)
    broker.stop()
    wait_for(lambda: daemon.metric("stream_stale"))
    time.sleep(3)
    assert daemon.metric("streams_in_alarm") == 0
    broker.start()
    wait_for(lambda: daemon.metric("streams_in_alarm"))
