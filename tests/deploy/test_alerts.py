"""The rules, the daemon's metrics, the status page and the runbook must tell one story."""

import re

import yaml

from scheduler.daemon.monitoring.routes import Routes
from scheduler.daemon.monitoring.status_page.findings import findings_of
from tests.support.prometheus import SHIPPED, promtool, samples
from tests.support.snapshots import as_run, healthy, troubles

RULES = {rule["alert"]: rule for rule in yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"][0]["rules"]}
RUNBOOK = (SHIPPED.parents[1] / "docs" / "runbook.md").read_text()
NOW_SECONDS = 4 * 3600


def held_for_hours(snapshot):
    """What the daemon serves in this state, as promtool's series, whose time starts at zero."""
    for sample in samples(Routes(lambda: snapshot).get("/metrics", {}).body.decode()):
        shift = NOW_SECONDS - snapshot.now.timestamp() if sample.name.endswith("_timestamp_seconds") else 0
        labels = ",".join(f'{name}="{value}"' for name, value in sample.labels.items())
        yield {"series": f"{sample.name}{{{labels}}}", "values": f"{sample.value + shift}x48"}


def test_promtool_accepts_the_configuration_and_passes_the_rules_tests():
    promtool("check", "config", SHIPPED / "prometheus.yml")
    promtool("test", "rules", SHIPPED / "alerts_test.yml")


def test_every_alert_is_tested_firing_and_quiet():
    tests = yaml.safe_load((SHIPPED / "alerts_test.yml").read_text())["tests"]
    seen = {(check["alertname"], "exp_alerts" in check) for test in tests for check in test["alert_rule_test"]}
    assert seen == {(alert, firing) for alert in RULES for firing in (True, False)}


def test_the_daemons_own_metrics_fire_each_alert_alone_and_none_when_all_is_well(tmp_path):
    tests = [
        {
            "name": alert or f"quiet with {len(snapshot.plan.register)} DERs",
            "interval": "5m",
            "input_series": list(held_for_hours(snapshot)),
            "promql_expr_test": [
                {
                    "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": f"{NOW_SECONDS}s",
                    "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
                }
            ],
        }
        for alert, snapshot in [("", healthy()), ("", as_run()), *troubles().items()]
    ]
    path = tmp_path / "test.yml"
    rule_files = [str(SHIPPED / "alerts.yml")]
    path.write_text(yaml.safe_dump({"rule_files": rule_files, "evaluation_interval": "5m", "tests": tests}))
    promtool("test", "rules", path)


def test_the_status_page_names_the_same_alerts_with_the_same_urgency():
    # The page goes stale for the first. The second is a rate, and the page has the counts.
    assert set(troubles()) == set(RULES) - {"NonfirmDown", "NonfirmMeasurementsDropped"}
    for alert, snapshot in troubles().items():
        level = {"critical": "fault", "warning": "warning", "info": "notice"}[RULES[alert]["labels"]["severity"]]
        assert [(finding.alert, finding.level) for finding in findings_of(snapshot)] == [(alert, level)]


def test_every_alert_links_to_a_runbook_entry_that_states_its_severity_and_delay():
    entries = dict(re.findall(r"^## (Nonfirm\w+)\n\n(.+)", RUNBOOK, re.MULTILINE))
    assert entries.keys() == RULES.keys()
    for alert, rule in RULES.items():
        delay = f"after {rule['for'].removesuffix('m')} min" if "for" in rule else "at once"
        assert entries[alert].startswith(f"**{rule['labels']['severity'].capitalize()}, {delay}.**")
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{alert.lower()}"
