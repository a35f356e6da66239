"""From a site's files to a `Site`."""

from pathlib import Path

from config.findings import Findings
from config.load import load_settings
from config.settings import Settings
from connectors.network.reader import read_network
from connectors.register import read_register
from scheduler.register import Der, Register
from scheduler.site import Site


def load_site(path: Path) -> Site:
    """The settings, network and register of a `site.toml`. Raises `InputError` with all that is wrong in them."""
    return site_of(load_settings(path))


def site_of(settings: Settings) -> Site:
    """Read the network and the register that `settings` name."""
    findings = Findings(str(settings.grid.network))
    net = None
    with findings.collecting():
        net = read_network(settings.grid.network, findings)
    with findings.collecting():
        contracts = read_register(settings.grid.ders, net, settings.files, findings.about(str(settings.grid.ders)))
    findings.raise_errors()
    register = Register(tuple(Der(**contract) for contract in contracts))
    return Site(settings, register, net, tuple(map(str, findings.warnings)))
