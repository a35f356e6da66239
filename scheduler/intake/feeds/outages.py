"""The list of works and ratings as an input. One that cannot be read never counts as empty."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from config.text import Source
from connectors.outages.reader import read_outages
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Fallback, Inputs
from scheduler.domain.site import Site
from scheduler.domain.standing import Change, Outage, split_element
from scheduler.intake.feeds.locations import Locations

Outages = tuple[Outage, ...]


def read_outage_file(site: Site, path: Path) -> Outages:
    """Every row. Raises InputError."""
    return _parse(site, path, str(path))


def receive_outages(site: Site, locations: Locations, now: datetime) -> Outages:
    """Every row of the site's own list. A file's fault is an InputError, and a server's a FeedError."""
    location = site.settings.grid.outages
    return locations.read(location, "grid.outages", partial(_parse, site), now) if location else ()


def touching(outages: Iterable[Outage], horizon: Horizon) -> Outages:
    return tuple(row for row in not_over(outages, horizon.start) if row.start < horizon.end)


def not_over(outages: Iterable[Outage], moment: datetime) -> Outages:
    return tuple(row for row in outages if row.end is None or row.end > moment)


def with_outages(inputs: Inputs, outages: Outages | None, error: str | None = None) -> Inputs:
    """With an `error`, `outages` is the last list that could be read, if there is one."""
    if error is None:
        return replace(inputs, outages=outages)
    instead = "every DER gets its floor" if outages is None else "the last good one stays in force"
    message = f"The list of outages cannot be read; {instead}. Cause: {error}"
    fallback = Fallback("outages", tuple(range(inputs.horizon.count)), message)
    return replace(inputs, outages=outages, fallbacks=(*inputs.fallbacks, fallback))


def fit(outages: Outages, site: Site) -> bool:
    """An edit of the network may have taken away the elements that an earlier list names."""
    return all(index in site.net[table].index for table, index in (split_element(r.change.element) for r in outages))


def _parse(site: Site, source: Source, name: str) -> Outages:
    rows = read_outages(source, site.net, site.settings.zone, site.settings.files, name=name)
    return tuple(Outage(row.start, row.end, Change(row.element, row.state), row.reason) for row in rows)
