"""Opening the database: refusing what is not ours to touch, migrating, and keeping a second daemon out."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from config.errors import InputError, NonfirmError, Problem
from scheduler.daemon.store import schema

UNTOUCHED = "It was left untouched."
START_AFRESH = "Restore a backup, or move it away to start with an empty store."

UNREADABLE = (zlib.error, ValueError, LookupError, TypeError)
"""What reading a damaged record raises."""


class StoreError(NonfirmError):
    """The database cannot be read or written just now, as on a full disk."""


class Database:
    """One connection, for one thread at a time."""

    def __init__(self, path: Path, site: str, *, write: bool, thorough: bool = False, wait_seconds: float = 10) -> None:
        """With `write` it is created or migrated. `thorough` reads every page first. Raises InputError if refused."""
        self.path, self.writes = path, write
        version = _inspect(path, site, thorough)
        if not write and version == 0:
            raise NonfirmError(f"{path} holds nothing yet: `nonfirm serve` has not run for this site.")
        with self._translated():
            self._connection = sqlite3.connect(path, wait_seconds, isolation_level=None, check_same_thread=False)
        try:
            if write or version < len(schema.MIGRATIONS):
                self._prepare(site, version)
        except StoreError:
            self.close()
            raise

    def rows(self, query: str, *parameters: Any) -> list[Any]:
        with self._translated():
            return self._connection.execute(query, parameters).fetchall()

    def run_many(self, statement: str, rows: Any) -> None:
        with self._translated():
            self._connection.executemany(statement, rows)

    def state(self, name: str) -> Any:
        return next((value for (value,) in self.rows("SELECT value FROM state WHERE name = ?", name)), None)

    def json_state(self, name: str) -> dict[str, Any]:
        return json.loads(self.state(name) or "{}")

    def set_state(self, name: str, value: str | bytes) -> None:
        self.rows("INSERT OR REPLACE INTO state VALUES (?, ?)", name, value)

    @contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        self.rows("BEGIN IMMEDIATE" if write else "BEGIN")
        try:
            yield
            self.rows("COMMIT")
        finally:
            with suppress(sqlite3.Error):
                self._connection.rollback()

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _prepare(self, site: str, version: int) -> None:
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "journal_size_limit = 8000000"):
            self.rows(f"PRAGMA {pragma}")
        if version == len(schema.MIGRATIONS):
            return
        with self.transaction():
            [(version,)] = self.rows("PRAGMA user_version")  # another command may have been first
            for statements in schema.MIGRATIONS[version:]:
                for statement in statements:
                    self.rows(statement)
            self.rows(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            self.rows(f"PRAGMA user_version = {len(schema.MIGRATIONS)}")
            self.set_state("site", site)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise StoreError(f"The store {self.path} cannot be used: {error}.") from None


def _inspect(path: Path, site: str, thorough: bool) -> int:
    """The schema's version, found without writing a byte; 0 for a database that is yet to be made."""

    def refuse(cause: str) -> InputError:
        return InputError(Problem(str(path), cause))

    if not path.parent.is_dir():
        raise refuse(f"cannot be created: the folder {path.parent} does not exist. See `path` under [store].")
    if not path.exists():
        return 0
    if not path.is_file():
        raise refuse("is not a file. See `path` under [store].")
    # Even a read-only connection would leave a write-ahead log behind, unless told that there is none.
    path = path.resolve()
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as reader:
            version, owner, tables = reader.execute(
                "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
            ).fetchone()
            if (version, owner, tables) == (0, 0, 0):
                return 0
            if version > len(schema.MIGRATIONS):
                known = len(schema.MIGRATIONS)
                raise refuse(f"is from a newer nonfirm (schema {version}; this one knows {known}). {UNTOUCHED}")
            if owner != schema.APPLICATION_ID or version < 1:
                raise refuse(f"is another program's database. {UNTOUCHED}")
            if thorough and reader.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it fails SQLite's integrity check")
            if not _tables_of(version) <= {name for (name,) in reader.execute("SELECT name FROM sqlite_master")}:
                raise sqlite3.DatabaseError("a table is missing")
            sites = reader.execute("SELECT value FROM state WHERE name = 'site'").fetchall()
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CANTOPEN", "SQLITE_IOERR", "SQLITE_READONLY")):
            raise StoreError(f"The store {path} cannot be opened: {error}.") from None
        raise damaged(path, error) from None
    if sites and sites != [(site,)]:
        raise refuse(f"belongs to the site {sites[0][0]!r}. Give each site its own `path` under [store].")
    return version


def _tables_of(version: int) -> set[str]:
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(";".join(statement for step in schema.MIGRATIONS[:version] for statement in step))
        return {name for (name,) in model.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def damaged(path: Path, cause: object) -> InputError:
    return InputError(Problem(str(path), f"is damaged ({cause}). {UNTOUCHED} {START_AFRESH}"))


@contextmanager
def sole_daemon(path: Path) -> Iterator[None]:
    """Hold the store's lock. The system lifts it when the process ends, however it ends."""
    if not path.parent.is_dir():
        yield  # opening the database says what is wrong
        return
    try:
        lock = _take_lock(path, wait_seconds=1)  # `nonfirm status` may be holding it for an instant
    except sqlite3.Error as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise NonfirmError(f"Another daemon is already running on the store {path}.") from None
        raise StoreError(f"The store {path} cannot be locked: {error}.") from None
    with closing(lock):
        yield


def daemon_is_running(path: Path) -> bool:
    try:
        if _lock_file(path).exists():
            _take_lock(path, wait_seconds=0.05).close()
    except sqlite3.Error as error:
        return error.sqlite_errorname == "SQLITE_BUSY"
    return False


def _take_lock(path: Path, wait_seconds: float) -> sqlite3.Connection:
    """An empty database beside the store: SQLite's locks work on every platform."""
    lock = sqlite3.connect(_lock_file(path), wait_seconds, isolation_level=None, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        lock.close()
        raise
    return lock


def _lock_file(path: Path) -> Path:
    return Path(f"{path.resolve()}.lock")
