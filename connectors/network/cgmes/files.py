"""The XML files of a set, whether loose, in folders or in zips. Nothing is unpacked to disk."""

import io
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path, PurePath
from typing import IO, NamedTuple

from config.findings import Findings, printable
from config.text import MEGABYTE, opened
from connectors.tables.workbook import ZIP_MARK

MAX_BYTES = 500 * MEGABYTE
"""Of a whole set, unpacked."""
MAX_FILES = 1000
MAX_PACKING_RATIO = 100
"""Real sets unpack to 5 to 40 times their size."""
_MAX_NESTING = 2
_SUFFIXES = (".xml", ".rdf", ".zip")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError, OSError, ValueError)


class Part(NamedTuple):
    name: str
    """`grid.zip/EQ.xml` for one in an archive."""
    open: Callable[[], IO[bytes]]


@contextmanager
def parts_of(paths: Sequence[Path], findings: Findings) -> Iterator[list[Part]]:
    """All are listed, and held against the limits, before any is parsed."""
    with ExitStack() as stack:
        listing = _Listing(findings)
        for path in dict.fromkeys(file for given in paths for file in _files_at(given, findings.about(str(given)))):
            listing.add(str(path), stack.enter_context(opened(path, findings.about(str(path)), MAX_BYTES)))
        yield listing.parts


def chunks_of(part: Part, findings: Findings) -> Iterator[bytes]:
    with _as_input_error(findings):
        stream = part.open()
        while chunk := stream.read(MEGABYTE):
            yield chunk


def _files_at(path: Path, findings: Findings) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = sorted(islice((file for file in path.rglob("*") if _is_wanted(file.relative_to(path))), MAX_FILES + 1))
    if not found:
        raise findings.fatal("is a folder with no CGMES files (.xml or .zip) in it")
    return found


def _is_wanted(path: PurePath) -> bool:
    return path.suffix.lower() in _SUFFIXES and not any(part.startswith((".", "__MACOSX")) for part in path.parts)


class _Listing:
    def __init__(self, findings: Findings) -> None:
        self.parts: list[Part] = []
        self._findings, self._bytes, self._files = findings, 0, 0

    def add(self, name: str, stream: IO[bytes]) -> None:
        if stream.read(4) == ZIP_MARK or name.lower().endswith(".zip"):
            self._add_archive(name, stream, 1)
        else:
            self._count(name, stream.seek(0, io.SEEK_END))
            stream.seek(0)
            self.parts.append(Part(name, lambda: stream))

    def _add_archive(self, name: str, stream: IO[bytes], depth: int) -> None:
        findings = self._findings.about(name)
        if depth > _MAX_NESTING:
            raise findings.fatal("is a zip in a zip in a zip; unpack it first")
        with _as_input_error(findings):
            archive = zipfile.ZipFile(stream)
        members = [each for each in archive.infolist() if _is_wanted(PurePath(each.filename)) and not each.is_dir()]
        if not members:
            raise findings.fatal("is a zip archive with no CGMES files (.xml) in it")
        for member in members:
            inner = f"{name}/{printable(member.filename, 200)}"
            self._count(inner, member.file_size)
            _check_packing(member, self._findings.about(inner))
            if member.filename.lower().endswith(".zip"):
                with _as_input_error(self._findings.about(inner)), archive.open(member) as packed:
                    content = packed.read(member.file_size)
                self._add_archive(inner, io.BytesIO(content), depth + 1)
            else:
                self.parts.append(Part(inner, partial(archive.open, member)))

    def _count(self, name: str, size: int) -> None:
        self._bytes, self._files = self._bytes + size, self._files + 1
        if self._bytes > MAX_BYTES:
            raise self._findings.about(name).fatal(
                f"unpacks to {size / MEGABYTE:,.0f} MB, which takes the set past the limit of "
                f"{MAX_BYTES / MEGABYTE:g} MB; export a smaller part of the grid"
            )
        if self._files > MAX_FILES:
            raise self._findings.about(name).fatal(f"takes the set past the limit of {MAX_FILES:,} files")


def _check_packing(member: zipfile.ZipInfo, findings: Findings) -> None:
    if member.flag_bits & 1:
        raise findings.fatal("is protected by a password; unpack it first")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others unpack without a bound
        raise findings.fatal("is packed by a method other than deflate; unpack it first")
    if member.file_size > MAX_PACKING_RATIO * member.compress_size + 10 * MEGABYTE:
        raise findings.fatal(
            f"unpacks to {member.file_size / MEGABYTE:,.0f} MB, past the limit of {MAX_PACKING_RATIO} times its packed "
            "size; if it is a real model, unpack it first"
        )


@contextmanager
def _as_input_error(findings: Findings) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise findings.fatal(f"is damaged or cut off, and cannot be unpacked: {printable(str(error))}") from None
