"""Keeping a flood on one topic from holding up the rest of a connection.

The broker's answers to our own messages queue behind whatever it has sent us, and only a few of ours may be
unanswered. So a client that falls behind leaves the topic until it has caught up and has nothing more to send.
"""

from collections.abc import Callable
from typing import Literal

MAX_BEHIND = 200
"""Messages read in a row with more always waiting."""
BYTES_PER_MESSAGE = 8192
"""A larger one counts as several."""


class Shedding:
    def __init__(self, topic: str, on_flood: Callable[[], object]) -> None:
        self.topic, self._on_flood = topic, on_flood
        self.reset()

    def reset(self) -> None:
        """For a new connection."""
        self._state: Literal["listening", "leaving", "left"] = "listening"
        self._behind = 0

    def caught_up(self) -> None:
        self._behind = 0

    def must_leave(self, topic: str, size_bytes: int) -> bool:
        """Call this for every message."""
        if topic != self.topic or self._state != "listening":
            return False
        self._behind += 1 + size_bytes // BYTES_PER_MESSAGE
        if self._behind <= MAX_BEHIND:
            return False
        self._state = "leaving"
        self._on_flood()
        return True

    def left(self) -> None:
        """The broker has confirmed it, so all that it sent before has been read."""
        self._state = "left"

    def may_return(self) -> bool:
        if self._state != "left":
            return False
        self.reset()
        return True
