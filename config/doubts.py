"""Settings that are allowed, but probably not what was meant."""

from config.findings import Findings
from config.settings import Settings


def note_doubts(settings: Settings, findings: Findings) -> None:
    percentages = {
        "grid.max_loading_pct": settings.grid.max_loading_pct,
        "allocation.safe_loading_pct": settings.allocation.safe_loading_pct,
        "load.margin_pct": settings.load.margin_pct * 2,  # a margin of 1% is in no doubt
    }
    for key, percent in percentages.items():
        if 0 < percent < 2:
            findings.warn("is in percent, but looks like a fraction; write 80 rather than 0.8", field=key)
    for name, table in {"prices": settings.prices, "generation": settings.generation, "load": settings.load}.items():
        if table.path and table.source != "file":
            findings.warn(f'is not read, because {name}.source is "{table.source}", not "file"', field=f"{name}.path")
        if table.source in ("none", "network") and table.url:
            findings.warn(f'is not asked, because {name}.source is "{table.source}"', field=f"{name}.url")
