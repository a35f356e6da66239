"""From the files given to `nonfirm init` to the one file that a site keeps."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandapower as pp
import pandas as pd

from config.errors import InputError
from config.findings import Findings, counted, printable
from config.text import opened
from connectors.network.cgmes import files as cgmes_files
from connectors.network.converted import Converted
from connectors.network.faults import named
from connectors.network.formats import Format, format_of
from connectors.network.reader import quiet_pandapower, read_network

MATCHING_PU = 0.002
"""Voltages are often saved with three decimals."""


class Imported(NamedTuple):
    net: Any
    """As `read_network` gives it."""
    content: bytes
    """pandapower JSON or Excel."""
    summary: str | None
    """Sentences about the conversion; None if there was none."""


def import_network(paths: Sequence[Path], findings: Findings) -> Imported:
    """Raises `InputError`. What a conversion drops or simplifies is a warning in `findings`."""
    formats = {path: _format(path, findings.about(str(path))) for path in paths}
    for path, kind in formats.items():
        if kind != "CGMES" and len(formats) > 1:
            raise findings.about(str(path)).fatal("is not a CGMES file, and only those can be given several at once")
    if formats[paths[0]] == "pandapower":
        net = read_network(paths[0], findings)
        findings.raise_errors()
        return Imported(net, paths[0].read_bytes(), None)
    with quiet_pandapower():
        try:
            converted = _convert(list(formats), formats[paths[0]], findings)
            content = pp.to_json(converted.net).encode()
        except InputError:
            raise
        except Exception as error:  # on data that they did not expect, the converters raise whatever they run into
            cause = printable(f"{type(error).__name__}: {error}", 200)
            raise findings.fatal(f"cannot be converted by pandapower ({cause})") from None
        net = read_network(content, findings)
        findings.raise_errors()
        return Imported(net, content, f"{_size(converted)} {_verdict(converted, findings)}\n{converted.advice}")


def _format(path: Path, findings: Findings) -> Format:
    if path.is_dir():
        return "CGMES"
    with opened(path, findings, cgmes_files.MAX_BYTES) as stream:
        return format_of(stream, path, findings)


def _convert(paths: list[Path], kind: Format, findings: Findings) -> Converted:
    if kind == "MATPOWER":
        from connectors.network.matpower.case import convert_matpower

        return convert_matpower(paths[0], findings)
    from connectors.network.cgmes.conversion import convert_cgmes

    return convert_cgmes(paths, findings)


def _size(converted: Converted) -> str:
    net = converted.net
    return (
        f"Converted from {converted.kind}: {counted(len(net.bus), 'bus', 'buses')}, {counted(len(net.line), 'line')}, "
        f"{counted(len(net.trafo) + len(net.trafo3w), 'transformer')} and {counted(len(net.load), 'load')}."
    )


def _verdict(converted: Converted, findings: Findings) -> str:
    """Hold a power flow against the model's own solution."""
    net, own = converted.net, pd.Series(converted.solution_pu, dtype=float)
    if own.empty:
        return "The model holds no solved voltages to compare with."
    try:
        pp.runpp(net, numba=False, max_iteration=30, voltage_depend_loads=False)
    except (pp.LoadflowNotConverged, FloatingPointError):
        findings.warn("has solved voltages, but no power flow converges after conversion; see `nonfirm check`")
        return "Its voltages could not be compared with the model's own."
    gaps = (net.res_bus.vm_pu - own).abs().dropna()
    if (off := gaps > MATCHING_PU).any():
        worst = gaps.idxmax()
        findings.warn(
            f"is at {net.res_bus.vm_pu[worst]:.4f} p.u. after conversion, but at {own[worst]:.4f} in the model's own "
            f"solution; {off.sum():,} of {len(gaps):,} buses differ by over {MATCHING_PU:g}. That solution may be out "
            "of date or rest on limits to reactive power, or the conversion has lost something",
            field=named(net, "bus", net.bus.index == worst),
        )
    return f"Its voltages are within {gaps.max():.1e} p.u. of the model's own."
