"""A real Prometheus scrapes a daemon, and answers every query of the dashboard and the rules."""

import json
import re
from urllib.parse import urlencode

import pytest
import yaml

from simulators.publish import as_messages, publish
from simulators.rig import HOST, Child, Mosquitto, Rtident, fetch, free_port, wait_for
from tests.service.kiln import flow_loop, kiln, sensor

pytestmark = pytest.mark.slow

VARIABLES = {
    "$instance": ".+",
    'stream=\\"$stream\\"': 'stream=~\\"sensors/(kiln|tank|flow)\\"',  # a gain, a slope, a loop
    "$__rate_interval": "5m",
    "$__range": "30m",
}


@pytest.fixture(scope="module")
def rules(deploy):
    return yaml.safe_load((deploy / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]


@pytest.fixture(scope="module")
def manual(deploy):
    return (deploy.parent / "docs/metrics.md").read_text()


@pytest.fixture(scope="module")
def daemon(program, tmp_path_factory):
    program("mosquitto")
    folder = tmp_path_factory.mktemp("daemon")
    streams = {"kiln": kiln(2000), "tank": kiln(2000, integrating=True), "probe": sensor(1000, 100)}
    streams["flow"] = flow_loop(2000, band=0.25)
    with Mosquitto(folder) as broker, Rtident(folder, broker.url, "workers = 1") as daemon:
        daemon.ready()
        for name, samples in streams.items():
            publish(as_messages(f"sensors/{name}", samples, 500), broker.url, rate=0)
        publish([[('sensors/a "quoted" \\ name', b"1")]], broker.url, rate=0)
        wait_for(lambda: daemon.metric("samples_total") == 7101)
        for size in "gain", "slope":
            wait_for(lambda size=size: daemon.metric(f"stream_plant_{size}"), f"a {size}")
        wait_for(lambda: daemon.metric("stream_loop_stiction_band"), "the stiction")
        wait_for(lambda: daemon.metric("stream_loop_oscillation_amplitude"), "the oscillation")
        yield daemon


@pytest.fixture(scope="module")
def prometheus(program, deploy, daemon, tmp_path_factory):
    """Asks the API of a Prometheus that has the shipped settings, but for target and pace."""
    folder, address = tmp_path_factory.mktemp("prometheus"), f"{HOST}:{free_port()}"
    config = yaml.safe_load((deploy / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["rule_files"] = [str(deploy / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [daemon.http]
    del config["alerting"]
    (folder / "config.yml").write_text(yaml.safe_dump(config))
    command = [program("prometheus"), f"--config.file={folder}/config.yml"]
    command += [f"--storage.tsdb.path={folder}/data", f"--web.listen-address={address}"]

    def ask(route, **parameters):
        status, body = fetch(f"http://{address}/api/v1/{route}?{urlencode(parameters)}")
        assert status == 200, (parameters, body)
        return json.loads(body)["data"]

    with Child(command, folder / "log"):
        wait_for(lambda: fetch(f"http://{address}/-/ready")[0] == 200, "Prometheus")
        wait_for(lambda: ask("query", query="rate(rtident_samples_total[5m])")["result"], "scrapes")
        yield ask


def test_promtool_finds_no_fault_in_the_metrics(check, daemon):
    assert check("promtool", "check", "metrics", input=daemon.get("/metrics")[1]) == ""


def test_the_manual_lists_every_metric_with_its_type_and_labels(daemon, manual):
    text = daemon.get("/metrics")[1]
    manual = re.sub(r"^## The cluster\n.*?^## ", "", manual, flags=re.M | re.S)
    first_cells = " ".join(re.findall(r"^\| (`rtident_.*?) \|", manual, re.M))
    rows = re.findall(r"`(rtident_\w+)(?:\{(.*?)\})?`", first_cells)
    served = dict(re.findall(r"^# TYPE (rtident_(?!process_)\w+) (\w+)", text, re.M))
    kinds = {name: "counter" if name.endswith("_total") else "gauge" for name, _ in rows}
    kinds |= dict.fromkeys(re.findall(r"`(\w+)` \| a histogram", manual), "histogram")
    assert kinds == served
    assert "rtident_process_start_time_seconds" in text
    for name, labels in rows:
        series = " ".join(re.findall(rf"^{name}\{{.*", text, re.M))
        pairs = set(re.findall(r'[{,](\w+)="(.*?)"(?=[,}])', series))
        assert {label for label, _ in pairs} == set(re.findall(r"\w+", labels)), name
        for label, value in pairs:
            assert label in ("stream", "version") or f"`{value}`" in manual, (name, value)


def test_every_query_runs_and_selects_series_that_exist(prometheus, deploy, rules):
    text = (deploy / "grafana/dashboard.json").read_text()
    for name, value in VARIABLES.items():
        text = text.replace(name, value)
    dashboard = json.loads(text)
    drawn = [target for panel in dashboard["panels"] for target in panel.get("targets", ())]
    for target in drawn:
        series = prometheus("query", query=target["expr"])["result"]
        assert series, target["expr"]
        assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(series[0]["metric"])
    # An empty answer is usual for an alert, so each selector is tried by itself.
    for query in [each["expr"] for each in drawn + rules]:
        selectors = re.findall(r"\b(?:rtident_\w+|up\b)(?:\{.*?\})?", query)
        assert selectors, query
        for selector in set(selectors) - {"rtident_cluster_nodes"}:
            assert prometheus("query", query=selector)["result"], selector
    for variable in dashboard["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        assert prometheus(f"label/{label}/values", **{"match[]": selector}), variable["name"]

    def evaluated():
        loaded = prometheus("rules")["groups"][0]["rules"]
        return all(rule["health"] != "unknown" for rule in loaded) and loaded

    def firing():
        return [
            each["labels"] for each in prometheus("alerts")["alerts"] if "kind" in each["labels"]
        ]

    assert [(each["stream"], each["kind"]) for each in wait_for(firing)] == [
        ("sensors/probe", "stuck")
    ]
    loaded = wait_for(evaluated)
    assert [rule["health"] for rule in loaded] == ["ok"] * len(rules)
    assert [rule["name"] for rule in loaded if rule["state"] == "firing"] == [
        "RtidentStreamInAlarm",
        "RtidentDeviceInAlarm",
    ]


def test_every_alert_is_tested_and_explained(check, deploy, manual):
    check("promtool", "check", "config", deploy / "prometheus/prometheus.yml")
    check("amtool", "check-config", deploy / "prometheus/alertmanager.yml")
    cases = deploy / "prometheus/alerts.test.yml"
    check("promtool", "test", "rules", cases)
    names = set(re.findall(r"- alert: (\w+)", (deploy / "prometheus/alerts.yml").read_text()))
    assert set(re.findall(r"alertname: (\w+)", cases.read_text())) == names
    assert set(re.findall(r"`(Rtident\w+)`", manual)) == names
