"""What an ingest takes over from the one before it: joined inputs and holds."""

import asyncio
import math
from pathlib import Path
from types import SimpleNamespace

from rtident.service.ingest.intake import Intake
from rtident.service.log.columns import as_dicts
from rtident.service.log.entries import End
from rtident.service.log.ingest_state import IngestState
from rtident.service.pipeline import Pipeline
from rtident.service.settings import Settings
from rtident.service.waiting import until

HELD = {"topic": "setpoint", "period": 0.01, "hold": True}
JOINED = {"topic": "room", "inputs": [{"topic": "valve"}]}


def run(state, rules, *messages, count=1, **settings):
    """One ingest's life, which lasts until it has so many entries. A message may be retained."""

    async def main():
        pipeline = Pipeline(Settings(source=rules, **settings), Path())
        log = SimpleNamespace(ingest_state=state, largest_message=math.inf)
        intake = Intake(pipeline, log, ["#"], pipeline.outbox, lambda: True)
        for topic, payload, *retained in messages:
            intake.receive(topic, payload, bool(retained), 0, False)
        assert await until(lambda: len(intake.pending.entries) >= count, 30)
        pending = intake.take_pending()
        state.apply(pending.changes)
        return pending.entries

    return asyncio.run(main())


def first_sample(entries):
    return as_dicts(entries[0])[0]


def test_a_joined_input_is_known_after_a_restart_unless_the_rules_have_changed():
    run(state := IngestState(), [JOINED], ("valve", b"0.5"), count=0)
    assert first_sample(run(state, [JOINED], ("room", b"20")))["u"] == [0.5]
    assert math.isnan(first_sample(run(state, [HELD, JOINED], ("room", b"20")))["u"][0])


def test_a_hold_goes_on_after_a_restart_for_as_long_as_its_rule_does():
    run(state := IngestState(), [HELD], ("setpoint", b"19.5"))
    assert first_sample(run(state, [JOINED, HELD]))["y"] == 19.5
    assert run(state, [JOINED], count=0) == [] and not state.held


def test_a_retained_message_replaces_a_resumed_hold_but_not_a_live_one():
    run(state := IngestState(), [HELD], ("setpoint", b"19.5"))
    assert first_sample(run(state, [HELD], ("setpoint", b"21", "retained")))["y"] == 21
    entries = run(state, [HELD], ("setpoint", b"22"), ("setpoint", b"21", "retained"), count=2)
    assert as_dicts(entries[1])[0]["y"] == 22


def test_a_hold_ends_with_its_stream_when_no_message_has_come_for_too_long():
    state, slow = IngestState(), HELD | {"period": 0.8}
    entries = run(state, [slow], ("setpoint", b"19.5"), count=2, expire_seconds=1)
    assert entries[1] == End("setpoint") and not state.held
