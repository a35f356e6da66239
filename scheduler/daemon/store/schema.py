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
    # Only additions, so that a daemon of schema 1 keeps running when a newer command opens its store.
    (
        "ALTER TABLE overrides ADD COLUMN import_limit_mw REAL",
        "ALTER TABLE overrides ADD COLUMN scope TEXT NOT NULL DEFAULT 'der'",
        "CREATE INDEX renewals ON revisions (revision) WHERE reason = 'lease renewed'",
        """CREATE TABLE requests (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            kind TEXT NOT NULL,
            value TEXT NOT NULL,
            reason TEXT NOT NULL,
            created TEXT NOT NULL,
            user TEXT NOT NULL,
            configured TEXT NOT NULL
        )""",
        """CREATE TABLE live_records (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            time TEXT NOT NULL,
            last TEXT NOT NULL,
            mode TEXT NOT NULL,
            kind TEXT NOT NULL,
            ders TEXT NOT NULL,
            cause TEXT NOT NULL,
            readings BLOB NOT NULL
        )""",
        """CREATE TABLE spans (
            start TEXT NOT NULL,
            der TEXT NOT NULL,
            direction TEXT NOT NULL,
            why TEXT NOT NULL,
            until TEXT NOT NULL,
            lowest_mw REAL,
            highest_mw REAL,
            reported_hours REAL NOT NULL,
            available_mwh REAL NOT NULL,
            curtailed_mwh REAL NOT NULL,
            curtailed_hours REAL NOT NULL,
            limited_hours REAL NOT NULL,
            weighted_hours REAL NOT NULL,
            unsupplied_hours REAL NOT NULL,
            carried_mwh REAL NOT NULL,
            PRIMARY KEY (start, der, direction, why)
        ) WITHOUT ROWID""",
        "CREATE TABLE contracts (der TEXT PRIMARY KEY, terms TEXT NOT NULL) WITHOUT ROWID",
    ),
)
"""The statements that lead from each version to the next. Append to them; never edit a released one."""
