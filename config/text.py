"""Opening a user's file, and telling how its text is encoded."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from config.findings import Findings, did_you_mean, nearest

Source = Path | bytes
"""A file, or the body of a reply."""

MEGABYTE = 1_000_000
WINDOWS_WESTERN = "cp1252"
_MARKS = {  # UTF-32 first: its mark begins like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def opened(source: Source, findings: Findings, max_bytes: int) -> Iterator[BinaryIO]:
    """The bytes of a source that exists, is not empty and is within its limit."""
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else _open_file(source, findings) as stream:
            size = stream.seek(0, io.SEEK_END)
            if size == 0:
                raise findings.fatal("is empty")
            if size > max_bytes:
                raise findings.fatal(f"is larger than the limit of {max_bytes / MEGABYTE:,g} MB")
            stream.seek(0)
            yield stream
    except OSError as error:
        raise findings.fatal(f"cannot be read: {error.strerror or error}") from None


def _open_file(path: Path, findings: Findings) -> BinaryIO:
    if path.is_dir():
        raise findings.fatal("is a folder, not a file")
    if not path.exists():
        others = path.parent.iterdir() if path.parent.is_dir() else ()
        neighbours = [other.name for other in others if nearest(path.stem, [other.stem])]  # `.csv` alone is no likeness
        raise findings.fatal(f"does not exist{did_you_mean(path.name, neighbours)}")
    if not path.is_file():  # reading a pipe or a device may never end
        raise findings.fatal("is not a regular file")
    return path.open("rb")


def encoding_of(stream: BinaryIO, code_page: str | None) -> str:
    """What the text's mark says; else Unicode if it is valid as such; else `code_page` or Windows' Western one."""
    stream.seek(0)
    head = stream.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 4:  # without a mark, UTF-16 shows in the zero half of each Latin letter
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8" if _is_utf8(stream) else code_page or WINDOWS_WESTERN


def _is_utf8(stream: BinaryIO) -> bool:
    stream.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while chunk := stream.read(MEGABYTE):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def read_text(source: Source, findings: Findings, max_bytes: int, code_page: str | None = None) -> str:
    """A whole text file, with Unix line ends."""
    with opened(source, findings, max_bytes) as stream:
        encoding = encoding_of(stream, code_page)
        stream.seek(0)
        try:
            text = stream.read().decode(encoding)
        except UnicodeError:
            raise findings.fatal(f"is not valid {encoding} text; save it as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
