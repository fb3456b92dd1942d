"""Prometheus metrics, read from the daemon's state at each scrape."""

from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector

from rtident.payloads.findings import Kind
from rtident.service.mqtt.link import FAILURES
from rtident.service.mqtt.session import Session
from rtident.service.pipeline import Pipeline
from rtident.service.streams import HEALTHS
from rtident.service.web import stream_metrics
from rtident.service.web.families import counter, gauge, histogram


def registry(pipeline: Pipeline, session: Session) -> CollectorRegistry:
    collectors = CollectorRegistry()
    collectors.register(_Collector(pipeline, session))
    ProcessCollector(namespace="rtident", registry=collectors)
    return collectors


class _Collector:
    """Runs in a thread beside the event loop, so it copies each collection before it iterates."""

    def __init__(self, pipeline: Pipeline, session: Session) -> None:
        self._pipeline, self._session = pipeline, session
        self._version = version("rtident")

    def collect(self) -> Iterator[Metric]:
        streams = list(self._pipeline.streams.values())
        yield gauge("build_info", "The running version.", {self._version: 1}, "version")
        yield from self._samples()
        yield from self._parts()
        healths = dict.fromkeys(HEALTHS, 0) | Counter(stream.health for stream in streams)
        yield gauge("streams", "Streams, by health.", healths, "health")
        kinds = Counter(kind for _, kind in list(self._pipeline.findings.warnings))
        warned = {kind: kinds[kind] for kind in get_args(Kind)}
        yield gauge("topic_warnings", "Topics with a standing warning.", warned, "kind")
        yield from stream_metrics.collect(streams, self._pipeline.settings.stream_metrics)

    def _samples(self) -> Iterator[Metric]:
        tally = self._pipeline.tally
        yield counter("received", "Samples received; an unreadable message is one.", tally.received)
        yield counter("samples", "Samples that were given a record.", tally.samples)
        yield counter("rejected", "Samples refused for what they are.", tally.rejected, "reason")
        yield counter("dropped", "Good samples that were lost.", tally.dropped, "reason")
        yield counter("ignored_messages", "Messages that hold no sample.", tally.ignored)
        yield counter("events", "Events published.", tally.events, "event")
        yield counter("streams_expired", "Streams forgotten.", tally.expired)
        yield histogram("latency_seconds", "From a message to its records.", tally.latency)
        yield counter("searches", "Order searches.", tally.searches, "outcome")
        yield histogram("search_duration_seconds", "One order search.", tally.search_seconds)

    def _parts(self) -> Iterator[Metric]:
        pipeline, session, workers = self._pipeline, self._session, self._pipeline.workers
        failures = {failure: session.failures[failure] for failure in FAILURES}
        yield gauge("connected", "1 while connected and subscribed.", session.problem is None)
        yield counter("connection_failures", "Failures with the broker.", failures, "reason")
        yield gauge("outbox_messages", "Messages the broker has yet to take.", len(pipeline.outbox))
        yield counter("outbox_abandoned", "Messages it would not take.", pipeline.outbox.abandoned)
        failed, shortfalls = pipeline.outbox.failures, session.shortfalls.counts
        yield counter("publish_failures", "Publishes that did not get through.", failed, "reason")
        yield counter("broker_shortfalls", "Times it gave less than asked.", shortfalls, "kind")
        yield gauge("searches_waiting", "Streams that wait for a search.", len(pipeline.searches))
        yield gauge("search_wait_seconds", "The longest such wait.", pipeline.searches.longest_wait)
        for family, name, text, read in (
            (gauge, "queue_depth", "Samples that wait for a worker.", lambda w: w.backlog.samples),
            (gauge, "workers", "Workers that are running.", lambda w: w.ready),
            (counter, "worker_restarts", "Workers replaced.", lambda w: w.restarts),
        ):
            yield family(name, text, sum(map(read, workers)))
        tally = pipeline.tally
        yield counter("checkpoints", "Checkpoints written.", tally.checkpoints)
        yield counter("checkpoint_failures", "Failed ones.", tally.checkpoint_failures)
        failing = tally.checkpoint_failing
        yield gauge("checkpoint_failing", "1 if the last attempt at a checkpoint failed.", failing)
        failing = tally.journal_failing
        yield gauge("journal_failing", "1 while the journal cannot be written.", failing)
