"""Once a second, looks for streams that are stale, silent or expired, and for models that are due.

These depend on the clock. So where one changes a stream it only submits an entry to the log.
"""

import asyncio
import time

from rtident.service.log.entries import NoteSilence, Remove
from rtident.service.partition.partition import Partition
from rtident.service.pipeline import Pipeline
from rtident.service.streams import STALE_SECONDS, LiveStream

AT_ONCE = 500  # streams looked over before the loop gets a turn


async def sweep(partition: Partition) -> None:
    while True:
        await asyncio.sleep(1.0)
        streams = list(partition.streams.values())
        for first in range(0, len(streams), AT_ONCE):
            if partition.current:
                now = time.time()
                for stream in streams[first : first + AT_ONCE]:
                    if partition.streams.get(stream.name) is stream:
                        _look_over(partition.pipeline, stream, now)
            await asyncio.sleep(0.005)


def _look_over(pipeline: Pipeline, stream: LiveStream, now: float) -> None:
    silence = now - stream.seen
    running = time.monotonic() - pipeline.running_since
    listening = time.monotonic() - pipeline.listening_since
    answered = stream.queue.oldest is None
    if stream.ended or min(silence, running) > pipeline.settings.expire_seconds:
        if answered and not stream.expiring:
            stream.expiring = True
            stream.submit(Remove(stream.name, stream.seen))
    elif not stream.stale and running > STALE_SECONDS and stream.overdue(now):
        stream.stale = True
        event = {"event": "stale", "seq": stream.seq, "since": stream.seen}
        pipeline.publisher.publish_event(stream, event)
    elif answered and not stream.silence_noted and stream.is_silent(min(silence, listening)):
        # The stream itself holds the incident, so that it outlasts a restart or a failover.
        stream.silence_noted = True
        stream.submit(NoteSilence(stream.name, stream.seq, silence))
    elif stream.model_due:
        pipeline.publisher.publish_model(stream)
