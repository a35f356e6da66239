"""Collecting what is wrong with a user's files, so that all of it is reported at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import PurePath

from config.errors import InputError, Problem

MAX_PROBLEMS = 100
"""Per file and severity. A file with more errors is given up on."""


@dataclass(frozen=True)
class Findings:
    """Errors, which stop a command, and warnings, which do not."""

    file: str
    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    row: int | None = None
    """Where problems are that name no row of their own."""

    def error(self, cause: str, row: int | None = None, field: str | None = None) -> None:
        if len(self.errors) >= MAX_PROBLEMS:
            raise self.fatal(f"has more than {MAX_PROBLEMS} errors; the rest are not listed")
        self.errors.append(self._problem(cause, row, field))

    def warn(self, cause: str, row: int | None = None, field: str | None = None) -> None:
        if len(self.warnings) < MAX_PROBLEMS:
            if (problem := self._problem(cause, row, field)) not in self.warnings:
                self.warnings.append(problem)
        elif len(self.warnings) == MAX_PROBLEMS:
            self.warnings.append(Problem(self.file, f"has more than {MAX_PROBLEMS} warnings; the rest are not listed"))

    def fatal(self, cause: str, row: int | None = None, field: str | None = None) -> InputError:
        """The exception for an error that reading cannot get past, with those found before it."""
        return InputError(*self._in_order(), self._problem(cause, row, field))

    def raise_errors(self) -> None:
        if self.errors:
            raise InputError(*self._in_order())

    def about(self, file: str) -> "Findings":
        """The same lists, under another file's name."""
        return replace(self, file=file)

    def at(self, row: int | None) -> "Findings":
        return replace(self, row=row)

    @contextmanager
    def collecting(self, file: str) -> Iterator["Findings"]:
        """Fresh findings about one file. They join these after the block, as do those of an `InputError` in it."""
        found = Findings(file)
        try:
            yield found
        except InputError as error:
            found.errors.extend(problem for problem in error.problems if problem not in found.errors)
        self.errors.extend(found._in_order())
        self.warnings.extend(found.warnings)

    def short_warnings(self) -> tuple[str, ...]:
        """As sentences for a plan, which name a file but not the folder it happens to be in."""
        return tuple(str(replace(problem, file=PurePath(problem.file).name)) for problem in self.warnings)

    def _problem(self, cause: str, row: int | None, field: str | None) -> Problem:
        return Problem(printable(self.file, 1000), printable(cause, 1000), row or self.row, field and printable(field))

    def _in_order(self) -> list[Problem]:
        files = {problem.file: None for problem in self.errors}
        return sorted(self.errors, key=lambda problem: (list(files).index(problem.file), problem.row or 0))


def printable(text: str, length: int = 80) -> str:
    """A user's text, short and with nothing in it that a terminal would act on."""
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:length])
    return shown + "…" * (len(text) > length)


def quoted(text: str) -> str:
    return f'"{printable(text)}"'


def nearest(name: str, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The one of `names` that `name` is most likely a misspelling of."""
    by_folded = {other.casefold(): other for other in names}
    matches = get_close_matches(name[:200].casefold(), by_folded, 1, cutoff)
    return by_folded[matches[0]] if matches else None


def did_you_mean(name: str, names: Iterable[str]) -> str:
    """The end of a sentence about a name that does not exist; empty if none is near."""
    match = nearest(name, names)
    return f"; did you mean {quoted(match)}?" if match else ""


def listing(items: Iterable[object], most: int = 5) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    words = [printable(str(item)) for item in items]
    if len(words) > most + 1:
        words[most:] = [f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
