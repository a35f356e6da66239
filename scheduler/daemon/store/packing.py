"""Plans, inputs and limits as compressed bytes. Equal content gives equal bytes, which the store keeps once."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date, datetime
from typing import Any

import numpy as np

from config.settings import Settings
from scheduler.daemon.limits.timetable import Timetable
from scheduler.domain.arrays import Floats
from scheduler.domain.horizon import Horizon, iso
from scheduler.domain.inputs import Demand, Inputs, LoadColumn
from scheduler.domain.plan import Plan
from scheduler.domain.plan_file import from_json, to_json
from scheduler.domain.register import Der
from scheduler.domain.standing import Change, Outage
from scheduler.domain.versions import versions

Documents = Mapping[str, bytes]
"""What a run leaves in the store, by name."""

FLOAT = "<f8"
PER_STEP = ("price_eur_per_mwh", "peak_price_eur_per_mwh", "site_capacity_mw", "load.scale", "load.known")


def pack(content: str | bytes) -> bytes:
    return zlib.compress(content.encode() if isinstance(content, str) else content, 3)


def unpack(packed: bytes) -> bytes:
    return zlib.decompress(packed)


def site_documents(settings: Settings, network: bytes, ders: bytes) -> dict[str, bytes]:
    """Secrets are masked in the settings' JSON."""
    return {
        "settings": pack(settings.model_dump_json(indent=2)),
        "versions": pack(json.dumps(versions(), indent=2)),
        "network": pack(network),
        "ders": pack(ders),
    }


def run_documents(plan: Plan, inputs: Inputs) -> dict[str, bytes]:
    """Each step's inputs are a document of their own, because the next run shares most of them."""
    demand, horizon = inputs.demand, inputs.horizon
    per_step = inputs.price_eur_per_mwh, inputs.peak_price_eur_per_mwh, inputs.site_capacity_mw
    rows = np.column_stack([*per_step, demand.scale, demand.known, inputs.forecast_mw, demand.values]).astype(FLOAT)
    axis = {"start": iso(horizon.start), "count": horizon.count, "step_minutes": horizon.step_minutes}
    return {
        "plan": pack(to_json(plan)),
        "horizon": pack(json.dumps(axis)),
        "columns": pack(json.dumps({"ders": plan.register.ids, "load": list(map(str, demand.columns))})),
        "outages": pack(json.dumps(None if inputs.outages is None else list(map(_outage_row, inputs.outages)))),
        **{f"step {index}": pack(row.tobytes()) for index, row in enumerate(rows)},
    }


def unpack_plan(documents: Documents) -> Plan:
    return from_json(unpack(documents["plan"]).decode(), "the stored plan")


def inputs_table(documents: Documents) -> tuple[Horizon, dict[str, list[str]], Floats]:
    """The steps, the names of the `ders` and `load` columns that follow PER_STEP's, and the values."""
    axis, columns = (json.loads(unpack(documents[name])) for name in ("horizon", "columns"))
    horizon = Horizon(datetime.fromisoformat(axis["start"]), axis["count"], axis["step_minutes"])
    rows = [np.frombuffer(unpack(documents[f"step {index}"]), FLOAT) for index in range(horizon.count)]
    return horizon, columns, np.array(rows)


def unpack_inputs(documents: Documents) -> Inputs:
    horizon, columns, rows = inputs_table(documents)
    per_step, forecast_mw, load = np.split(rows, [len(PER_STEP), len(PER_STEP) + len(columns["ders"])], axis=1)
    price, peak_price, capacity_mw, scale, known = per_step.T
    parts: Any = (name.split(".") for name in columns["load"])
    demand = Demand(tuple(LoadColumn(table, int(key), unit) for table, key, unit in parts), load, scale, known > 0)
    listed = json.loads(unpack(documents["outages"])) if "outages" in documents else None  # schema 1 read no list
    outages = None if listed is None else tuple(map(_outage, listed))
    return Inputs(horizon, price, peak_price, forecast_mw, demand, capacity_mw, outages=outages)


def _outage_row(outage: Outage) -> dict[str, Any]:
    times = {"start": outage.start.isoformat(), "end": outage.end and outage.end.isoformat()}
    return times | outage.change._asdict() | {"reason": outage.reason}


def _outage(row: dict[str, Any]) -> Outage:
    start, end = datetime.fromisoformat(row["start"]), row["end"] and datetime.fromisoformat(row["end"])
    return Outage(start, end, Change(row["element"], row["state"]), row["reason"])


def contract_fields(der: Der) -> dict[str, Any]:
    """For JSON."""
    return asdict(der) | {"contract_start": der.contract_start and der.contract_start.isoformat()}


def contract_of(fields: dict[str, Any]) -> Der:
    start = fields.get("contract_start")
    return replace(Der(**fields), contract_start=date.fromisoformat(start) if start else None)


def pack_limits(limits: Timetable) -> bytes:
    head = json.dumps({"ders": limits.ders, "edges": limits.edges.tolist(), "tiers": 3})
    return pack(b"".join([head.encode(), b"\n", limits.tiers.astype(FLOAT).tobytes(), limits.counted_idle.tobytes()]))


def unpack_limits(packed: bytes) -> Timetable:
    """Schema 1 has the two export tiers only."""
    head, body = unpack(packed).split(b"\n", 1)
    names = json.loads(head)
    count, rows, columns = names.get("tiers", 2), len(names["edges"]), len(names["ders"])
    tiers = np.frombuffer(body, FLOAT, count * rows * columns).reshape(count, rows, columns)
    idle = np.frombuffer(body[tiers.nbytes :], bool).reshape(rows - 1, columns)
    padded = np.pad(tiers, ((0, 3 - count), (0, 0), (0, 0)))
    return Timetable.of_tiers(names["ders"], np.array(names["edges"]), padded, idle)
