"""The daemon at work, through a broker."""

import json
import re

import numpy as np
import pytest

from rtident import Orders, StreamOptions
from rtident.online.replay import replay
from simulators import devices, rig
from simulators.rig import wait_for
from tests.online.plants import driven, wave
from tests.service.clients import User, batches, field, samples, strict

PINNED = "[model]\norders = {na = 2, nb = [2], nk = [1], nc = 1}\n"


def test_the_hair_dryer(data, start, broker, user):
    y, u = np.loadtxt(data / "daisy_hair_dryer.csv", delimiter=",", skiprows=1).T
    start(broker.url).ready()
    user.send("sensors/dryer", *samples(y, u))
    records = user.records("sensors/dryer", 1000)
    assert field(records, "seq") == list(range(1000))
    assert field(records, "y") == y.tolist()
    assert np.abs(field(records[500:], "error")).mean() < 0.4 * np.abs(np.diff(y))[499:].mean()


def test_records_models_events_and_metrics(start, broker, user):
    daemon = start(broker.url, 'home_assistant = true\nclient = "gmqtt"').ready()  # it is ignored
    wait_for(lambda: user.status() == b"online")
    y, u = driven(4000, b=(0, 0, 0, 1, 0.5))
    sent = samples(y, u)
    user.send("sensors/p", sent[0] | {"t": 1772360100.25}, sent[1:1000])
    first, *arrays = user.records("sensors/p", 1000) and user.on("prediction", "sensors/p")
    batch = [record for array in arrays for record in array]
    assert first == {
        **{"seq": 0, "t": 1772360100.25, "y": y[0], "expected": None, "error": None},
        **{"prediction": y[0], "lower": y[0], "upper": y[0], "ready": False, "anomaly": False},
    }
    assert (len(arrays), len(batch)) == (2, 999)  # some 220 KB, in packets of 128 KB
    assert field(batch, "expected") == field([first, *batch[:-1]], "prediction")

    wait_for(lambda: daemon.metric("searches_total", outcome="found"))
    user.send("sensors/p", *batches(sent[1000:], 100), {"y": 1e9, "u": 1})
    assert wait_for(lambda: user.events("sensors/p", "orders"))[0]["to"] == "ARX(2,[2],[3])"
    assert wait_for(lambda: [e for e in user.events("sensors/p", "anomaly") if e["seq"] == 4000])
    wait_for(lambda: user.on("model", "sensors/p")[-1]["seq"] >= 3900)
    with User(broker.port, "#") as latecomer:
        model = wait_for(lambda: latecomer.on("model", "sensors/p"))[-1]
        [topic] = wait_for(lambda: [t for t in list(latecomer.heard) if "/sensor/" in t])
        assert strict(latecomer.heard[topic][0])["state_topic"] == "rtident/prediction/sensors/p"
    assert (model["na"], model["nb"], model["nk"], model["stable"]) == (2, [2], [3], True)
    assert model["a"] == pytest.approx([1, -1.5, 0.7], abs=0.02)
    assert daemon.metric("samples_total") == daemon.metric("received_total") == 4001
    assert daemon.metric("latency_seconds_count") == 33
    assert daemon.metric("stream_order", stream="sensors/p", order="nk") == 3
    assert daemon.metric("stream_relative_error", stream="sensors/p") < 0.1


@pytest.mark.parametrize(
    ("workers", "placement"), [(1, "streams"), (3, "streams"), (2, "units"), (3, "units")]
)
@pytest.mark.slow
def test_with_pinned_orders_it_predicts_what_replay_does(start, broker, user, workers, placement):
    y, u = driven(700, c=(1, 0.4))
    y[[3, 300]], y[400:405], y[550:] = 1e6, np.nan, y[550:] + 3 * wave(150)
    options = StreamOptions(orders=Orders(2, (2,), (1,), 1))
    wanted = replay(y, u[:, None], None, options).results.step().T.tolist()
    start(broker.url, f'placement = "{placement}"\n{PINNED}', RTIDENT_WORKERS=workers).ready()
    sent = samples(np.where(np.isnan(y), None, y), u)
    for size in (1, 7, 700):
        user.send(f"sensors/{size}", *batches(sent, size))
    for size in (1, 7, 700):
        records = user.records(f"sensors/{size}", 700)
        assert [[r["prediction"], r["lower"], r["upper"]] for r in records] == wanted


def test_devices_need_no_set_up_and_our_own_topics_are_no_samples(start, broker, user):
    daemon = start(broker.url, 'subscribe = ["#"]\n' + PINNED).ready()
    for topic, payload in devices.messages(count=40):
        user.send(topic, payload)
    for stream in devices.streams():
        assert user.records(stream, 20)[-1]["prediction"] is not None
    listed = json.loads(daemon.get("/api/streams")[1])["streams"]
    assert set(field(listed, "name")) == devices.streams()
    assert daemon.metric("rejected_total", reason="duplicate") > 0
    assert daemon.metric("stream_ready", stream="host/stats/température") == 1


def test_bad_payloads_are_counted_and_affect_nothing_else(start, broker, user):
    daemon = start(broker.url, PINNED).ready()
    bad = [b"???", b"\xff\xfe\x00", b'{"y": ', b"[" * 100_000, b'{"y": [1, 2]}'] * 40
    user.send("sensors/a", 1.0, *bad, 2.0)
    assert field(user.records("sensors/a", 2), "y") == [1.0, 2.0]
    assert daemon.metric("rejected_total") == 200
    assert 0 < daemon.log.count("rejected a message on 'sensors/a'") <= 25


@pytest.mark.slow
def test_a_retained_message_is_not_learned_as_new(start, broker, user):
    user.send("sensors/a", 5.0, retain=True)
    daemon = start(broker.url, PINNED).ready()
    wait_for(lambda: daemon.metric("rejected_total", reason="retained"))
    user.send("sensors/a", 6.0, retain=True)
    assert field(user.records("sensors/a", 1), "y") == [6.0]


@pytest.mark.slow
def test_source_rules_join_inputs_hold_values_and_set_the_model(start, broker, user):
    config = """
        [[source]]
        topic = "room/temperature"
        inputs = [{ topic = "room/valve" }]
        model = { horizon = 3 }
        [[source]]
        topic = "room/setpoint"
        period = 0.05
        hold = true
    """
    start(broker.url, config).ready()
    user.send("room/setpoint", 19.5)
    for y, u in zip(*driven(120), strict=True):
        user.send("room/valve", u)
        user.send("room/temperature", y)
    records = user.records("room/temperature", 120)
    assert np.abs(field(records[80:], "error")).mean() < 0.1
    assert len(records[-1]["horizon"]) == 3
    held = user.records("room/setpoint", 5)
    assert set(field(held, "y")) == {19.5}
    assert np.diff(field(held, "t")) == pytest.approx(0.05, abs=1e-5)


@pytest.mark.parametrize(("method", "structure"), [("ga-reduce", "oe"), ("de", "auto")])
@pytest.mark.slow
def test_other_searches_run_in_the_daemon(start, broker, user, method, structure):
    model = f'[model]\nmethod = "{method}"\nstructure = "{structure}"\nmax_order = 4'
    daemon = start(broker.url, model).ready()
    y, u = driven(2000, b=(0, 0, 0, 1, 0.5), c=(1, -1.5, 0.7))  # noise on the output alone
    user.send("sensors/p", samples(y, u)[:1000])
    wait_for(lambda: daemon.metric("searches_total", outcome="found"))
    user.send("sensors/p", samples(y, u)[1000:])
    assert wait_for(lambda: user.events("sensors/p", "orders"))[0]["to"] == "ARMAX(2,[2],2,[3])"


@pytest.mark.slow
def test_another_number_of_inputs_starts_another_model(start, broker, user):
    start(broker.url, PINNED).ready()
    one, two = ({"y": 1.0 + n, "u": [0.5] * n} for n in (1, 2))
    user.send("sensors/a", *[one] * 40, two, one, 2.0, one, *[two] * 5)
    records = user.records("sensors/a", 49)
    assert field(records, "seq") == list(range(49))
    assert field(records, "ready")[44:] == [True, True, False, False, False]
    [event] = wait_for(lambda: user.events("sensors/a", "inputs"))
    assert (event["seq"], event["from"], event["to"]) == (46, 1, 2)


@pytest.mark.slow
def test_streams_are_capped_and_idle_ones_expire(start, broker, user):
    daemon = start(broker.url, "max_streams = 5\nexpire_seconds = 3\n" + PINNED).ready()
    user.send("sensors/steady", wave(40).tolist())
    user.send("sensors/gone", wave(40).tolist())
    user.send("sensors/keys", *[{f"key{i}": 1} for i in range(50)])
    wait_for(lambda: daemon.metric("rejected_total", reason="streams") == 47)
    wait_for(lambda: user.send("sensors/steady", 21.0) or daemon.metric("streams") == 1)
    wait_for(lambda: user.heard["rtident/model/sensors/gone"][-1] == b"")
    user.send("sensors/new", 1.0)
    assert user.records("sensors/new", 1)
    steady = field(user.records("sensors/steady"), "seq")
    assert steady == list(range(len(steady)))


@pytest.mark.slow
def test_with_no_broker_set_it_starts_its_own_and_says_so(start):
    daemon = start(None, PINNED).ready()
    port = int(re.search(r"embedded one runs at mqtt://127.0.0.1:(\d+)", daemon.log)[1])
    with User(port) as user:
        user.send("sensors/a", *wave(200).tolist())
        assert field(user.records("sensors/a", 200), "seq") == list(range(200))
        assert daemon.stop() == 0
    assert not rig.listening(port)
