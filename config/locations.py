"""Where a file comes from: a path, or a web address."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import BeforeValidator, SecretStr


def is_web_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0 and text.isprintable()
    except ValueError:
        return False


def _located(value: object) -> object:
    if not isinstance(value, str | Path | SecretStr):
        raise ValueError("must be a path or an address, in quotes")
    if not isinstance(value, str):
        return value
    if "://" not in value:
        return Path(value)
    if not is_web_address(value):
        raise ValueError("must be a path, or an address such as https://grid.example/list.csv")
    return SecretStr(value)


Location = Annotated[Path | SecretStr, BeforeValidator(_located)]
"""An address is a secret, because people put keys and passwords into it."""
