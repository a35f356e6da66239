"""The keys of a table whose connections can use TLS."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from config.table import Table


class TlsSettings(Table):
    tls: bool | None = Field(None, description="Encrypt, and verify the other end. On once a certificate is named.")
    ca_file: Path | None = Field(None, description="The CA that signed its certificate; else the system's.")
    cert_file: Path | None = Field(None, description="A client certificate, as PEM.")
    key_file: Path | None = Field(None, description="Its unencrypted key, unless `cert_file` holds that too.")

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @model_validator(mode="after")
    def _certificates_are_whole(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.tls is False and self.uses_tls:
            raise ValueError("tls is false, but a certificate is named")
        return self
