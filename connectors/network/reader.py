"""From a JSON or Excel file to a network that a power flow can run on."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pandapower.convert_format import convert_format
from pandapower.file_io import from_json_string

from config.errors import InputError
from config.findings import Findings, printable
from config.text import MEGABYTE, Source, opened, read_text
from connectors.network.controllers import take_controllers
from connectors.network.doubts import note_doubts
from connectors.network.excel_file import network_from_workbook
from connectors.network.faults import named, note_faults
from connectors.network.formats import format_of
from connectors.network.json_file import cleaned_json
from connectors.tables.workbook import is_workbook

MAX_BYTES = 200 * MEGABYTE
_VARYING = "tap_dependent_impedance"


def read_network(source: Source, findings: Findings) -> Any:
    """The network, sound only if `findings` has no errors. Nothing that the file names is imported or run."""
    with quiet_pandapower():
        try:
            net = _load(source, findings)
            _drop_what_needs_objects(net, findings)
            convert_format(net)
            note_faults(net, findings)
            if not findings.errors:
                note_doubts(net, findings)
        except InputError:
            raise
        except Exception as error:  # on tables of the wrong shape, pandapower and pandas raise whatever they run into
            cause = printable(f"{type(error).__name__}: {error}", 200)
            raise findings.fatal(f"is not a network that pandapower can read ({cause})") from None
    net.user_pf_options = {}  # they would override the arguments of every power flow
    return net


def _load(source: Source, findings: Findings) -> Any:
    with opened(source, findings, MAX_BYTES) as stream:
        if (kind := format_of(stream, source if isinstance(source, Path) else None, findings)) != "pandapower":
            raise findings.fatal(
                f"looks like a {kind} file, and a site keeps its network as pandapower JSON; convert it with "
                "`nonfirm init FOLDER --network FILE`"
            )
        if is_workbook(stream, findings):
            return network_from_workbook(stream, findings)
    return from_json_string(cleaned_json(read_text(source, findings, MAX_BYTES), findings), convert=False)


def _drop_what_needs_objects(net: Any, findings: Findings) -> None:
    """No object was made of controllers and characteristics, and pandapower trips over what refers to them."""
    take_controllers(net, findings)
    net.pop("characteristic", None)
    for table in ("trafo", "trafo3w"):
        if _VARYING in net[table] and (varies := net[table].pop(_VARYING).eq(True)).any():
            findings.warn("keeps one impedance at every tap position", field=named(net, table, varies))


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
