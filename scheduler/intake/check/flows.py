"""Power flows at the lowest and highest load, as the network file stands and in each state of the outage list."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from config.findings import Findings, listing
from connectors.network.islands import dark_buses
from scheduler.domain.horizon import iso
from scheduler.domain.site import Site
from scheduler.domain.standing import CaseName, Outage, Switching, state_at
from scheduler.grid.diagnosis import likely_cause
from scheduler.grid.judge import Judge
from scheduler.grid.loads import Loads, file_loads
from scheduler.grid.oddities import label, oddities
from scheduler.intake.check.extremes import Level, extreme_loads
from scheduler.intake.feeds.outages import read_outage_file
from scheduler.intake.grid_settings.meshes import mesh_doubts

MAX_STATES = 25
_MAX_MOMENTS = 500
_ABSURD_LOADING_PCT, _ABSURD_OFF_PU = 250, 0.25
_ADVICE = "nothing stands out in the network's data, so try `pandapower.diagnostic` on it"


def check_flows(site: Site, now: datetime, findings: Findings, notes: Findings, *, load_is_doubted: bool) -> None:
    """For a site whose files have no errors.

    Where the load series has a warning about its values already, what follows from those is only a note.
    """
    grid, judge = site.settings.grid, Judge(site)
    of_network, of_notes = findings.about(str(grid.network)), notes.about(str(grid.network))
    of_load = of_notes if load_is_doubted else of_network
    sound, failed, odd = [], [], list(oddities(site.net))
    for level in extreme_loads(site):
        if _solves(site, judge, level.loads):
            sound.append(level)
            _note_breaches(site, judge.net, level, of_load, of_notes)
        else:
            failed.append(level)
    if failed:
        cause = likely_cause(judge.net, failed[-1].loads)
        sentence = f"no power flow converges at {listing(level.name for level in failed)}; {_likely(cause)}"
        # Tomorrow's series may be sound, so only a network that fails by itself is an error.
        if sound or _solves(site, judge, file_loads(site.net)) or site.settings.load.source == "http":
            of_load.warn(f"{sentence}. At such a load every DER gets its floor")
        else:
            of_network.error(sentence)
        odd = [oddity for oddity in odd if oddity != cause]
    for oddity in odd:
        of_network.warn(oddity)
    floor_mw = site.register.floor_mw
    if sound and floor_mw.any() and judge.run(sound[0].loads, floor_mw) is None:
        cause = f"no power flow converges with the DERs at their floors of {floor_mw.sum():g} MW; are they in kW?"
        findings.about(str(grid.ders)).warn(cause)
    if sound and isinstance(grid.outages, Path):
        states = _states(read_outage_file(site, grid.outages), now)
        _check_states(site, judge, sound, states, findings.about(str(grid.outages)), notes.about(str(grid.outages)))


def _solves(site: Site, judge: Judge, loads: Loads) -> bool:
    return judge.run(loads, np.zeros(len(site.register))) is not None


def _likely(cause: str | None) -> str:
    return f"likely cause: {cause}" if cause else _ADVICE


def _note_breaches(site: Site, net: Any, level: Level, findings: Findings, notes: Findings) -> None:
    """What the grid breaks without any DER. Regulators would move the voltages, so these count only if absurd."""
    grid = site.settings.grid
    loading = pd.concat({table: net[f"res_{table}"].loading_percent for table in ("line", "trafo", "trafo3w")}).dropna()
    vm_pu = net.res_bus.vm_pu.dropna()
    outside = np.maximum(grid.vm_min_pu - vm_pu, vm_pu - grid.vm_max_pu).drop(net.ext_grid.bus, errors="ignore")
    breaches, is_absurd = [], loading.max() > _ABSURD_LOADING_PCT or (vm_pu - 1).abs().max() > _ABSURD_OFF_PU
    if loading.max() > grid.max_loading_pct:
        breaches.append(f"{label(net, *loading.idxmax())} is at {loading.max():,.0f}%")
    if outside.max() > 0 and (is_absurd or not site.regulators):
        breaches.append(f"{label(net, 'bus', outside.idxmax())} is at {vm_pu[outside.idxmax()]:.3f} p.u.")
    sentence = f"at {level.name} and without any DER, {' and '.join(breaches)}"
    if breaches and is_absurd:
        cause = likely_cause(net, level.loads)
        findings.warn(f"{sentence}, which is hardly real" + (f"; {_likely(cause)}" if cause else ""))
    elif breaches:
        notes.warn(f"{sentence}; plans do not add to such a breach, and do not mend it")


def _states(outages: Sequence[Outage], now: datetime) -> Iterator[tuple[datetime, Switching]]:
    """Each switching state once: the present one and those to come, then the past ones. Ratings move no power."""
    rows = [row for row in outages if isinstance(row.change.state, str)]
    moments = sorted({moment for row in rows for moment in (row.start, row.end) if moment})
    present = max(sum(moment <= now for moment in moments) - 1, 0)
    seen: set[Switching] = {()}
    for moment in (moments[present:] + moments[:present][::-1])[:_MAX_MOMENTS]:
        if (state := state_at(rows, moment)) not in seen:
            seen.add(state)
            yield moment, state


def _check_states(
    site: Site,
    intact: Judge,
    levels: list[Level],
    states: Iterator[tuple[datetime, Switching]],
    findings: Findings,
    notes: Findings,
) -> None:
    buses = [der.bus for der in site.register]
    dark_before = dark_buses(site.net)[buses].to_numpy()
    known = {*oddities(site.net), *mesh_doubts(site.net, site.regulators)}
    for count, (moment, state) in enumerate(states):
        if count == MAX_STATES:
            notes.warn(f"only {MAX_STATES} of its switching states were tried, the next ones first")
            return
        judge, when = intact.after(state), f"from {iso(moment)}, {CaseName(tuple(map(str, state)))}"
        dark = dark_buses(judge.net)
        doubts = [*oddities(judge.net), *mesh_doubts(judge.net, site.regulators)]
        if (lost := dark[buses].to_numpy() & ~dark_before).any():
            notes.warn(f"{when}, there is no supply to {listing(np.compress(lost, site.register.ids))}")
        if dark.all():
            doubts = ["no slack is in service"]
        elif level := next((level for level in levels if not _solves(site, judge, level.loads)), None):
            cause = likely_cause(judge.net, level.loads)
            doubts = [f"no power flow converges at {level.name}, so every DER gets its floor; {_likely(cause)}"]
        for doubt in doubts:
            if doubt not in known:
                findings.warn(f"{when}, {doubt}")
