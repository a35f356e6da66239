from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo

from scheduler.cli.live import live_facts, live_troubles
from scheduler.cli.operating import JsonOption, caps_in_words, local, print_json, print_lines, print_table, reading
from scheduler.cli.shared import SiteArgument, results

MAX_BINDING = 3
SUSPICIONS = {"running": "runs although it was counted idle", "no_telemetry": "sends no telemetry"}


def status(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Show the limits in force, and anything that needs attention."""
    from config.load import load_settings
    from scheduler.daemon.store.present import status_of

    settings = load_settings(site)
    with reading(settings) as database:
        state = status_of(database, settings, datetime.now(UTC))
    if as_json:
        print_json(state)
        return
    zone = settings.zone
    results.print(f"{state['site']} at {local(state['time'], zone)}, {zone.key}", style="bold", soft_wrap=True)
    print_lines(_facts(state, zone), chain(_troubles(state, zone), _grid_troubles(state), _cap_troubles(state)))
    if rows := _rows(state):
        results.print()
        print_table(list(rows[0]), (list(row.values()) for row in rows), numbers=range(1, len(rows[0]) - 1))


def _facts(state: dict[str, Any], zone: ZoneInfo) -> Iterator[str]:
    from scheduler.domain.words import listed

    if state["daemon"]["running"]:
        yield "The daemon is running."
    if plan := state["plan"]:
        yield f"Plan {plan['id']} of {local(plan['created'], zone)} reaches to {local(plan['end'], zone)}."
    if grid := state["grid"]:
        if grid["works"]:
            yield f"Works in this step: {listed(grid['works'])}."
        if grid["cases"] > 1:
            yield f"The present limits hold in {grid['cases']:,} cases."
        yield from (f"Binding: {reading}." for reading in grid["binding"][:MAX_BINDING])
    if state["caps"] and state["counts_complete_from"]:
        yield f"The counts against caps are complete from {local(state['counts_complete_from'], zone)}."
    if state["live"]:
        yield from live_facts(state["live"], zone)
    for cap in state["overrides"]:
        until = local(cap["until"], zone)
        yield f"Override: {cap['target']} at most {caps_in_words(cap)} until {until} ({cap['user']}: {cap['reason']})"


def _troubles(state: dict[str, Any], zone: ZoneInfo) -> Iterator[str]:
    from scheduler.domain.words import listed

    daemon, plan = state["daemon"], state["plan"]
    if not daemon["running"]:
        yield "The daemon is not running, so gateways follow their secure limit."
    elif daemon["stalled"]:
        yield f"It has stored nothing since {local(daemon['last_seen'], zone)}. Is the disk full?"
    if not plan or plan["end"] <= state["time"]:
        yield "No plan covers the present."
    for message in plan["fallbacks"] if plan else ():
        yield f"Degraded: {message}"
    if not daemon["running"]:
        return
    labels = {"broker_error": "Broker", "run_error": "The last run failed", "site_error": "An edit was refused"}
    yield from (f"{label}: {line}" for name, label in labels.items() for line in (state[name] or "").splitlines())
    if state["guard"]:
        yield f"The guard has tripped: {listed([f'{der} {SUSPICIONS[why]}' for der, why in state['guard'].items()])}."
    elif state["treated_as_running"]:
        yield f"Not counted idle, whatever the price: {listed(state['treated_as_running'])}."
    if state["silent"]:
        yield f"Silent: {listed(list(state['silent']))}."
    yield from (f"Degraded: {message}" for message in state["handover_fallbacks"])
    if waiting := [der for der in state["waiting_for"] if der not in state["silent"]]:
        yield f"Raises are waiting for the cuts to {listed(waiting)}."


def _grid_troubles(state: dict[str, Any]) -> Iterator[str]:
    from scheduler.domain.words import listed

    if state["daemon"]["running"] and state["outages_error"]:
        yield from (f"The list of works: {line}" for line in state["outages_error"].splitlines())
    if (grid := state["grid"]) and grid["unsupplied"]:
        yield f"Without supply: {listed(grid['unsupplied'])}."
    if grid and grid["failed_cases"]:
        yield f"The limits promise nothing {listed(grid['failed_cases'])}: the grid has no power flow then."
    if state["live"]:
        yield from live_troubles(state["live"])


def _cap_troubles(state: dict[str, Any]) -> Iterator[str]:
    from scheduler.domain.words import listed, percent

    if state["counting_the_past"]:
        yield "The time before the upgrade is still being counted, so caps may be nearer than is shown."
    near = sorted((cap for cap in state["caps"] if cap["near"]), key=lambda cap: -cap["share"])
    for spent, label in ((True, "Cap on curtailment spent"), (False, "Near a cap on curtailment")):
        names = [
            f"{cap['der']} ({percent(100 * cap['share'])}{', imports' * (cap['direction'] == 'import')})"
            for cap in near
            if cap["spent"] == spent
        ]
        if names:
            yield f"{label}: {listed(names, 8)}."


def _rows(state: dict[str, Any]) -> list[dict[str, str]]:
    """Imports and caps get a column only on a site that has any."""
    from scheduler.domain.words import percent

    imports = any(der["import_capacity_mw"] for der in state["ders"].values())
    used = {cap["der"]: percent(100 * cap["share"]) for cap in sorted(state["caps"], key=lambda cap: cap["share"])}
    rows = []
    for name, der in state["ders"].items():
        answer = "acknowledged" if der["acknowledged"] == der["revision"] else "no ack"
        row = {
            "DER": name,
            "Limit MW": f"{der['limit_mw']:.4f}",
            "Secure MW": f"{der['secure_mw']:.4f}",
            "Import MW": f"{der['import_limit_mw']:.4f}" if imports else None,
            "Revision": str(der["revision"]),
            "Year h": f"{der['curtailed_hours']:.1f}",
            "Year MWh": f"{der['curtailed_mwh']:.2f}",
            "Cap used": used.get(name, "") if used else None,
            "Exceeded": str(der["exceedances"]),
            "Gateway": "silent" if name in state["silent"] else answer,
        }
        rows.append({heading: cell for heading, cell in row.items() if cell is not None})
    return rows
