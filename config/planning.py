"""The `[grid]` and `[allocation]` tables."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from config.table import Table

Policy = Literal["bilevel", "opf-only", "lifo-only"]
Priority = Literal["lifo", "lifo-strict", "pro-rata", "none"]


class GridSettings(Table):
    network: Path = Field(description="The grid, as pandapower JSON or Excel.")
    ders: Path = Field(description="The DER register, as CSV or Excel.")
    model: Literal["ac", "lindistflow"] = Field("ac", description="Where the optimiser's grid rows come from.")
    vm_min_pu: float = Field(0.90, gt=0, lt=2, description="Lowest voltage allowed at any bus.")
    vm_max_pu: float = Field(1.10, gt=0, lt=2, description="Highest voltage allowed at any bus.")
    max_loading_pct: float = Field(100, gt=0, description="Highest loading allowed on a line or transformer.")
    capacity_mw: Annotated[float, Field(ge=0)] | Path | None = Field(
        None, union_mode="left_to_right", description="Cap on the sum of allocations: a number or a series file."
    )

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.vm_min_pu >= self.vm_max_pu:
            raise ValueError(f"vm_min_pu ({self.vm_min_pu}) must be below vm_max_pu ({self.vm_max_pu})")
        return self


class AllocationSettings(Table):
    policy: Policy = Field("bilevel", description="The bilevel model, or one of the paper's two benchmarks.")
    priority: Priority = Field("lifo", description="How the DERs of a group share a shortage.")
    formulation: Literal["reduced", "kkt"] = Field("reduced", description="How the owners' problems enter the model.")
    solver: Literal["highs", "gurobi"] = Field("highs", description="Gurobi needs the extra `gurobi` and a licence.")
    curtailment_cost_eur_per_mwh: float = Field(10, gt=0, description="The DSO's cost of energy it does not allocate.")
    penalty_eur_per_h: float = Field(200, ge=0, description="Weight of squared per-unit loading above the safe one.")
    base_charge_eur_per_h: float = Field(0, ge=0, description="A constant in the objective; it moves no limit.")
    safe_loading_pct: float = Field(80, gt=0, description="Where the penalty starts and spare capacity ends.")
    price_margin_eur_per_mwh: float = Field(0, ge=0, description="How far below its cost prices leave a DER idle.")
    smoothing_eur: float = Field(0, ge=0, description="Price of a change of 1 in a DER's share between two steps.")
    release_spare: bool = Field(True, description="Raise limits above the forecast where the grid has room.")
    time_limit_seconds: float = Field(60, gt=0, description="Deadline of one solve; a step that misses it degrades.")
