"""The dashboard's queries, on a real Prometheus that scrapes the demo. Grafana itself is not run."""

import json
import re
from contextlib import suppress
from pathlib import Path

import httpx

from config.service import HttpSettings
from scheduler.daemon.monitoring.server import WebServer
from tests.support.commands import Command
from tests.support.programs import eventually, free_port
from tests.support.prometheus import prometheus, promtool
from tests.support.snapshots import as_run

DASHBOARD = json.loads((Path(__file__).parents[2] / "deploy" / "grafana" / "dashboards" / "nonfirm.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
BEYOND_THE_DEMO = re.compile(r"nonfirm_(live_|point|station_|\w*measurement|der_import_|der_cap_|der_cut_)")
"""What only a site with points, stations, imports or caps has, or what depends on the hour."""
VARIABLES = {variable["name"]: variable for variable in DASHBOARD["templating"]["list"]}


def filled(expression, site="cigre"):
    return expression.replace("$site", site).replace("$der", VARIABLES["der"]["allValue"])


def test_every_query_returns_data_from_the_demo_or_from_a_site_that_uses_everything(tmp_path):
    port = free_port()

    def get(path):
        assert demo.process.poll() is None, demo.err
        with suppress(httpx.TransportError):
            reply = httpx.get(f"http://127.0.0.1:{port}/{path}", timeout=60, trust_env=False)
            return reply.is_success and reply.text

    with Command(tmp_path, "demo", "--http-port", port) as demo, WebServer(HttpSettings(port=0), as_run) as north:
        eventually(lambda: get("readyz"), seconds=300)
        promtool("check", "metrics", stdin=get("metrics"))
        with prometheus(tmp_path, port, north.port) as query:
            eventually(lambda: query("count(count by (site) (count_over_time(nonfirm_der_export_mw[1m]) > 2)) == 2"))
            assert len(QUERIES) > 30
            assert [each for each in QUERIES if not query(filled(each, site="north"))] == []
            assert [each for each in QUERIES if not (BEYOND_THE_DEMO.search(each) or query(filled(each)))] == []
            assert [each for each in QUERIES if query(filled(each, site="another"))] == []
            for name, count in {"site": 2, "der": 13}.items():
                selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", VARIABLES[name]["query"]).groups()
                assert len({series["metric"][label] for series in query(filled(selector))}) == count


def test_panels_have_their_own_ids_and_places_and_use_the_chosen_data_source():
    panels = DASHBOARD["panels"]
    cells = [
        (x, y)
        for box in (panel["gridPos"] for panel in panels)
        for x in range(box["x"], box["x"] + box["w"])
        for y in range(box["y"], box["y"] + box["h"])
    ]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) == 23
    assert len({panel["id"] for panel in panels}) == len(panels)
    assert {panel["datasource"]["uid"] for panel in panels if panel["type"] != "row"} == {"${datasource}"}
