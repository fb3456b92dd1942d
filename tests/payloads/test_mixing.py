"""The warning that a stream looks like several series."""

import json
import math
import random
import tomllib

import pytest

from rtident.payloads.decoder import Decoder
from rtident.payloads.rules import SourceRule

T = 1772360100
TOPIC = 'cell "7"/ø'


def level(which, k):
    return round((20, 23, 300)[which] + math.sin(k / 40) + random.Random(k).gauss(0, 0.03), 2)


def run(build, *rules, count=90):
    decoder, streams = Decoder([SourceRule(**rule) for rule in rules]), {}
    for k in range(count):
        for reading in decoder.decode(TOPIC, json.dumps(build(k)).encode(), T + k):
            streams.setdefault(reading.stream, []).extend(s.y for s in reading.samples)
    return decoder.findings.fresh, streams


MIXED = {
    "text": lambda k: {"bay": "abc"[k % 3], "deg": level(k % 3, k)},
    "integer": lambda k: {"id": k % 2, "deg": level(k % 2, k)},
    "in no order": lambda k: {
        "bay": "abc"[(i := random.Random(-k).randrange(3))],
        "deg": level(i, k),
    },
    "nested": lambda k: {"head": {"bay": "ab"[k % 2]}, "data": {"deg": level(k % 2, k)}},
    "own samples": lambda k: {"bay": "ab"[k % 2], "y": level(k % 2, k)},
    "beside a guess": lambda k: {"device": "gw", "bay": "ab"[k % 2], "deg": level(k % 2, k)},
    "list items": lambda k: {"l": [{"bay": "ab"[k % 2], "deg": level(k % 2, k)}]},
    "positions": lambda k: {"l": [{"ts": T + k + i / 9, "deg": level(i, k)} for i in (0, 1)]},
    "one level, times repeat": lambda k: {"ts": T + k // 2, "bay": "ab"[k % 2], "deg": level(0, k)},
}


@pytest.mark.parametrize("build", MIXED.values(), ids=MIXED)
def test_it_warns_once_and_the_rule_that_it_prints_splits_the_stream(build):
    [advice], mixed = run(build, count=600)
    assert advice.topic == TOPIC and "several series" in advice.warning
    warnings, split = run(build, *tomllib.loads(advice.rule)["source"])
    assert not warnings and len(split) > 1
    assert all(max(values) - min(values) < 1.5 for values in split.values())
    if build is not MIXED["positions"]:  # a key explains the values, so it is used unasked
        assert "From now on it is split" in advice.warning
        assert all(len(mixed[name]) > 150 for name in split)


def test_a_label_that_seldom_changes_may_be_a_mode_and_splits_nothing():
    [advice], streams = run(lambda k: {"bay": "ab"[k // 4 % 2], "deg": level(k // 4 % 2, k)})
    assert "This rule splits it" in advice.warning and list(streams) == [f"{TOPIC}/deg"]


def test_a_rule_by_position_on_a_list_whose_order_changes():
    def build(k):
        return {"l": [{"name": "ab"[k % 2], "v": level(k % 2, k)}]}

    [advice], _ = run(build, {"topic": "#", "output": "l/0/v"})
    warnings, split = run(build, *tomllib.loads(advice.rule)["source"])
    assert not warnings and list(split) == [f"{TOPIC}/l/name={name}/v" for name in "ab"]


def test_two_publishers_of_our_own_samples_on_one_clock():
    [advice], _ = run(lambda k: {"y": level(k % 2, k), "t": T + k // 2})
    assert "times repeat" in advice.warning and advice.rule is None


def test_a_sender_that_joins_much_later():
    def build(k):
        return MIXED["text"](k if k > 3000 else 3 * k)

    assert not run(build, count=3000)[0]
    assert len(run(build, count=4400)[0]) == 1


SINGLE = {
    "a coarse clock": lambda k: {"y": level(0, k), "t": T + k // 5},
    "bursts": lambda k: {"last_seen": T + 600 * (k // 3), "deg": level(0, (k + 1) // 3)},
    "a switch": lambda k: {"relay": ("ON", "OFF")[k % 2], "watts": level(2 * (k % 2), k)},
    "a mode": lambda k: {"fan_mode": ("low", "high")[k % 2], "watts": level(2 * (k % 2), k)},
    "recipes in turn": lambda k: {"recipe": "ab"[k // 40 % 2], "deg": level(k // 40 % 2, k)},
    "counts and volts": lambda k: {"adc": (n := random.Random(k).randrange(3)), "mv": n * 0.8},
    "gateways that relay it": lambda k: {"via": "abc"[k % 3], "n": k, "deg": level(0, k)},
}


@pytest.mark.parametrize("build", SINGLE.values(), ids=SINGLE)
def test_one_series_gets_no_warning(build):
    warnings, streams = run(build, count=400)
    assert streams and not warnings
