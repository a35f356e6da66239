"""Telling what kind of file a grid model is, by its content."""

import re
import zipfile
from pathlib import Path
from typing import BinaryIO, Literal

from config.findings import Findings
from config.text import encoding_of
from connectors.tables.workbook import ZIP_MARK

Format = Literal["pandapower", "CGMES", "MATPOWER"]

MAT_MARK = b"MATLAB 5.0 MAT-file"
_EXPORT = "export the network as CGMES, or save it with pandapower.to_json"
_PICKLE = "is a pickle, which can run any code when opened; save the network with pandapower.to_json"
_MARKS = {
    **dict.fromkeys((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"(dp", b"ccopy_reg"), _PICKLE),
    b"SQLite format 3": "is a SQLite database; open it with pandapower.from_sqlite, and save it with to_json",
    b"MATLAB 7.3": "is a MATLAB 7.3 file (HDF5); save the case again with the option -v7, or as .m",
    b"# Created by Octave": "is in Octave's own format; save the case again with the option -v7, or as .m",
    b"\x89HDF": f"is an HDF5 file; {_EXPORT}",
    b"%PDF": "is a PDF, not a grid model",
    **dict.fromkeys((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"), "is compressed; unpack it first"),
}
_SUFFIXES = {
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    **{
        suffix: f"is a {program} file, which is not read; {_EXPORT}"
        for program, suffixes in {
            "PowerFactory": ".pfd .dz .dgs",
            "PSS/E": ".raw .rawx .sav",
            "PSS SINCAL": ".sin .mdb",
            "OpenDSS": ".dss",
            "Vision": ".vnf .gnf",
            "UCTE": ".uct",
            "PowSyBl": ".xiidm .iidm",
        }.items()
        for suffix in suffixes.split()
    },
}


def format_of(stream: BinaryIO, path: Path | None, findings: Findings) -> Format:
    """Raises `InputError` for a file that is known to be something else. Whatever is unknown counts as pandapower's."""
    stream.seek(0)
    head, suffix = stream.read(65536), path.suffix.lower() if path else ""
    if head.startswith(ZIP_MARK):
        return "pandapower" if _is_workbook(stream, suffix) else "CGMES"
    if head.startswith(MAT_MARK):
        return "MATPOWER"
    for mark, cause in _MARKS.items():
        if head.startswith(mark):
            raise findings.fatal(cause)
    encoding = encoding_of(stream, None) if head.count(0) else "utf-8"
    text = head.decode(encoding, "replace").lstrip("\ufeff \t\r\n")
    if text.startswith("{"):
        return "pandapower"
    if suffix in _SUFFIXES:
        raise findings.fatal(_SUFFIXES[suffix])
    if text.startswith("<") or suffix in (".xml", ".rdf", ".zip"):
        return "CGMES"
    if suffix in (".m", ".mat") or re.search(r"(?m)^[ \t]*(function\b|mpc\.\w+ *=)", text):
        return "MATPOWER"
    if "\0" in text or (encoding.startswith("utf-16") and not text[:1].isascii()):
        raise findings.fatal("is a binary file of a kind that is not known, or it is damaged")
    return "pandapower"


def _is_workbook(stream: BinaryIO, suffix: str) -> bool:
    try:
        return any(name.startswith("xl/") for name in zipfile.ZipFile(stream).namelist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):  # its reader will say how it is damaged
        return suffix != ".zip"
