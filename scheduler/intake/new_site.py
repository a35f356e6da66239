"""Starting a site from a network file."""

import csv
import io
import json
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

from config.errors import InputError, Problem
from config.findings import Findings, listing
from config.planning import GridSettings
from connectors.network.generators import Draft, draft_register
from connectors.network.importing import import_network
from connectors.tables.workbook import ZIP_MARK
from scheduler.grid.oddities import oddities
from scheduler.intake.grid_settings.own_limits import settle_own_limits
from scheduler.intake.grid_settings.regulators import regulators_of


class NewSite(NamedTuple):
    path: Path
    """Of its `site.toml`."""
    ders: list[Draft]
    warnings: list[Problem]
    conversion: str | None
    """Sentences about it, if the network was not pandapower's."""


def create_site(folder: Path, networks: Sequence[Path], timezone: str) -> NewSite:
    """Write `site.toml`, `ders.csv` and the network: all of them or none, and over no existing file."""
    network = networks[0]
    findings = Findings(listing(networks, 1) if networks[1:] else str(network))
    net, content, conversion = import_network(networks, findings)
    ders = draft_register(net, findings)
    _foresee(net, findings)

    copy = "network.xlsx" if content.startswith(ZIP_MARK) else "network.json"
    is_at_home = conversion is None and network.resolve().parent == folder.resolve()
    settings = _settings(folder, timezone, network.resolve().name if is_at_home else copy)
    contents = {"site.toml": settings.encode(), "ders.csv": _register(ders).encode()}
    _write_new(folder, contents if is_at_home else contents | {copy: content})
    return NewSite(folder / "site.toml", ders, findings.warnings, conversion)


def _foresee(net: Any, findings: Findings) -> None:
    """What `check` will say of the network under the new settings. The files are written even so, to be mended."""
    grid, found = GridSettings(network=Path(findings.file), ders=Path(), limits="network"), Findings(findings.file)
    regulators_of(grid, net, found)
    settle_own_limits(grid, net, found)
    findings.warnings.extend(found.errors + found.warnings)
    for oddity in oddities(net):
        findings.warn(oddity)


def _settings(folder: Path, timezone: str, network: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_.-]+", "-", folder.resolve().name)[:60].strip(".-") or "site"
    texts = {"name": name, "timezone": timezone, "network": network}
    template = Template(files("config").joinpath("new_site.toml").read_text(encoding="utf-8"))
    return template.substitute({key: json.dumps(text, ensure_ascii=False) for key, text in texts.items()})


def _register(ders: list[Draft]) -> str:
    columns = [name for name in Draft._fields if getattr(ders[0], name) is not None]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(der._asdict() for der in ders)
    return text.getvalue()


def _write_new(folder: Path, contents: dict[str, bytes]) -> None:
    if taken := [folder / name for name in contents if os.path.lexists(folder / name)]:
        cause = "already exists, and nothing is overwritten; choose another folder"
        raise InputError(*(Problem(str(path), cause) for path in taken))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as undo:
            for name, content in contents.items():
                with (folder / name).open("xb") as file:
                    undo.callback((folder / name).unlink)
                    file.write(content)
            undo.pop_all()
    except OSError as error:
        raise InputError(Problem(str(folder), f"cannot be written to as a folder: {error.strerror}")) from None
