"""The cluster's use of JetStream, on one real server and with no daemon."""

import asyncio
import json
import random
import subprocess

import pytest

from rtident.errors import RtidentError
from rtident.service.cluster import agreement, membership
from rtident.service.cluster.store import layout
from rtident.service.cluster.store.connection import UnavailableError
from rtident.service.cluster.store.fence import FencedError
from rtident.service.cluster.store.tail import Tail
from rtident.service.log.storage import VERSION, LogProgress, Snapshot
from rtident.service.settings import Settings, digest
from rtident.service.waiting import until
from tests.cluster.store import claim, connected, ingesting, limit_log, logged, saved
from tests.payloads.spb import metric, payload


def test_an_owner_that_wakes_cannot_write_over_the_next_ones_snapshots(server):
    long = Snapshot("a.b *", 5, state=random.Random(0).randbytes(2_500_000))
    short = Snapshot(long.name, 9, state=b"later")

    async def test(js, _):
        sleeper = await claim(js)
        await sleeper.write([long])
        await sleeper.commit(LogProgress(5, 5))
        owner = await claim(js)
        assert owner.progress == LogProgress(5, 5)
        assert [each async for page in owner.read() for each in page] == [long]
        await owner.write([short])
        with pytest.raises(FencedError):
            await sleeper.write([long, Snapshot("other", 6)])
        assert await saved(js) == [short]

    connected(test, server().url)


def test_the_next_ingest_knows_inputs_aliases_and_what_is_sent_again(server):
    birth = payload(1_772_360_100_000, metric(name="Flow", alias=1, type=10, double=5.0))
    data = payload(1_772_360_101_000, metric(alias=1, double=6.0))

    async def test(js, settings):
        async with ingesting(js, settings) as sleeper:
            sleeper.receive("valve", b"0.5", False, 1, False)
            sleeper.receive("spBv1.0/g/NBIRTH/n", birth, False, 2, False)
            sleeper.receive("room", b"20", False, 3, False)
            await sleeper.finish()
            async with ingesting(js, settings) as writer:
                sleeper.receive("room", b"21", False, 4, False)
                with pytest.raises(FencedError):
                    await sleeper.task
                assert sleeper.acknowledged == [1, 2, 3]
                writer.receive("room", b"20", False, 3, True)
                writer.receive("room", b"21", False, 4, True)
                writer.receive("spBv1.0/g/NDATA/n", data, False, 5, False)
                await writer.finish()
        assert [(stream, sample["y"], sample["u"]) for stream, sample in await logged(js)] == [
            ("spBv1.0/g/NDATA/n/Flow", 5.0, []),
            ("room", 20.0, [0.5]),
            ("room", 21.0, [0.5]),
            ("spBv1.0/g/NDATA/n/Flow", 6.0, []),
        ]

    connected(test, server().url, source=[{"topic": "room", "inputs": [{"topic": "valve"}]}])


def test_a_write_whose_answer_is_lost_is_not_made_twice(server):
    async def test(js, settings):
        async with ingesting(js, settings) as writer:
            put = js.put

            async def lose_the_answer(*arguments):
                js.put = put
                await put(*arguments)
                raise UnavailableError("no answer")

            js.put = lose_the_answer
            for packet in (1, 2):
                writer.receive("room", b"%d" % packet, False, packet, False)
                await writer.finish()
        assert [sample["y"] for _, sample in await logged(js)] == [1.0, 2.0]

    connected(test, server().url)


def test_a_full_log_holds_acknowledgements_back_until_it_is_trimmed(server):
    async def test(js, settings):
        await limit_log(js, 10_000)
        async with ingesting(js, settings) as writer:
            end = await js.put([(layout.log(1), bytes(9000))])
            writer.receive("room", json.dumps([{"y": 1}] * 200).encode(), False, 1, False)
            await until(lambda: js.connection.problem is not None)
            assert "cannot write samples" in js.connection.problem and not writer.acknowledged
            await js.purge(layout.LOG, layout.log(1), end + 1)
            await writer.finish()
        assert len(await logged(js)) == 200 and writer.acknowledged == [1]

    connected(test, server().url)


def test_a_newer_release_raises_the_format_though_its_settings_are_the_same(server, monkeypatch):
    async def test(js, settings):
        me = membership.Member("node", "")
        with monkeypatch.context() as patch:
            patch.setattr(agreement, "VERSION", VERSION - 1)
            agreed = await agreement.agree(js, settings, me)
        assert (await agreement.agree(js, settings, me)).id == agreed.id
        monkeypatch.setattr(agreement, "VERSION", VERSION - 1)
        with pytest.raises(RtidentError, match="from a later release"):
            await agreement.confirm(js, settings, agreed)

    connected(test, server().url)


def test_a_tail_reads_what_it_was_not_told_of(server):
    async def test(js, _):
        async def append(value):
            await js.put([(layout.log(0), part) for part in js.cut(value)])

        values, tail, found = [b"1", b"2", b"3" * 1_500_000, b"4", b"5"], Tail(js, 0, 0), []
        async with tail.listening():
            await append(values[0])
        await append(values[1])
        async with tail.listening():
            for value in values[2:]:
                await append(value)
            while len(found) < len(values):
                found += [stored.body for stored in await tail.read()]
        assert found == values

    connected(test, server().url)


def test_settings_change_only_while_no_other_node_runs(server):
    async def test(js, first):
        def member(name, settings):
            return membership.Member(name, digest(agreement.shared(settings)))

        async def stay(me):
            while True:
                await membership.post(js, me)
                await asyncio.sleep(0.05)

        rule = {"topic": "a", "period": 2.0}
        second = Settings(subscribe=["x"], source=[rule])
        agreed = await agreement.agree(js, first, one := member("one", first))
        staying = asyncio.create_task(stay(one))
        with pytest.raises(RtidentError) as refusal:
            await agreement.agree(js, second, member("two", second))
        assert "period of source 1 is 2.0 here and 1.0 in the cluster" in str(refusal.value)
        assert 'subscribe is ["x"] here and ["sensors/#"] in the cluster' in str(refusal.value)
        one.left = True
        while await membership.read(js):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        staying.cancel()
        assert (await agreement.agree(js, second, member("two", second))).id == agreed.id
        with pytest.raises(RtidentError, match="settings differ"):
            await agreement.confirm(js, first, agreed)
        with pytest.raises(RtidentError, match="cluster_partitions is 7 here and 32"):
            await agreement.read(js, Settings(cluster_partitions=7))

    connected(test, server().url, source=[{"topic": "a", "period": 1.0}])


def test_credentials_and_tls(server, tmp_path):
    cert, key, secret = tmp_path / "cert", tmp_path / "key", tmp_path / "password"
    make = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=nats "
    make += "-addext subjectAltName=IP:127.0.0.1 -addext keyUsage=digitalSignature,keyCertSign"
    subprocess.run([*make.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    secret.write_text("s3cret\n")
    url = server(
        f'tls {{ cert_file: "{cert}", key_file: "{key}", ca_file: "{cert}", verify: true }}\n'
        "authorization { user: me, password: s3cret }"
    ).url
    tls = {"cluster_tls_ca": cert, "cluster_tls_cert": cert, "cluster_tls_key": key}

    async def test(js, _):
        assert await saved(js) == []

    connected(test, url, cluster_username="me", cluster_password_file=secret, **tls)
    connected(test, url.replace("nats://", "tls://me:s3cret@"), **tls)
    with pytest.raises(RtidentError, match="refused the login"):
        connected(test, url, cluster_username="me", cluster_password="wrong", **tls)
    with pytest.raises(RtidentError, match=r"not trusted .* cluster_tls_ca"):
        connected(test, url)
    with pytest.raises(RtidentError, match="has no TLS"):
        connected(test, server().url, **tls)
