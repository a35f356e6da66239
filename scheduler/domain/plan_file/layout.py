"""What a plan file must hold. Keys that are not named here are passed over, so a format can grow."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from scheduler.domain.inputs import Fallback
from scheduler.domain.plan import BrokenPromise, Cause, Rules, StepVerdict, Utilisation
from scheduler.domain.register import Der

FORMAT = 1

Series = Annotated[list[Annotated[float, Field(ge=-1e9, le=1e9)]], Field(fail_fast=True)]


class Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, hide_input_in_errors=True, defer_build=True)


class Powers(Part):
    """One DER's numbers, per step."""

    available_mw: Series
    allocated_mw: Series
    expected_mw: Series
    limit_mw: Series
    secure_mw: Series
    import_limit_mw: Series | None = None
    """Files from before there were import limits lack it."""


POWERS = ("available_mw", "allocated_mw", "expected_mw", "limit_mw", "secure_mw")


class Grid(Part):
    steps: tuple[StepVerdict, ...]
    utilisation: Utilisation
    element_names: dict[str, str]
    unsupplied: tuple[str, ...]


class Causes(Part):
    """Many DERs share a cause, so each is written once."""

    distinct: list[Cause]
    by_der: dict[str, list[Annotated[int, Field(ge=0)] | None]]
    """Per step, a position in `distinct`. DERs that are never curtailed are left out."""
    stacks: list[tuple[str, ...]] = Field(default_factory=list)
    """Each once too, as one may name a thousand DERs."""
    stack_of: list[Annotated[int, Field(ge=0)] | None] | None = None
    """For each of `distinct`, a position in `stacks`."""


class Document(Part):
    site: str
    id: str
    created: AwareDatetime
    timezone: str
    step_minutes: Literal[5, 15, 30, 60]
    steps: list[AwareDatetime] = Field(min_length=1)
    price_eur_per_mwh: list[float | None]
    ders: dict[str, Powers]
    contracts: tuple[Der, ...]
    idle: dict[str, list[bool]]
    """DERs that are never idle are left out."""
    causes: Causes
    import_causes: Causes = Field(default_factory=lambda: Causes(distinct=[], by_der={}))
    grid: Grid
    rules: Rules
    fallbacks: tuple[Fallback, ...]
    broken_promises: tuple[BrokenPromise, ...]
    warnings: tuple[str, ...]
    timing: dict[str, float]
