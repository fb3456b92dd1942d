import json
import re

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from rtident.payloads.rules import SourceRule
from rtident.service.publish.home_assistant import announcements, discovery
from rtident.service.settings import Settings

RECORD = {"prediction": 21.5, "lower": 21.0, "upper": 22.0, "ready": True, "anomaly": False}


@pytest.mark.parametrize("payload", [RECORD, [RECORD | {"prediction": 1, "lower": 0}, RECORD]])
def test_the_templates_read_a_record_or_the_last_of_a_batch(payload):
    topic, config = discovery(Settings.model_construct(), "hall/{{ 1 / 0 }}/température")
    assert re.fullmatch(r"homeassistant/sensor/[a-z0-9_]+/config", topic)
    state, attributes = (
        ImmutableSandboxedEnvironment()
        .from_string(json.loads(config)[key])
        .render(value_json=payload)
        for key in ("value_template", "json_attributes_template")
    )
    assert json.loads(attributes) | {"prediction": float(state)} == RECORD


STUCK = {"kind": "stuck", "why": 'It reads "{{ 7 }}".', "since": 12, "priority": "high"}


@pytest.mark.parametrize(
    ("model", "state", "attributes"),
    [
        ({"incident": STUCK}, "ON", STUCK),
        ({"incident": None}, "OFF", dict.fromkeys(STUCK)),
        ({"orders": "AR(1)"}, "OFF", dict.fromkeys(STUCK)),  # retained by an earlier release
    ],
)
def test_the_problem_sensor_reads_the_retained_model(model, state, attributes):
    prediction, problem = (
        json.loads(config) for _, config in announcements(Settings.model_construct(), "hall/é")
    )
    assert problem["unique_id"] != prediction["unique_id"]
    assert (problem["device_class"], problem["state_topic"]) == ("problem", "rtident/model/hall/é")
    jinja = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
    assert jinja.from_string(problem["value_template"]).render(value_json=model) == state
    rendered = jinja.from_string(problem["json_attributes_template"]).render(value_json=model)
    assert json.loads(rendered) == attributes


def test_a_stream_of_means_has_its_forecast_as_an_attribute():
    settings = Settings.model_construct(source=[SourceRule(topic="hall", resample=3600)])
    template = json.loads(discovery(settings, "hall/resample=3600")[1])["json_attributes_template"]
    record = RECORD | {"t": 7200.0, "horizon": [{"prediction": 1.5}, {"prediction": 2.5}]}
    rendered = ImmutableSandboxedEnvironment().from_string(template).render(value_json=record)
    assert json.loads(rendered)["forecast"] == [1.5, 2.5]
