"""Digests of everything that a day's result depends on."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandapower

import scheduler
from scheduler.domain.site import Site
from scheduler.domain.versions import versions

_SOURCES = ("domain/*.py", "allocation/**/*.py", "grid/**/*.py", "live/**/*.py", "studies/replay/*.py")


@cache
def code_digest() -> str:
    """Of the code that plans a day: in a checkout, it changes while the version stays the same."""
    root = Path(scheduler.__file__).parent
    return digest(*(path.read_text("utf-8") for pattern in _SOURCES for path in sorted(root.glob(pattern))))


def site_digest(site: Site) -> str:
    rest = (getattr(site, field.name) for field in fields(site) if field.name != "net")
    return digest(code_digest(), versions(), pandapower.to_json(site.net), *rest)


def digest(*values: object) -> str:
    hashed = hashlib.sha256()
    for piece in _pieces(values):
        hashed.update(len(piece).to_bytes(8) + piece)
    return hashed.hexdigest()


def _pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield from (f"{value.dtype} {value.shape}".encode(), value.tobytes())
    elif is_dataclass(value):
        yield from _pieces(tuple(getattr(value, field.name) for field in fields(value)))
    elif isinstance(value, tuple):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield repr(value).encode()
