"""The `[mqtt]` table."""

import re
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from config.table import NAME_PATTERN, Host
from config.tls import TlsSettings


class MqttSettings(TlsSettings):
    host: Host = Field("127.0.0.1", description="The broker.")
    port: int = Field(1883, ge=1, le=65535, description="Its port; usually 8883 with TLS.")
    protocol: Literal["5", "3.1.1"] = Field("5", description="Under 3.1.1 a broker cannot report a denied message.")
    prefix: str = Field("nonfirm", max_length=200, description="The first levels of every topic.")
    require_ack: bool = Field(False, description="Raise limits only after the gateways acknowledge the cuts.")
    handover_seconds: float = Field(30, ge=0, description="How long raises wait for the cuts.")
    username: str | None = Field(None, description="The daemon's account at the broker.")
    password: SecretStr | None = Field(None, description="Its password.")
    keepalive_seconds: int = Field(10, ge=1, le=3600, description="A broker silent for twice this long is given up.")

    @field_validator("protocol", mode="before")
    @classmethod
    def _five_needs_no_quotes(cls, protocol: object) -> object:
        return "5" if protocol == 5 else protocol

    @field_validator("prefix")
    @classmethod
    def _prefix_breaks_no_topic(cls, prefix: str) -> str:
        if not all(re.fullmatch(NAME_PATTERN, level) for level in prefix.split("/")):
            raise ValueError("must be letters, digits, _ . and -, with single slashes between levels")
        return prefix

    @model_validator(mode="after")
    def _credentials_are_whole(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self
