"""The files of tools that cannot run in a test, by linters, schemas and each other."""

import json
import os
import re
import shutil
import sys
import tomllib
from importlib.metadata import version

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from rtident.service import daemon, standalone
from rtident.service.config import load_settings

LONGEST_STOP = standalone.LEAVE_SECONDS + daemon.STALLED_BROKER + daemon.PUBLISH


def read(path):
    return yaml.safe_load(path.read_text())


def test_the_dockerfile_is_clean_and_its_context_has_what_it_needs(check, deploy):
    check("hadolint", deploy / "docker/Dockerfile")
    root = deploy.parent
    kept = re.findall(r"^!(.+)", (root / ".dockerignore").read_text(), re.M)
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    assert {project["readme"], *project["license-files"]} <= set(kept)
    assert [name for name in kept if not (root / name).exists()] == []


def test_the_entry_point_offers_the_images_kernels_in_a_writable_place(check, deploy, tmp_path):
    for folder in "bin", "kernels/online", "tmp":
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "kernels/online/step.nbi").touch()
    script = shutil.copy(deploy / "docker/with-kernels", tmp_path / "bin")
    code = "from numba import config as c; print(c.CACHE_DIR, c.CPU_NAME, repr(c.CPU_FEATURES))"
    env = os.environ | {"TMPDIR": str(tmp_path / "tmp")}
    cache, cpu, features = check(script, sys.executable, "-c", code, env=env).split()[-3:]
    assert cache == str(tmp_path / "tmp/rtident-kernels")
    assert (tmp_path / cache / "online/step.nbi").exists()
    assert (cpu, features) in [("x86-64-v3", "''"), ("generic", "''")]


def test_the_compose_file_fits_its_schema_and_stays_on_loopback(check, deploy):
    path = deploy / "compose/compose.yaml"
    check("check-jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    compose = read(path)
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for source in (volume.split(":")[0] for volume in service["volumes"]):
            assert source in compose["volumes"] or (path.parent / source).exists()
    assert int(compose["services"]["rtident"]["stop_grace_period"][:-1]) > LONGEST_STOP


def test_the_compose_services_find_each_other(deploy):
    services = read(deploy / "compose/compose.yaml")["services"]
    addresses = {
        f"{name}:{port.rpartition(':')[2]}"
        for name, service in services.items()
        for port in service.get("ports", ())
    }
    [job] = read(deploy / "prometheus/prometheus.yml")["scrape_configs"]
    [source] = read(deploy / "grafana/datasource.yaml")["datasources"]
    urls = [source["url"], services["rtident"]["environment"]["RTIDENT_BROKER"]]
    urls += [word for word in services["simulator"]["command"] if "://" in word]
    assert {*job["static_configs"][0]["targets"], *(u.split("//")[1] for u in urls)} <= addresses

    [provider] = read(deploy / "grafana/provider.yaml")["providers"]
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert f"../grafana/dashboard.json:{home}:ro" in services["grafana"]["volumes"]
    assert home.rpartition("/")[0] == provider["options"]["path"]


def test_the_manifests_fit_their_schemas_and_each_other(check, deploy, manifests):
    check("kubernetes-validate", "--strict", *(deploy / "kubernetes").iterdir())
    spec = manifests["StatefulSet"]["spec"]
    pods = [f"rtident-{number}" for number in range(spec["replicas"])]
    assert list(manifests["ConfigMap"]["data"]) == [f"{pod}.toml" for pod in pods]
    assert spec["template"]["spec"]["terminationGracePeriodSeconds"] > LONGEST_STOP
    claim = spec["volumeClaimTemplates"][0]["metadata"]["name"]
    job = manifests["Job"]["spec"]["template"]["spec"]
    claims = [v["persistentVolumeClaim"]["claimName"] for v in job["volumes"][:2]]
    assert set(claims) <= {f"{claim}-{pod}" for pod in pods}
    for pod in job, spec["template"]["spec"]:
        assert pod["containers"][0]["image"] == f"rtident:{version('rtident')}"


def test_the_unit_is_valid_and_confined(check, deploy, tmp_path):
    text = (deploy / "systemd/rtident.service").read_text()
    unit = tmp_path / "rtident.service"
    switched_on = re.sub(r"^#(?=\w)", "", text, flags=re.M)
    unit.write_text(switched_on.replace("/opt/rtident/bin/rtident", sys.executable))
    assert "rtident.service" not in check("systemd-analyze", "verify", unit)
    check("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)
    assert int(re.search(r"TimeoutStopSec=(\d+)", text)[1]) > LONGEST_STOP


def test_the_example_settings_load_as_they_are_and_all_switched_on(deploy, tmp_path):
    assert load_settings(deploy / "rtident.toml").filters == ["sensors/#"]
    path = tmp_path / "all.toml"
    path.write_text(re.sub(r"^#(?=\S)", "", (deploy / "rtident.toml").read_text(), flags=re.M))
    settings = load_settings(path)
    assert (settings.instance, settings.model.horizon, len(settings.source)) == ("north", 5, 3)


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {(path, value)}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf for key, item in items for leaf in leaves(item, (*path, key))}


def test_grafanas_own_types_keep_every_key_of_the_dashboard(deploy):
    dashboard = json.loads((deploy / "grafana/dashboard.json").read_text())
    register_default_plugins()
    understood = json.loads(JSONEncoder().encode(Dashboard.from_json(dashboard)))
    assert leaves(dashboard) - leaves(understood) == set()


def test_the_panels_fill_the_grid_without_overlap(deploy):
    panels = json.loads((deploy / "grafana/dashboard.json").read_text())["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    cells = sorted(
        (box["y"] + down, box["x"] + across)
        for box in (panel["gridPos"] for panel in panels)
        for down in range(box["h"])
        for across in range(box["w"])
    )
    assert cells == [divmod(cell, 24) for cell in range(len(cells))]
