"""Operational limits. The converter reads currents at one end of a line only, and nothing else."""

import math
from collections import defaultdict
from typing import Any

from connectors.network.cgmes.model import Model
from connectors.network.cgmes.nodes import Nodes
from connectors.network.cgmes.rdf import Thing


class Ratings:
    """Of several limits on one terminal the lowest counts, which is the permanent one, or the worst season's."""

    def __init__(self, model: Model, nodes: Nodes) -> None:
        self._model, self._nodes = model, nodes
        self._ka: dict[str, list[float]] = defaultdict(list)
        self._band_pu: dict[str, dict[str, list[float]]] = {"low": defaultdict(list), "high": defaultdict(list)}
        for limit in model.of("CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit", "VoltageLimit"):
            if (value := limit.get("value", limit.get("normalValue", 0))) > 0:
                for terminal in self._terminals(limit):
                    self._note(limit, terminal, value)
            model.recast(limit, "")

    def mva_at(self, end: Thing) -> float | None:
        terminal = self._model.follow(end, "Terminal")
        limits = self._ka[terminal.id] if terminal else []
        return 3**0.5 * end.values["ratedU"] * min(limits) if limits else None

    def apply(self, net: Any) -> None:
        net.line["max_i_ka"] = [
            min((ka for terminal in self._nodes.terminals[key] for ka in self._ka[terminal.id]), default=math.nan)
            for key in net.line.origin_id
        ]
        windings = self._model.pointing(["PowerTransformerEnd"], "PowerTransformer")
        for table in ("trafo", "trafo3w"):
            net[table]["max_loading_percent"] = [self._percent(windings[key]) for key in net[table].origin_id]
        for column, side, tightest in (("min_vm_pu", "low", max), ("max_vm_pu", "high", min)):
            net.bus[column] = [tightest(self._band_pu[side][key], default=math.nan) for key in net.bus.origin_id]

    def _percent(self, ends: list[Thing]) -> float:
        """Only a limit that is clearly below the rated power adds anything."""
        rated_mva = [end.values["ratedS"] for end in ends] if ends[2:] else [ends[0].values["ratedS"]] * 2
        shares = (mva / rated for end, rated in zip(ends, rated_mva, strict=True) if (mva := self.mva_at(end)))
        return round(100 * share, 3) if (share := min(shares, default=1)) < 0.99 else math.nan

    def _terminals(self, limit: Thing) -> list[Thing]:
        if terminal := self._model.follow(limit, "OperationalLimitSet", "Terminal"):
            return [terminal] if terminal.kind == "Terminal" and terminal.get("TopologicalNode") else []
        equipment = self._model.follow(limit, "OperationalLimitSet", "Equipment")
        is_one_level = equipment and (equipment.kind != "PowerTransformer" or limit.kind.endswith("PowerLimit"))
        return self._nodes.terminals.get(equipment.id, []) if equipment and is_one_level else []

    def _note(self, limit: Thing, terminal: Thing, value: float) -> None:
        node = self._nodes.at(terminal).id
        kv, kind = self._nodes.kv[node], self._model.follow(limit, "OperationalLimitType")
        side = kind and kind.get("limitType", kind.get("kind", "")).removesuffix("Voltage")
        side = side if side in self._band_pu else kind and kind.get("direction")
        if limit.kind == "VoltageLimit":
            if side in self._band_pu:
                self._band_pu[side][node].append(round(value / kv, 6))
        else:
            self._ka[terminal.id].append(value / 1000 if limit.kind == "CurrentLimit" else value / 3**0.5 / kv)
