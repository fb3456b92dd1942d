"""The live page while the daemon's world changes."""

import pytest
from playwright.sync_api import expect

from rtident.service.log.storage import Snapshot
from rtident.service.state.checkpoint import Checkpoint
from simulators.publish import publish
from simulators.rig import Mosquitto, Rtident, wait_for

pytestmark = pytest.mark.slow


def test_from_empty_through_an_outage_and_back(page, tmp_path):
    with Mosquitto(tmp_path) as broker, Rtident(tmp_path, broker.url, "workers = 1") as daemon:
        page.goto(f"http://{daemon.ready().http}/")
        problem, measured = page.locator("#problem"), page.locator("#measured")
        expect(page.get_by_text("No streams yet")).to_be_visible()

        publish([[("sensors/oven", b"21.5")]], broker.url, rate=0)
        expect(measured).to_have_text("21.5")
        expect(page.get_by_text("No streams yet")).to_be_hidden()

        page.get_by_role("button", name="Pause").click()
        page.wait_for_timeout(200)  # for a request that was under way
        publish([[("sensors/oven", b"22")]], broker.url, rate=0)
        wait_for(lambda: daemon.metric("samples_total") == 2)
        page.wait_for_timeout(700)  # longer than the time between two polls
        assert measured.inner_text() == "21.5"
        page.get_by_role("button", name="Resume").click()
        expect(measured).to_have_text("22")

        broker.stop()
        expect(problem).to_contain_text("Not ready")
        daemon.stop()
        expect(problem).to_contain_text("does not answer")
        expect(measured).to_have_text("22")

        broker.start()
        daemon.start().ready()
        expect(problem).to_be_hidden()
        expect(page.locator("#health")).to_have_text("stale")
        expect(page.locator("#trail")).to_have_text("No values since the daemon started")


def test_ten_thousand_streams_are_searched_by_the_daemon(page, tmp_path):
    """They come from a checkpoint with no models, since a phone shows the list alone."""
    names = [f"sensors/hall{hall}/v{field}" for hall in range(100) for field in range(100)]
    page.set_viewport_size({"width": 375, "height": 800})
    (tmp_path / "state").mkdir()
    Checkpoint(tmp_path / "state").save(Snapshot(name, 0, seq=1) for name in names)
    with Mosquitto(tmp_path) as broker, Rtident(tmp_path, broker.url, "workers = 1") as daemon:
        wait_for(lambda: daemon.get("/healthz")[0] == 200)
        page.goto(f"http://{daemon.http}/")
        expect(page.locator("#totals")).to_contain_text("10,000 streams")
        expect(page.locator("#more")).to_contain_text("100 of 10,000")
        expect(page.locator("#streams a")).to_have_count(100)
        page.fill("#search", "hall99 v73")
        expect(page.locator("#streams .name")).to_have_text(["sensors/hall99/v73"])
