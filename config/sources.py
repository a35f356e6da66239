"""The `[prices]`, `[generation]` and `[load]` tables."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr

from config.table import Table


class Source(Table):
    path: Path | None = Field(None, description="The series file, for `file`.")
    url: str | None = Field(None, description="The series' address for `http`; a service's own address otherwise.")
    token: SecretStr | None = Field(None, description="The service's token or key.")


class PriceSettings(Source):
    source: Literal["none", "file", "http", "entsoe", "energy-charts"] = Field("none", description="Where from.")
    zone: str | None = Field(None, description="The bidding zone, by name or EIC code.")
    column: str | None = Field(None, description="The price column, where a file has several.")


class GenerationSettings(Source):
    source: Literal["none", "file", "http", "open-meteo"] = Field("none", description="Where from.")


class LoadSettings(Source):
    source: Literal["file", "http", "network"] = Field(description="Where from.")
    margin_pct: float = Field(0, ge=0, le=100, description="Plan as if demand were this much lower.")
