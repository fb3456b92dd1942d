"""Brokers that restart, refuse, or want proof of identity."""

import json
import subprocess
from functools import partial
from pathlib import Path

import pytest

from simulators.rig import HOST, free_port, wait_for
from tests.service.clients import User, field

pytestmark = pytest.mark.slow


@pytest.fixture
def start(start):
    """With pinned orders: the search process has no part here, and takes time to start."""
    return partial(start, RTIDENT_MODEL__ORDERS='{"na": 2}')


def works(port, stream="sensors/a"):
    with User(port) as user:
        user.send(stream, 21.5)
        return user.records(stream, 1)[0]["y"] == 21.5


def two_listeners(guarded):
    """The first is open, for the user; the second, whose port is given too, is for the daemon."""
    port = free_port()
    return port, f"allow_anonymous true\nlistener {port} {HOST}\n{guarded}"


def unready(daemon, words):
    wait_for(lambda: words in daemon.get("/readyz")[1], words)
    assert daemon.get("/readyz")[0] == 503
    assert daemon.get("/healthz")[0] == 200
    assert words in daemon.log


def test_it_starts_before_the_broker_and_survives_its_restart(start, mosquitto):
    broker = mosquitto()
    broker.stop()
    daemon = start(broker.url)
    for seq in range(2):
        unready(daemon, "cannot reach the broker")
        broker.start()
        daemon.ready()
        with User(broker.port) as user:
            user.send("sensors/a", 1.0)
            assert field(user.records("sensors/a", 1), "seq") == [seq]
            wait_for(lambda user=user: user.status() == b"online")
            wait_for(lambda: not daemon.metric("outbox_messages"))
        broker.stop()
    assert daemon.stop() == 0


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_passwords(start, mosquitto, protocol, tmp_path):
    passwords, secret = tmp_path / "passwords", tmp_path / "secret"
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "ann", "s3cr3t-right"], check=True)
    broker = mosquitto(f"password_file {passwords}\nallow_anonymous true")
    config = f'protocol = "{protocol}"\nlog_level = "debug"\n'
    wrong = start(broker.url.replace("//", "//ann:s3cr3t-wrong@"), config, "wrong")
    unready(wrong, "refused the login")
    wait_for(lambda: wrong.metric("connection_failures_total", reason="login") > 1)
    secret.write_text("s3cr3t-right\n")
    right = start(broker.url, config, RTIDENT_USERNAME="ann", RTIDENT_PASSWORD_FILE=secret).ready()
    assert works(broker.port)
    for daemon in (wrong, right):
        shown = [daemon.get(path)[1] for path in ("/metrics", "/readyz", "/api/streams")]
        assert "s3cr3t" not in daemon.log + "".join(shown)


def certificate(folder, name, names):
    """A self-signed one, which is its own authority."""
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    details = ["-subj", f"/CN={name}", "-addext", f"subjectAltName={names}"]
    subprocess.run([*command.split(), *details, "-out", cert, "-keyout", key], capture_output=True)
    return cert, key


def test_tls_verifies_the_broker_and_can_show_a_certificate(start, mosquitto, tmp_path):
    server, server_key = certificate(tmp_path, "broker", f"IP:{HOST}")
    own, own_key = certificate(tmp_path, "daemon", "DNS:daemon")
    port, config = two_listeners(
        f"certfile {server}\nkeyfile {server_key}\ncafile {own}\nrequire_certificate true"
    )
    broker, url = mosquitto(config), f"mqtts://{HOST}:{port}"
    trusting = {"RTIDENT_TLS_CA": server}
    proving = trusting | {"RTIDENT_TLS_CERT": own, "RTIDENT_TLS_KEY": own_key}
    for address, env, words in (
        (url, {}, "certificate is not trusted"),
        (f"mqtts://localhost:{port}", proving, "Hostname mismatch"),
        (url, trusting, "client certificate"),
    ):
        daemon = start(address, "", "refused", **env)
        unready(daemon, words)
        assert daemon.stop() == 0
    start(url, **proving).ready()
    assert works(broker.port)


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_websockets(start, mosquitto, tmp_path, scheme):
    cert, key = certificate(tmp_path, "broker", f"IP:{HOST}")
    tls = f"certfile {cert}\nkeyfile {key}" if scheme == "wss" else ""
    port, config = two_listeners(f"protocol websockets\nsocket_domain ipv4\n{tls}")
    broker = mosquitto(config)
    start(f"{scheme}://{HOST}:{port}/mqtt", f'tls_ca = "{cert}"' if tls else "").ready()
    with User(broker.port) as user:
        user.send("sensors/a", *range(300), list(range(5000)))
        assert field(user.records("sensors/a", 5300), "seq") == list(range(5300))


def test_a_refused_subscription_is_reported(start, mosquitto, tmp_path):
    plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")]
    if not plugins:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    denial = {"acltype": "subscribePattern", "topic": "secret/#", "allow": False}
    rights = "publishClientSend", "publishClientReceive", "subscribe", "unsubscribe"
    rules = {
        "defaultACLAccess": dict.fromkeys(rights, True),
        "roles": [{"rolename": "guest", "acls": [denial]}],
        "groups": [{"groupname": "guests", "roles": [{"rolename": "guest"}]}],
        "anonymousGroup": "guests",
    }
    (path := tmp_path / "security.json").write_text(json.dumps(rules))
    broker = mosquitto(f"allow_anonymous true\nplugin {plugins[0]}\nplugin_opt_config_file {path}")
    daemon = start(broker.url, 'subscribe = ["sensors/#", "secret/#"]')
    unready(daemon, "refused the subscription to secret/#")
    assert works(broker.port)


def test_a_filter_taken_out_of_the_settings_leaves_the_brokers_session(start, mosquitto):
    broker = mosquitto()
    daemon = start(broker.url, 'subscribe = ["old/#", "sensors/#"]').ready()
    assert daemon.stop() == 0
    with User(broker.port) as user:
        user.send("old/a", 1.0)
    daemon.config.write_text("")
    daemon.start().ready()
    with User(broker.port) as user:
        user.send("old/a", 1.0)
    assert works(broker.port)
    assert daemon.metric("received_total") == daemon.metric("ignored_messages_total") == 1
