"""The cluster's use of JetStream, on one real server and with no daemon."""

import asyncio
import contextlib
import random
import subprocess
from types import SimpleNamespace

import pytest

from rtident.errors import RtidentError
from rtident.payloads.findings import Findings
from rtident.service.cluster import charter, roster
from rtident.service.cluster.ingest.intake import ClusterIntake
from rtident.service.cluster.ingest.state import IngestLog
from rtident.service.cluster.store import entries, layout
from rtident.service.cluster.store.connection import Connection, UnavailableError
from rtident.service.cluster.store.entries import Progress, Snapshot
from rtident.service.cluster.store.fence import FencedError
from rtident.service.cluster.store.jetstream import JetStream
from rtident.service.cluster.store.snapshots import Snapshots
from rtident.service.cluster.store.tail import Tail
from rtident.service.mqtt.outbox import Outbox
from rtident.service.settings import Settings
from rtident.service.tally import Tally
from simulators.jetstream import Nats
from simulators.rig import PATIENCE
from tests.payloads.spb import metric, payload


@pytest.fixture
def server(nats_server, stack, tmp_path):
    return lambda extra="": stack.enter_context(Nats(tmp_path, extra))


def connected(test, url, **settings):
    async def run():
        given = Settings(cluster=url, max_streams=100, **settings)
        js = JetStream(Connection(given))
        async with asyncio.timeout(PATIENCE), js.connection.opened():
            await layout.create(js, given)
            await test(js, given)

    asyncio.run(run())


async def saved(js):
    return [each async for page in (await Snapshots.claim(js, 0)).read() for each in page]


async def logged(js, count):
    """The readings of the only partition."""
    tail, found = Tail(js, 0, 0), []
    while len(found) < count or tail.behind:
        found += [r for _, entry in entries.decode(await tail.read()) for r, _ in entry.readings]
    return found


@contextlib.asynccontextmanager
async def ingesting(js, settings):
    one = SimpleNamespace(partitions=1)
    host = SimpleNamespace(tally=Tally())
    node = SimpleNamespace(settings=settings, js=js, charter=one, host=host, findings=Findings())
    intake = ClusterIntake(node, *await IngestLog.claim(js, 0), [], Outbox(lambda: None), ["#"])
    writing = asyncio.create_task(intake.run())
    await intake.flush()
    yield intake, writing
    writing.cancel()


def test_an_owner_that_wakes_cannot_write_over_the_next_ones_snapshots(server):
    long = Snapshot("a.b *", 5, state=random.Random(0).randbytes(2_500_000))
    short = Snapshot(long.name, 9, state=b"later")

    async def test(js, _):
        sleeper = await Snapshots.claim(js, 0)
        await sleeper.write([long], Progress(5, 5))
        owner = await Snapshots.claim(js, 0)
        assert owner.progress == Progress(5, 5)
        assert [each async for page in owner.read() for each in page] == [long]
        await owner.write([short], Progress(9, 9))
        with pytest.raises(FencedError):
            await sleeper.write([long, Snapshot("other", 6)], Progress(6, 6))
        assert await saved(js) == [short]

    connected(test, server().url)


def test_the_next_ingest_knows_inputs_aliases_and_what_is_sent_again(server):
    birth = payload(1_772_360_100_000, metric(name="Flow", alias=1, type=10, double=5.0))
    data = payload(1_772_360_101_000, metric(alias=1, double=6.0))

    async def test(js, settings):
        async with ingesting(js, settings) as (sleeper, its_writing):
            sleeper.receive("valve", b"0.5", False, 1, False)
            sleeper.receive("spBv1.0/g/NBIRTH/n", birth, False, 2, False)
            sleeper.receive("room", b"20", False, 3, False)
            await sleeper.flush()
            async with ingesting(js, settings) as (intake, _):
                acknowledged = []
                sleeper.receive("room", b"21", False, 4, False)
                sleeper.when_kept(lambda: acknowledged.append(4))
                with pytest.raises(FencedError):
                    await its_writing
                assert not acknowledged
                intake.receive("room", b"20", False, 3, True)
                intake.receive("room", b"21", False, 4, True)
                intake.receive("spBv1.0/g/NDATA/n", data, False, 5, False)
                await intake.flush()
        assert [(r.stream, r.samples[0].y, r.samples[0].u) for r in await logged(js, 4)] == [
            ("spBv1.0/g/NDATA/n/Flow", 5.0, ()),
            ("room", 20.0, (0.5,)),
            ("room", 21.0, (0.5,)),
            ("spBv1.0/g/NDATA/n/Flow", 6.0, ()),
        ]

    connected(test, server().url, source=[{"topic": "room", "inputs": [{"topic": "valve"}]}])


def test_a_write_whose_answer_is_lost_is_not_made_twice(server):
    async def test(js, settings):
        async with ingesting(js, settings) as (intake, _):
            put = js.put

            async def lose_the_answer(*arguments):
                js.put = put
                await put(*arguments)
                raise UnavailableError("no answer")

            js.put = lose_the_answer
            for packet in (1, 2):
                intake.receive("room", b"%d" % packet, False, packet, False)
                await intake.flush()
        assert [reading.samples[0].y for reading in await logged(js, 2)] == [1.0, 2.0]

    connected(test, server().url)


def test_a_full_log_holds_acknowledgements_back_until_it_is_trimmed(server):
    async def test(js, settings):
        config = (await js.api(f"STREAM.INFO.{layout.LOG}"))["config"]
        await js.api(f"STREAM.UPDATE.{layout.LOG}", **config | {"max_bytes": 10_000})
        async with ingesting(js, settings) as (intake, _):
            end = await js.put([(layout.log(1), bytes(9000))])
            intake.receive(
                "room", str([{"y": 1}] * 200).replace("'", '"').encode(), False, 1, False
            )
            kept = asyncio.create_task(intake.flush())
            while not js.connection.problem:  # noqa: ASYNC110
                await asyncio.sleep(0.02)
            assert "cannot write samples" in js.connection.problem and not kept.done()
            await js.purge(layout.LOG, layout.log(1), end + 1)
            await kept
        assert [len(reading.samples) for reading in await logged(js, 1)] == [200]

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
            return roster.Member(name, charter.digest(charter.shared(settings)))

        async def stay(me):
            while True:
                await roster.post(js, me)
                await asyncio.sleep(0.05)

        rule = {"topic": "a", "period": 2.0}
        second = Settings(subscribe=["x"], source=[rule])
        agreed = await charter.agree(js, first, one := member("one", first))
        staying = asyncio.create_task(stay(one))
        with pytest.raises(RtidentError) as refusal:
            await charter.agree(js, second, member("two", second))
        assert "period of source 1 is 2.0 here and 1.0 in the cluster" in str(refusal.value)
        assert 'subscribe is ["x"] here and ["sensors/#"] in the cluster' in str(refusal.value)
        one.left = True
        while await roster.read(js):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        staying.cancel()
        assert (await charter.agree(js, second, member("two", second))).id == agreed.id
        with pytest.raises(RtidentError, match="settings differ"):
            await charter.confirm(js, first, agreed)
        with pytest.raises(RtidentError, match="cluster_partitions is 7 here and 32"):
            await charter.read(js, Settings(cluster_partitions=7))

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
