"""No container engine, cluster or running systemd is needed: the files are checked, and held against each other."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from config.load import load_settings
from scheduler.intake.site_files import load_site
from tests.support.programs import program

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SITE = DEPLOY / "site" / "site.toml"
UNIT = (DEPLOY / "systemd" / "nonfirm@.service").read_text()
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def instructions(name):
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
    return re.findall(rf"^{name} (.+)", text, re.MULTILINE)


def mounts(service):
    """The source of each of a Compose service's volumes and secrets, by its path in the container."""
    found = {volume.split(":")[1]: volume.split(":")[0] for volume in service.get("volumes", [])}
    for secret in service.get("secrets", []):
        secret = {"source": secret, "target": f"/run/secrets/{secret}"} if isinstance(secret, str) else secret
        found[secret["target"]] = COMPOSE["secrets"][secret["source"]]["file"]
    return found


def on_host(service, path):
    [source] = [
        DEPLOY / source / Path(path).relative_to(at) for at, source in mounts(service).items() if path.startswith(at)
    ]
    return source


COMPOSE = read("compose.yaml")
SERVICES = COMPOSE["services"]
POD = read("kubernetes/statefulset.yaml")["spec"]["template"]["spec"]
[CONTAINER] = POD["containers"]
IMAGE_ENVIRONMENT = dict(pair.split("=") for pair in shlex.split(*instructions("ENV")) if pair.startswith("NONFIRM"))
SITE_IN_IMAGE = json.loads(*instructions("CMD"))[1]
ENVIRONMENTS = {
    "systemd": dict(re.findall(r"^Environment=(\w+)=(.+)", UNIT, re.MULTILINE)),
    "compose": IMAGE_ENVIRONMENT | SERVICES["nonfirm"]["environment"],
    "kubernetes": IMAGE_ENVIRONMENT | {variable["name"]: variable["value"] for variable in CONTAINER["env"]},
}


def test_the_example_site_loads_and_keeps_the_promise_under_lost_links():
    site = load_site(SITE)
    assert len(site.register) == 13
    assert site.settings.mqtt.require_ack
    assert site.settings.guard.require_telemetry
    assert site.settings.mqtt.uses_tls


@pytest.mark.parametrize("deployment", ENVIRONMENTS)
def test_each_deployment_sets_only_real_settings_and_gives_the_daemon_its_password(deployment, tmp_path, monkeypatch):
    (tmp_path / "secret").write_text("sesame\n")
    for name, value in ENVIRONMENTS[deployment].items():
        monkeypatch.setenv(name, str(tmp_path / "secret") if name.endswith("_FILE") else value)
    settings = load_settings(SITE)
    assert settings.mqtt.password.get_secret_value() == "sesame"
    assert settings.http.host == ("127.0.0.1" if deployment == "systemd" else "0.0.0.0")


def test_systemd_accepts_every_line_of_the_unit_and_rates_its_exposure_low(tmp_path):
    unit = tmp_path / "nonfirm@.service"
    unit.write_text(UNIT.replace("/opt/nonfirm/bin/nonfirm", sys.executable))  # it must exist
    analyze = program("systemd-analyze", "systemd")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, [line for line in verified.stderr.splitlines() if "nonfirm" in line]) == (0, [])
    rated = subprocess.run(
        [analyze, "security", "--offline=true", "--threshold=15", unit], capture_output=True, text=True
    )
    assert rated.returncode == 0, rated.stdout


def test_the_store_is_on_the_one_writable_volume_everywhere():
    folder = str(load_settings(SITE).store.path.parent)
    assert f"StateDirectory={folder.removeprefix('/var/lib/')}\n" in UNIT
    assert instructions("VOLUME") == [folder]
    assert mounts(SERVICES["nonfirm"])[folder] in COMPOSE["volumes"]
    [claim] = read("kubernetes/statefulset.yaml")["spec"]["volumeClaimTemplates"]
    assert {"name": claim["metadata"]["name"], "mountPath": folder} in CONTAINER["volumeMounts"]


def test_the_image_gets_all_that_the_package_is_built_from_and_runs_as_the_pods_user():
    copied = {name for line in instructions("COPY") if "--from" not in line for name in line.split()[:-1]}
    packages = {path.parent.name for path in ROOT.glob("*/py.typed")}
    assert copied == packages | {"pyproject.toml", "constraints.txt", PROJECT["readme"], "LICENSE"}
    assert set(re.findall(r"^!(.+)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)) == copied
    user = POD["securityContext"]
    assert instructions("USER") == [f"{user['runAsUser']}:{user['runAsGroup']}"] != ["0:0"]
    assert SERVICES["nonfirm"]["image"] == f"nonfirm:{PROJECT['version']}"
    assert read("site/kustomization.yaml")["images"][0]["newTag"] == PROJECT["version"]


def test_compose_mounts_every_file_that_its_services_name(tmp_path):
    for name in ("mosquitto_passwd", "openssl"):
        program(name, name.removesuffix("_passwd"))
    script = shutil.copy(DEPLOY / "mosquitto" / "make-trial-credentials", tmp_path)
    subprocess.run([script], check=True, capture_output=True)
    named = {
        "nonfirm": [SITE_IN_IMAGE, *SERVICES["nonfirm"]["environment"].values()],
        "mosquitto": re.findall(r"^\w+file (.+)", (DEPLOY / "mosquitto" / "mosquitto.conf").read_text(), re.MULTILINE),
        "prometheus": [SERVICES["prometheus"]["command"][0].removeprefix("--config.file=")],
        "grafana": [
            SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"],
            read("grafana/provisioning/dashboards/nonfirm.yaml")["providers"][0]["options"]["path"],
        ],
    }
    assert [len(paths) for paths in named.values()] == [3, 4, 1, 2]
    for service, paths in named.items():
        for source in (on_host(SERVICES[service], path) for path in paths):
            made = "secrets" in source.relative_to(DEPLOY).parts
            assert (tmp_path / source.relative_to(DEPLOY / "mosquitto") if made else source).exists()


def test_composes_services_find_each_other_and_only_the_broker_is_open_to_the_network():
    mqtt = load_settings(SITE).mqtt
    [target] = read("prometheus/prometheus.yml")["scrape_configs"][0]["static_configs"][0]["targets"]
    [source] = read("grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    ports = {f"{name}:{port.split(':')[-1]}": port for name, service in SERVICES.items() for port in service["ports"]}
    assert {f"{mqtt.host}:{mqtt.port}", target, source["url"].removeprefix("http://")} <= ports.keys()
    assert target == f"nonfirm:{IMAGE_ENVIRONMENT['NONFIRM_HTTP__PORT']}"
    assert f"\nlistener {mqtt.port}\n" in (DEPLOY / "mosquitto" / "mosquitto.conf").read_text()
    assert [name for name, port in ports.items() if not port.startswith("127.0.0.1:")] == ["mosquitto:8883"]


def test_kubernetes_runs_one_daemon_with_all_of_its_sites_files():
    stateful, service = read("kubernetes/statefulset.yaml"), read("kubernetes/service.yaml")
    listed = {*read("kubernetes/kustomization.yaml")["resources"], "kustomization.yaml"}
    assert listed == {path.name for path in (DEPLOY / "kubernetes").iterdir()}
    assert (stateful["kind"], stateful["spec"]["replicas"]) == ("StatefulSet", 1)
    assert service["spec"]["selector"] == stateful["spec"]["template"]["metadata"]["labels"]
    assert CONTAINER["ports"] == [{"name": "http", "containerPort": int(IMAGE_ENVIRONMENT["NONFIRM_HTTP__PORT"])}]
    assert CONTAINER["livenessProbe"]["httpGet"]["path"] == "/healthz"  # a restart does not bring a broker back

    [files] = read("site/kustomization.yaml")["configMapGenerator"]
    assert set(files["files"]) == {"site.toml", *re.findall(r'"(\w+\.(?:json|csv))"', SITE.read_text())}
    volumes = {volume["name"]: volume for volume in POD["volumes"]}
    at = {mount["mountPath"]: volumes.get(mount["name"]) for mount in CONTAINER["volumeMounts"]}
    assert at[str(Path(SITE_IN_IMAGE).parent)]["configMap"]["name"] == files["name"]
    assert all("secret" in at[str(Path(variable["value"]).parent)] for variable in CONTAINER["env"])
