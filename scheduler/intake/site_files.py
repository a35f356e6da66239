"""From a site's files to a `Site`."""

from pathlib import Path
from typing import Literal

from config.doubts import note_doubts
from config.findings import Findings
from config.load import load_settings
from config.settings import Settings
from connectors.network.islands import cut_off_fault
from connectors.network.reader import read_network
from connectors.points.reader import read_points
from connectors.register.reader import read_register
from scheduler.domain.points import Point
from scheduler.domain.register import Der, Register
from scheduler.domain.site import Site
from scheduler.domain.standing import Regulator
from scheduler.intake.grid_settings.contingencies import contingencies_of
from scheduler.intake.grid_settings.own_limits import settle_own_limits
from scheduler.intake.grid_settings.regulators import regulators_of
from scheduler.intake.plants import check_plants


def load_site(path: Path) -> Site:
    """The settings, network and register of a `site.toml`. Raises `InputError` with all that is wrong in them."""
    return site_of(load_settings(path))


def site_of(settings: Settings) -> Site:
    """Read the network, the register and the points that `settings` name."""
    findings = Findings("site.toml")
    site = read_site(settings, findings)
    findings.raise_errors()
    return site


def read_site(settings: Settings, findings: Findings) -> Site:
    """Note every error, and return as much as could be read: perhaps no DERs, or None for the network."""
    grid, net, contracts = settings.grid, None, []
    regulators: tuple[Regulator, ...] = ()
    contingencies: Literal["all"] | tuple[str, ...] = ()
    if not findings.errors:  # faulty settings have been replaced by defaults
        note_doubts(settings, findings)
    with findings.collecting(str(grid.network)) as found:
        net = read_network(grid.network, found)
        if not found.errors:
            regulators, contingencies = regulators_of(grid, net, findings), contingencies_of(grid, net, findings)
            settle_own_limits(grid, net, found)
    with findings.collecting(str(grid.ders)) as found:
        contracts = read_register(grid.ders, net, settings.files, found)
    register = Register(tuple(Der(**contract) for contract in contracts))
    if contracts:
        check_plants(settings.iec104, register, findings)
    # A list of outages may be what puts the grid into service.
    if not findings.errors and not grid.outages and (fault := cut_off_fault(net, [der.bus for der in register])):
        findings.about(str(grid.network)).error(fault)
    points: tuple[Point, ...] = ()
    if net is not None and settings.live.points:
        with findings.collecting(str(settings.live.points)) as found:
            points = tuple(Point(**each) for each in read_points(settings.live.points, net, settings.files, found))
    return Site(settings, register, net, findings.short_warnings(), regulators, contingencies, points)
