"""The `[schedule]`, `[guard]`, `[http]` and `[store]` tables."""

from datetime import time
from pathlib import Path

from pydantic import Field, field_validator

from config.table import Table


class ScheduleSettings(Table):
    day_ahead: time = Field(time(13, 30), description="Local time of the run that fixes tomorrow.")
    replan_minutes: float = Field(60, gt=0, le=1440, description="Time between runs.")
    keep_promises: bool = Field(True, description="Once a day is fixed, lower its limits only for safety.")

    @field_validator("day_ahead", mode="before")
    @classmethod
    def _is_no_number(cls, value: object) -> object:
        if isinstance(value, int | float):  # pydantic would take it for seconds
            raise ValueError('must be a local time such as "13:30"')
        return value

    @field_validator("day_ahead")
    @classmethod
    def _is_local(cls, value: time) -> time:
        if value.tzinfo:
            raise ValueError("must be a local time without an offset")
        return value.replace(microsecond=0)


class GuardSettings(Table):
    require_telemetry: bool = Field(False, description="A DER is idle only while its telemetry is under 60 s old.")


class HttpSettings(Table):
    host: str = Field("127.0.0.1", description="The address that metrics and the status page are served on.")
    port: int = Field(9464, ge=0, le=65535, description="Their port.")


class StoreSettings(Table):
    path: Path = Field(Path("nonfirm.db"), description="The SQLite database.")
    keep_days: float = Field(90, ge=2, le=36_500, description="How long runs, revisions and overrides are kept.")
