"""The connection by itself, against brokers that have limits."""

import asyncio
import json
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest
import uvloop

from rtident.service.address import Broker
from rtident.service.mqtt import session as sessions
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.outbox import Outbox
from rtident.service.settings import Settings
from simulators.proxy import Proxy, Rules
from simulators.rig import HOST, PATIENCE, free_port, wait_for
from tests.service.clients import User, field

pytestmark = pytest.mark.slow
OPEN = "allow_anonymous true\n"
protocols = pytest.mark.parametrize("protocol", ["3.1.1", "5"])


class Connection:
    """A session and its outbox, on a loop in a thread."""

    def __init__(self, login, settings):
        self.heard, self.outbox, self.loop = [], Outbox(lambda: None), uvloop.new_event_loop()
        self.session = sessions.Session(login, settings.filters, settings.qos, self, self.outbox)

    async def wait_for_room(self):
        pass

    def connecting(self, link):
        self.link = link

    def receive(self, topic, payload, retained, packet, dup):
        self.heard.append(topic)
        if packet:
            self.link.acknowledge(packet)

    def connected(self, resumed):
        pass

    def contested(self):
        pass

    @contextmanager
    def running(self):
        def run():
            with suppress(asyncio.CancelledError):
                self.loop.run_until_complete(task)

        task = self.task = self.loop.create_task(self.session.run())
        (thread := threading.Thread(target=run, daemon=True)).start()
        yield self
        self.loop.call_soon_threadsafe(task.cancel)
        thread.join(PATIENCE)
        assert not thread.is_alive(), "the session went on after it was cancelled"
        self.loop.close()

    def ready(self):
        wait_for(lambda: self.session.problem is None and self.outbox.count and not self.outbox)
        return self

    def publish(self, *messages, qos=1):
        """Each is a stream's name and its record or records."""

        async def put():
            for stream, answer in messages:
                self.outbox.put(f"rtident/prediction/{stream}", json.dumps(answer).encode(), qos)

        asyncio.run_coroutine_threadsafe(put(), self.loop).result()


@pytest.fixture
def connect(stack):
    def connect(url, verify_flags=0, **given):
        settings = Settings(**given)
        login = Login.of(settings, Broker.parse(url), "daemon", daemon=True)
        if verify_flags:
            login.tls.verify_flags |= verify_flags
        return stack.enter_context(Connection(login, settings).running())

    return connect


@pytest.fixture
def broker(mosquitto):
    return mosquitto()


@pytest.fixture
def proxy(stack, broker):
    return stack.enter_context(Proxy(broker.port))


def singles(stream, count):
    return [(stream, {"seq": seq}) for seq in range(count)]


def batch(count):
    return [{"seq": seq, "padding": "x" * 200} for seq in range(count)]


def seqs(user, stream, count):
    """Those that have come, once all of `count` have."""
    wait_for(lambda: len(set(field(user.records(stream), "seq"))) >= count, f"{count} records")
    return field(user.records(stream), "seq")


@pytest.mark.parametrize(
    ("limit", "given"),
    [
        (131072, {}),
        (9000, {"protocol": "5"}),
        (9000, {"max_packet_bytes": 9000}),
    ],
)
def test_answers_are_split_to_fit_the_packet_limit(connect, mosquitto, stack, limit, given):
    broker = mosquitto(f"{OPEN}max_packet_size {limit}")
    user, daemon = stack.enter_context(User(broker.port)), connect(broker.url, **given).ready()
    daemon.publish(("a", batch(5000)), *singles("b", 100))
    assert seqs(user, "a", 5000) == list(range(5000))
    assert seqs(user, "b", 100) == list(range(100))
    assert not daemon.session.failures


def test_a_packet_limit_that_is_not_announced_is_found(connect, proxy, user):
    proxy.rules.packet_bytes = 20_000
    daemon = connect(proxy.url).ready()
    daemon.publish(("a", batch(1000)))
    assert seqs(user, "a", 1000) == list(range(1000))
    before = proxy.connections
    daemon.publish(("b", batch(1000)))
    assert seqs(user, "b", 1000) == list(range(1000))
    assert (proxy.connections, daemon.outbox.abandoned) == (before, 0)


@protocols
def test_a_message_that_cannot_be_split_is_given_up(connect, mosquitto, stack, protocol, caplog):
    broker = mosquitto(f"{OPEN}max_packet_size 2000")
    user = stack.enter_context(User(broker.port))
    daemon = connect(broker.url, protocol=protocol).ready()
    daemon.publish(("a", {"seq": 0}), ("a", {"seq": 1, "padding": "x" * 3000}), ("a", {"seq": 2}))
    assert set(seqs(user, "a", 2)) == {0, 2}
    assert daemon.outbox.failures["size"] == 1 and "packet limit" in caplog.text


def test_on_mqtt_5_our_own_records_do_not_come_back(connect, broker, user):
    daemon = connect(broker.url, protocol="5", subscribe=["#", "$share/all/$other/#"]).ready()
    daemon.publish(*singles("a", 50))
    user.records("a", 50)
    user.send("sensors/a", 1)
    assert wait_for(lambda: daemon.heard) == ["sensors/a"]


def test_publishes_that_are_never_acknowledged_are_sent_again(connect, proxy, user, monkeypatch):
    monkeypatch.setattr(sessions, "ACKNOWLEDGEMENT_SECONDS", 1.0)
    daemon = connect(proxy.url).ready()
    proxy.rules.rate = 0
    daemon.publish(*singles("a", 300))
    assert "publish_rate" in wait_for(lambda: daemon.outbox.problem)
    proxy.rules.rate = 200
    assert set(seqs(user, "a", 300)) == set(range(300))
    wait_for(lambda: daemon.outbox.problem is None)
    assert daemon.outbox.failures["timeout"] and not daemon.outbox.abandoned


def test_the_rate_setting_keeps_within_the_brokers(connect, proxy, user):
    proxy.rules.rate = 200  # with room, since a busy machine makes the proxy read in bursts
    daemon = connect(proxy.url, publish_rate=100).ready()
    daemon.publish(*singles("a", 230))
    assert seqs(user, "a", 230) == list(range(230))
    assert proxy.connections == 1


@pytest.mark.parametrize("qos", [0, 1])
def test_topics_that_the_broker_hangs_up_on_are_set_aside(connect, proxy, user, qos, caplog):
    proxy.rules.hang_up_on = lambda topic: topic.count("/") > 7 or topic.endswith("secret")
    daemon, deep = connect(proxy.url, qos=qos).ready(), "1/2/3/4/5/6/"
    daemon.publish(*singles(deep + "a", 20), *singles("secret", 5), ("good", {"seq": 0}), qos=qos)
    user.records("good", 1)
    before = proxy.connections
    daemon.publish(*singles(deep + "b", 20), *singles("secret", 5), *singles("other", 84), qos=qos)
    assert seqs(user, "other", 84) == list(range(84))
    assert proxy.connections == before <= 9
    assert daemon.outbox.failures["topic"] == 50
    assert caplog.text.count("hangs up on the topic") == 3 and "taken over" not in caplog.text
    assert daemon.session.problem is daemon.outbox.problem is None


def test_a_refused_publish_is_counted_and_shown(connect, mosquitto, tmp_path, caplog):
    rules = tmp_path / "acl"
    rules.write_text("topic read #\ntopic write rtident/status\n")
    daemon = connect(mosquitto(f"{OPEN}acl_file {rules}").url, protocol="5").ready()
    daemon.publish(*singles("a", 10))
    wait_for(lambda: daemon.outbox.failures["refused"] == daemon.outbox.abandoned == 10)
    assert "rtident/prediction/a' (Not authorized)" in daemon.outbox.problem
    assert daemon.outbox.problem in caplog.text
    assert daemon.session.failures.total() < 3  # some Mosquittos hang up after each refusal


def test_a_publish_over_the_quota_is_tried_again(connect, proxy, user):
    proxy.rules = Rules(rate=100, quota=True)
    daemon = connect(proxy.url, protocol="5").ready()
    daemon.publish(*singles("a", 150))
    assert sorted(seqs(user, "a", 150)) == list(range(150))
    assert daemon.outbox.failures["quota"] and not daemon.outbox.abandoned
    assert proxy.connections == 1


@protocols
@pytest.mark.parametrize(
    ("limit", "lacking"),
    [
        ("retain_available false", {"retain": False}),
        ("max_qos 0", {"qos": 0}),
        ("max_keepalive 20", {}),
        ("max_qos 0\nretain_available false\nmax_keepalive 20", {"retain": False, "qos": 0}),
    ],
)
def test_it_connects_with_what_the_broker_allows(
    connect, mosquitto, stack, protocol, limit, lacking, caplog
):
    port = free_port()  # max_qos is a listener's, so the user has one without it
    broker = mosquitto(f"{OPEN}listener {port} {HOST}\n{limit}")
    user, proxy = stack.enter_context(User(broker.port)), stack.enter_context(Proxy(port))
    daemon = connect(proxy.url, protocol=protocol).ready()
    proxy.cut()
    wait_for(lambda: user.heard["rtident/status"][-2:] == [b"offline", b"online"])
    daemon.publish(*singles("a", 10))
    user.send("sensors/a", 1)
    assert seqs(user, "a", 10) == list(range(10)) and wait_for(lambda: daemon.heard)
    assert caplog.text.count("retains nothing") == ("retain" in lacking)
    assert caplog.text.count("takes only QoS 0") == ("qos" in lacking)
    assert caplog.text.count("granted only QoS 0 for sensors/#") == ("qos" in lacking)
    assert daemon.session.failures.total() == 1


def test_a_keep_alive_that_is_refused_is_shortened(connect, proxy, caplog):
    proxy.rules.keepalive = 20
    daemon = connect(proxy.url).ready()
    assert "keep-alive of 10 s" in caplog.text and not daemon.session.shortfalls.counts.total()


@protocols
def test_a_takeover_is_named(connect, broker, protocol, caplog):
    first = connect(broker.url, protocol=protocol).ready()
    connect(broker.url, protocol=protocol)
    wait_for(lambda: first.session.failures["takeover"])
    wait_for(lambda: "taken over the client id daemon" in caplog.text)


@pytest.mark.parametrize("fails", [False, True])
def test_a_cancellation_that_the_client_swallows_still_ends_it(connect, broker, monkeypatch, fails):
    real = sessions.Session._connect

    async def swallowing(session):
        monkeypatch.setattr(sessions.Session, "_connect", real)
        link = await real(session)
        asyncio.current_task().cancel()
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(0)
        if fails:
            raise sessions.LinkError("network", "the connection was closed")
        return link

    monkeypatch.setattr(sessions.Session, "_connect", swallowing)
    wait_for(connect(broker.url).task.cancelled, "the session to end", 10)


def test_a_takeover_that_the_broker_announces_is_named_at_once(connect, proxy):
    daemon = connect(proxy.url, protocol="5").ready()
    proxy.cut(0x8E)
    assert wait_for(lambda: dict(daemon.session.failures)) == {"takeover": 1}


@protocols
def test_a_lost_session_is_counted_and_a_kept_one_is_not(connect, broker, proxy, protocol, caplog):
    daemon = connect(proxy.url, protocol=protocol).ready()
    proxy.cut()
    wait_for(lambda: daemon.outbox.count == 2)
    assert not daemon.session.shortfalls.counts.total()
    broker.stop()
    broker.start()
    wait_for(lambda: daemon.outbox.count == 3)
    assert daemon.session.shortfalls.counts["session"] == 1 and "lost our session" in caplog.text


def test_a_shorter_expiry_is_counted(connect, proxy, caplog):
    proxy.rules.expiry = 3600
    daemon = connect(proxy.url, protocol="5").ready()
    assert daemon.session.shortfalls.counts["expiry"] == 1 and "only 3600 s" in caplog.text


@protocols
def test_filters_go_eight_to_a_packet(connect, proxy, user, protocol):
    proxy.rules.filters = 8
    daemon = connect(proxy.url, protocol=protocol, subscribe=[f"é{i}/#" for i in range(17)]).ready()
    user.send("é16/a", 1)
    assert wait_for(lambda: daemon.heard) == ["é16/a"] and proxy.connections == 1


@pytest.mark.parametrize("most", [1, 2])
def test_a_small_receive_maximum_and_messages_waiting(connect, mosquitto, stack, most):
    broker = mosquitto(f"{OPEN}max_inflight_messages {most}")
    user, proxy = stack.enter_context(User(broker.port)), stack.enter_context(Proxy(broker.port))
    daemon = connect(proxy.url, protocol="5").ready()
    proxy.rules.rate = 0
    daemon.publish(*singles("a", 50))
    proxy.cut()
    proxy.rules = Rules()
    assert seqs(user, "a", 50) == list(range(50))


def test_certificates_that_strict_checks_refuse_get_advice_that_works(connect, mosquitto, tmp_path):
    def openssl(command):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)

    def attempt():
        sign = "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -days 2"
        openssl(f"{sign} -extfile extensions -out broker.crt")
        broker = mosquitto(f"{OPEN}certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key")
        url = broker.url.replace("mqtt", "mqtts")
        return connect(url, ssl.VERIFY_X509_STRICT, tls_ca=tmp_path / "ca.crt")

    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    openssl(f"req -new -x509 {key} -keyout ca.key -out ca.crt -subj /CN=authority")
    openssl(f"req -new {key} -keyout broker.key -out broker.csr -subj /CN=broker")
    (tmp_path / "extensions").write_text(f"subjectAltName=IP:{HOST}\nauthorityKeyIdentifier=keyid")
    refused = attempt().session
    wait_for(lambda: refused.failures["tls"])
    assert "key usage" in refused.problem
    openssl(refused.problem.split("`")[1].removeprefix("openssl ") + " -subj /CN=authority")
    assert attempt().ready().session.connected
