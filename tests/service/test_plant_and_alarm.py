"""A plant and an alarm, from the broker to the topics, metrics and routes, and over a restart."""

import json
import re

import numpy as np
import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment

from simulators import logging_ways
from simulators.rig import wait_for
from tests.plant.records import lag, noisy
from tests.service.clients import User, batches
from tests.service.kiln import DEAD_TIME, GAIN, LAG, PERIOD, kiln, sensor

CONFIG = """
home_assistant = true
search_share = 1.0
[[source]]
topic = "sensors/pinned"
model = { orders = { na = 1, nb = [1], nk = [1] } }
[[source]]
topic = "sensors/hall"
output = "temp"
inputs = ["gas"]
"""
KILNS = "sensors/kiln", "sensors/pinned"
PROBE = "sensors/probe"


def plant_of(user, stream):
    """The retained estimate, if it is trusted."""
    plants = [model["plant"][0] for model in user.on("model", stream)]
    return plants[-1] if plants and plants[-1]["trust"] == "good" else None


def problem_state(stack, broker, stream):
    """What a Home Assistant that starts now makes of the retained messages."""
    newcomer = stack.enter_context(User(broker.port, "#"))

    def retained():
        heard = {topic: payloads[-1] for topic, payloads in list(newcomer.heard.items())}
        configs = [json.loads(heard[t]) for t in heard if "/binary_sensor/" in t]
        own = [config for config in configs if config["name"] == f"{stream} alarm"]
        return own and own[0]["state_topic"] in heard and (own[0], heard[own[0]["state_topic"]])

    config, state = wait_for(retained, "the problem sensor")
    template = ImmutableSandboxedEnvironment().from_string(config["value_template"])
    return template.render(value_json=json.loads(state))


@pytest.mark.slow
def test_the_plant_and_an_open_incident_are_published_and_outlast_a_restart(
    stack, broker, user, start
):
    def assert_known():
        for stream in KILNS:
            plant = json.loads(daemon.get(f"/api/stream?name={stream}")[1])["model"]["plant"][0]
            for each in plant, plant_of(user, stream):
                assert each["trust"] == "good"
                assert each["gain"] == pytest.approx(GAIN, rel=0.03)
                assert each["dead_time"] == pytest.approx(DEAD_TIME, abs=2)
            gauge = daemon.metric("stream_plant_gain", stream=stream, input="u1")
            assert gauge == pytest.approx(GAIN, rel=0.03)
            rise = daemon.metric("stream_plant_rise_time_seconds", stream=stream)
            assert rise == pytest.approx(PERIOD * (DEAD_TIME + LAG), rel=0.05)
        assert daemon.metric("stream_alarm") == daemon.metric("streams_in_alarm") == 1
        assert daemon.metric("stream_incident", stream=PROBE, kind="stuck") == 1
        first = json.loads(daemon.get("/api/streams")[1])["streams"][0]
        assert first["name"] == PROBE
        assert first["incident"] == {
            "kind": "stuck",
            "why": alarm["why"],
            "since": alarm["seq"],
            "priority": "high",
        }
        assert problem_state(stack, broker, PROBE) == "ON"

    daemon, readings = start(broker.url, CONFIG).ready(), sensor(1000, 100, 100)
    for stream in KILNS:
        user.send(stream, *batches(kiln(3000), 500))
    user.send(PROBE, *batches(readings[:1100], 100))
    for stream in KILNS:
        wait_for(lambda stream=stream: plant_of(user, stream), f"the plant of {stream}")
    [alarm] = wait_for(lambda: user.events(PROBE, "alarm"), "the alarm")
    assert 1000 < alarm["seq"] < 1100
    assert alarm["why"] in daemon.log
    assert_known()

    assert daemon.stop() == 0
    daemon.start().ready()
    wait_for(lambda: daemon.metric("streams_in_alarm"), "the saved incident")
    assert_known()

    user.send(PROBE, readings[1100:])
    [clear] = wait_for(lambda: user.events(PROBE, "clear"), "the clear")
    assert (clear["kind"], len(user.events(PROBE, "alarm"))) == ("stuck", 1)
    assert daemon.metric("stream_alarm") == daemon.metric("stream_incident") == 0
    assert daemon.metric("events_total", event="clear") == 1
    assert f"stream {PROBE}: the alarm (stuck) cleared" in daemon.log
    wait_for(lambda: user.on("model", PROBE)[-1]["incident"] is None, "the model")
    assert problem_state(stack, broker, PROBE) == "OFF"


@pytest.mark.slow
def test_a_weaker_heater_is_reported_under_its_name(broker, user, start):
    daemon, stream = start(broker.url, CONFIG).ready(), "sensors/hall/temp"
    rows = [{"t": s["t"], "temp": s["y"], "gas": s["u"]} for s in kiln(8000, weakens_at=4000)]
    for sent, batch in enumerate(batches(rows, 250), 1):
        user.send("sensors/hall", batch)
        user.records(stream, 250 * sent)
        wait_for(lambda: not daemon.metric("searches_waiting"), "the fit to start")
    change = wait_for(lambda: user.events(stream, "plant"), "the event")[0]
    assert (change["from"]["name"], change["to"]["name"]) == ("gas", "gas")
    assert change["to"]["gain"] / change["from"]["gain"] == pytest.approx(0.6, abs=0.05)
    assert daemon.metric("stream_plant_changes_total", stream=stream, input="u1") >= 1
    assert daemon.metric("stream_input_info", input="u1") == 1
    assert f"stream {stream}: the response to gas changed from gain " in daemon.log
    [response] = json.loads(daemon.get(f"/api/stream?name={stream}")[1])["responses"]
    assert response["sentence"].startswith("A step of 1 in gas raises temp by 2.")


@pytest.mark.slow
def test_both_entities_are_withdrawn_with_their_stream(stack, broker, user, start):
    assistant = stack.enter_context(User(broker.port, "homeassistant/#"))
    start(broker.url, "home_assistant = true\nexpire_seconds = 2").ready()
    user.send(PROBE, sensor(100, 0))
    wait_for(lambda: sum(p[-1] == b"" for p in list(assistant.heard.values())) == 2, "both to go")
    assert {topic.split("/")[1] for topic in assistant.heard} == {"sensor", "binary_sensor"}


@pytest.mark.slow
def test_a_setpoint_reaches_the_plants_fit_and_the_figures_reach_the_log(broker, user, start):
    daemon = start(broker.url, 'log_level = "debug"' + CONFIG).ready()
    u = np.sin(np.arange(400) / 9) + np.sin(np.arange(400) / 4)
    samples = [{"y": y, "u": x} for y, x in zip(noisy(lag(u)).tolist(), u.tolist(), strict=True)]
    user.send("sensors/open", *batches(samples, 100))
    user.send("sensors/closed", *batches([each | {"sp": 0} for each in samples], 100))

    def latest(stream):
        return [model["plant"][0] for model in user.on("model", stream)[-1:]]

    wait_for(lambda: any("fixed setpoint" in p["why"] for p in latest("sensors/closed")), "why")
    wait_for(lambda: any(p["gain"] for p in latest("sensors/open")), "an estimate")
    user.send("sensors/short", *batches([{"y": k % 7, "u": k // 100} for k in range(200)], 100))
    wait_for(lambda: re.search(r"DEBUG +the .* is \S+, (above|below) \d", daemon.log), "a figure")


@pytest.mark.slow
def test_the_times_are_right_however_the_samples_are_logged(broker, user, start):
    daemon = start(broker.url, "search_share = 1.0").ready()
    for way in logging_ways.WAYS:
        rows = np.column_stack(logging_ways.logged(way, seed=2)).tolist()
        stream = f"sensors/{way}"
        user.send(stream, *batches([{"t": t, "y": y, "u": [u]} for t, y, u in rows], 100))
        assert len(user.records(stream, len(rows))) == len(rows)

        def fitted(stream=stream, rows=rows):
            plants = [model["plant"][0] for model in user.on("model", stream)]
            return plants and (plants[-1]["seq"] or 0) > 0.6 * len(rows) and plants[-1]

        plant = wait_for(fitted, f"the plant of {stream}")
        assert plant["gain"] == pytest.approx(logging_ways.GAIN, rel=0.05)
        assert plant["seconds"]["rise_time"] == pytest.approx(logging_ways.RISE_TIME, rel=0.15)
        assert not user.events(stream, "alarm")
        assert len(user.events(stream, "period")) == (way in ("slower", "faster"))
    assert "stream sensors/faster: the period changed from 30 s to 10 s" in daemon.log


@pytest.mark.slow
def test_hourly_means_are_a_further_stream_that_outlasts_a_crash(broker, user, start):
    rule = '[[source]]\ntopic = "sensors/hall"\nresample = 3600\nmodel = { horizon = 24 }'
    daemon, means = start(broker.url, rule).ready(), "sensors/hall/resample=3600"
    sent = [{"y": float(k), "t": 1_772_323_200 + 60 * k} for k in range(181)]
    user.send("sensors/hall", *sent[:90])
    user.records("sensors/hall", 90)
    daemon.stop(9)
    daemon.start().ready()
    user.send("sensors/hall", *sent[90:])
    records = wait_for(lambda: (found := user.records(means, 3))[-1]["seq"] == 2 and found)
    assert {(r["t"] - sent[0]["t"], r["y"]) for r in records} == {
        (0, 29.5), (3600, 89.5), (7200, 149.5),
    }  # fmt: skip
    assert len(records[-1]["horizon"]) == 24


@pytest.mark.slow
def test_a_mixed_stream_ends_when_its_senders_are_told_apart(broker, user, start):
    daemon = start(broker.url).ready()
    user.send("sensors/ble", *({"beacon": "ab"[k % 2], "deg": 20 + 9 * (k % 2)} for k in range(60)))
    user.records("sensors/ble/beacon=b/deg", 20)
    wait_for(lambda: daemon.metric("streams") == 2, "the mixed stream's end")
    names = {each["name"] for each in json.loads(daemon.get("/api/streams")[1])["streams"]}
    assert names == {"sensors/ble/beacon=a/deg", "sensors/ble/beacon=b/deg"}
