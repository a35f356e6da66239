"""The `[files]` table: what settles a file that can be read in two ways."""

from typing import Literal

from pydantic import Field

from config.table import Table


class FileSettings(Table):
    encoding: str | None = Field(None, description="The code page of text files that are not Unicode.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    day_first: bool | None = Field(None, description="Whether 01/02/2026 is the first of February.")
