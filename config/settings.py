"""A whole `site.toml`."""

from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from config.findings import did_you_mean, quoted
from config.formats import FileSettings
from config.mqtt import MqttSettings
from config.names import name_fault
from config.planning import AllocationSettings, GridSettings
from config.service import GuardSettings, HttpSettings, ScheduleSettings, StoreSettings
from config.sources import GenerationSettings, LoadSettings, PriceSettings
from config.table import Table


class Settings(Table):
    name: str = Field(description="The site's name in topics, metrics and plans.")
    timezone: str = Field(description="The IANA zone of its days, such as Europe/Amsterdam.")
    step_minutes: Literal[5, 15, 30, 60] = Field(60, description="The length of a step.")
    grid: GridSettings
    allocation: AllocationSettings = AllocationSettings()
    prices: PriceSettings = PriceSettings()
    generation: GenerationSettings = GenerationSettings()
    load: LoadSettings
    files: FileSettings = FileSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    mqtt: MqttSettings = MqttSettings()
    guard: GuardSettings = GuardSettings()
    http: HttpSettings = HttpSettings()
    store: StoreSettings = StoreSettings()

    @field_validator("name")
    @classmethod
    def _fits_a_topic(cls, name: str) -> str:
        if fault := name_fault(name):
            raise ValueError(fault)
        return name

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            zones = available_timezones()
            cities = [zone for zone in sorted(zones) if zone.casefold().endswith(f"/{name.casefold()}")]
            hint = did_you_mean(name, zones) if not cities else f"; did you mean {quoted(cities[0])}?"
            raise ValueError(f"{quoted(name)} is not an IANA time zone{hint or ', such as Europe/Amsterdam'}") from None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
