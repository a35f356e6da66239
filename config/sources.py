"""The `[prices]`, `[generation]`, `[load]` and `[risk]` tables."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from config.formats import LoadUnit, PowerUnit, PriceUnit, Stamps
from config.locations import Location, is_web_address
from config.table import Table
from config.zones import zone_problem

_NEEDS = {"file": ("path",), "http": ("url",), "entsoe": ("zone", "token"), "energy-charts": ("zone",)}


class Source(Table):
    source: str
    path: Path | None = Field(None, description="The series file, for `file`.")
    # A secret, because people put keys and passwords into addresses and settings are stored with each run.
    url: SecretStr | None = Field(None, description="The series' address for `http`; replaces a service's address.")
    token: SecretStr | None = Field(None, description="The service's token or key.")
    timeout_seconds: float = Field(30, gt=0, le=600, description="Deadline of one request.")
    stamps: Stamps = None

    @field_validator("url")
    @classmethod
    def _is_a_web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not is_web_address(url.get_secret_value()):
            raise ValueError("must be an address such as https://forecasts.example/load.csv")
        return url

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        text = token.get_secret_value().strip() if token else ""
        if not (text.isascii() and text.isprintable()):
            raise ValueError("must be one line of ASCII characters")
        return SecretStr(text) if text else None

    @model_validator(mode="after")
    def _has_what_its_source_needs(self) -> Self:
        if lacking := [key for key in _NEEDS.get(self.source, ()) if not getattr(self, key)]:
            raise ValueError(f'source = "{self.source}" needs {" and ".join(lacking)}')
        return self


class PriceSettings(Source):
    source: Literal["none", "file", "http", "entsoe", "energy-charts"] = Field("none", description="Where from.")
    zone: str | None = Field(None, description="The bidding zone, by name or EIC code.")
    column: str | None = Field(None, description="The price column, where a file has several.")
    unit: PriceUnit = None
    rate_to_eur: float | None = Field(None, gt=0, description="What 1 of the prices' currency is in euros.")

    @property
    def from_market(self) -> bool:
        return self.source in ("entsoe", "energy-charts")

    @model_validator(mode="after")
    def _service_knows_zone(self) -> Self:
        if self.from_market and self.zone and (problem := zone_problem(self.zone, needs_eic=self.source == "entsoe")):
            raise ValueError(f"zone {problem}")
        return self


class GenerationSettings(Source):
    source: Literal["none", "file", "http", "open-meteo"] = Field("none", description="Where from.")
    unit: PowerUnit = None


class LoadSettings(Source):
    source: Literal["file", "http", "network"] = Field(description="Where from.")
    margin_pct: float = Field(0, ge=0, le=100, description="Plan as if demand were this much lower.")
    unit: LoadUnit = None


class RiskSettings(Table):
    pct: float | None = Field(None, gt=0, le=50, description="The share of steps in which error may break a limit.")
    actual: Location | None = Field(None, description="The load that came, in the form of the load series.")
    forecast: Location | None = Field(None, description="What had been forecast; else the load's file, or the store.")
    days: int = Field(56, ge=1, le=730, description="How many past days count.")
    stamps: Stamps = None
    unit: LoadUnit = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.pct is None) != (self.actual is None) or (self.forecast and not self.actual):
            raise ValueError("needs both pct and actual")
        return self
