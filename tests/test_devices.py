"""The cases in devices/, which its README describes."""

import json
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from rtident.payloads.decoder import Decoder
from rtident.payloads.rules import SourceRule
from rtident.tables.series import read_series

FOLDER = Path(__file__).parent / "devices"


def from_messages(path, case):
    decoder = Decoder([SourceRule(**rule) for rule in case.get("source", ())])
    streams = defaultdict(lambda: defaultdict(list))
    for message in map(json.loads, path.read_text(encoding="utf-8").splitlines()):
        for reading in decoder.decode(message["topic"], message["payload"].encode(), message["at"]):
            for name in "ytu":
                streams[reading.stream][name] += [getattr(each, name) for each in reading.samples]
    return streams, [advice.kind for advice in decoder.findings.fresh]


def from_table(path, case):
    streams = {}
    for name in case["streams"]:
        series = read_series(str(path), output=name, find_time=True)
        streams[name] = {"y": series.y, "t": series.t}
    return streams, []


@pytest.mark.parametrize(
    "path", sorted([*FOLDER.glob("*.jsonl"), *FOLDER.glob("*.csv")]), ids=lambda path: path.stem
)
def test_it_gives_the_expected_streams(path):
    case = tomllib.loads(path.with_suffix(".toml").read_text(encoding="utf-8"))
    streams, warnings = (from_table if path.suffix == ".csv" else from_messages)(path, case)
    assert sorted(streams) == sorted(case["streams"])
    assert warnings == case.get("warnings", [])
    for name, expected in case["streams"].items():
        for column, values in expected.items():
            found = np.array(streams[name][column], float)
            np.testing.assert_allclose(found, values, rtol=0, atol=1e-4, err_msg=f"{name} {column}")
