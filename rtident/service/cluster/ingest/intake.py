"""A node's intake: samples go into the partitions' logs, and are acknowledged once they are there.

One write is under way at a time, and what arrives meanwhile goes into the next. While JetStream
takes none, nothing is acknowledged, so the broker keeps the samples.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from rtident.payloads.decoder import Decoder
from rtident.payloads.sample import Reading
from rtident.service.cluster.context import Context
from rtident.service.cluster.ingest.old_names import ClusterOldNames
from rtident.service.cluster.ingest.state import Held, IngestLog, IngestState
from rtident.service.cluster.store import entries, layout, snapshots
from rtident.service.ingest.holds import latest_at
from rtident.service.ingest.intake import Intake
from rtident.service.ingest.receipts import Receipts
from rtident.service.journal.entries import Receipt
from rtident.service.mqtt.outbox import Outbox

# Samples, in some 300 MB. A broker leaves only so much unacknowledged, but QoS 0 has no limit.
MOST_WAITING = 2_000_000


class ClusterIntake(Intake):
    _old_names: ClusterOldNames

    def __init__(
        self,
        node: Context,
        log: IngestLog,
        state: IngestState,
        obsolete: list[str],
        outbox: Outbox,
        filters: list[str],
    ) -> None:
        """`filters` are those of its own MQTT session."""
        settings = self._settings = node.settings
        decoder = Decoder(
            settings.source,
            settings.timezone,
            state.learning,
            node.findings,
            state.joined,
            filters,
        )
        receipts = Receipts(state.receipts)
        super().__init__(settings, obsolete, decoder, receipts, self, node.host.tally, outbox)
        self._js, self._partitions = node.js, node.charter.partitions
        self._log, self._state = log, state
        self._old_names = ClusterOldNames(state.learning, settings.old_names)
        self._rule_ids = entries.rule_ids(settings.source)
        self._readings: list[tuple[Reading, float]] = []
        self._samples = 0  # in those
        self._ended: list[entries.Remove] = []
        self._then: list[Callable[[], None]] = []
        self._due = asyncio.Event()
        self.restate()
        self._resume_holds()

    async def run(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            then, self._then = self._then, []
            if self._readings or self._ended or self._whole or self._state.changed:
                await self._write()
            for callback in then:
                callback()

    async def flush(self) -> None:
        kept = asyncio.Event()
        self.when_kept(kept.set)
        await kept.wait()

    def restate(self) -> None:
        """Have the whole state written, and not just its changes."""
        self._whole = True
        self._due.set()

    def when_kept(self, then: Callable[[], None]) -> None:
        self._then.append(then)
        self._due.set()

    def receipt(self, receipt: Receipt) -> None:
        self._state.receipts.append(receipt)

    def connected(self, resumed: bool) -> None:
        super().connected(resumed)
        self.restate()

    async def _write(self) -> None:
        readings, self._readings, self._samples = self._readings, [], 0
        ended, self._ended = self._ended, []
        whole, self._whole = self._whole or self._log.long, False
        if whole:
            self._state.receipts = self.receipts.all()
        changes = self._state.take(whole)
        find_moved = partial(snapshots.find_moved, self._js, self._partitions)
        logged = [
            (layout.partition_of(stream, self._partitions), entry)
            for stream, entry in await self._old_names.take_entries(find_moved)
        ]
        shares = defaultdict(list)
        for each in readings:
            shares[layout.partition_of(each[0].stream, self._partitions)].append(each)
        logged += [(partition, entries.Samples(share)) for partition, share in shares.items()]
        logged += [(layout.partition_of(each.stream, self._partitions), each) for each in ended]
        await self._log.write(entries.writes(self._js, logged), changes)

    def _admit(self, stream: str, now: float, held: bool) -> bool:
        """Its partition's owner knows whether there is room. A hold takes room here as well."""
        self._old_names.hear(stream)
        holds = self._state.held
        return not held or stream in holds or len(holds) < self._settings.max_streams

    def _queue(self, reading: Reading, now: float) -> None:
        size = len(reading.samples)
        self._tally.received += size
        if self._samples > MOST_WAITING:
            self._tally.dropped["overload"] += size
            self._throttle.warn(
                "overload", "overloaded: JetStream is behind, so samples are dropped"
            )
            return
        old = self._old_names.of(reading)
        if old or reading.rule is not None:
            rule = None if reading.rule is None else self._rule_ids[reading.rule]
            reading = Reading(reading.stream, reading.samples, reading.batch, rule, old)
        self._readings.append((reading, now))
        self._samples += size
        self._due.set()

    def _end(self, stream: str, now: float) -> None:
        self._ended.append(entries.Remove(stream, now))
        self._due.set()

    def _hold(self, reading: Reading, t: float, period: float) -> None:
        super()._hold(reading, t, period)
        self._state.held.store(reading.stream, Held(latest_at(reading, t, False), t, time.time()))
        self._due.set()

    def _repeat(self, reading: Reading) -> bool:
        now, held = time.time(), self._state.held.get(reading.stream)
        if held is None or now - held.arrival > self._settings.expire_seconds:
            self._state.held.pop(reading.stream, None)
            return False
        self._queue(reading, now)
        return True

    def _resume_holds(self) -> None:
        """The beats that no node was there for are left out. A stream fills such a gap itself."""
        for reading, t, arrival in self._state.held.values():
            assert reading.rule is not None
            if period := self._rules[reading.rule].period:
                missed = max(0.0, time.time() - arrival) // period
                self._holds.start(reading, t + missed * period, period)

    def _publish_again(self) -> None:
        """Each node sees to that for its own streams."""
