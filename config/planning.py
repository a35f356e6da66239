"""The `[grid]` and `[allocation]` tables."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from config.formats import PowerUnit, Stamps
from config.locations import Location
from config.table import Table

Policy = Literal["bilevel", "opf-only", "lifo-only"]
Priority = Literal["lifo", "lifo-strict", "pro-rata", "none"]


def _index_or_name(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("must name each element by its index, or by its name in quotes")
    return value


ElementKey = Annotated[int | str, BeforeValidator(_index_or_name)]


class RegulatorSettings(Table):
    trafos: tuple[ElementKey, ...] = Field(min_length=1, description="They move together: `0`, or `trafo3w.0`.")
    vm_lower_pu: float = Field(gt=0, lt=2, description="The lower edge of the band.")
    vm_upper_pu: float = Field(gt=0, lt=2, description="Its upper edge.")
    bus: ElementKey | None = Field(None, description="The bus that is held; else the first one's low-voltage bus.")

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.vm_lower_pu > self.vm_upper_pu:
            raise ValueError(f"vm_lower_pu ({self.vm_lower_pu}) must not be above vm_upper_pu ({self.vm_upper_pu})")
        return self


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
    stamps: Stamps = None
    unit: PowerUnit = None
    limits: Literal["site", "network"] = Field("site", description="With `network`, an element's own tighter limit.")
    taps: Literal["regulated", "fixed"] = Field("regulated", description="With `fixed`, no tap moves.")
    regulators: tuple[RegulatorSettings, ...] = Field((), description="Tap changers that hold a bus inside a band.")
    outages: Location | None = Field(None, description="The list of works and ratings, read again at each run.")
    contingencies: Literal["all"] | tuple[str, ...] = Field((), description="Elements whose loss the limits allow for.")
    emergency_loading_pct: float | None = Field(None, gt=0, description="Highest loading after a loss.")
    emergency_vm_min_pu: float | None = Field(None, gt=0, lt=2, description="Lowest voltage after a loss.")
    emergency_vm_max_pu: float | None = Field(None, gt=0, lt=2, description="Highest voltage after a loss.")

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.vm_min_pu >= self.vm_max_pu:
            raise ValueError(f"vm_min_pu ({self.vm_min_pu}) must be below vm_max_pu ({self.vm_max_pu})")
        if (self.emergency_vm_min_pu or self.vm_min_pu) >= (self.emergency_vm_max_pu or self.vm_max_pu):
            raise ValueError("emergency_vm_min_pu must be below emergency_vm_max_pu")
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
    order_scope: Literal["group", "constraint"] = Field("group", description="One order a group, or one a bottleneck.")
    min_effect_pct: float = Field(10, gt=0, le=100, description="Of the strongest effect: less is outside a stack.")
    hours_counter: Literal["curtailed", "limited", "weighted"] = Field("curtailed", description="For `cap_hours`.")
    spent_allowance: Literal["report", "senior"] = Field("report", description="What a spent cap leads to.")
