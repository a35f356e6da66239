"""The matrices of a `.mat` case."""

import io
import struct
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat

from config.findings import Findings, listing, printable
from config.text import MEGABYTE

MAX_UNPACKED_BYTES = 200 * MEGABYTE
_HEADER_BYTES, _COMPRESSED = 128, 15


def read_mat_file(content: bytes, findings: Findings) -> dict[str, Any]:
    """The fields of the one struct that is a case, whatever its name; in version 1, the variables themselves."""
    try:
        _check_size(content, findings)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except (ValueError, TypeError, OSError, IndexError, MemoryError, zlib.error, struct.error) as error:
        raise findings.fatal(f"is a damaged MATLAB file: {printable(str(error))}") from None
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise findings.fatal(f"holds several cases, {listing(cases)}; save the one that you mean as mpc")
    case = cases.get("mpc") or next(iter(cases.values()), variables)
    return {name: value for name, value in case.items() if not name.startswith("__") and np.size(value)}


def _check_size(content: bytes, findings: Findings) -> None:
    """SciPy would unpack whatever there is."""
    layout, position, room = "<II" if content[126:128] == b"IM" else ">II", _HEADER_BYTES, MAX_UNPACKED_BYTES
    while position < len(content):
        kind, size = struct.unpack_from(layout, content, position)
        position += 8 + size
        if position > len(content):
            raise findings.fatal("is cut off")
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(content[position - size : position], room + 1))
            if room < 0:
                raise findings.fatal(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES / MEGABYTE:g} MB")
