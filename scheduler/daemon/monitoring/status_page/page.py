"""Puts the page together, as one document that loads nothing else."""

from base64 import b64encode
from collections.abc import Mapping
from functools import partial
from hashlib import sha256
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page import charts, grid_cards, times
from scheduler.daemon.monitoring.status_page.der_table import der_table
from scheduler.daemon.monitoring.status_page.findings import findings_of
from scheduler.daemon.monitoring.status_page.live_card import live_card
from scheduler.daemon.monitoring.status_page.summary import notes_of, tiles_of, verdict_of
from scheduler.domain import words
from scheduler.domain.kpis import curtailed_mw

_PACKAGE = "scheduler.daemon.monitoring.status_page"
_STYLE, _SCRIPT = ((files(_PACKAGE) / "assets" / name).read_text("utf-8") for name in ("page.css", "page.js"))
_TEMPLATES = Environment(
    loader=PackageLoader(_PACKAGE, "assets"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)


def _only(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


CONTENT_SECURITY_POLICY = (
    f"default-src 'none'; style-src {_only(_STYLE)}; script-src {_only(_SCRIPT)}; "
    "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'"
)


def status_page(snapshot: Snapshot, query: Mapping[str, str]) -> str:
    plan, findings = snapshot.plan, findings_of(snapshot)
    sent = charts.sent_per_step(snapshot, plan) if plan else None
    drawn: dict[str, Any] = {}
    if plan and sent:
        drawn = {
            "charts": [charts.limits_chart(snapshot, plan, sent), charts.loading_chart(snapshot, plan)],
            "ticks": charts.time_ticks(snapshot, plan),
            "now_pct": charts.now_pct(snapshot, plan),
            "curtailed_mwh": curtailed_mw(plan).sum() * plan.horizon.step_hours,
        }
    return _TEMPLATES.get_template("page.html").render(
        snapshot=snapshot,
        plan=plan,
        local_now=snapshot.now.astimezone(snapshot.settings.zone),
        verdict=verdict_of(snapshot, findings),
        findings=findings,
        tiles=tiles_of(snapshot, findings),
        notes=list(notes_of(snapshot)),
        table=der_table(snapshot, sent, query),
        live=live_card(snapshot, query),
        binding=list(grid_cards.binding(snapshot)),
        works=list(grid_cards.works(snapshot)),
        caps=grid_cards.cap_rows(snapshot),
        when=partial(times.when, snapshot),
        localised=partial(times.localised, snapshot),
        ago=partial(times.ago, snapshot),
        words=words,
        style=_STYLE,
        script=_SCRIPT,
        **drawn,
    )
