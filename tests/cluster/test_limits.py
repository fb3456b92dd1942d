"""NATS servers that are full, stalled, limited, old or emptied."""

import asyncio
import json
import os
import random
import shutil
import signal
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from rtident.errors import RtidentError
from rtident.service.address import Broker
from rtident.service.cluster.store import groups, layout
from rtident.service.cluster.store.connection import UnavailableError
from rtident.service.cluster.store.ingest_log import learned_by
from rtident.service.cluster.store.partition_log import JetStreamLog
from rtident.service.cluster.store.snapshots import Unopposed
from rtident.service.cluster.view import ClusterView
from rtident.service.ingest import writer as writers
from rtident.service.log.entries import Accept
from rtident.service.log.storage import LogProgress, Snapshot
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.session import Session
from rtident.service.waiting import in_background, until
from simulators import jetstream, rig
from tests.cluster.store import claim, connected, ingesting, limit_log, logged, saved
from tests.payloads.spb import metric, payload
from tests.service.clients import User, field

PINNED = "model = { orders = { na = 1 } }\n"
# .ci/run installs it there.
OLD_SERVER = Path(sysconfig.get_path("data"), "nats-2.12.0", "bin", "nats-server")


def account(limits="", jetstream=""):
    """The server's settings for one account, which takes every client."""
    parts = (
        f"jetstream {{ {jetstream} }}, limits {{ {limits} }}, users: [{{ user: a, password: a }}]"
    )
    return f"accounts {{ A {{ {parts} }} }}\nno_auth_user: a"


def batch(first, count):
    return json.dumps([{"y": k} for k in range(first, first + count)]).encode()


async def log_bytes(js):
    return (await js.api(f"STREAM.INFO.{layout.LOG}"))["state"]["bytes"]


def test_rebirths_of_a_large_sparkplug_node_do_not_fill_the_log(server):
    names = [f"Area/Line/Metric {k}" for k in range(3000)]
    metrics = [metric(name=name, alias=k, type=12) for k, name in enumerate(names)]

    async def test(js, settings):
        await limit_log(js, 2 << 20)
        async with ingesting(js, settings) as writer:
            for k in range(50):  # their aliases come to 5 MB
                birth = payload(1_772_360_100_000 + k, *metrics)
                writer.receive("spBv1.0/g/NBIRTH/n", birth, False, k + 1, False)
                await writer.finish()
                await js.purge(layout.LOG, layout.log(0), 1 << 40)  # as its owner would
        assert len(writer.acknowledged) == 50
        assert names[-1].encode() in await learned_by(js, 0)

    connected(test, server().url)


def test_a_log_that_format_2_filled_with_an_ingests_state_is_freed(server):
    async def test(js, settings):
        await limit_log(js, 1 << 20)
        with pytest.raises(UnavailableError, match="maximum bytes"):
            for k in range(1000):
                tables = json.dumps({"old names": {"old": f"new-{k}", "large": "x" * 10_000}})
                changes = msgspec.msgpack.encode([tables.encode(), [], [], []])
                state = [(layout.ingest(0, "state"), part) for part in js.cut(changes)]
                await js.put([*state, (layout.ingest(0, "fence"), b"")])
        await limit_log(js, await log_bytes(js))  # so that not even a claim fits
        async with ingesting(js, settings) as writer:
            writer.receive("room", b"1", False, 1, False)
            await writer.finish()
        assert len(await logged(js)) == 1
        assert json.loads(await learned_by(js, 0))["old names"]["old"] == f"new-{k - 1}"

    connected(test, server().url)


@pytest.mark.parametrize("handed_over", [False, True])
def test_a_batch_that_is_stored_in_part_is_learned_once(server, monkeypatch, handed_over):
    monkeypatch.setattr(layout, "LEAST_LOG_BYTES", 3 << 20)
    streams = [f"sensors/{k}" for k in range(16)]

    def send(writer, dup):
        for packet, stream in enumerate(streams, 1):
            writer.receive(stream, batch(0, 1000), False, packet, dup)

    async def counts(js):
        return [len(await logged(js, partition)) for partition in range(4)]

    async def test(js, settings):
        # This leaves room for the write's copy of its 128 KB, and for half of the rest.
        await js.api("STREAM.CREATE.OTHER", name="OTHER", subjects=["other"])
        async with ingesting(js, settings, partitions=4) as writer:
            for _ in range(38):
                await js.put([("other", bytes(105_000))])
            send(writer, dup=False)
            await until(lambda: js.connection.problem is not None)
            stored = await js.api(f"STREAM.INFO.{layout.LOG}", subjects_filter=layout.log("*"))
            assert 0 < len(stored["state"]["subjects"]) < 4 and not writer.acknowledged
            if handed_over:
                writer.task.cancel()
            await js.api("STREAM.DELETE.OTHER")
            if not handed_over:
                await writer.finish()
        if handed_over:
            async with ingesting(js, settings, partitions=4) as writer:
                send(writer, dup=True)
                await writer.finish()
        assert len(writer.acknowledged) == 16 and sum(await counts(js)) == 16_000

    connected(test, server(account(jetstream="max_file: 4MB")).url, max_streams=10)


def test_a_repeat_is_known_after_the_log_was_trimmed_below_it(server):
    async def test(js, settings):
        async with ingesting(js, settings) as writer:
            writer.receive("room", b"1", False, 1, False)
            await writer.finish()
        store = await claim(js)
        log = JetStreamLog(js, 0, store, Unopposed())
        end = await log.end()
        assert [len(page) async for page in log.scan(0, end)] == [1]
        await store.commit(LogProgress(end, end))
        await log.trim(end)
        async with ingesting(js, settings):  # which sends the last write's groups again
            assert await log.end() > end and await logged(js) == []

    connected(test, server().url)


def test_while_nats_stalls_the_broker_keeps_the_samples(server, mosquitto, stack, monkeypatch):
    """And what has gathered is then written in parts, though it is more than the log holds."""
    monkeypatch.setattr(writers, "WRITE_BYTES", 50_000)
    monkeypatch.setattr(writers, "WAITING_BYTES", 400_000)
    nats, broker = server(), mosquitto("allow_anonymous true\nmax_inflight_messages 1000")
    user, messages, size = stack.enter_context(User(broker.port)), 32, 5000

    async def test(js, settings):
        await limit_log(js, 400_000 + (512 << 10))
        login = Login.of(settings, Broker.parse(broker.url), "ingest", daemon=True)
        async with ingesting(js, settings) as writer:
            session, tally = (
                Session(login, ["a"], 1, writer, writer.pipeline.outbox),
                writer.pipeline.tally,
            )
            log, found = JetStreamLog(js, 0, await claim(js), Unopposed()), 0
            async with in_background(session.run()):
                await until(lambda: session.problem is None)
                nats.process.send_signal(signal.SIGSTOP)
                batches = [batch(k * size, size) for k in range(messages)]
                await asyncio.to_thread(user.send, "a", *batches)
                await asyncio.sleep(1.0)
                assert 0 < tally.received < messages * size * 2 / 3
                nats.process.send_signal(signal.SIGCONT)
                async for page in log.follow(0):
                    for each in page:
                        found += sum(entry.count for entry in each.entries)
                        await log.trim(each.last)
                    if found >= messages * size:
                        break
        assert found == tally.received == messages * size and not tally.dropped.total()

    connected(test, nats.url)


@pytest.mark.parametrize("extra", ["max_payload: 8KB", account(limits="max_payload: 8KB")])
def test_snapshots_and_samples_of_many_messages_each(server, extra):
    """The first snapshot alone is more than the 1,000 messages of an atomic batch."""
    chance = random.Random(0)
    sizes = [8_000_000, *[300_000] * 19]
    snapshots = [Snapshot(f"s{k}", 1, state=chance.randbytes(n)) for k, n in enumerate(sizes)]

    async def test(js, settings):
        await (await claim(js)).write(snapshots)
        assert await saved(js) == snapshots
        store, short = await claim(js), [Snapshot(each.name, 2) for each in snapshots]
        assert [each async for page in store.read() for each in page] == snapshots
        await store.write(short)
        assert await saved(js) == short
        assert (await js.api(f"STREAM.INFO.{layout.STATE}"))["state"]["bytes"] < 10_000

        async with ingesting(js, settings) as writer:
            wide = [{"y": 1, "u": [0] * 5}] + [{"y": 1}] * 99_999  # 5.6 MB as a table
            wider = [{"y": 1, "u": [0] * 30}] + [{"y": 1}] * 99_999
            for packet, samples in enumerate((wide, wider), 1):
                writer.receive("a", json.dumps(samples).encode(), False, packet, False)
            await writer.finish()
        assert len(await logged(js)) == writer.pipeline.tally.rejected["limit"] == 100_000

    connected(test, server(extra).url)


def test_a_listing_for_another_node_is_cut_to_the_payload_limit(server):
    chance = random.Random(0)
    rows = [{"name": chance.randbytes(20).hex()} for _ in range(1000)]

    async def listing(*_):
        return {"streams": list(rows)}

    async def test(js, _):
        await ClusterView(SimpleNamespace(listing=listing), js.connection, None, "other").listen()
        answer = await ClusterView(None, js.connection, None, "own")._ask("other", 30, "listing")
        assert 100 < len(answer["streams"]) < 1000
        assert answer["streams"] == rows[: len(answer["streams"])]

    connected(test, server(account(limits="max_payload: 8KB")).url)


def test_a_snapshot_that_is_stored_in_part_leaves_the_one_before_it(server, monkeypatch):
    monkeypatch.setattr(layout, "LEAST_LOG_BYTES", 1 << 20)
    old, new = (Snapshot("a", k, state=bytes([k]) * 2_500_000) for k in (1, 2))

    async def test(js, _):
        store = await claim(js)
        await store.write([old])
        async with in_background(store.write([new])):
            await until(lambda: js.connection.problem is not None)
        assert (await js.api(f"STREAM.INFO.{layout.STATE}"))["state"]["bytes"] > 3_000_000
        assert await saved(js) == [old]

    connected(test, server(account(jetstream="max_file: 4MB")).url, max_streams=10)


def test_an_account_that_requires_limits_gets_what_it_has_room_for(server, caplog):
    async def test(js, _):
        await (await claim(js)).write([Snapshot("a", 1)])
        assert await saved(js) == [Snapshot("a", 1)]
        config = (await js.api(f"STREAM.INFO.{layout.STATE}"))["config"]
        assert config["discard"] == "new" and 200 << 20 < config["max_bytes"] < 1 << 30

    limited = account(jetstream="max_file: 1GB, max_bytes_required: true")
    connected(test, server(limited).url, max_streams=20_000)
    assert "room for the snapshots of only about" in caplog.text


def test_a_lone_leaf_node_gets_one_replica(server):
    hub = rig.free_port()
    server(f"leafnodes {{ listen: {rig.HOST}:{hub} }}")
    leaf = f"leafnodes {{ remotes: [{{ url: nats-leaf://{rig.HOST}:{hub} }}] }}"

    async def test(js, _):
        assert js.connection.client._server_info["cluster"]
        assert (await layout.log_usage(js)).replicas == 1

    url = server(leaf).url
    with pytest.raises(RtidentError, match="cluster_replicas is 3, but NATS is a single server"):
        connected(test, url, cluster_replicas=3)
    connected(test, url)


def test_nats_2_12_0_is_refused(server, monkeypatch):
    if not OLD_SERVER.exists():
        assert not os.environ.get("CI"), "CI must have nats-server 2.12.0"
        pytest.skip("nats-server 2.12.0 is not installed")
    monkeypatch.setattr(jetstream, "NATS_SERVER", OLD_SERVER)
    with pytest.raises(RtidentError, match=r"is version 2\.12\.0: upgrade it to 2\.12\.1"):
        connected(None, server().url)


@pytest.mark.slow
def test_too_few_subscriptions_are_named(server, mosquitto, start):
    nats = server(account(limits="max_subs: 20"))
    node = start(mosquitto().url, PINNED, RTIDENT_CLUSTER=nats.url)
    assert node.process.wait(rig.PATIENCE) == 1
    assert "maximum subscriptions exceeded" in node.log.lower() and "raise max_subs" in node.log


@pytest.mark.slow
def test_a_log_that_fills_is_trimmed_and_an_emptied_store_is_set_up_again(
    stack, mosquitto, new_cluster, tmp_path
):
    broker = mosquitto()
    user = stack.enter_context(User(broker.port))
    cluster = new_cluster(broker.url, 1, "cluster_partitions = 2\n" + PINNED)
    [nats], node = cluster.servers, cluster.add().ready()

    # No partition's own log is long enough to ask for snapshots.
    async def fill(js, _):
        await limit_log(js, 1 << 20)
        filler = groups.encode(groups.EntryGroup(7, (1, 0), [Accept("no stream", bytes(950_000))]))
        await js.put([(layout.log(0), part) for part in js.cut(filler)])

    connected(fill, nats.url)
    user.send("sensors/a", *[batch(k * 5000, 5000) for k in range(4)])
    assert field(user.records("sensors/a", 20_000), "seq") == list(range(20_000))

    nats.stop()
    shutil.rmtree(tmp_path / nats.name)
    user.send("sensors/b", 1.0, 2.0)
    nats.start()
    assert field(user.records("sensors/b", 2), "y") == [1.0, 2.0]
    assert "NATS has lost the cluster's store" in node.ready().log
    user.send("sensors/a", 1.0)
    assert user.records("sensors/a", 20_001)[-1]["seq"] == 0
