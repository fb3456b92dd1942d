import json
import tomllib
from pathlib import Path

import pytest
from pydantic import ValidationError

from rtident.errors import RtidentError
from rtident.parsing.zones import zone
from rtident.payloads.decoder import Decoder
from rtident.payloads.rules import Input, SourceRule
from rtident.payloads.sample import REASONS, PayloadError, Reading, Sample
from rtident.payloads.topics import check_filter, matches

T = 1772360100.0


def rules(*tables):
    return [SourceRule.model_validate(tomllib.loads(table)) for table in tables]


def sender(*tables):
    decoder = Decoder(rules(*tables))

    def send(topic, payload, now=T, notes=None):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        return decoder.decode(topic, payload, now, notes)

    return send


def test_output_inputs_time_and_identity_by_path():
    send = sender("""
        topic = "ovens"
        output = ["air/temp", "a+b"]
        inputs = ["power/0", "door", "absent"]
        time = "meta/when"
        identity = "meta/name"
        timezone = "Europe/Berlin"
    """)
    meta = {"when": "2026-03-01 11:15:00", "name": "left/1"}
    message = {"air": {"temp": 180}, "a+b": "2", "power": [5, 6], "door": "OPEN", "meta": meta}
    assert send("ovens", message) == [
        Reading("ovens/name=left%2F1/air/temp", [Sample(180.0, (5.0, 1.0, None), T)], rule=0),
        Reading("ovens/name=left%2F1/a%2Bb", [Sample(2.0, (5.0, 1.0, None), T)], rule=0),
    ]
    for fault, words in [
        ({"meta": {"name": "x"}}, "time meta/when is not in"),
        ({"meta": {"name": "x", "when": "noon"}}, "'noon'"),
        ({"meta": {"when": T}}, "identity meta/name is not in"),
        ({"air": {"temp": "hot"}}, "air/temp is 'hot'"),
    ]:
        with pytest.raises(PayloadError, match=words):
            send("ovens", message | fault)


def test_without_an_output_every_other_measurement_is_one():
    send = sender('topic = "a"\ninputs = "power"\nidentity = "unit"\ntime = false')
    assert send("a", {"temp": 1, "power": 2, "unit": 3, "time": T}) == [
        Reading("a/unit=3/temp", [Sample(1.0, (2.0,))], rule=0)
    ]
    assert send("a", [{"y": 1, "u": 7, "power": 2, "unit": 3}]) == [
        Reading("a/unit=3", [Sample(1.0, (7.0, 2.0))], batch=True, rule=0)
    ]


def test_an_absent_output_is_noted_with_a_hint():
    notes = []
    send = sender('topic = "a"\noutput = "ENERGY.Power"')
    assert send("a", {"ENERGY": {"Power": 1}}, notes=notes) == []
    assert "write it as ENERGY/Power" in notes[0][1]


def test_inputs_from_other_topics_join_by_wildcard_until_too_old():
    [rule] = rules(
        table := """
        topic = "rooms/+/temp"
        inputs = [
            { topic = "rooms/+/valve", max_age = 60 },
            { topic = "weather", path = "outside/temp", max_age = inf },
        ]
    """
    )
    assert rule.subscriptions == ("rooms/+/temp", "rooms/+/valve", "weather")
    send = sender(table)

    def inputs(room, now):
        [reading] = send(f"rooms/{room}/temp", b"21", now)
        return reading.samples[0].u

    assert inputs("hall", T) == (None, None)
    notes = []
    assert send("rooms/hall/valve", b"ON", notes=notes) == []
    assert notes == [("rooms/hall/valve", "an input of another stream")]
    assert send("rooms/attic/valve", [0.1, 0.4]) == []
    assert send("weather", {"outside": {"temp": -3}}) == []
    assert send("weather", {"wind": 9}) == []
    assert inputs("hall", T + 60) == (1.0, -3.0)
    assert inputs("attic", T + 60) == (0.4, -3.0)
    assert inputs("hall", T + 61) == (None, -3.0)
    with pytest.raises(PayloadError, match="give its path"):
        send("rooms/hall/valve", {"position": 1})


def test_an_input_topic_with_a_rule_of_its_own_is_also_a_stream():
    send = sender('topic = "y"\ninputs = [{ topic = "u" }]', 'topic = "u"')
    assert send("u", b"2") == [Reading("u", [Sample(2.0)], rule=1)]
    assert send("y", b"1") == [Reading("y", [Sample(1.0, (2.0,))], rule=0)]


def test_missing_value_markers():
    send = sender('topic = "#"\nmissing = [-127, "Err", "85"]')
    for payload in (b"-127.0", b"ERR", b"85"):
        assert send("a", payload)[0].samples == [Sample(None)]
    assert send("a", {"y": 1, "u": [-127, 2]})[0].samples == [Sample(1.0, (None, 2.0))]


def test_the_first_matching_filter_wins_with_all_its_rules():
    send = sender(
        'topic = "a/secret"\nignore = true',
        'topic = "a/+"\noutput = "p"\ninputs = "q"',
        'topic = "a/+"\noutput = ["q", "p"]',
        'topic = "a/#"\nperiod = 5\nhold = true',
    )
    message = {"p": 1, "q": 2, "r": 3}
    assert send("a/secret", message) == []
    assert send("a/b", message) == [
        Reading("a/b/p", [Sample(1.0, (2.0,))], rule=1),
        Reading("a/b/q", [Sample(2.0)], rule=2),
    ]
    assert send("a/b/c", b"1") == [Reading("a/b/c", [Sample(1.0)], rule=3)]
    assert send("z", b"1") == [Reading("z", [Sample(1.0)])]


def test_housekeeping_is_read_only_when_a_rule_spells_it_out():
    state = {"Wifi": {"RSSI": 64}}
    assert sender('topic = "tele/#"\noutput = "Wifi/RSSI"')("tele/plug/STATE", state) == []
    [reading] = sender('topic = "tele/+/STATE"\noutput = "Wifi/RSSI"')("tele/plug/STATE", state)
    assert reading.samples == [Sample(64.0)]


def test_a_state_as_the_output():
    assert sender('topic = "door"\noutput = ""')("door", b"closed")[0].samples == [Sample(0.0)]


def test_rules_pick_from_influx_and_senml():
    send = sender('topic = "i"\noutput = "m/site=n/temp"\ninputs = "gas"')
    assert send("i", b"m,site=n temp=1,gas=2i\nm,site=s temp=3,gas=4i") == [
        Reading("i/m/site=n/temp", [Sample(1.0, (2.0,))], rule=0)
    ]
    send = sender('topic = "s"\noutput = "b/temp"\ninputs = "b/on"')
    pack = [{"bn": "b/", "bt": T, "n": "temp", "v": 1}, {"n": "on", "vb": True}]
    assert send("s", pack) == [Reading("s/b/temp", [Sample(1.0, (1.0,), T)], rule=0)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('topic = "a/#/b"', "misplaced #"),
        ('topic = "a"\noutpt = "x"', "outpt"),
        ('topic = "a"\nhold = true', "hold needs a period"),
        ('topic = "a"\nperiod = 0', "greater than 0"),
        ('topic = "a"\nperiod = inf', "finite"),
        ('topic = "a"\ntime = true', "or false"),
        ('topic = "a"\ntimezone = "Mars/Olympus"', "unknown time zone"),
        ('topic = "a"\ninputs = [{}]', "a path, a topic or both"),
        ('topic = "a"\ninputs = [{ topic = "b/+" }]', "too few"),
        ('topic = "a"\ninputs = [{ topic = "b/#" }]', "one topic"),
        ('topic = "a"\ninputs = [{ path = "b", max_age = 5 }]', "give its topic"),
        (f'topic = "a"\ninputs = {["x"] * 33}', "at most 32"),
    ],
)
def test_bad_rule(table, words):
    with pytest.raises(ValidationError, match=words):
        rules(table)


@pytest.mark.parametrize(
    ("filter", "yes", "no"),
    [
        ("a/#", ["a", "a/", "a/b/c"], ["ab", "b/a", "A"]),
        ("a/+", ["a/", "a/b"], ["a", "a/b/c"]),
        ("+/+", ["/a", "a/b"], ["a", "$SYS/a"]),
        ("#", ["a", "/"], ["$SYS/a"]),
        ("$SYS/#", ["$SYS/a"], ["a"]),
        ("$share/group/a/+", ["a/b"], ["group/a/b"]),
    ],
)
def test_filter(filter, yes, no):
    check_filter(filter)
    assert [topic for topic in yes + no if matches(filter, topic)] == yes


@pytest.mark.parametrize("filter", ["", "a#", "#/a", "a+/b", "a\n", "\uffff", "$share/group"])
def test_illegal_filter(filter):
    with pytest.raises(RtidentError, match="topic filter"):
        check_filter(filter)


@pytest.mark.parametrize("name", ["", "Europe", "../etc/passwd", "a\0", "x" * 999], ids=len)
def test_unknown_zone(name):
    with pytest.raises(RtidentError, match="unknown time zone"):
        zone(name)


def test_the_documentation_has_every_key_and_its_example_is_valid():
    page = (Path(__file__).parents[2] / "docs" / "payloads.md").read_text(encoding="utf-8")
    for key in (*SourceRule.model_fields, *Input.model_fields, *REASONS):
        assert f"| `{key}` |" in page
    example = tomllib.loads(page.partition("```toml")[2].partition("```")[0])
    decoder = Decoder([SourceRule(**table) for table in example["source"]])
    [reading] = decoder.decode("tele/a/SENSOR", b'{"DS18B20-1": {"Temperature": 85}}', T)
    assert reading.samples == [Sample(None, (None,))]


def test_a_setpoint_is_given_as_an_input_is():
    same = 'topic = "a"\noutput = "pv"\ninputs = "op"\nsetpoint = "target"'
    other = 'topic = "b/+"\ninputs = "op"\nsetpoint = { topic = "sp/+", max_age = inf }'
    send, notes = sender(same, other), []
    assert rules(other)[0].subscriptions == ("b/+", "sp/+")
    assert send("a", {"pv": 1, "op": 2, "target": 3})[0].samples == [Sample(1.0, (2.0,), sp=3.0)]
    assert send("a", {"pv": 1, "op": 2}, notes=notes)[0].samples == [Sample(1.0, (2.0,))]
    assert ("a/target", "the rule's setpoint target is not in the message") in notes
    assert send("sp/1", 70) == []
    samples = [send(topic, {"pv": 1, "op": 2})[0].samples[0] for topic in ("b/1", "b/2")]
    assert samples == [Sample(1.0, (2.0,), sp=70.0), Sample(1.0, (2.0,))]


def test_sp_without_an_input_is_still_a_stream_of_its_own():
    assert [each.stream for each in sender()("a", {"y": 1, "sp": 2})] == ["a/y", "a/sp"]


def test_an_input_that_is_mostly_absent_gets_a_warning_with_the_rule_that_holds_it():
    def inputs(rule):
        decoder, found = Decoder([SourceRule(**rule)]), []
        for k in range(60):
            sent = {"gas": k} if k % 20 == 0 else {"temp": 20 + k}
            for reading in decoder.decode("ovens/a", json.dumps(sent).encode(), 1000.0 * k):
                found.append(reading.samples[0].u[0])
        return decoder.findings.fresh, found

    [advice], found = inputs({"topic": "ovens/+", "output": "temp", "inputs": "gas"})
    assert (advice.kind, set(found)) == ("absent", {None})
    warnings, found = inputs(*tomllib.loads(advice.rule)["source"])
    assert (warnings, found) == ([], [0] * 19 + [20] * 19 + [40] * 19)
