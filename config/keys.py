"""The keys of `site.toml`, as the settings models declare them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, SecretStr

from config.settings import Settings

Address = tuple[str, ...]
"""A key with the table it is in, such as `("mqtt", "port")`."""


@dataclass(frozen=True)
class Key:
    types: tuple[Any, ...]
    choices: tuple[Any, ...]
    default: Any

    @property
    def is_secret(self) -> bool:
        return SecretStr in self.types

    @property
    def item(self) -> Any | None:
        """What the key is a list of, if it is one."""
        return next((get_args(part)[0] for part in self.types if get_origin(part) is tuple), None)


@cache
def keys() -> dict[Address, Key]:
    return dict(_keys_of(Settings, ()))


@cache
def addresses() -> tuple[Address, ...]:
    """Every key that may be written: the declared ones, and a `_file` twin for each secret."""
    return (*keys(), *(file_twin(address) for address, key in keys().items() if key.is_secret))


def file_twin(address: Address) -> Address:
    return (*address[:-1], f"{address[-1]}_file")


def _keys_of(model: type[BaseModel], table: Address) -> Iterator[tuple[Address, Key]]:
    for name, field in model.model_fields.items():
        parts = tuple(_alternatives(field.annotation))
        if tables := [part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)]:
            yield from _keys_of(tables[0], (*table, name))
        else:
            choices = tuple(choice for part in parts if get_origin(part) is Literal for choice in get_args(part))
            yield (*table, name), Key(parts, choices, field.default)


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (None, Literal, tuple):  # a list, even of tables, is one key
        yield annotation
    else:
        for part in get_args(annotation):
            yield from _alternatives(part)
