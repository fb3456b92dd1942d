import gzip
import random
import struct
import tracemalloc
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtident.cli.move import move
from rtident.payloads import limits
from rtident.payloads.decoder import Decoder
from rtident.payloads.rules import SourceRule
from rtident.payloads.sample import PayloadError, Sample
from rtident.payloads.state import DecoderState
from rtident.service.log.ingest_state import Changes
from rtident.service.log.storage import Snapshot
from rtident.service.settings import Settings
from rtident.service.state import records
from rtident.service.state.checkpoint import Checkpoint
from rtident.service.state.folder import StateFolder
from tests.payloads.spb import compressed, field, metric, payload, quality
from tests.payloads.test_any_bytes import outcome

T = 1772360100
MS = 1000 * T
PUMP = "spBv1.0/g/DDATA/n/pump"
FLOW = metric(name="In/Flow", alias=1, type=10, double=5.0)
TRIM = metric(name="Trim", alias=2, type=3, int=2**32 - 5)


def send(decoder, kind, data, device="/pump"):
    topic = f"spBv1.0/g/{kind}/n" + (device if kind[0] == "D" else "")
    return {
        reading.stream.removeprefix(PUMP + "/"): [(s.y, s.t and s.t - T) for s in reading.samples]
        for reading in decoder.decode(topic, data, T)
    }


@pytest.fixture
def born():
    decoder = Decoder()
    session = metric(name="bdSeq", type=8, long=7)
    control = metric(name="Node Control/Scan Rate", type=4, long=1000)
    assert send(decoder, "NBIRTH", payload(MS, session, control)) == {}
    label = metric(name="Serial", type=12, text="42")
    birth = payload(MS, FLOW, TRIM, label)
    assert send(decoder, "DBIRTH", birth) == {"In/Flow": [(5, 0)], "Trim": [(-5, 0)]}
    return decoder


def test_data_is_named_and_typed_by_the_birth_even_after_a_restart(born):
    data = payload(
        MS + 9000, metric(alias=1, double=6.0, t=MS + 1000), metric(alias=2, int=2**32 - 1)
    )
    for decoder in (Decoder(state=DecoderState(born.state.dump())), born):
        assert send(decoder, "DDATA", data) == {"In/Flow": [(6, 1)], "Trim": [(-1, 9)]}


@given(st.data(), st.integers(1, 8), st.booleans())
def test_every_integer_type_with_its_sign(data, datatype, wide):
    bits, signed = 8 << (datatype - 1) % 4, datatype <= 4
    low = -(2 ** (bits - 1)) if signed else 0
    value = data.draw(st.integers(low, low + 2**bits - 1))
    # A sender may extend the sign to the field's width, or not.
    width = data.draw(st.sampled_from([bits, 64 if wide or bits == 64 else 32]))
    sent = {"long" if wide or bits == 64 else "int": value % 2**width}
    birth = payload(MS, metric(name="x", type=datatype, **sent))
    assert send(Decoder(), "DBIRTH", birth) == {"x": [(float(value), 0)]}


def test_nulls_and_bad_quality_are_missing(born):
    for fields, y in [
        ({"null": 1}, None),
        ({"double": float("nan")}, None),
        ({"double": 0.0, "properties": quality(0x80000200)}, None),
        ({"double": 0.0, "properties": quality(500)}, None),
        ({"double": 0.0, "properties": quality(192)}, 0),
    ]:
        assert send(born, "DDATA", payload(MS, metric(alias=1, **fields))) == {"In/Flow": [(y, 0)]}


def test_templates_and_arrays():
    member = metric(name="rpm", type=2, int=900)
    motor = metric(name="Motor", type=19, template=member)
    definition = metric(name="Kind", type=19, template=member + field(5, 1))
    legs = metric(name="Legs", type=23, bytes=struct.pack("<2h", -3, 4))
    assert send(Decoder(), "DBIRTH", payload(MS, motor, definition, legs)) == {
        "Motor/rpm": [(900, 0)],
        "Legs/0": [(-3, 0)],
        "Legs/1": [(4, 0)],
    }


def test_historical_values_take_their_own_times_unless_later_data_has_come(born):
    def stored(*seconds):
        return [metric(alias=1, double=1.0 * k, t=MS + 1000 * k, historical=1) for k in seconds]

    live = metric(alias=1, double=9.0)
    assert send(born, "DDATA", payload(MS + 9000, live, *stored(2, -1))) == {
        "In/Flow": [(-1, -1), (2, 2), (9, 9)]
    }
    assert send(born, "DDATA", payload(MS + 10_000, *stored(3, 4))) == {}
    assert born.findings.refused == {"late": 2}


def test_a_death_is_one_missing_sample_for_each_metric(born):
    def will(session):
        return payload(MS - 5000, metric(name="bdSeq", type=8, long=session))

    gap = {"In/Flow": [(None, None)], "Trim": [(None, None)]}
    assert send(born, "NDEATH", will(6)) == {}
    assert send(Decoder(state=DecoderState(born.state.dump())), "NDEATH", will(7)) == gap
    assert send(born, "DDEATH", payload(MS)) == gap
    assert send(born, "NDEATH", will(7)) == {}


def test_what_cannot_be_named_is_counted_until_a_birth_cures_it(born):
    data = payload(MS, metric(alias=1, double=6.0), metric(name="Own", double=2.0))
    send(born, "NBIRTH", payload(MS + 1))  # a new session, whose DBIRTH was lost
    for _ in range(2):
        assert send(born, "DDATA", data) == {"Own": [(2, 0)]}
    [advice] = born.findings.fresh
    assert advice.topic == PUMP and "sparkplug_rebirth" in advice.warning
    assert born.findings.refused == {"unnamed": 2}
    assert list(born.findings.rebirths) == ["spBv1.0/g/NCMD/n"]
    send(born, "DBIRTH", payload(MS, metric(name="Head", alias=1, type=10, double=1.0)))
    assert "Head" in send(born, "DDATA", data) and not born.findings.warnings


def test_two_devices_may_use_one_alias_but_two_metrics_may_not(born):
    send(born, "DBIRTH", payload(MS, FLOW, metric(name="x", alias=1, type=10)), "/fan")
    data = payload(MS, metric(alias=1, double=6.0))
    assert send(born, "DDATA", data, "/fan") == {}
    assert list(send(born, "DDATA", data)) == ["In/Flow"]


def test_commands_and_host_states_are_ignored_and_json_is_still_read(born):
    assert send(born, "DCMD", payload(MS, FLOW)) == {}
    assert born.decode("spBv1.0/STATE/scada", b'{"online": true, "n": 1}', T) == []
    assert send(born, "DDATA", b'{"x": 1}') == {"x": [(1, None)]}


def test_a_rule_on_the_data_topic_covers_births_and_deaths():
    rule = SourceRule(topic=PUMP, output="In/Flow", inputs="Trim")
    [reading] = Decoder([rule]).decode("spBv1.0/g/DBIRTH/n/pump", payload(MS, FLOW, TRIM), T)
    assert (reading.stream, reading.samples) == (f"{PUMP}/In/Flow", [Sample(5.0, (-5.0,), T)])
    assert Settings(subscribe=[], source=[rule]).filters == [
        *(PUMP, "spBv1.0/g/DBIRTH/n/pump", "spBv1.0/g/DDEATH/n/pump", "spBv1.0/g/NDEATH/n")
    ]


@pytest.mark.parametrize("compress", [gzip.compress, zlib.compress])
def test_a_compressed_payload_cannot_expand_past_the_limit(compress):
    assert send(Decoder(), "DBIRTH", compressed(compress(payload(MS, FLOW)))) == {
        "In/Flow": [(5, 0)]
    }
    bomb = compressed(compress(bytes(8 * limits.MAX_PAYLOAD_BYTES), 1))
    tracemalloc.start()
    with pytest.raises(PayloadError, match="expands to over"):
        send(Decoder(), "DDATA", bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * limits.MAX_PAYLOAD_BYTES


def nest(depth):
    return metric(name="k", type=19, template=nest(depth - 1)) if depth else FLOW


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (FLOW * (limits.MAX_FIELDS + 1), "limit"),
        (nest(limits.MAX_DEPTH), "limit"),
        (metric(name="x", type=22, bytes=bytes(limits.MAX_FIELDS)), "limit"),
        (compressed(zlib.compress(compressed(zlib.compress(FLOW)))), "syntax"),
        (compressed(zlib.compress(FLOW)[:-3]), "syntax"),
        (FLOW[:-1], "syntax"),
    ],
    ids=["metrics", "depth", "array", "twice", "body", "cut"],
)
def test_a_refused_birth_leaves_the_aliases_alone(born, data, reason):
    with pytest.raises(PayloadError) as caught:
        send(born, "DBIRTH", data)
    assert caught.value.reason == reason
    assert list(send(born, "DDATA", payload(MS, metric(alias=1, double=6.0)))) == ["In/Flow"]


metrics = st.fixed_dictionaries(
    {},
    optional={
        **dict.fromkeys(("name", "bytes", "properties"), st.binary(max_size=4)),
        **dict.fromkeys(("t", "long", "int"), st.integers(0, 2**64 - 1)),
        **dict.fromkeys(("alias", "null", "historical"), st.integers(0, 1)),
        "type": st.integers(0, 35),
        "double": st.floats(),
        "template": st.just(FLOW),
    },
).map(lambda fields: metric(**fields))
kinds = st.sampled_from(
    [f"spBv1.0/g/{kind}" for kind in ("NBIRTH/n", "NDEATH/n", "DBIRTH/n/d", "DDATA/n/d")]
)


@given(st.lists(st.tuples(kinds, st.lists(metrics, max_size=3).map(b"".join)), max_size=4))
def test_any_messages_give_sound_readings_and_a_state_that_can_be_saved(messages):
    decoder = Decoder()
    for topic, data in messages:
        restarted = Decoder(state=DecoderState(decoder.state.dump()))
        assert outcome(decoder, topic, data) == outcome(restarted, topic, data)


def test_damaged_payloads(born):
    chance = random.Random(0)
    for _ in range(1500):
        damaged = bytearray(payload(MS, FLOW, TRIM, nest(2)))
        damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        outcome(born, f"spBv1.0/g/{chance.choice(['DBIRTH', 'DDATA'])}/n/pump", bytes(damaged))


def test_aliases_go_with_streams_that_are_moved(born, tmp_path):
    source, target = tmp_path / "from", tmp_path / "to"
    source.mkdir()
    Checkpoint(source).save([Snapshot(f"{PUMP}/Trim", 0, 1, T)])
    records.write_ingest(source, Changes(decoder=born.state.dump()), 0)
    move(f"{PUMP}/#", source, target)
    moved = Decoder(state=DecoderState(StateFolder(target).journal.ingest_state.decoder))
    assert list(send(moved, "DDATA", payload(MS, metric(alias=2, int=1)))) == ["Trim"]


@pytest.mark.parametrize("file", [records.INGEST_FILE, "decoder.json"])
def test_a_damaged_file_of_aliases_is_reported_and_passed_over(tmp_path, caplog, file):
    (tmp_path / file).write_bytes(b'{"sparkplug": {"a')
    state = DecoderState(StateFolder(tmp_path).journal.ingest_state.decoder)
    assert send(Decoder(state=state), "DBIRTH", payload(MS, FLOW))
    assert "cannot read" in caplog.text


def counted(seq, *metrics):
    return payload(MS + 1000 * seq, *metrics) + field(3, seq)


def running(until=30, **options):
    """A node whose flow is near 5, and whose next `seq` is `until`."""
    decoder = Decoder(**options)
    send(decoder, "NBIRTH", counted(0))
    send(decoder, "DBIRTH", counted(1, FLOW, TRIM))
    for seq in range(2, until):
        assert flow(decoder, seq, 5.0 + seq % 2) == [5.0 + seq % 2]
    return decoder


def flow(decoder, seq, value):
    found = send(decoder, "DDATA", counted(seq, metric(alias=1, double=value)))
    return [y for y, _ in found.get("In/Flow", ())]


@pytest.mark.parametrize("death", ["NDEATH", "DDEATH"])
def test_a_death_ends_the_aliases(death):
    decoder = running()
    send(decoder, death, counted(30))
    assert flow(decoder, 31, 5.0) == []
    assert [advice.kind for advice in decoder.findings.fresh] == ["unnamed"]
    send(decoder, "DBIRTH", counted(32, FLOW))
    assert flow(decoder, 33, 1500.0) == [1500.0]


def test_a_seq_that_starts_again_ends_the_aliases():
    decoder = running()
    assert (flow(decoder, 2, 5.0), flow(decoder, 3, 5.0)) == ([None], [])
    assert decoder.findings.rebirths


@pytest.mark.parametrize(("value", "found"), [(12.0, [12.0]), (1500.0, [None]), (0.1, [None])])
def test_after_a_gap_or_a_restart_an_alias_must_fit_its_metric(value, found):
    assert flow(running(), 33, value) == found
    assert flow(Decoder(state=DecoderState(running().state.dump())), 30, value) == found


def test_one_metric_that_leaps_after_a_gap_does_not_end_those_that_fit():
    decoder = running()
    assert flow(decoder, 33, 5.0) == [5.0]
    assert send(decoder, "DDATA", counted(34, metric(alias=2, int=900))) == {"Trim": [(None, None)]}
    assert flow(decoder, 35, 1500.0) == [1500.0]


def test_a_seq_that_wraps_or_is_overtaken_or_counts_unheard_devices_ends_nothing():
    decoder = running(256)
    assert [flow(decoder, seq, 5.0) for seq in (0, 2, 1, 3)] == [[5.0]] * 4
    assert flow(running(filters=[PUMP]), 2, 1500.0) == [1500.0]


def test_an_input_holds_until_a_bad_status_or_a_death():
    decoder = running(3, rules=[SourceRule(topic=PUMP, output="In/Flow", inputs="Trim")])

    def inputs(seq, *metrics, kind="DDATA"):
        readings = decoder.decode(PUMP.replace("DDATA", kind), counted(seq, *metrics), T)
        return [sample.u[0] for reading in readings for sample in reading.samples]

    output = metric(alias=1, double=5.0)
    assert inputs(3, output) == [-5]
    assert inputs(4, metric(alias=2, int=7)) + inputs(5, output) == [7]
    assert inputs(6, output, metric(alias=2, int=0, properties=quality(0))) == [None]
    assert inputs(7, output, metric(alias=2, int=8)) == [8]
    assert inputs(8, kind="DDEATH") == [None]


def test_an_input_from_another_device_does_not_grow_old():
    decoder = Decoder([SourceRule(topic="a", inputs=[{"topic": PUMP, "path": "Trim"}])])
    send(decoder, "DBIRTH", payload(MS, TRIM))
    assert decoder.decode("a", b"1", T + 86_400)[0].samples[0].u == (-5,)
