from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from scheduler.cli.operating import JsonOption, local, print_json, print_table, reading
from scheduler.cli.shared import SiteArgument, results

HEADINGS = "DER", "Limit MW", "Secure MW", "Revision", "Year h", "Year MWh", "Exceeded", "Gateway"
SUSPICIONS = {"running": "runs although it was counted idle", "no_telemetry": "sends no telemetry"}


def status(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Show the limits in force, and anything that needs attention."""
    from config.load import load_settings
    from scheduler.daemon.store.review import status_of
    from scheduler.domain.words import printable

    settings = load_settings(site)
    with reading(settings) as database:
        state = status_of(database, settings, datetime.now(UTC))
    if as_json:
        print_json(state)
        return
    zone = settings.zone
    results.print(f"{state['site']} at {local(state['time'], zone)}, {zone.key}", style="bold", soft_wrap=True)
    for line in _facts(state, zone):
        results.print(printable(line), soft_wrap=True)
    for line in _troubles(state, zone):
        results.print(f"! {printable(line)}", style="yellow", soft_wrap=True)
    if state["ders"]:
        results.print()
        print_table(HEADINGS, (_row(der, state) for der in state["ders"]), numbers=range(1, 7))


def _facts(state: dict[str, Any], zone: ZoneInfo) -> Iterator[str]:
    if state["daemon"]["running"]:
        yield "The daemon is running."
    if plan := state["plan"]:
        yield f"Plan {plan['id']} of {local(plan['created'], zone)} reaches to {local(plan['end'], zone)}."
    for cap in state["overrides"]:
        until = local(cap["until"], zone)
        yield f"Override: {cap['der']} at most {cap['limit_mw']:g} MW until {until} ({cap['user']}: {cap['reason']})"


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


def _row(name: str, state: dict[str, Any]) -> list[str]:
    der = state["ders"][name]
    answer = "acknowledged" if der["acknowledged"] == der["revision"] else "no ack"
    return [
        name,
        f"{der['limit_mw']:.4f}",
        f"{der['secure_mw']:.4f}",
        str(der["revision"]),
        f"{der['curtailed_hours']:.1f}",
        f"{der['curtailed_mwh']:.2f}",
        str(der["exceedances"]),
        "silent" if name in state["silent"] else answer,
    ]
