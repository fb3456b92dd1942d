"""The single daemon's tests of recovery, on a log and a store in JetStream."""

import contextlib

import pytest

from rtident.service.cluster.store import layout
from rtident.service.cluster.store.ingest_log import JetStreamIngestLog
from rtident.service.cluster.store.partition_log import JetStreamLog
from rtident.service.cluster.store.snapshots import Unopposed
from rtident.service.settings import Settings
from tests.cluster.store import claim, connected, opened
from tests.service.recovery_cases import RecoveryCases


class TestOnJetStream(RecoveryCases):
    examples = 15

    @pytest.fixture
    def new_storage(self, server):
        url = server().url

        async def empty(js, _):
            for stream in (layout.LOG, layout.STATE):
                await js.api(f"STREAM.DELETE.{stream}")

        @contextlib.asynccontextmanager
        async def storage():
            async with opened(Settings(cluster=url, max_streams=100)) as js:
                ingest_log, store = await JetStreamIngestLog.claim(js, 0, 1), await claim(js)
                log = JetStreamLog(js, 0, store, Unopposed())
                async with log.opened():
                    yield ingest_log, log, store

        return lambda: connected(empty, url) or storage
