"""`nonfirm init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from config.findings import counted
from config.names import zone_fault
from scheduler.cli.shared import messages
from scheduler.grid.start_up import quick_imports


def init(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where the site's files go.", show_default=False)],
    network: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE...",
            help="pandapower JSON or Excel, a MATPOWER case, or the zips, XML files or folder of a CGMES set.",
            show_default=False,
        ),
    ],
    more: Annotated[list[Path] | None, typer.Argument(metavar="", hidden=True)] = None,  # --network a b c
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Such as Europe/Berlin.", show_default="this computer's")
    ] = None,
) -> None:
    """Start a site from a grid model, with its static generators as DERs. Overwrites nothing."""
    if timezone and (fault := zone_fault(timezone)):
        raise typer.BadParameter(fault, param_hint="--timezone")
    if folder.is_file():
        raise typer.BadParameter(f"{folder} is a file; name the folder before --network", param_hint="FOLDER")
    with quick_imports():
        from scheduler.intake.new_site import create_site

    timezone = timezone or _own_zone()
    site = create_site(folder, [*network, *(more or ())], timezone)
    for warning in site.warnings:
        messages.print(f"warning: {warning}")
    if site.conversion:
        print(site.conversion)
    capacity_mw, groups = sum(der.capacity_mw for der in site.ders), {der.group for der in site.ders}
    print(
        f"Wrote {site.path} and {site.path.with_name('ders.csv')}: {counted(len(site.ders), 'DER')} of "
        f"{capacity_mw:,.3f} MW in {counted(len(groups), 'group')}, on {timezone} time.\n"
        "Ranks follow the network file's order until you put in the contracts' own.\n"
        f"Next: nonfirm plan {shlex.quote(str(site.path))}"
    )


def _own_zone() -> str:
    from tzlocal import get_localzone_name

    try:
        name = get_localzone_name()
    except (LookupError, ValueError, OSError):
        return "UTC"
    return name if name and not zone_fault(name) else "UTC"
