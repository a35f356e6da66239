"""One thing that is wrong, or worth a notice."""

from typing import Literal, NamedTuple

Level = Literal["fault", "warning", "notice", "waiting", "ok"]


class Finding(NamedTuple):
    level: Level
    alert: str
    title: str
    detail: str
    action: str
