"""What all figures share: style, colours, axes, and the way from matplotlib to inline SVG."""

import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from scheduler.domain.arrays import Floats
from scheduler.domain.words import printable
from scheduler.report.frame import Chart
from scheduler.report.local_time import LocalTime

# The hues are Okabe and Ito's, which stay apart under every common form of colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7"
INK, GREY, PALE = "#1c2630", "#8793a0", "#e4e8ec"
HEAT = LinearSegmentedColormap.from_list("heat", ["#ffffff", "#fde3a7", "#f39c3c", "#c8461b", "#5c1208"])
"""Darkens steadily, so it reads without any hue."""

WIDTH_INCHES = 10.5
LABEL_CHARACTERS = 32
DERS_NAMED = 30
"""Up to this many get a bar and a name each."""
STYLE = {
    "font.size": 9,
    "text.parse_math": False,  # a `$` in a name is a dollar sign
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": PALE,
    "grid.linewidth": 0.6,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "svg.fonttype": "none",
}


def chart(id: str, title: str, aid: str, height_inches: float, draw: Callable[[Figure], None]) -> Chart:
    """Have `draw` fill a page-wide figure. Layers that it marks `rasterized` are embedded as pictures."""
    text = io.StringIO()
    with matplotlib.style.context(["default", STYLE | {"svg.hashsalt": id}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")  # the browser sets the text
        figure = Figure((WIDTH_INCHES, height_inches), layout="constrained")
        draw(figure)
        figure.savefig(text, format="svg", dpi=170, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    svg = text.getvalue()
    # Every figure numbers its groups from 1, and ids must be unique in a page.
    return Chart(id, title, aid, Markup(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])))


def nothing_to_show(figure: Figure, why: str) -> None:
    figure.set_figheight(0.6)
    figure.text(0.5, 0.5, why, ha="center", va="center")


def legend(figure: Figure, handles: Sequence[Any] | None = None) -> None:
    """One row above the plots, with each label once."""
    if handles is None:
        handles = [handle for axes in figure.axes for handle in axes.get_legend_handles_labels()[0]]
    entries = {handle.get_label(): handle for handle in handles}
    figure.legend(list(entries.values()), list(entries), loc="outside upper left", ncols=6, columnspacing=1.6)


def label(name: str) -> str:
    """A user's name, short enough to leave room for the plot."""
    half = LABEL_CHARACTERS // 2
    return printable(name if len(name) <= LABEL_CHARACTERS else f"{name[:half]}…{name[1 - half :]}")


def name_ticks(axis: Any, names: Sequence[str], title: str, **text: Any) -> None:
    """Name each position, or an even sample of them."""
    positions = np.unique(np.linspace(0, len(names) - 1, min(DERS_NAMED, len(names))).round().astype(int))
    axis.set_ticks(positions, [label(names[position]) for position in positions], **text)
    axis.set_label_text(
        title if len(positions) == len(names) else f"{title} ({len(positions)} of {len(names):,} named)"
    )
    axis.grid(False)


def time_axis(axes: Axes, local: LocalTime, most_ticks: int = 9, titled: bool = True) -> None:
    """Positions are steps, so an hour that the clocks repeat or skip keeps its true width."""
    count, hours = local.horizon.count, local.horizon.count * local.horizon.step_hours
    every = next((every for every in (1, 2, 3, 6, 12) if hours / every < most_ticks), 24)
    ticks = [step for step in range(count + 1) if local.start(step).minute == 0 and local.start(step).hour % every == 0]
    names = [local.clock(step) if local.one_day else local.at(step) for step in ticks]
    axes.set_xticks(
        ticks, ["24:00" if step and name == "00:00" else name for step, name in zip(ticks, names, strict=True)]
    )
    axes.set_xlim(0, count)
    if titled:
        clocks_change = local.start(0).utcoffset() != local.start(count).utcoffset()
        axes.set_xlabel(f"Time ({local.zone.key}{f'; {hours:g} hours, as the clocks change' if clocks_change else ''})")


def steps(axes: Axes, values: Any, colour: str, name: str, linewidth: float = 1.6, **line: Any) -> None:
    """A line that holds each value for its step, with gaps at NaN."""
    axes.plot([*values, values[-1]], drawstyle="steps-post", color=colour, label=name, linewidth=linewidth, **line)


def band(axes: Axes, low: Any, high: Any, colour: str, name: str, **fill: Any) -> None:
    """An area between two values per step."""
    low, high = (np.append(edge, edge[-1]) for edge in np.broadcast_arrays(low, high))
    axes.fill_between(np.arange(len(high)), low, high, step="post", facecolor=colour, label=name, linewidth=0, **fill)


def der_axis(axes: Axes, ids: list[str], title: str) -> None:
    crowded = min(len(ids), DERS_NAMED) * max(map(len, ids)) > 100
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    name_ticks(axes.xaxis, ids, title, **slant)
    axes.set_xlim(-0.6, len(ids) - 0.4)


def bars(axes: Axes, series: Mapping[str, tuple[Floats, str]]) -> None:
    """For each name, values per DER and a colour: side by side for a few DERs, else as areas over one another."""
    width = 0.8 / max(len(series), 1.3)
    for place, (name, (values, colour)) in enumerate(series.items()):
        positions = np.arange(len(values))
        if len(values) <= DERS_NAMED:
            axes.bar(positions + (place - (len(series) - 1) / 2) * width, values, width, color=colour, label=name)
        else:
            axes.stairs(values, np.arange(len(values) + 1) - 0.5, fill=True, color=colour, label=name, rasterized=True)
