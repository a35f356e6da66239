"""The errors that nonfirm reports as sentences rather than tracebacks."""

from dataclasses import dataclass


class NonfirmError(Exception):
    """The root of all expected failures. A command that meets one exits with 1."""


@dataclass(frozen=True)
class Problem:
    """One thing wrong in one place of a user's file."""

    file: str
    cause: str
    row: int | None = None
    """Counted from 1, as an editor or spreadsheet shows it."""
    field: str | None = None
    """The column or setting."""

    def __str__(self) -> str:
        word = "line" if self.file.endswith((".toml", ".json", ".xml", ".rdf", ".m")) else "row"
        place = [self.file, f"{word} {self.row}" if self.row is not None else None, self.field]
        return f"{', '.join(part for part in place if part)}: {self.cause}"


class InputError(NonfirmError):
    """Bad input, with every problem found. A command that meets one exits with 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class FeedError(NonfirmError):
    """A feed gave no usable answer. The plan is made without it and marked degraded."""


class SolverError(NonfirmError):
    """The chosen solver cannot be used: it is not installed, or its licence is missing or too small."""
