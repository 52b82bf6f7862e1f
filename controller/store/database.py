"""Opens the store's file: its lock, its schema version, and what is done when it is damaged."""

import contextlib
import fcntl
import logging
import sqlite3
from pathlib import Path
from typing import IO

from drivers.errors import InputError

log = logging.getLogger(__name__)

FILE_NAME = "hearthflex.sqlite"
# Entry n takes a file from version n to n + 1. A released entry never changes.
MIGRATIONS = (
    """
    CREATE TABLE memory (key TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE calls (id TEXT PRIMARY KEY, received_at REAL NOT NULL, json TEXT NOT NULL);
    CREATE INDEX calls_by_time ON calls (received_at);
    CREATE TABLE prices (
        start REAL PRIMARY KEY, end REAL NOT NULL, import_per_kwh REAL NOT NULL, export_per_kwh REAL NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE weather (
        time REAL PRIMARY KEY, temperature_c REAL NOT NULL, ghi_w_m2 REAL NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE readings (time INTEGER PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE plans (time INTEGER PRIMARY KEY, json TEXT NOT NULL);
    """,
)
SCHEMA_VERSION = len(MIGRATIONS)
TABLES = ("memory", "calls", "prices", "weather", "readings", "plans")


def lock_folder(folder: Path) -> IO[bytes] | None:
    """Two daemons on one home would fight over its devices. The lock ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "lock").open("ab")
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"site.state_dir: {folder} cannot be used: {error.strerror}") from error
    except OSError:  # a full or read-only disk: the home is still controlled
        return None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(f"site.state_dir: another hearthflex is running on {folder}") from None
    return file


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def open_database(path: Path) -> sqlite3.Connection:
    """A damaged file is kept under another name, and what can still be read of it is carried over."""
    try:
        return _open(path)
    except sqlite3.DatabaseError as error:
        if not is_damage(error):
            raise
        return rebuild(path, error)


def rebuild(path: Path, cause: Exception) -> sqlite3.Connection:
    names = (path.with_name(f"{path.name}.damaged{number or ''}") for number in range(10_000))
    aside = next(name for name in names if not name.exists())
    for suffix in ("", "-wal", "-shm"):
        with contextlib.suppress(FileNotFoundError):
            path.with_name(path.name + suffix).rename(aside.with_name(aside.name + suffix))
    connection = _open(path)
    saved = _salvage(aside, connection)
    log.error(
        "%s is damaged (%s): kept as %s, and %d rows were saved from it", path, cause, aside.name, saved
    )
    return connection


def _open(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, check_same_thread=False)
    try:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise InputError(
                f"{path}: written by a newer Hearthflex (format {version}; this one reads {SCHEMA_VERSION})"
            )
        connection.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA cache_size=-512")
        if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            error = sqlite3.DatabaseError(" ".join(verdict.split()))
            error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
            raise error
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version={number}; COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def _salvage(path: Path, into: sqlite3.Connection) -> int:
    """Reads each table from both ends, up to the damage."""
    with contextlib.closing(sqlite3.connect(path)) as damaged, into:
        for table in TABLES:
            key = "1" if table in ("prices", "weather") else "rowid"
            for order in ("ASC", "DESC"):
                with contextlib.suppress(sqlite3.Error, UnicodeDecodeError):
                    for row in damaged.execute(f"SELECT * FROM {table} ORDER BY {key} {order}"):
                        into.execute(
                            f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(row))})", row
                        )
    return into.total_changes
