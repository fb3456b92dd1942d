"""Writes docs/schemas anew: python -m schemas"""

import json
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec

from rtident.online.record import Record
from rtident.payloads.formats.native import Sent
from rtident.service.settings import Settings
from schemas import messages

DOCS = Path(__file__).parent.parent / "docs"
JSON, TEXT, BYTES = "application/json", "text/plain", "application/octet-stream"
DRAFT_7 = "http://json-schema.org/draft-07/schema#"  # the one that AsyncAPI builds on


class Topic(NamedTuple):
    address: str
    action: Literal["send", "receive"]  # as the daemon sees it
    summary: str
    payload: Any
    content_type: str = JSON
    retained: bool = False


TOPICS = {
    "sample": Topic(
        "{topic}",
        "receive",
        "A sample or a batch in rtident's own form, on any topic that it subscribes to. It also "
        "reads devices' formats, which the manual's page on payloads lists.",
        Sent | float | None | list[Sent | float | None],
    ),
    "prediction": Topic(
        "{prefix}/prediction/{stream}",
        "send",
        "A record for each sample, or an array of records for a batch.",
        Record | list[Record],
    ),
    "model": Topic(
        "{prefix}/model/{stream}",
        "send",
        "The stream's model. An empty payload withdraws it when the stream expires.",
        messages.Model,
        retained=True,
    ),
    "event": Topic("{prefix}/event/{stream}", "send", "An event.", messages.Event),
    "status": Topic(
        "{prefix}/status",
        "send",
        "Whether the daemon runs. `offline` is also its last will.",
        Literal["online", "offline"],
        TEXT,
        retained=True,
    ),
    "instanceStatus": Topic(
        "{prefix}/status/{instance}",
        "send",
        "The same, for a daemon that has an instance name.",
        Literal["online", "offline"],
        TEXT,
        retained=True,
    ),
    "discovery": Topic(
        "homeassistant/{component}/{entity}/config",
        "send",
        "With `home_assistant`, each stream's two entities. An empty payload withdraws one.",
        messages.Discovery,
        retained=True,
    ),
    "homeAssistantStatus": Topic(
        "homeassistant/status",
        "receive",
        "With `home_assistant`, `online` has the entities announced again.",
        str,
        TEXT,
    ),
    "rebirth": Topic(
        "spBv1.0/{group}/NCMD/{node}",
        "send",
        "With `sparkplug_rebirth`, Sparkplug B's Node Control/Rebirth, in Protocol Buffers.",
        Any,
        BYTES,
    ),
}
PARAMETERS: dict[str, dict[str, Any]] = {
    "topic": {"description": "One or more levels."},
    "prefix": {"description": "The setting `prefix`.", "default": "rtident"},
    "stream": {"description": "The stream's name, of one or more levels."},
    "instance": {"description": "The setting `instance`."},
    "component": {"enum": ["sensor", "binary_sensor"]},
    "entity": {"description": "`rtident_` and a hash of the state topic."},
    "group": {"description": "The edge node's group."},
    "node": {"description": "The edge node."},
}


def asyncapi() -> dict[str, Any]:
    payloads, components = msgspec.json.schema_components(
        [topic.payload for topic in TOPICS.values()], ref_template="#/components/schemas/{name}"
    )
    channels: dict[str, Any] = {}
    operations: dict[str, Any] = {}
    for (name, topic), payload in zip(TOPICS.items(), payloads, strict=True):
        message = {"contentType": topic.content_type, "payload": _in_draft_7(payload)}
        channels[name] = {
            "address": topic.address,
            "parameters": {key: PARAMETERS[key] for key in re.findall(r"{(\w+)}", topic.address)},
            "messages": {name: message},
        }
        operations[name] = {
            "action": topic.action,
            "channel": {"$ref": f"#/channels/{name}"},
            "summary": topic.summary,
        }
        if topic.retained:
            operations[name]["bindings"] = {"mqtt": {"retain": True}}
    info = {
        "title": "rtident",
        "version": version("rtident"),
        "description": "What the daemon reads and publishes. Later releases may add fields.",
    }
    document = {"asyncapi": "3.0.0", "info": info, "channels": channels, "operations": operations}
    return document | {"components": {"schemas": _in_draft_7(components)}}


def settings() -> dict[str, Any]:
    """The descriptions are those of the manual's tables."""
    schema = Settings.model_json_schema()
    definitions = schema["$defs"]
    definitions["SourceRule"]["properties"]["model"] = {"$ref": "#/$defs/StreamOptions"}
    definitions["Orders"]["additionalProperties"] = False
    page = (DOCS / "configuration.md").read_text("utf-8")
    for key, meaning in re.findall(r"^\| `(\w+)` \|[^|]*\| (.*) \|$", page, re.MULTILINE):
        for table in (schema, definitions["StreamOptions"]):
            if key in table["properties"]:
                table["properties"][key]["description"] = re.sub(
                    r"\[(.*?)\]\(.*?\)", r"\1", meaning
                )
    title = {"title": "rtident's settings file", "description": "The TOML file of `rtident run`."}
    return {"$schema": DRAFT_7, **_in_draft_7(schema), **title}


def _in_draft_7(schema: Any) -> Any:
    """The generators write a later draft, which spells a tuple differently."""
    if isinstance(schema, list):
        return [_in_draft_7(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    # The discriminator is OpenAPI's, and AsyncAPI gives the word another meaning.
    older = {key: _in_draft_7(value) for key, value in schema.items() if key != "discriminator"}
    if "prefixItems" in older:
        older["items"] = older.pop("prefixItems")
    if "title" in older and "description" in older:  # a docstring's first paragraph
        older["description"] = older["description"].partition("\n\n")[0]
    return older


def files() -> dict[Path, str]:
    documents = {"asyncapi.json": asyncapi(), "settings.json": settings()}
    return {
        DOCS / "schemas" / name: json.dumps(document, indent=1, ensure_ascii=False) + "\n"
        for name, document in documents.items()
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, "utf-8")
