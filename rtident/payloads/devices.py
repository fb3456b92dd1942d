"""What is known about particular devices: the one table of their quirks."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

# Home Assistant's statestream publishes BASE/DOMAIN/ENTITY/ATTRIBUTE, under any base topic.
_MEASURING_DOMAIN = "sensor|number|input_number|counter"
_ENTITY = (
    rf".+/({_MEASURING_DOMAIN}|binary_sensor|light|switch|climate|cover|fan|lock|humidifier|valve"
    r"|media_player|vacuum|water_heater|weather|sun|zone|person|device_tracker|automation|script"
    r"|scene|group|timer|calendar|camera|remote|siren|alarm_control_panel|update|event|todo"
    r"|(input_)?(boolean|button|select|text|datetime))/[a-z0-9_]+"
)
# The attributes that may hold numbers, but are settings or descriptions.
_ATTRIBUTE = (
    r"last_(changed|updated|reported|reset|triggered)|friendly_name|unit_of_measurement|icon"
    r"|(device|state)_class|supported_\w+|\w+_(color|list|modes|step|version|accuracy)|options"
    r"|color_temp(_kelvin)?|(min|max)_(temp|humidity|mireds|color_temp_kelvin)|step|initial|id"
    r"|editable|entity_id|media_\w+|attribution|forecast|gps"
)

# Home Assistant names an entity after its device, "rtident", and then as its discovery says.
_OWN_ENTITY = re.compile(r".+/(binary_)?sensor/(\w+_)?rtident_\w*(prediction|alarm)(_\d+)?/[^/]+")

# Topics that carry no measurements, as (pattern of the whole topic, what it is).
_HOUSEKEEPING_TOPICS = (
    (_OWN_ENTITY.pattern, "rtident's own entity in Home Assistant"),
    (r"(.*/)?zigbee2mqtt[^/]*/bridge(/.*)?", "Zigbee2MQTT bridge"),
    (r"(.*/)?zigbee2mqtt[^/]*/.+/(availability|[sg]et/.+)", "Zigbee2MQTT availability or command"),
    # Zigbee2MQTT's base topic can be changed, but `sensors/bridge/strain` is a measurement.
    (
        r".+/bridge/(state|info|devices|groups|definitions|extensions|converters|logging|event"
        r"|health|config|(request|response)/.+)",
        "Zigbee2MQTT bridge",
    ),
    (r".+/(set|get|command)", "a command to a device"),
    (r"(.*/)?cmnd/.+", "Tasmota command"),
    (r"(?=(.*/)?tele/).*/(LWT|STATE|HASS_STATE|INFO\d|UPTIME|RESULT)", "Tasmota status"),
    (r"(?=(.*/)?stat/).*/(RESULT|STATUS\d*|LOGGING|UPGRADE)", "Tasmota reply"),
    (r"tasmota/discovery/.+", "Tasmota discovery"),
    (r"homeassistant/.+/config", "Home Assistant discovery"),
    (
        r"homeassistant/.+/(last_changed|last_updated|friendly_name|unit_of_measurement|icon"
        r"|device_class|state_class)",
        "Home Assistant attribute",
    ),
    (rf"{_ENTITY}/({_ATTRIBUTE})", "Home Assistant attribute"),
    (
        r".+/light/[a-z0-9_]+/brightness|.+/((input_)?number|automation|script)/\w+/(min|max|current)",
        "Home Assistant attribute",
    ),
    (
        r"(.*/)?shell(y|ies)[^/]*/(.+/)?(command|settings)(/.*)?|.+/command/[a-z0-9]+:\d+",
        "Shelly command or settings",
    ),
    (r"esphome/(discover|ping)(/.*)?|[^/]+/debug(/log)?", "ESPHome or Shelly log or discovery"),
    (r"shellies/(.+/)?(announce|info)|.+/status/(sys|wifi|cloud|mqtt|ble|ws)", "Shelly status"),
    (
        r"rtl_433/(.+/)?(states|devices/.+/(time|id|channel|protocol|mic|mod|battery_ok))",
        "rtl_433 status",
    ),
    (
        r"[RW]/[0-9a-f]{12}/.+|N/[0-9a-f]{12}/(heartbeat|full_publish_completed|keepalive)",
        "Victron control",
    ),
    (r".+/\$[a-z]+(/.*)?", "Homie attribute"),
)
_TOPICS = [(re.compile(pattern), what) for pattern, what in _HOUSEKEEPING_TOPICS]


class Wordy(NamedTuple):
    """A kind of topic that often carries only text, but is read like any other after a number."""

    what: str
    # Whether a word such as `unavailable` is a missing sample even before the first number.
    may_be_missing: bool = False


_WORDY = (
    (re.compile(rf".+/({_MEASURING_DOMAIN})/[a-z0-9_]+/state"), Wordy("a text state", True)),
    (re.compile(rf"{_ENTITY}/\w+"), Wordy("Home Assistant text state or attribute")),
    (re.compile(r".+/debug(/log)?"), Wordy("ESPHome log")),
)
# A first-generation Shelly sends 999 for a probe that it cannot read. 999 W is a reading.
_SHELLY_PROBE = re.compile(
    r"(.*/)?shellies/.+/(ext_)?(temperature(s|_f|s_f)?|humidit(y|ies))(/\d+)?"
)
_VICTRON = re.compile(r"(.*/)?N/[0-9a-f]{12}/.+|N/[^/]+/[a-z]+/\d+/.+")

# Keys are compared in lower case and without `_`, `-`, `@` or spaces.
# An object's time is the first of these that it has.
TIME_KEYS = (
    "sourcetimestamp",
    *("timestamp", "time", "ts", "datetime", "epoch", "unixtime", "t", "measuredat"),
    *("createdat", "receivedat", "updatedat", "lastupdated", "lastseen", "date"),
    *("timestampms", "timestamputc", "servertimestamp", "eventtime", "tst"),
)
# Keys, at any depth, that are about the device or its link and not about what it measures.
HOUSEKEEPING_KEYS = frozenset(
    {"id", "idx", "uid", "uuid", "deviceid", "sensorid", "nodeid", "msgid", "messageid"}
    | {"serial", "serialnumber", "sn", "mac", "imei", "address", "model", "channel"}
    | {"version", "ver", "fw", "firmware", "fwversion", "swversion", "hwversion"}
    | {"seq", "sequence", "sequencenumber", "fcnt", "fport"}
    | {"linkquality", "lqi", "rssi", "snr", "wifi", "wifirssi", "txpower", "batteryok"}
    | {"uptime", "uptimesec", "millis", "elapsed", "heap", "freeheap", "bootcount", "mqttcount"}
)


@dataclass(frozen=True)
class Device:
    """A kind of JSON object that needs more than the general rules."""

    name: str
    # It has one of these keys, if any are given, and its topic and keys pass the test.
    signs: tuple[str, ...] = ()
    test: Callable[[str, dict[str, Any]], bool] = lambda _topic, _keys: True
    # The path under which the measurements are; None when it has none.
    within: str | None = ""
    # Keys that tell apart the devices on one topic.
    identity: tuple[str, ...] = ()
    # The same, for a device whose streams have old names without them.
    sender: tuple[str, ...] = ()
    housekeeping: frozenset[str] = frozenset()


def _is_call_or_event(_: str, keys: dict[str, Any]) -> bool:
    method = keys.get("method")
    return isinstance(method, str) and ("." in method or method == "NotifyEvent")


def _is_mesh_packet(_: str, keys: dict[str, Any]) -> bool:
    return type(keys.get("from")) is int and "to" in keys and "type" in keys


DEVICES = (
    Device(
        "The Things Stack",
        ("uplink_message", "end_device_ids"),
        within="/uplink_message/decoded_payload",
    ),
    Device("ChirpStack", ("deviceInfo",), within="/object"),
    Device(
        "Home Assistant discovery", ("state_topic", "stat_t", "command_topic", "cmd_t"), within=None
    ),
    Device("Shelly call or event", ("src",), _is_call_or_event, within=None),
    Device(
        "Shelly",
        test=lambda topic, keys: "params" in keys or "aenergy" in keys or "/status/" in topic,
        housekeeping=frozenset({"sys", "byminute", "timerduration"}),
    ),
    Device(
        "rtl_433",
        ("model",),
        lambda _, keys: type(keys["model"]) is str and ("id" in keys or "channel" in keys),
        identity=("model", "id", "channel"),
        housekeeping=frozenset({"protocol", "subtype", "freq", "freq1", "freq2", "noise", "mic"}),
    ),
    Device(
        "Zigbee2MQTT",
        test=lambda topic, keys: "linkquality" in keys or topic.startswith("zigbee2mqtt"),
        housekeeping=frozenset({"update", "device", "poweroutagecount"}),
    ),
    Device(
        "Victron",
        test=lambda topic, keys: "value" in keys and topic.startswith("N/"),
        within="/value",
    ),
    Device(
        "Meshtastic",
        ("sender",),
        lambda _, keys: _is_mesh_packet(_, keys) and keys["type"] in ("telemetry", "position"),
        within="/payload",
        sender=("from",),
        housekeeping=frozenset({"uptimeseconds", "precisionbits"}),
    ),
    Device("Meshtastic", ("sender",), _is_mesh_packet, within=None),
    Device(
        "Neuron",
        ("node",),
        lambda _, keys: type(keys["node"]) is str and type(keys.get("group")) is str,
        sender=("node", "group"),
        housekeeping=frozenset({"errors", "metas"}),
    ),
    Device(
        "Telegraf",
        ("fields",),
        lambda _, keys: type(keys.get("tags")) is dict and type(keys.get("name")) is str,
        within="/fields",
        sender=("name", "tags"),
    ),
)
_GENERAL = Device("device")
_SIGNS = frozenset(sign for known in DEVICES for sign in known.signs)
_WITHOUT_SIGNS = tuple(known for known in DEVICES if not known.signs)


def device(topic: str, document: dict[str, Any]) -> Device:
    for known in _WITHOUT_SIGNS if _SIGNS.isdisjoint(document) else DEVICES:
        signed = not known.signs or not document.keys().isdisjoint(known.signs)
        if signed and known.test(topic, document):
            return known
    return _GENERAL


def housekeeping(topic: str) -> str | None:
    """What the topic is, if it is known to carry no measurements."""
    return next((what for pattern, what in _TOPICS if pattern.fullmatch(topic)), None)


def own_entity(topic: str) -> bool:
    """Whether Home Assistant's statestream repeats one of our own entities on this topic."""
    return "rtident_" in topic and _OWN_ENTITY.fullmatch(topic) is not None


def wordy(topic: str) -> Wordy | None:
    return next((kind for pattern, kind in _WORDY if pattern.fullmatch(topic)), None)


def no_reading(topic: str) -> float | None:
    """The number that stands for a missing value on this topic, if there is one."""
    return 999.0 if _SHELLY_PROBE.fullmatch(topic) else None


def emptied(topic: str) -> str:
    """The path that an empty payload stands for. Victron sends one as a device goes."""
    return "/value" if _VICTRON.fullmatch(topic) else ""
