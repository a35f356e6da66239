"""A real Prometheus on a free loopback port, promtool, and the text format read back."""

import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.programs import eventually, free_port, program

SHIPPED = Path(__file__).parents[2] / "deploy" / "prometheus"


def promtool(*arguments, stdin=None):
    """Fails the test with promtool's findings."""
    done = subprocess.run([program("promtool", "prometheus"), *arguments], input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def values(text):
    """By name, or by name and label value where there is a label beside `site`."""
    found = {}
    for sample in samples(text):
        others = [value for label, value in sample.labels.items() if label != "site"]
        found[(sample.name, *others) if others else sample.name] = sample.value
    return found


@contextmanager
def prometheus(folder, *target_ports):
    """The shipped configuration, scraping loopback ports each second. Yields a function from a query to its series."""
    config = yaml.safe_load((SHIPPED / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(SHIPPED / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in target_ports]}]
    path, log, address = folder / "prometheus.yml", folder / "prometheus.log", f"127.0.0.1:{free_port()}"
    path.write_text(yaml.safe_dump(config))
    line = [program("prometheus"), f"--config.file={path}", f"--storage.tsdb.path={folder / 'tsdb'}"]

    def ready():
        assert process.poll() is None, log.read_text()
        with suppress(httpx.TransportError):
            return client.get("/-/ready").is_success

    def query(expression):
        reply = client.get("/api/v1/query", params={"query": expression})
        assert reply.is_success, f"{expression}: {reply.text}"
        return reply.json()["data"]["result"]

    with log.open("w") as out, httpx.Client(base_url=f"http://{address}", timeout=60, trust_env=False) as client:
        process = subprocess.Popen([*line, f"--web.listen-address={address}"], stdout=out, stderr=out)
        try:
            eventually(ready)
            yield query
        finally:
            process.kill()
            process.wait()
