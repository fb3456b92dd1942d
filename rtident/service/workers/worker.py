"""A worker process: runs batches of jobs on its streams, and checkpoints them on the side."""

import contextlib
import logging
import queue
import threading
from typing import Any

import msgspec

from rtident.online.alarms import reference
from rtident.online.machine import StreamMachine
from rtident.online.options import StreamOptions
from rtident.online.saved.envelope import NewerStateError, StateError
from rtident.online.spread import filters_run_by
from rtident.payloads.sample import Reading, Sample
from rtident.service import logger
from rtident.service.state.files import set_aside_name
from rtident.service.state.storage import Saved
from rtident.service.workers import messages, process
from rtident.service.workers.hosted import Hosted
from rtident.service.workers.messages import Assignment, Batch, Job, Reply, Take, Taken
from rtident.service.workers.units import UnitSpreader

SAVED_AT_ONCE = 16  # streams serialised while batches wait: about a millisecond
WRITTEN_AT_ONCE = 64  # streams in a transaction, which costs a few flushes and 12 MB of copies


def main(connection: Any, assignment: Assignment) -> None:
    logger.configure(assignment.log_level)
    with contextlib.ExitStack() as stack:
        if assignment.helpers:
            stack.enter_context(filters_run_by(UnitSpreader(assignment.helpers).run_groups))
        Worker(connection, assignment).serve()


class Worker:
    def __init__(self, connection: Any, assignment: Assignment) -> None:
        self._connection, self._profiles = connection, assignment.profiles
        self._store, self._folder = assignment.snapshots, assignment.folder
        self._streams: dict[str, Hosted] = {}
        self._changed: set[str] = set()  # changed or forgotten since they were last saved
        self._old_rows: dict[str, str] = {}  # each is deleted as the stream that took it is saved
        # Held from the start of a batch until its answer is sent. So a checkpoint never includes
        # a batch that the daemon has not had answered, and would send again.
        self._lock = threading.Lock()
        self._saves: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._go_ahead = threading.Semaphore(0)
        self._throttle = logger.Throttle()
        # All at the start: later, a read would have to wait for any checkpoint being written.
        for saved in self._store.streams():
            if messages.worker_of(saved.name, assignment.workers) == assignment.number:
                self._restore(saved.name)

    def serve(self) -> None:
        self._load_kernels()
        process.favour_latency()
        threading.Thread(target=self._save_when_asked, daemon=True).start()
        self._send(messages.Ready())
        decode = msgspec.msgpack.Decoder(Batch).decode
        while True:
            if (frame := self._connection.recv_bytes()) == messages.GO_AHEAD:
                self._go_ahead.release()
                continue
            batch = decode(frame)
            with self._lock:
                self._send(messages.Answers([self._try(job, batch.serial) for job in batch.jobs]))
            if batch.save:
                self._saves.put(batch.serial)

    def _send(self, reply: Reply) -> None:
        self._connection.send_bytes(msgspec.msgpack.encode(reply))

    def _load_kernels(self) -> None:
        """Compile now, so that no batch takes long enough to look like a hang."""
        hosted = Hosted("", StreamMachine.start(StreamOptions(horizon=2), 0))
        samples = [Sample(float(k % 7), t=float(k)) for k in range(256)]
        hosted.take([Reading("", samples)], [0.0])
        hosted.describe(detail=False)
        reference.load_kernel()

    def _try(self, job: Job, serial: int) -> Taken | bytes | None:
        try:
            return self._do(job, serial)
        except Exception as error:  # a fault of ours, which must not touch the other streams
            message = "stream %s failed with %r, and its model starts again"
            self._throttle.log(logging.ERROR, "job", message, job.stream, error)
            self._forget(job.stream)
            return None

    def _do(self, job: Job, serial: int) -> Taken | bytes | None:
        name = job.stream
        hosted = self._streams.get(name)
        if isinstance(job, messages.Describe):
            return hosted.describe(job.detail) if hosted else None
        if isinstance(job, messages.Recall):
            return hosted.recall() if hosted else None
        if isinstance(job, messages.Dump):
            return hosted.machine.to_bytes() if hosted else None
        if hosted and serial <= hosted.restored:
            return None  # a replayed batch that the checkpoint includes
        if isinstance(job, Take):
            return self._take(job, hosted, serial)
        if isinstance(job, messages.Forget):
            self._forget(name)
        elif isinstance(job, messages.Inherit):
            self._inherit(name, job.old, serial)
        elif isinstance(job, messages.Load):
            self._forget(name)
            self._open(Saved(name, job.seq, job.seen, serial, job.state))
        elif hosted:
            hosted.serial = serial
            self._changed.add(name)
            if isinstance(job, messages.Accept):
                return hosted.accept(job.answer)
            if isinstance(job, messages.NoteSilence):
                return hosted.note_silence(job.seq, job.seconds)
            return hosted.request()
        return None

    def _take(self, job: Take, hosted: Hosted | None, serial: int) -> Taken:
        first = job.readings[0]
        profile = self._profiles.get(first.rule) or self._profiles[None]  # if a rule has gone
        if hosted is None:
            machine = StreamMachine.start(profile.options, len(first.samples[0].u))
            hosted = self._streams[job.stream] = Hosted(job.stream, machine)
        hosted.conform(profile)
        hosted.machine.seq, hosted.serial, hosted.seen = job.seq, serial, job.seen
        hosted.machine.longest_wait = job.longest_wait
        self._changed.add(job.stream)
        return hosted.take(job.readings, job.arrivals)

    def _inherit(self, name: str, old: str, serial: int) -> None:
        self._restore(old)  # from the checkpoint, since it may have been another worker's
        if hosted := self._streams.pop(old, None):
            self._streams[name], hosted.name, hosted.serial = hosted, name, serial
        self._old_rows[name] = old
        self._changed.add(name)

    def _forget(self, name: str) -> None:
        self._streams.pop(name, None)
        self._changed.add(name)

    def _restore(self, name: str) -> None:
        if (saved := self._store.load(name)) is not None:
            self._open(saved)

    def _open(self, saved: Saved) -> None:
        name = saved.name
        try:
            self._streams[name] = Hosted(
                name, StreamMachine.from_bytes(saved.state), saved.serial, saved.seen
            )
        except (StateError, NewerStateError) as error:
            aside = set_aside_name(self._folder / f"stream-{saved.serial}-{saved.seq}")
            with contextlib.suppress(OSError), aside.open("ab") as file:
                file.write(saved.state)
            message = "stream %s: %s; kept as %s, and its model starts again"
            self._throttle.log(logging.ERROR, "restore", message, name, error, aside)

    def _save_when_asked(self) -> None:
        while True:
            serial = self._saves.get()
            with self._lock:
                names = list(self._changed)
            error = None
            try:
                for first in range(0, len(names), WRITTEN_AT_ONCE):
                    self._save(names[first : first + WRITTEN_AT_ONCE])
            except OSError as failure:
                error = str(failure)
            with self._lock:
                if error:
                    self._changed.update(names)
                self._send(messages.Checkpointed(serial, error))

    def _save(self, names: list[str]) -> None:
        rows, forgotten = [], []
        for first in range(0, len(names), SAVED_AT_ONCE):
            with self._lock:
                for name in names[first : first + SAVED_AT_ONCE]:
                    self._changed.discard(name)
                    if hosted := self._streams.get(name):
                        saved = hosted.machine.to_bytes()
                        rows.append(
                            Saved(name, hosted.machine.seq, hosted.seen, hosted.serial, saved)
                        )
                    else:
                        forgotten.append(name)
        # The batches in these snapshots will not be run again, so their records must be safe.
        with self._lock:
            self._send(messages.MaySave())
        self._go_ahead.acquire()
        heirs = [name for name in names if name in self._old_rows]
        self._store.save(rows, forgotten + [self._old_rows[name] for name in heirs])
        for name in heirs:
            del self._old_rows[name]
