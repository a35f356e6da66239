"""The `[live]` table."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from config.table import Table

Mode = Literal["shadow", "trim", "release"]


class LiveSettings(Table):
    points: Path | None = Field(None, description="The list of measured points. Without it there is no live control.")
    mode: Mode = Field("shadow", description="Each mode includes the one before it.")
    cycle_seconds: float = Field(10, gt=0, le=900, description="Time between cycles.")
    stale_seconds: float = Field(120, gt=0, description="An older reading is set aside.")
    lease_seconds: float = Field(120, gt=0, le=3600, description="How long a raise lasts unless it is renewed.")
    hold_minutes: float = Field(5, ge=0, description="How long readings must show room before a trim is lifted.")
