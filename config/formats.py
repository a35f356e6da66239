"""What settles a file that can be read in two ways: the `[files]` table, and the keys that each series has."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from config.findings import quoted
from config.table import Table
from config.units import Measure, unit_of

Stamps = Annotated[Literal["start", "end"] | None, Field(description="Which side of its interval a row's time is.")]


def _unit_of(*measures: Measure) -> AfterValidator:
    examples = {"power": "kW, MW or kWh", "share": "%", "price": "EUR/MWh, ct/kWh or GBP/MWh"}

    def checked(text: str | None) -> str | None:
        if text is not None and not ((unit := unit_of(text)) and unit.measure in measures):
            known = ", or ".join(examples[measure] for measure in measures)
            raise ValueError(f"{quoted(text)} is not a unit such as {known}")
        return text

    return AfterValidator(checked)


_UNIT = Field(description="The unit of values whose file states none.")
PowerUnit = Annotated[str | None, _unit_of("power"), _UNIT]
LoadUnit = Annotated[str | None, _unit_of("power", "share"), _UNIT]
PriceUnit = Annotated[str | None, _unit_of("price"), _UNIT]


class FileSettings(Table):
    """Each applies only to files that do not settle the matter themselves."""

    encoding: str | None = Field(None, description="The code page of text files that are not Unicode.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    day_first: bool | None = Field(None, description="Whether 01/02/2026 is the first of February.")
    period_minutes: Literal[5, 10, 15, 30, 60] | None = Field(None, description="Of numbered periods, or a lone row.")

    @field_validator("encoding")
    @classmethod
    def _is_a_code_page(cls, name: str | None) -> str | None:
        try:
            "time".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{quoted(name or '')} is not a code page, such as cp1252 or cp1250") from None
        return name
