"""Where a network's buses go on a map: their own coordinates, and a tree drawing for those that have none."""

import json
import math
from collections import defaultdict
from itertools import combinations
from statistics import fmean, median
from typing import Any, Literal, NamedTuple

ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class Link(NamedTuple):
    element: str
    buses: tuple[int, ...]
    closed: bool


class Layout(NamedTuple):
    places: dict[int, complex]
    """Per bus, east + north × j."""
    origin: Literal["geographic", "schematic", "tree"]
    """The first two are the network's own coordinates. Only geographic ones may not be stretched."""


def links_of(net: Any) -> list[Link]:
    """Branches and bus-bus switches."""
    switches = list(net.switch[["bus", "element", "et", "closed"]].itertuples())
    opened = {f"{SWITCHED.get(switch.et)} {switch.element}" for switch in switches if not switch.closed}
    links = [
        Link(f"{table} {index}", tuple(map(int, buses)), bool(in_service) and f"{table} {index}" not in opened)
        for table, ends in ENDS.items()
        for index, in_service, *buses in net[table][["in_service", *ends]].itertuples()
    ]
    links += [
        Link(f"switch {switch.Index}", (int(switch.bus), int(switch.element)), bool(switch.closed))
        for switch in switches
        if switch.et == "b"
    ]
    known = set(net.bus.index)
    return [link for link in links if known.issuperset(link.buses)]


def sources_of(net: Any) -> list[int]:
    """The buses that supply the grid."""
    slack = net.gen.bus[net.gen.slack.astype(bool) & net.gen.in_service.astype(bool)]
    return [
        int(bus) for bus in (*net.ext_grid.bus[net.ext_grid.in_service.astype(bool)], *slack) if bus in net.bus.index
    ]


def lay_out(net: Any, links: list[Link]) -> Layout:
    """Linear in the size of the grid. Coordinates are used if at least half of the buses have them."""
    buses = [int(bus) for bus in net.bus.index]
    known = _coordinates(net)
    if 2 * len(known) < len(buses) or len(set(known.values())) < max(2, len(known) / 10):
        forest = _Forest(buses, links, sources_of(net))
        return Layout({bus: complex(forest.depth[bus], -forest.row[bus]) for bus in buses}, "tree")

    forest = _Forest(buses, links, list(known))
    lengths = [abs(known[a] - known[b]) for a, b in _pairs(links) if a in known and b in known]
    stride = median([length for length in lengths if length] or [_extent(known) / 10])
    corner = complex(min(z.real for z in known.values()), min(z.imag for z in known.values()))
    places = dict(known)
    for bus, root in forest.root.items():
        if root not in known:  # an island with no coordinates at all goes below the rest
            places[bus] = corner + stride * complex(forest.depth[bus], forest.first[len(known)] - forest.row[bus] - 1)
        elif bus != root:  # fan out from the nearest bus that has coordinates
            turn = 0.7 + 2 * math.pi * (forest.row[bus] - forest.row[root]) / (forest.leaves[root] + 1)
            places[bus] = known[root] + 0.6 * stride * forest.depth[bus] * complex(math.cos(turn), math.sin(turn))
    return Layout(places, "geographic" if _is_geographic(known) else "schematic")


class _Forest:
    """Breadth-first trees from some roots, and from one bus of each island that they do not reach."""

    def __init__(self, buses: list[int], links: list[Link], roots: list[int]) -> None:
        neighbours = defaultdict(list)
        for a, b in _pairs([link for link in links if link.closed]):
            neighbours[a].append(b)
            neighbours[b].append(a)
        self.root: dict[int, int] = {}
        self.depth: dict[int, int] = {}
        children = defaultdict(list)
        for starts in [list(dict.fromkeys(roots)), *([bus] for bus in buses)]:
            queue = [bus for bus in starts if bus not in self.root]
            self.root |= {bus: bus for bus in queue}
            self.depth |= dict.fromkeys(queue, 0)
            for bus in queue:
                for other in neighbours[bus]:
                    if other not in self.root:
                        self.root[other], self.depth[other] = self.root[bus], self.depth[bus] + 1
                        children[bus].append(other)
                        queue.append(other)

        self.leaves: dict[int, int] = {}
        for bus in reversed(self.root):
            self.leaves[bus] = sum(self.leaves[child] for child in children[bus]) or 1
        self.row: dict[int, float] = {}
        """Each leaf has a row to itself; any other bus is in the middle of its leaves."""
        self.first = [0]
        """The first row of each tree, and the number of rows."""
        top: dict[int, int] = {}
        for bus, root in self.root.items():
            if bus == root:
                top[bus] = self.first[-1]
                self.first.append(top[bus] + self.leaves[bus])
            self.row[bus] = top[bus] + (self.leaves[bus] - 1) / 2
            free = top[bus]
            for child in children[bus]:
                top[child], free = free, free + self.leaves[child]


def _pairs(links: list[Link]) -> list[tuple[int, int]]:
    return [pair for link in links for pair in combinations(link.buses, 2)]


def _extent(places: dict[int, complex]) -> float:
    first = next(iter(places.values()))
    return max(abs(place - first) for place in places.values())


def _is_geographic(places: dict[int, complex]) -> bool:
    """A grid is small beside its distance from a map's origin; a schematic starts near it."""
    return len(places) > 1 and _extent(places) < 0.2 * min(map(abs, places.values()))


def _coordinates(net: Any) -> dict[int, complex]:
    found = {int(bus): place for bus, geo in net.bus.get("geo", {}).items() if (place := _point(geo)) is not None}
    away = {bus: place for bus, place in found.items() if place}
    if _is_geographic(away):
        found = away  # (0, 0), far from all the rest, is an export's way to say "unknown"
        if all(abs(place.real) <= 180 and abs(place.imag) < 85 for place in found.values()):
            squeeze = math.cos(math.radians(fmean(place.imag for place in found.values())))  # degrees of longitude
            return {bus: complex(place.real * squeeze, place.imag) for bus, place in found.items()}
    return found


def _point(geo: Any) -> complex | None:
    """From GeoJSON, as text or parsed."""
    try:
        east, north = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (TypeError, ValueError, KeyError, IndexError, RecursionError, OverflowError):
        return None
    return complex(east, north) if abs(east) < 1e12 and abs(north) < 1e12 else None
