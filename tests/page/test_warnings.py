"""A topic that mixes series is reported in the log and on the page."""

import json

import pytest
from playwright.sync_api import expect

from simulators.publish import publish
from simulators.rig import Mosquitto, Rtident


@pytest.mark.slow
def test_the_warning_and_its_rule_appear_once_and_as_text(page, tmp_path):
    topic = "sensors/<b>bays"
    sent = [{"bay": "ab"[k % 2], "deg": 100 * (k % 2) + k / 50} for k in range(60)]
    rule = f'[[source]]\ntopic = "{topic}"\nidentity = ["bay"]'
    with Mosquitto(tmp_path) as broker, Rtident(tmp_path, broker.url, "workers = 1") as daemon:
        page.goto(f"http://{daemon.ready().http}/")
        publish([[(topic, json.dumps(one).encode()) for one in sent]], broker.url, rate=0)
        expect(page.locator("#warnings code")).to_have_text(topic)
        assert page.locator("#warnings pre").inner_text() == rule
        expect(page.locator("#totals")).to_contain_text("2 streams")
        assert daemon.metric("topic_warnings", kind="mixed") == 1
        assert daemon.log.count("looks like several series") == 1 and rule in daemon.log
