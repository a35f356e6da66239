"""The `[mqtt]` table."""

from typing import Literal

from pydantic import Field, SecretStr

from config.table import Table


class MqttSettings(Table):
    host: str = Field("127.0.0.1", description="The broker.")
    port: int = Field(1883, ge=1, le=65535, description="Its port.")
    protocol: Literal["5", "3.1.1"] = Field("5", description="Under 3.1.1 a broker cannot report a denied message.")
    prefix: str = Field("nonfirm", description="The first levels of every topic.")
    require_ack: bool = Field(False, description="Raise limits only after the gateways acknowledge the cuts.")
    handover_seconds: float = Field(30, ge=0, description="How long raises wait for the cuts.")
    username: str | None = Field(None, description="The daemon's account at the broker.")
    password: SecretStr | None = Field(None, description="Its password.")
