"""Home Assistant's MQTT discovery: each stream's prediction as a sensor, its alarm as a problem."""

import hashlib
from typing import Any

import msgspec

from rtident.payloads.topics import matches
from rtident.service.settings import Settings

BIRTH_TOPIC, BIRTH = "homeassistant/status", b"online"  # Home Assistant's word that it has started

# A batch is answered with an array of records, and a single sample with one.
_RECORD = "(value_json if value_json is mapping else value_json[-1])"
# A model that an earlier release left on the broker has no such field.
_INCIDENT = "value_json.get('incident')"


def birth_filters(settings: Settings) -> list[str]:
    """What to subscribe to besides the samples' filters, so as to hear Home Assistant start."""
    heard = any(matches(topic, BIRTH_TOPIC) for topic in settings.filters)
    return [BIRTH_TOPIC] if settings.home_assistant and not heard else []


def announcements(settings: Settings, stream: str) -> list[tuple[str, bytes]]:
    """The topic and payload for each of a stream's entities."""
    return [discovery(settings, stream), _problem(settings, stream)]


def discovery(settings: Settings, stream: str) -> tuple[str, bytes]:
    """For the prediction."""
    attributes = ", ".join(f"'{key}': r.{key}" for key in ("lower", "upper", "ready", "anomaly"))
    if any(rule.is_resampled(stream) for rule in settings.source):
        # Such records are few, so Home Assistant's recorder can afford their steps.
        steps = "r.get('horizon', []) | map(attribute='prediction') | list"
        attributes += f", 't': r.t, 'forecast': {steps}"
    config = {
        "name": f"{stream} prediction",
        "value_template": f"{{{{ {_RECORD}.prediction }}}}",
        "state_class": "measurement",
        "json_attributes_template": f"{{% set r = {_RECORD} %}}{{{{ {{{attributes}}} | tojson }}}}",
    }
    return _entity(settings, "sensor", f"{settings.prefix}/prediction/{stream}", config)


def _problem(settings: Settings, stream: str) -> tuple[str, bytes]:
    """It reads the model, which is retained. An event would be missed during a restart."""
    nothing = "{'kind': none, 'why': none, 'since': none, 'priority': none}"
    config = {
        "name": f"{stream} alarm",
        "device_class": "problem",
        "value_template": f"{{{{ 'ON' if {_INCIDENT} else 'OFF' }}}}",
        "json_attributes_template": f"{{{{ ({_INCIDENT} or {nothing}) | tojson }}}}",
    }
    return _entity(settings, "binary_sensor", f"{settings.prefix}/model/{stream}", config)


def _entity(
    settings: Settings, component: str, topic: str, config: dict[str, Any]
) -> tuple[str, bytes]:
    """An id may hold few kinds of character, so it is the topic's hash."""
    identity = f"rtident_{hashlib.sha256(topic.encode()).hexdigest()[:16]}"
    shared = {
        "unique_id": identity,
        "state_topic": topic,
        "json_attributes_topic": topic,
        "availability_topic": settings.status_topic,
        "device": {"identifiers": [settings.status_topic], "name": "rtident"},
    }
    return f"homeassistant/{component}/{identity}/config", msgspec.json.encode(config | shared)
