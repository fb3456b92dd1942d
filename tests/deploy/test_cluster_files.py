"""The cluster's files, by their schemas, the NATS server's own check, and each other."""

import os
import re
import shutil
from importlib.metadata import version

import pytest
import yaml

from rtident.service.address import NatsServers
from rtident.service.cluster.node import LEAVE_SECONDS
from rtident.service.cluster.store.connection import TIMEOUT
from rtident.service.config import load_settings
from rtident.service.daemon import PUBLISH, STALLED_BROKER

pytestmark = pytest.mark.slow

LONGEST_STOP = LEAVE_SECONDS + 2 * TIMEOUT + PUBLISH + STALLED_BROKER


def servers(check, config, urls):
    """Their host names, which the nodes and the servers' routes must agree on."""
    check("nats-server", "--config", config, "-t", env=os.environ | {"SERVER_NAME": "one"})
    hosts = re.findall(r"nats://([\w.-]+):6222", config.read_text())
    assert NatsServers.parse(urls).urls == [f"nats://{host}:4222" for host in hosts]
    return hosts


def test_the_compose_file(check, deploy, tmp_path):
    path = deploy / "cluster/compose.yaml"
    check("check-jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    compose = yaml.safe_load(path.read_text())
    services = compose["services"]
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for source in (volume.split(":")[0] for volume in service.get("volumes", ())):
            assert source in compose["volumes"] or (path.parent / source).exists()
    node = services["rtident"]
    assert int(node["stop_grace_period"][:-1]) > LONGEST_STOP
    for host in servers(check, path.with_name("nats.conf"), node["environment"]["RTIDENT_CLUSTER"]):
        assert services[host]["environment"] == {"SERVER_NAME": host}
    shutil.copy(deploy / "prometheus/alerts.yml", tmp_path)
    check("promtool", "check", "config", shutil.copy(path.with_name("prometheus.yml"), tmp_path))


def test_the_manifest(check, deploy, tmp_path):
    path = deploy / "cluster/kubernetes.yaml"
    check("kubernetes-validate", "--strict", path)
    objects = {each["kind"]: each for each in yaml.safe_load_all(path.read_text())}
    for name, text in objects["ConfigMap"]["data"].items():
        (tmp_path / name).write_text(text)
    assert load_settings(tmp_path / "rtident.toml").filters == ["sensors/#"]
    pod, nats = objects["Deployment"]["spec"]["template"]["spec"], objects["StatefulSet"]
    assert pod["terminationGracePeriodSeconds"] > LONGEST_STOP
    [node] = pod["containers"]
    assert node["image"] == f"rtident:{version('rtident')}"
    assert {mount["name"] for mount in node["volumeMounts"]} == {v["name"] for v in pod["volumes"]}
    [urls] = (each["value"] for each in node["env"] if each["name"] == "RTIDENT_CLUSTER")
    name, spec = nats["metadata"]["name"], nats["spec"]
    pods = [f"{name}-{number}.{spec['serviceName']}" for number in range(spec["replicas"])]
    assert servers(check, tmp_path / "nats.conf", urls) == pods
