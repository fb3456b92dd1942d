import json
import sys

import pytest

from simulators import devices
from simulators.rig import Child, wait_for

RULE = '[[source]]\ntopic = "bays"\nidentity = ["bay"]'


@pytest.mark.parametrize("flags", [["--json"], []])
def test_it_lists_streams_and_what_it_would_ignore_or_reject(broker, user, tmp_path, flags):
    command = [sys.executable, "-m", "rtident", "inspect", "--broker", broker.url, *flags]
    for topic, payload in devices.messages(count=1):
        user.send(topic, payload, retain=True)
    with Child([*command, "--subscribe", "#", "--duration", "6"], tmp_path / "out") as child:
        wait_for(lambda: "listening" in child.log)
        user.send("odd/[bold]name", 4.5)
        user.send("bays", *({"bay": "ab"[k % 2], "deg": 90 * (k % 2) + k / 50} for k in range(20)))
        for topic, payload in devices.messages(count=12, period=10):
            user.send(topic, payload)
        assert child.process.wait(60) == 0
    assert not user.heard
    if not flags:
        assert all(words in child.log for words in ("odd/[bold]name", "10 s", "Rejected (1)"))
        assert RULE in child.log and "on the topic bays" in child.log
        return
    found = json.loads(child.log.splitlines()[-1])
    streams = {row["stream"]: row for row in found["streams"]}
    assert set(streams) == devices.streams() | {
        "odd/[bold]name",
        "bays/bay=a/deg",
        "bays/bay=b/deg",
    }
    assert [(row["topic"], row["rule"]) for row in found["warnings"]] == [("bays", RULE)]
    assert streams["tele/plug/SENSOR/ENERGY/Power/0"]["period"] == 10
    assert streams["odd/[bold]name"]["last_value"] == 4.5
    assert any(row["name"].endswith("linkquality") and row["reason"] for row in found["ignored"])
    assert [row["topic"] for row in found["rejected"]] == ["garage/temperature"]
