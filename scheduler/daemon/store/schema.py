"""The tables. Times are UTC text, as everywhere on output."""

APPLICATION_ID = 0x6E6F6E66
"""`nonf`, in the file's header."""

MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        """CREATE TABLE runs (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            started TEXT NOT NULL,
            seconds REAL NOT NULL,
            reasons TEXT NOT NULL,
            outcome TEXT NOT NULL,
            plan TEXT,
            notes TEXT NOT NULL
        )""",
        "CREATE TABLE documents (digest BLOB PRIMARY KEY, body BLOB NOT NULL)",
        """CREATE TABLE run_documents (
            run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
            name TEXT NOT NULL,
            digest BLOB NOT NULL REFERENCES documents,
            PRIMARY KEY (run, name)
        ) WITHOUT ROWID""",
        "CREATE INDEX run_documents_by_digest ON run_documents (digest)",
        """CREATE TABLE revisions (
            revision INTEGER PRIMARY KEY,
            issued TEXT NOT NULL,
            plan TEXT NOT NULL,
            degraded INTEGER NOT NULL,
            reason TEXT NOT NULL,
            adopted INTEGER NOT NULL,
            ders TEXT NOT NULL,
            limits BLOB NOT NULL
        )""",
        """CREATE TABLE confirmations (
            der TEXT NOT NULL,
            revision INTEGER NOT NULL,
            time TEXT NOT NULL,
            how TEXT NOT NULL
        )""",
        "CREATE INDEX confirmations_by_revision ON confirmations (revision)",
        """CREATE TABLE overrides (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            der TEXT NOT NULL,
            limit_mw REAL,
            until TEXT NOT NULL,
            reason TEXT NOT NULL,
            created TEXT NOT NULL,
            user TEXT NOT NULL
        )""",
        """CREATE TABLE tallies (
            year INTEGER NOT NULL,
            der TEXT NOT NULL,
            curtailed_hours REAL NOT NULL,
            curtailed_mwh REAL NOT NULL,
            exceedances INTEGER NOT NULL,
            PRIMARY KEY (year, der)
        ) WITHOUT ROWID""",
        "CREATE TABLE state (name TEXT PRIMARY KEY, value BLOB NOT NULL)",
    ),
)
"""The statements that lead from each version to the next. Append to them; never edit a released one."""
