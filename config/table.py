"""What all tables of `site.toml` share."""

import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict

NAME_PATTERN = r"^[A-Za-z0-9_.-]+$"
"""Site names and DER ids: nothing that could break an MQTT topic."""


def _bare(host: str) -> str:
    if not re.fullmatch(r"[\w.:%-]+", host) or host.count(":") == 1:
        raise ValueError("must be a host name or an IP address alone, without a scheme, account or port")
    return host


Host = Annotated[str, AfterValidator(_bare)]


class Table(BaseModel):
    """Immutable, and strict about misspelt keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)
