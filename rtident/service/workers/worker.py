"""A worker process: holds streams in memory, and runs jobs on them. It saves nothing itself."""

import contextlib
from typing import Any

import msgspec

from rtident.online.alarms import reference
from rtident.online.machine import StreamMachine
from rtident.online.options import StreamOptions
from rtident.online.saved.envelope import NewerStateError, StateError
from rtident.online.spread import filters_run_by
from rtident.payloads.sample import Reading, Sample
from rtident.service import logger
from rtident.service.log.columns import pack
from rtident.service.log.entries import Accept, Forget, Load, NoteSilence, StartWork
from rtident.service.state.set_aside import set_aside_stream
from rtident.service.workers import process
from rtident.service.workers.hosted import Hosted
from rtident.service.workers.messages import (
    Assignment,
    Describe,
    Dump,
    Failed,
    Job,
    Outcome,
    Report,
    Take,
)
from rtident.service.workers.units import UnitSpreader
from rtident.service.workers.unpack import unpack


def main(connection: Any, assignment: Assignment) -> None:
    logger.configure(assignment.log_level)
    worker = Worker(assignment)
    decode = msgspec.msgpack.Decoder(list[Job]).decode
    encode = msgspec.msgpack.Encoder().encode
    with contextlib.ExitStack() as stack:
        if assignment.helpers:
            stack.enter_context(filters_run_by(UnitSpreader(assignment.helpers).run_groups))
        _load_kernels()
        process.favour_latency()
        connection.send_bytes(b"ready")
        while True:
            connection.send_bytes(encode(worker.run(decode(connection.recv_bytes()))))


def _load_kernels() -> None:
    """Compile now, so that no batch takes long enough to look like a hang."""
    hosted = Hosted("", StreamMachine.start(StreamOptions(horizon=2), 0))
    samples = [Sample(float(k % 7), t=float(k)) for k in range(256)]
    hosted.take([pack(Reading("", samples), 0.0)])
    hosted.describe(detail=False)
    reference.load_kernel()


class Worker:
    def __init__(self, assignment: Assignment) -> None:
        self._profiles, self._folder = assignment.profiles, assignment.folder
        self._streams: dict[str, Hosted] = {}
        self._throttle = logger.Throttle()

    def run(self, jobs: list[Job]) -> list[Outcome]:
        return [self._run(job) for job in jobs]

    def _run(self, job: Job) -> Outcome:
        """An exception is a fault of ours, and must not touch the other streams."""
        hosted = self._streams.get(job.stream)
        try:
            return self._do(job, hosted)
        except Exception:
            if isinstance(job, Describe | Dump):
                consequence = "its model is kept"
            else:
                consequence = self._reset(job.stream, hosted)
            kind = type(job).__name__
            self._throttle.exception(
                kind, "stream %s failed in %s; %s", job.stream, kind, consequence
            )
            return Failed()

    def _do(self, job: Job, hosted: Hosted | None) -> Outcome:
        match job:
            case Take():
                return self._take(job, hosted)
            case Load():
                return self._load(job)
            case Forget():
                self._streams.pop(job.stream, None)
            case Describe() if hosted:
                return hosted.describe(job.detail)
            case Dump() if hosted:
                return hosted.machine.to_bytes()
            case StartWork() if hosted:
                return hosted.request()
            case Accept() if hosted:
                return hosted.accept(job.answer)
            case NoteSilence() if hosted:
                return hosted.note_silence(job.seq, job.seconds)
        return None

    def _take(self, job: Take, hosted: Hosted | None) -> Report:
        first = job.messages[0]
        profile = self._profiles.get(first.rule) or self._profiles[None]  # if a rule has gone
        if hosted is None:
            machine = StreamMachine.start(profile.options, unpack([first]).input_counts[0])
            hosted = self._streams[job.stream] = Hosted(job.stream, machine)
        hosted.conform(profile)
        hosted.machine.seq, hosted.machine.longest_wait = job.seq, job.longest_wait
        return hosted.take(job.messages)

    def _load(self, job: Load) -> Outcome:
        name = job.stream
        self._streams.pop(name, None)
        if not job.state:
            return None
        try:
            hosted = Hosted(name, StreamMachine.from_bytes(job.state))
        except Exception as error:
            kept = set_aside_stream(self._folder, name, job.state)
            message = "stream %s: %s; its state is %s, and its model starts again"
            if isinstance(error, StateError | NewerStateError):
                self._throttle.error("load", message, name, error, kept)
            else:
                self._throttle.exception("load", message, name, error, kept)
            return None
        self._streams[name] = hosted
        try:
            return hosted.recall()
        except Exception:  # that only reads the stream, which therefore stays
            self._throttle.exception("recall", "stream %s cannot be described", name)
            return None

    def _reset(self, name: str, hosted: Hosted | None) -> str:
        """The failed job may have changed half of the state. Says what became of it."""
        self._streams.pop(name, None)
        if hosted is None:
            return "it had no model yet"
        try:
            kept = set_aside_stream(self._folder, name, hosted.machine.to_bytes())
        except Exception as error:
            kept = f"too damaged to be kept ({error!r})"
        return f"its state is {kept}, and its model starts again"
