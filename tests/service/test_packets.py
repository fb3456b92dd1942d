"""Our own reading and writing of MQTT packets, and the socket under it."""

import asyncio
import random
import socket
from dataclasses import replace

import aiomqtt
import pytest
import uvloop
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import CallbackAPIVersion, Client

from rtident.service.address import Broker
from rtident.service.mqtt import aiomqtt_link, packets
from rtident.service.mqtt.limits import BrokerLimits
from rtident.service.mqtt.link import Login
from rtident.service.mqtt.wire import Wire
from rtident.service.settings import Settings
from rtident.service.waiting import until
from simulators.rig import HOST

SUBACK = b"\x90\x03\x00\x01\x01"
# Payloads on either side of the lengths at which the header grows by a byte.
MESSAGES = st.tuples(
    st.text(min_size=1, max_size=5),
    st.sampled_from([0, 1, 120, 127, 128, 16_380, 16_384]).map(bytes),
    st.booleans(),
    st.sampled_from([0, 1, 256, 65_535]),
)


def reader(version5, found):
    def note(*arguments):
        found.append(arguments)

    return packets.PacketReader(version5, note, note, note)


def test_the_packets_are_those_of_the_standard():
    assert packets.publish("a/b", b"1", 10, True, False) == b"\x33\x08\x00\x03a/b\x00\x0a1"
    assert packets.publish("é", b"1", 0, False, True) == b"\x30\x06\x00\x02\xc3\xa9\x001"
    assert packets.publish("a", bytes(318), 0, False, False)[:3] == b"\x30\xc1\x02"  # 321
    assert packets.puback(0x1234) == b"\x40\x02\x12\x34"
    found = []
    content_type, refusal = b"\x04\x03\x00\x01x", b"\x40\x04\x00\x07\x87\x00"
    reader(True, found).feed(b"\x3a\x0b\x00\x01a\x00\x02" + content_type + b"1" + refusal)
    assert found == [("a", b"1", False, 2, True), (7, 0x87)]


@given(st.lists(MESSAGES, max_size=4), st.booleans(), st.lists(st.integers(1, 200), max_size=30))
def test_it_makes_no_difference_where_a_read_ends(messages, version5, sizes):
    data, wanted, found = b"", [], []
    for topic, payload, retain, packet in messages:
        data += packets.publish(topic, payload, packet, retain, version5)
        data += packets.puback(9) + SUBACK
        wanted += (topic, payload, retain, packet, False), (9, 0), (SUBACK,)
    reading = reader(version5, found)
    for size in (*sizes, len(data)):
        reading.feed(data[:size])
        data = data[size:]
    assert found == wanted


@pytest.mark.parametrize(
    "data", [b"\x30\xff\xff\xff\xff\x01", b"\x30\x01\x00", b"\x30\x03\x00\x09a" + SUBACK * 2]
)
def test_a_malformed_packet_is_refused(data):
    with pytest.raises(packets.MalformedError):
        reader(False, []).feed(data)


def test_a_turns_writes_go_out_together_and_a_full_socket_loses_nothing():
    class Counting:
        def __init__(self, inner):
            self.inner, self.sends = inner, 0

        def send(self, data):
            self.sends += 1
            return self.inner.send(data)

        def __getattr__(self, name):
            return getattr(self.inner, name)

    async def main():
        ours, theirs = socket.socketpair()
        heard, ends, large = bytearray(), [], random.Random(0).randbytes(5_000_000)
        writer = Wire(counting := Counting(ours), heard.extend, ends.append)
        other = Wire(theirs, heard.extend, ends.append)
        for _ in range(100):
            writer.write(b"x")
        assert await until(lambda: len(heard) == 100, 30) and counting.sends == 1
        other.pause_reading()
        writer.write(large)
        await asyncio.sleep(0.05)
        writer.write(b"end")
        assert writer.unsent and len(heard) == 100
        other.resume_reading()
        assert await until(lambda: heard.endswith(b"end"), 30) and heard[100:-3] == large
        writer.close()
        assert await until(lambda: ends == [None], 30)

    uvloop.run(main())


def test_a_broker_that_stops_answering_pings_is_left(monkeypatch):
    monkeypatch.setattr(aiomqtt_link, "LOOK_SECONDS", 0.02)
    pings = []

    async def broker(incoming, outgoing):
        await incoming.read(1000)
        outgoing.write(b"\x20\x02\x00\x00")
        while data := await incoming.read(1000):
            pings.append(data)
            if len(pings) == 1:
                outgoing.write(packets.PINGRESP)

    async def main():
        async with await asyncio.start_server(broker, HOST, 0) as server:
            address = Broker.parse(f"{HOST}:{server.sockets[0].getsockname()[1]}")
            login = Login.of(Settings(), address, "test", daemon=False)
            link = aiomqtt_link.AiomqttLink(
                replace(login, limits=BrokerLimits(keepalive=1)), print, print
            )
            await link.open()
            assert "was lost" in str(await asyncio.wait_for(link.lost(), 30))
            await link.close()

    uvloop.run(main())
    assert pings == [packets.PINGREQ] * 2


@pytest.mark.parametrize(
    "name",
    ["aiomqtt._client", "aiomqtt._disconnected", "paho._create_socket", "paho._mid_generate"],
)
def test_the_private_names_that_we_use_are_still_there(name):
    async def clients():
        return {"aiomqtt": aiomqtt.Client(HOST), "paho": Client(CallbackAPIVersion.VERSION2)}

    library, _, attribute = name.partition(".")
    assert hasattr(asyncio.run(clients())[library], attribute), f"{name} has moved"
