"""A whole `site.toml`."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from config.formats import FileSettings
from config.iec104 import Iec104Settings
from config.live import LiveSettings
from config.mqtt import MqttSettings
from config.names import name_fault, zone_fault
from config.planning import AllocationSettings, GridSettings
from config.service import GuardSettings, HttpSettings, ScheduleSettings, StoreSettings
from config.sources import GenerationSettings, LoadSettings, PriceSettings, RiskSettings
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
    risk: RiskSettings = RiskSettings()
    files: FileSettings = FileSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    mqtt: MqttSettings = MqttSettings()
    live: LiveSettings = LiveSettings()
    iec104: Iec104Settings = Iec104Settings()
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
        if fault := zone_fault(name):
            raise ValueError(fault)
        return name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
