"""What all tables of `site.toml` share."""

from pydantic import BaseModel, ConfigDict

NAME_PATTERN = r"^[A-Za-z0-9_.-]+$"
"""Site names and DER ids: nothing that could break an MQTT topic."""


class Table(BaseModel):
    """Immutable, and strict about misspelt keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)
