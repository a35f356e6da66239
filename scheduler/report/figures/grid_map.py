"""The grid, coloured by its worst loading, with its DERs."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from scheduler.domain import words
from scheduler.domain.kpis import ratio
from scheduler.domain.plan import Plan
from scheduler.domain.sides import Side
from scheduler.report import drawing
from scheduler.report.bottlenecks import bottlenecks
from scheduler.report.drawing import BLUE, GREY, HEAT, INK, ORANGE, PINK, chart
from scheduler.report.figures.shown import Shown
from scheduler.report.frame import Chart
from scheduler.report.layout import Link, lay_out, links_of, sources_of
from scheduler.report.readings import SETTLED_PCT
from scheduler.report.standing import changed_element

BUSES_LABELLED = 20
BADGE_OFFSETS = [(19, 0), (-18, -6), (-13, 14)]
"""For the numbered elements, which are often neighbours."""
BUSES_AS_VECTORS = 400
DARK_RED = "#a3123a"


class Stroke(NamedTuple):
    """Width repeats what colour says."""

    name: str
    colour: str
    width: float
    dashes: str = "solid"


class Tag(NamedTuple):
    place: complex
    text: str
    radius_points: float


def grid_map(shown: Shown, net: Any) -> Chart:
    links = links_of(net)
    places, origin = lay_out(net, links)
    elements = {f"bus {bus}": place for bus, place in places.items()}
    elements |= {link.element: _middle(link, places) for link in links}
    changed = {changed_element(text) for verdict in shown.plan.verdicts for text in verdict.works}

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.set_axis_off()
        keys = _branches(axes, shown.plan, links, places)
        keys += axes.plot(*_xy(places[bus] for bus in sources_of(net)), "s", ms=8, color=INK, zorder=6, label="Supply")
        if works := sorted(changed & elements.keys()):
            cross: dict[str, Any] = {"ms": 9, "color": PINK, "mec": INK, "mew": 0.6, "zorder": 6}
            keys += axes.plot(*_xy(map(elements.__getitem__, works)), "X", label="Works or rating", **cross)
        keys.append(Line2D([], [], ls="", marker="o", ms=8, mfc="white", mec=INK, label="DERs (area: capacity)"))
        tags = _ders(axes, shown, places)
        _number(figure, axes, _hot_spots(shown.plan, elements))
        axes.margins(0.07)
        if origin == "geographic":
            axes.set_aspect("equal", adjustable="datalim")
        figure.legend(handles=keys, loc="outside left upper", title="Worst loading", alignment="left", handlelength=4)
        _tag(figure, axes, tags)

    placed = "distance from the supply" if origin == "tree" else "their coordinates"
    aid = f"Thick, warm branches work hardest; numbers mark the tightest spots. Buses are placed by {placed}."
    return chart("map", f"The grid and its DERs{shown.under}", aid, 4.6 if len(places) <= 40 else 7, draw)


def _strokes(plan: Plan) -> dict[float, Stroke]:
    """By the highest loading that each stands for."""
    hard = plan.rules.max_loading_pct
    safe = min(plan.rules.allocation.safe_loading_pct, hard)
    return {
        hard + SETTLED_PCT: Stroke(f"{safe:g} to {hard:g}%", ORANGE, 3.2),
        safe + SETTLED_PCT: Stroke(f"{safe / 2:g} to {safe:g}%", BLUE, 2),
        safe / 2: Stroke(f"Up to {safe / 2:g}%", "#a9c3d6", 1.3),
        np.inf: Stroke(f"Above {hard:g}%", DARK_RED, 4.2),
    }


def _branches(axes: Axes, plan: Plan, links: list[Link], places: dict[int, complex]) -> list[Line2D]:
    """Returns the legend's entries."""
    scale = dict(sorted(_strokes(plan).items()))
    unrated, opened = Stroke("Switch, or no figure", GREY, 0.8), Stroke("Open", GREY, 0.9, "dotted")
    groups: dict[Stroke, list[Link]] = {stroke: [] for stroke in (opened, unrated, *scale.values())}
    for link in links:
        spread = plan.utilisation.branches.get(link.element)
        loaded = spread and next(stroke for top, stroke in scale.items() if spread.max <= top)
        groups[(loaded or unrated) if link.closed else opened].append(link)

    large = len(places) > BUSES_AS_VECTORS
    for layer, (stroke, members) in enumerate(groups.items()):
        segments = [
            np.transpose(_xy([places[link.buses[0]], places[bus]])) for link in members for bus in link.buses[1:]
        ]
        width = stroke.width * (0.6 if large else 1)
        lines = LineCollection(segments, colors=stroke.colour, linewidths=width, linestyles=stroke.dashes)
        lines.set(zorder=2 + layer / 10, capstyle="round", rasterized=large)
        axes.add_collection(lines)
        trafos = _xy(_middle(link, places) for link in members if link.element.startswith("trafo"))
        axes.plot(*trafos, "D", ms=4 if large else 7, color=stroke.colour, mec="white", mew=0.6, zorder=3 + layer / 10)
    if not large:
        axes.plot(*_xy(places.values()), "o", ms=2.5, color=INK, mew=0, zorder=2.9)
    keyed = [*reversed(scale.values()), *(stroke for stroke in (unrated, opened) if groups[stroke])]
    return [
        *(Line2D([], [], color=key.colour, lw=key.width, ls=key.dashes, label=key.name) for key in keyed),
        Line2D([], [], ls="", marker="D", ms=6, color=GREY, label="Transformer"),
    ]


def _ders(axes: Axes, shown: Shown, places: dict[int, complex]) -> list[Tag]:
    """One circle for all DERs in one place. Returns their names, if there are few enough to show."""
    register = shown.plan.register
    size_mw = np.maximum(register.capacity_mw, register.import_capacity_mw)
    columns = defaultdict(list)
    for column, der in enumerate(register):
        columns[places[der.bus]].append(column)
    capacity_mw, cut_mwh, available_mwh = (
        np.array([values[there].sum() for there in columns.values()])
        for values in (size_mw, shown.per_der("curtailed_mwh"), shown.per_der("available_mwh"))
    )
    few, many = len(columns) <= BUSES_LABELLED, len(columns) > BUSES_AS_VECTORS
    area = (5 if many else 16) + (260 if few else 150) * ratio(capacity_mw, capacity_mw.max())
    circles = axes.scatter(*_xy(columns), area, 100 * ratio(cut_mwh, available_mwh), cmap=HEAT, vmin=0, vmax=100)
    circles.set(edgecolor=INK, linewidth=0.25 if many else 0.6, zorder=2.25 if many else 4, rasterized=many)
    axes.figure.colorbar(circles, ax=axes, label="Curtailed (% of the DERs' available energy)", shrink=0.6, pad=0.01)
    return [
        Tag(place, _names([register.ids[column] for column in there]), np.sqrt(size) / 2 + 1)
        for (place, there), size in zip(columns.items(), area, strict=True)
        if few
    ]


def _names(ids: list[str]) -> str:
    return "\n".join(map(drawing.label, ids)) if len(ids) <= 3 else words.count(len(ids), "DER")


def _tag(figure: Figure, axes: Axes, tags: list[Tag]) -> None:
    """Each at the first corner of its circle where it covers no other text. Call this last: it fixes the layout."""
    if not tags:
        return
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    taken = [text.get_window_extent() for text in axes.texts]
    for place, text, radius in tags:
        note = axes.annotate(text, (place.real, place.imag), (0, 0), textcoords="offset points", fontsize=8, zorder=7)
        note.set_bbox({"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5})
        for east, north in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            note.set(
                position=(east * radius, north * 4),
                ha="left" if east > 0 else "right",
                va="bottom" if north > 0 else "top",
            )
            if not note.get_window_extent().count_overlaps(taken):
                taken.append(note.get_window_extent())
                break
        else:
            note.remove()


def _hot_spots(plan: Plan, places: dict[str, complex]) -> list[tuple[complex, str]]:
    """The elements behind the most curtailment, then the most loaded: where each is, and its caption."""
    captions: dict[str, str] = {}
    cut_mwh: dict[tuple[str, str], float] = defaultdict(float)
    for item in bottlenecks(plan, Side.exports(plan)):
        if item.element:
            cut_mwh[item.element, item.bound] += item.curtailed_mwh  # over its cases
    for (element, bound), mwh in sorted(cut_mwh.items(), key=lambda pair: -pair[1]):
        captions.setdefault(element, f"{bound}: {words.energy(mwh)}")
    for element, spread in sorted(plan.utilisation.branches.items(), key=lambda branch: -branch[1].max):
        captions.setdefault(element, f"{spread.max:.0f}% loaded at worst")
    first = [element for element in captions if element in places][: len(BADGE_OFFSETS)]
    return [(places[key], f"{drawing.label(words.element(plan, key))}\n{captions[key]}") for key in first]


def _number(figure: Figure, axes: Axes, spots: list[tuple[complex, str]]) -> None:
    """Captions go to the edge, where they cannot collide."""
    badge: dict[str, Any] = {"color": "white", "weight": "bold", "fontsize": 7.5, "ha": "center", "va": "center"}
    disc = {"boxstyle": "circle,pad=0.25", "facecolor": INK, "edgecolor": "white", "linewidth": 0.6}
    for row, (place, caption) in enumerate(spots):
        height = (1.2 - 0.4 * row) / figure.get_figheight()
        axes.annotate(
            str(row + 1),
            (place.real, place.imag),
            BADGE_OFFSETS[row],
            textcoords="offset points",
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0},
            bbox=disc,
            zorder=8,
            **badge,
        )
        figure.text(0.022, height, str(row + 1), bbox=disc, **badge)
        figure.text(0.038, height, caption, va="center", fontsize=8)


def _middle(link: Link, places: dict[int, complex]) -> complex:
    return (places[link.buses[0]] + places[link.buses[1]]) / 2


def _xy(places: Iterable[complex]) -> tuple[Any, Any]:
    points = np.array(list(places), complex)
    return points.real, points.imag
