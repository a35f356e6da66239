"""A file that comes as `.gz`, or alone in a `.zip`."""

import gzip
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile
from typing import BinaryIO, cast

from config.findings import Findings, listing, printable
from config.text import MEGABYTE, Source, opened
from connectors.tables.limits import MAX_BYTES, MAX_DOWNLOAD_BYTES, MAX_LINE_CHARACTERS, MAX_ROWS

_GZIP_MARK, ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"
_BESIDE_THE_FILE = re.compile(r"__MACOSX/.*|(.*/)?(\.DS_Store|Thumbs\.db)|.*/")


@contextmanager
def unpacked(source: Source, findings: Findings, max_bytes: int = MAX_BYTES) -> Iterator[BinaryIO]:
    """Like `opened`, with the limit on what the source unpacks to."""
    with opened(source, findings, max_bytes) as stream, SpooledTemporaryFile(16 * MEGABYTE) as spool:
        with _content(stream, findings) as content:
            if content is not stream:
                limit = min(max_bytes, MAX_DOWNLOAD_BYTES) if isinstance(source, bytes) else max_bytes
                _measure(content, findings, limit)  # first, so that what is too large never reaches the disk
                content.seek(0)
                shutil.copyfileobj(content, spool, MEGABYTE)
                spool.seek(0)
        yield stream if content is stream else cast(BinaryIO, spool)


def head_of(source: Source, findings: Findings, size: int) -> bytes:
    with opened(source, findings, MAX_BYTES) as stream, _content(stream, findings) as content:
        return content.read(size)


@contextmanager
def _content(stream: BinaryIO, findings: Findings) -> Iterator[BinaryIO]:
    head = stream.read(4)
    stream.seek(0)
    try:
        if head.startswith(_GZIP_MARK):
            with gzip.GzipFile(fileobj=stream) as content:
                yield cast(BinaryIO, content)
        elif head == ZIP_MARK and (member := _only_file(stream, findings)):
            with zipfile.ZipFile(stream).open(member) as part:
                yield cast(BinaryIO, part)
        else:
            stream.seek(0)
            yield stream
    except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, NotImplementedError, ValueError) as error:
        raise findings.fatal(f"is not a readable workbook or archive: {printable(str(error))}") from None


def _only_file(stream: BinaryIO, findings: Findings) -> zipfile.ZipInfo | None:
    """None for a workbook."""
    parts = [part for part in zipfile.ZipFile(stream).infolist() if not _BESIDE_THE_FILE.fullmatch(part.filename)]
    names = [part.filename for part in parts]
    if any(name.startswith("xl/") or name == "mimetype" for name in names):
        return None
    if len(parts) != 1:
        raise findings.fatal(f"is a zip archive that holds {listing(names) or 'no file'}; it must hold one file only")
    if parts[0].flag_bits & 1:
        raise findings.fatal("is a zip archive with a password; unpack it first")
    if parts[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without a bound
        raise findings.fatal("is a zip archive packed by another method than deflate; unpack it first")
    return parts[0]


def _measure(content: BinaryIO, findings: Findings, max_bytes: int) -> None:
    size = lines = unbroken = 0
    while chunk := content.read(MEGABYTE):
        breaks = chunk.count(b"\n") or chunk.count(b"\r")
        size, lines, unbroken = size + len(chunk), lines + breaks, 0 if breaks else unbroken + len(chunk)
        if size > max_bytes:
            raise findings.fatal(f"unpacks to more than the limit of {max_bytes / MEGABYTE:,g} MB")
        if lines > 4 * MAX_ROWS:  # the table's own limits, with room for a workbook's bytes and for UTF-32
            raise findings.fatal(f"unpacks to more than the limit of {MAX_ROWS:,} rows")
        if unbroken > 4 * MAX_LINE_CHARACTERS:
            raise findings.fatal(f"unpacks to a line longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
    if not size:
        raise findings.fatal("unpacks to an empty file")
