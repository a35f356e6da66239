"""The `[files]` table: what settles a file that can be read in two ways."""

from typing import Literal

from pydantic import Field, field_validator

from config.findings import quoted
from config.table import Table


class FileSettings(Table):
    """Each applies only to files that do not settle the matter themselves."""

    encoding: str | None = Field(None, description="The code page of text files that are not Unicode.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    day_first: bool | None = Field(None, description="Whether 01/02/2026 is the first of February.")

    @field_validator("encoding")
    @classmethod
    def _is_a_code_page(cls, name: str | None) -> str | None:
        try:
            "time".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{quoted(name or '')} is not a code page, such as cp1252 or cp1250") from None
        return name
