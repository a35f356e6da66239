"""The matrices of a `.mat` case, by MATLAB's MAT-File Format, level 5.

SciPy's reader trusts the types and sizes in a file, and a damaged one can crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from config.findings import Findings, listing
from config.text import MEGABYTE

MAX_UNPACKED_BYTES = 200 * MEGABYTE
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    17: "u2",
    18: "u4",
}
_CELL, _STRUCT, _TEXT, _NUMBERS = 1, 2, 4, range(6, 16)
_UTF8 = 16
_DEEPEST = 2
"""A name in a cell in a case. A case needs nothing below that."""


def read_mat_file(content: bytes, findings: Findings) -> dict[str, Any]:
    """The fields of the one struct that is a case, whatever its name; in version 1, the variables themselves."""
    try:
        variables = dict(_Reader(content, findings).variables())
    except EOFError:
        raise findings.fatal("is cut off, or damaged") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, zlib.error):
        raise findings.fatal("is a damaged MATLAB file") from None
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise findings.fatal(f"holds several cases, {listing(cases)}; save the one that you mean as mpc")
    case = cases.get("mpc") or next(iter(cases.values()), variables)
    return {name: value for name, value in case.items() if value is not None}


class _Reader:
    def __init__(self, content: bytes, findings: Findings) -> None:
        self._content, self._findings = memoryview(content), findings
        self._order = {b"IM": "<", b"MI": ">"}[content[126:_HEADER_BYTES]]

    def variables(self) -> Iterator[tuple[str, Any]]:
        room = MAX_UNPACKED_BYTES
        for kind, data in self._elements(self._content[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                unpacker = zlib.decompressobj()
                unpacked = unpacker.decompress(data, room + 1)
                if (room := room - len(unpacked)) < 0:
                    limit = f"{MAX_UNPACKED_BYTES / MEGABYTE:g} MB"
                    raise self._findings.fatal(f"unpacks to more than the limit of {limit}")
                if not unpacker.eof:  # its checksum was never reached
                    raise ValueError
                kind, data = self._next(self._elements(memoryview(unpacked)))
            if kind != _MATRIX:
                raise ValueError
            yield self._array(data, 0)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Each has a type and a size, which share one word if the content fits into the next."""
        position = 0
        while position < len(data):
            if position + 8 > len(data):
                raise EOFError
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            start, position = position + 8, position + 8 + size + (-size % 8) * (kind != _COMPRESSED)
            if kind >> 16:
                kind, size, start, position = kind & 0xFFFF, kind >> 16, start - 4, start
            if start + size > len(data):
                raise EOFError
            yield kind, data[start : start + size]

    @staticmethod
    def _next(elements: Iterator[tuple[int, memoryview]]) -> tuple[int, memoryview]:
        if (element := next(elements, None)) is None:
            raise EOFError
        return element

    def _numbers(self, kind: int, data: memoryview) -> np.ndarray:
        return np.frombuffer(data, self._order + _DTYPES[kind])

    def _array(self, data: memoryview, depth: int) -> tuple[str, Any]:
        """Its name and its value: None if it is empty, or of a class that no case needs."""
        if not data or depth > _DEEPEST:
            return "", None
        parts = self._elements(data)
        kind = int(self._numbers(*self._next(parts))[0]) & 0xFF
        if kind not in (_CELL, _STRUCT, _TEXT, *_NUMBERS):
            return "", None
        shape = self._numbers(*self._next(parts))[:8].tolist()
        name = bytes(self._next(parts)[1]).decode()
        if not math.prod(shape) or (kind == _STRUCT and math.prod(shape) > 1):
            return name, None
        if kind == _CELL:
            return name, [text if isinstance(text := self._array(cell, depth + 1)[1], str) else "" for _, cell in parts]
        if kind == _STRUCT:
            width, names = int(self._numbers(*self._next(parts))[0]), bytes(self._next(parts)[1])
            fields = (
                names[start : start + width].partition(b"\0")[0].decode() for start in range(0, len(names), width)
            )
            return name, {field: self._array(self._next(parts)[1], depth + 1)[1] for field in fields}
        if kind == _TEXT:
            return name, self._text(*self._next(parts), rows=shape[0])
        return name, self._numbers(*self._next(parts)).reshape(shape, order="F")

    def _text(self, kind: int, data: memoryview, rows: int) -> str | list[str]:
        text = bytes(data).decode() if kind == _UTF8 else "".join(map(chr, self._numbers(kind, data)))
        return text if rows == 1 else [text[row::rows] for row in range(min(rows, len(text)))]
