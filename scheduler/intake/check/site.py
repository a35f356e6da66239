"""All of a site's problems at once."""

import os
from datetime import datetime, timedelta
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from config.errors import Problem, SolverError
from config.findings import Findings, listing
from config.keys import keys
from config.load import read_settings
from config.settings import Settings
from scheduler.allocation.planner import check_plannable
from scheduler.domain.horizon import Horizon
from scheduler.domain.site import Site
from scheduler.intake.check.flows import check_flows
from scheduler.intake.check.series import check_outages_and_risk, check_series
from scheduler.intake.check.simplified import note_simplified
from scheduler.intake.feeds.sources import sources_of
from scheduler.intake.site_files import read_site

_READ_AS_INPUTS = ("grid", "prices", "generation", "load", "risk", "live")


class Checked(NamedTuple):
    site: Site | None
    """None if there are errors."""
    errors: list[Problem]
    warnings: list[Problem]
    notes: list[Problem]
    """What follows from settings that are in order."""


def check_site(path: Path, now: datetime) -> Checked:
    findings, notes = Findings(str(path)), Findings(str(path))
    settings = None
    with findings.collecting(str(path)) as found:
        settings = read_settings(path, found)
    if settings is None:
        return Checked(None, findings.errors, findings.warnings, [])
    site = read_site(settings, findings)
    if not findings.errors:
        _doubt_site(site, findings)
        note_simplified(site.net, *(each.about(str(settings.grid.network)) for each in (findings, notes)))
    is_sound = not findings.errors
    _check_other_paths(settings, findings)
    tomorrow = Horizon.of_day(now.astimezone(settings.zone).date() + timedelta(1), settings.zone, settings.step_minutes)
    for feed, source in sources_of(settings).items():
        if source == "file":
            check_series(site, feed, tomorrow, findings)
        else:
            notes.warn(f'"{source}" was not asked; `nonfirm inputs` tries it', field=f"{feed}.source")
    check_outages_and_risk(site, tomorrow, findings, notes)
    unread = {error.file for error in findings.errors}
    if is_sound and not unread & {str(settings.load.path), str(settings.grid.outages)}:
        _check_grid(site, now, findings, notes)
    _note_risks(site, notes)
    return Checked(None if findings.errors else site, findings.errors, findings.warnings, notes.warnings)


def _check_grid(site: Site, now: datetime, findings: Findings, notes: Findings) -> None:
    of_load = (warning for warning in findings.warnings if warning.file == str(site.settings.load.path))
    load_is_doubted = any("in kW" in warning.cause or "in percent" in warning.cause for warning in of_load)
    with findings.collecting(findings.file) as found:
        check_flows(site, now, found, notes, load_is_doubted=load_is_doubted)
        found.raise_errors()
        try:
            check_plannable(site)
        except SolverError as error:
            found.error(str(error), field="allocation.solver")


def _doubt_site(site: Site, findings: Findings) -> None:
    grid, register = site.settings.grid, site.register
    slack_pu = site.net.ext_grid.vm_pu[site.net.ext_grid.in_service]
    if (outside := slack_pu[~slack_pu.between(grid.vm_min_pu, grid.vm_max_pu)]).size:
        band = f"{grid.vm_min_pu:g} to {grid.vm_max_pu:g}"
        findings.warn(f"the slack's {outside.iloc[0]:g} p.u. is itself outside the band of {band}", field="grid")
    if isinstance(grid.capacity_mw, float):
        if grid.capacity_mw > 100 * register.capacity_mw.sum():
            findings.warn("is over 100 times the capacity of all DERs; is it in kW?", field="grid.capacity_mw")
        if grid.capacity_mw < (floors_mw := register.floor_mw.sum()):
            findings.warn(f"is below the DERs' floors of {floors_mw:g} MW, which outrank it", field="grid.capacity_mw")
    if site.settings.generation.source == "open-meteo":
        unplaced = [der.id for der in register if der.kind in ("pv", "wind") and "latitude" not in der.plant]
        if unplaced:
            cause = f"is blank for {listing(unplaced)}, so the weather gives no forecast there"
            findings.about(str(grid.ders)).warn(cause, field="latitude")


def _check_other_paths(settings: Settings, findings: Findings) -> None:
    """Certificates and the store, which only the daemon opens."""
    for address in keys():
        path = attrgetter(".".join(address))(settings)
        if isinstance(path, Path) and address[0] not in _READ_AS_INPUTS:
            needed = path.parent if address[0] == "store" else path
            if not os.path.exists(needed):  # noqa: PTH110 (Path.exists raises where it may not look)
                findings.warn(f"{needed} does not exist, and `nonfirm serve` needs it", field=".".join(address))


def _note_risks(site: Site, notes: Findings) -> None:
    if not site.settings.mqtt.require_ack:
        notes.warn(
            "is off: raises go out a fixed time after cuts, so a gateway that missed its cut keeps its old limit "
            "while others are raised, and together they can overload the grid",
            field="mqtt.require_ack",
        )
    if not site.settings.guard.require_telemetry:
        may_idle = [der.id for der in site.register if der.marginal_cost_eur_per_mwh is not None]
        notes.warn(
            "is off: a DER that was planned as idle can start unnoticed while its link is down, and overload the grid"
            + (f"; this concerns {listing(may_idle)}" if may_idle else "; no DER has a marginal cost, so none is idle"),
            field="guard.require_telemetry",
        )
