"""The published schemas, held to a running daemon's messages and to real settings files."""

import json
import re
import tomllib

import numpy as np
import pytest
from jsonschema import Draft7Validator

from schemas.__main__ import DOCS, files
from simulators.rig import wait_for
from tests.online.plants import loop_samples
from tests.service.clients import User, batches, strict

ROOT = DOCS.parent
API = json.loads((DOCS / "schemas" / "asyncapi.json").read_text("utf-8"))
SETTINGS = Draft7Validator(json.loads((DOCS / "schemas" / "settings.json").read_text("utf-8")))


def closed(schema):
    """Clients must allow for new fields, but the daemon must send none that is not listed."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    extra = {"additionalProperties": False} if "properties" in schema else {}
    return {key: closed(value) for key, value in schema.items()} | extra


def check(topic, payload):
    """Gives the name of the channel that the topic belongs to."""
    [name] = [
        name
        for name, channel in API["channels"].items()
        if API["operations"][name]["action"] == "send"
        and re.fullmatch(
            re.sub(r"{\w+}", ".+", channel["address"].replace("{prefix}", "rtident")), topic
        )
    ]
    message = API["channels"][name]["messages"][name]
    value = strict(payload) if message["contentType"] == "application/json" else payload.decode()
    Draft7Validator(closed(message["payload"] | {"components": API["components"]})).validate(value)
    return name


def test_the_files_are_those_that_the_types_give():
    for path, text in files().items():
        assert path.read_text("utf-8") == text, "run python -m schemas"


@pytest.mark.slow
def test_a_running_daemons_messages_fit_them(start, broker, stack):
    user = stack.enter_context(User(broker.port, "#"))
    config = "home_assistant = true\nsearch_share = 1.0\nmodel = { horizon = 2 }"
    daemon = start(broker.url, config).ready()
    for sent, batch in enumerate(batches(loop_samples(6000), 300), 1):
        user.send("sensors/loop", batch)
        user.records("sensors/loop", 300 * sent)
        wait_for(lambda: not daemon.metric("searches_waiting"))

    # A spike, a gap, a stuck sensor, a slower period, a clock step, and then an input.
    values = np.random.default_rng(1).normal(size=900)
    values[300], values[500:600] = 1000.0, 0.5
    times = 1.7e9 + np.cumsum([10] * 400 + [100] + [10] * 299 + [15] * 190 + [-1e5] + [15] * 9)
    user.send("sensors/odd", [{"y": y, "t": t} for y, t in zip(values, times, strict=True)])
    user.send("sensors/odd", *[{"y": 1.0, "u": 1.0}] * 5)
    user.send("sensors/stuck", [*values[:300].tolist(), *[0.5] * 60])

    def events():
        streams = "sensors/loop", "sensors/odd"
        return {event["event"] for stream in streams for event in user.on("event", stream)}

    wanted = {"orders", "anomaly", "drift", "alarm", "clear", "plant", "gap", "period", "clock"}
    wait_for(lambda: events() >= {*wanted, "inputs", "stale"}, "every kind of event")
    assert daemon.stop() == 0
    model = user.on("model", "sensors/loop")[-1]
    assert model["plant"][0]["tuning"] and model["loop"]["controller"]
    assert user.on("model", "sensors/stuck")[-1]["incident"]

    heard = {topic: each for topic, each in user.heard.items() if not topic.startswith("sensors/")}
    channels = {check(topic, payload) for topic, each in heard.items() for payload in each}
    assert channels == {"prediction", "model", "event", "status", "discovery"}


def settings_files():
    yield from (path.read_text("utf-8") for path in (ROOT / "deploy").glob("*.toml"))
    for page in DOCS.glob("*.md"):
        yield from re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_the_settings_in_the_manual_and_in_deploy_fit_their_schema():
    texts = list(settings_files())
    assert len(texts) > 5
    for text in texts:
        SETTINGS.validate(tomllib.loads(text))


@pytest.mark.parametrize(
    "text",
    [
        "brokr = 'mqtt://a'",
        "qos = 2",
        "model = { orders = { poles = 2 } }",
        "[[source]]\noutput = 'y'",
        "[[source]]\ntopic = 'a'\nmodel = { horizon = 65 }",
    ],
)
def test_bad_settings_do_not(text):
    assert not SETTINGS.is_valid(tomllib.loads(text))
