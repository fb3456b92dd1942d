"""What a worker tells the daemon and the page about one stream."""

import json

from rtident import StreamOptions
from rtident.online.machine import StreamMachine
from rtident.payloads.sample import Reading, Sample
from rtident.service.log.columns import pack
from rtident.service.workers.hosted import Hosted


def take(hosted, samples):
    return hosted.take([pack(Reading("a", samples, batch=True), 0.0)])


def test_the_trail_has_the_last_records_and_no_refused_sample():
    hosted, records = Hosted("a", StreamMachine.start(StreamOptions(), 0)), []
    assert json.loads(hosted.describe(detail=True))["trail"]["seq"] == []
    samples = [Sample({170: None, 180: 500.0}.get(k, k % 7 / 2), t=10.0 * k) for k in range(200)]
    for batch in samples[:150], [*samples[148:190], samples[189]], samples[190:]:
        records += json.loads(take(hosted, batch).payloads[0])
    assert len(records) == 200 and records[180]["anomaly"]
    for name, column in json.loads(hosted.describe(detail=True))["trail"].items():
        assert column == [record[name] for record in records[-120:]], name


def test_the_plant_is_sent_again_only_when_it_has_changed():
    hosted = Hosted("a", StreamMachine.start(StreamOptions(), 1))
    samples = [Sample(k % 7 / 2, (1.0,)) for k in range(128)]
    early, still, later = (take(hosted, each) for each in (samples[:10], samples, samples))
    assert early.plant.estimates[0]["why"] != still.plant.estimates[0]["why"]
    assert later.bank and later.plant is None
