"""A partition's streams. Only its log adds to them or takes from them."""

from collections.abc import Callable

from rtident.service.log.entries import Entry, Forget, PackedSamples
from rtident.service.pipeline import Pipeline
from rtident.service.streams import DISPLACED_AFTER, ESTABLISHED, LiveStream
from rtident.service.workers.backlog import StreamQueue
from rtident.service.workers.supervisor import Owner


class StreamTable(dict[str, LiveStream]):
    def __init__(self, pipeline: Pipeline, owner: Owner, submit: Callable[[Entry], None]) -> None:
        super().__init__()
        self._pipeline, self._owner, self._submit = pipeline, owner, submit
        #: The samples so far of each stream that is not established, the longest silent first.
        self.young: dict[str, int] = {}

    def add(self, queue: StreamQueue, seen: float) -> LiveStream:
        name, worker = queue.name, self._pipeline.worker_for(queue.name)
        stream = LiveStream(queue, seen, worker, self._submit)
        self[name] = self._pipeline.streams[name] = stream
        worker.owners[queue] = self._owner
        if queue.seq < ESTABLISHED:
            self.young[name] = queue.seq
        return stream

    def discard(self, stream: LiveStream) -> None:
        """From this process, with its model and whatever still waits for its worker."""
        name, worker, pipeline = stream.name, stream.worker, self._pipeline
        del self[name], pipeline.streams[name], worker.owners[stream.queue]
        self.young.pop(name, None)
        worker.backlog.discard(stream.queue)
        worker.request(stream.queue, Forget(name))
        pipeline.searches.start(stream, None)
        pipeline.publisher.abandon(stream)

    def count_young(self, message: PackedSamples) -> None:
        samples = self.young.pop(message.stream) + message.count
        if samples < ESTABLISHED:
            self.young[message.stream] = samples

    def order_young(self) -> None:
        """After snapshots were loaded, which come in no such order."""
        self.young = dict(sorted(self.young.items(), key=lambda item: self[item[0]].seen))

    def displaceable(self, now: float) -> LiveStream | None:
        """A stream that never got going, and has been silent for a while."""
        stream = self[next(iter(self.young))] if self.young else None
        return stream if stream and now - stream.seen > DISPLACED_AFTER else None
