"""The `[iec104]` table."""

from pydantic import Field

from config.table import Table


class Iec104Settings(Table):
    host: str | None = Field(None, description="The controlled station. Without it the protocol is not used.")
    port: int = Field(2404, ge=1, le=65535, description="Its port.")
