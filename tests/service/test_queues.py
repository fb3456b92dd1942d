"""The daemon's bounded collections, each by itself."""

from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from rtident.service.log.entries import PackedSamples, StartWork, Waiting
from rtident.service.mqtt.limits import BrokerLimits
from rtident.service.mqtt.outbox import Outbox
from rtident.service.streams import LiveStream
from rtident.service.workers.backlog import BATCH, TURN, Backlog, StreamQueue


def message(position, stream, size):
    return Waiting(position, PackedSamples(stream, 0.0, size, 0, 0, b""))


def drain(backlog):
    while turns := backlog.next_batch():
        yield [waiting for turn in turns for waiting in turn.waiting]


@given(st.lists(st.tuples(st.sampled_from("abcde"), st.integers(1, 700)), max_size=60))
def test_a_backlog_keeps_its_limit_each_streams_order_and_count(messages):
    backlog, queues, dropped = Backlog(), {name: StreamQueue(name) for name in "abcde"}, []
    for position, (stream, size) in enumerate(messages, 1):
        backlog.add(queues[stream], message(position, stream, size))
        if backlog.samples > 1000:
            dropped += [waiting for turn in backlog.shed(1000) for waiting in turn.waiting]
        assert backlog.samples <= 1000
    served = [waiting for batch in drain(backlog) for waiting in batch]
    assert sorted(w.position for w in dropped + served) == list(range(1, len(messages) + 1))
    assert backlog.samples == 0
    for stream in "abcde":
        positions = [waiting.position for waiting in served if waiting.entry.stream == stream]
        assert positions == sorted(positions)


def test_a_flood_loses_its_oldest_and_a_quiet_stream_is_in_the_next_batch():
    backlog, queues = Backlog(), {name: StreamQueue(name) for name in ("quiet", "flood")}
    for position in range(1, 30 * BATCH + 1):
        stream = "quiet" if position == 15 * BATCH else "flood"
        backlog.add(queues[stream], message(position, stream, 1))
        if backlog.samples > 10 * BATCH:
            backlog.shed(10 * BATCH)
    first, *later = drain(backlog)
    assert [waiting.entry.stream for waiting in first] == ["flood"] * TURN + ["quiet"]
    assert first[0].position > 20 * BATCH
    assert later[-1][-1].position == 30 * BATCH


def test_only_samples_are_shed():
    backlog, queue = Backlog(), StreamQueue("a")
    for waiting in message(1, "a", 60), Waiting(2, StartWork("a")), message(3, "a", 60):
        backlog.add(queue, waiting)
    backlog.add(queue, message(4, "a", 60))
    [shed] = backlog.shed(100)
    assert [waiting.position for waiting in shed.waiting] == [1, 3]
    assert [[waiting.position for waiting in batch] for batch in drain(backlog)] == [[2], [4]]


def test_a_turn_ends_where_the_published_records_do():
    backlog, queue = Backlog(), StreamQueue("a", silent_through=2)
    for position in range(1, 5):
        backlog.add(queue, message(position, "a", 1))
    assert [[waiting.position for waiting in batch] for batch in drain(backlog)] == [[1, 2], [3, 4]]


def test_an_outbox_sends_again_in_order_what_was_not_acknowledged():
    def link(sent):
        def publish(_, payload, *__):
            sent.append(payload.decode())
            return len(sent)

        return SimpleNamespace(
            limits=BrokerLimits(window=3), congested=lambda: False, publish=publish
        )

    outbox, first, second = Outbox(lambda: None), [], []
    outbox.attach(link(first))
    for letter in "abcdef":
        outbox.put("records", letter.encode())
    outbox.acknowledged(1)
    outbox.detach()
    outbox.attach(link(second))
    assert (first, second, len(outbox)) == (list("abcd"), list("bcd"), 5)


def test_a_stream_is_overdue_by_its_own_pace():
    stream = LiveStream(StreamQueue("hourly"), 0.0, worker=None, submit=None)
    for hour in range(6):
        stream.heard(3600.0 * hour)
    assert not stream.overdue(3600.0 * 9)
    assert stream.overdue(3600.0 * 11)
