"""One SQLite file of the store: its schema version, and what is done when it is damaged or cannot grow."""

import contextlib
import fcntl
import logging
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, TypeVar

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
MOST_KEPT_ASIDE = 5  # a dying card must not be filled with its own wrecks

LOCK_NAME = "lock"
Row = TypeVar("Row")
Statement = tuple[str, Sequence[Sequence[object]]]


def lock_folder(folder: Path) -> IO[bytes] | None:
    """Two daemons on one home would fight over its devices. The lock ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / LOCK_NAME).open("ab")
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


class Database:
    """A disk that fails raises nothing here: `fault` says so, and the next write tries again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self.fault = ""
        try:
            self._connection = _open_or_rebuild(path)
        except (sqlite3.Error, OSError) as error:
            self._fail(error)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def read(self, query: str, values: Sequence[object], build: Callable[..., Row]) -> Iterator[Row]:
        try:
            for row in self._connection.execute(query, values) if self._connection else ():
                try:
                    yield build(*row)
                except (ValueError, TypeError, KeyError, AttributeError):
                    log.warning("%s: a damaged row was passed over", self._path)
        except sqlite3.Error as error:
            self._fail(error)

    def write(self, statements: Sequence[Statement]) -> bool:
        """All in one transaction. True when it is on the disk."""
        try:
            try:
                self._execute(statements)
            except sqlite3.DatabaseError as error:
                if not _is_damage(error):
                    raise
                self.close()
                self._connection = _rebuild(self._path, error)
                self._execute(statements)
        except (sqlite3.Error, OSError) as error:
            self._fail(error)
            return False
        if self.fault:
            log.info("%s can be written again", self._path)
        self.fault = ""
        return True

    def _execute(self, statements: Iterable[Statement]) -> None:
        self._connection = self._connection or _open_or_rebuild(self._path)
        with self._connection as connection:
            for statement, rows in statements:
                connection.executemany(statement, rows)

    def _fail(self, error: Exception) -> None:
        if str(error) != self.fault:
            log.error("%s: %s; control goes on", self._path, error)
        self.fault = str(error)


def _is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _open_or_rebuild(path: Path) -> sqlite3.Connection:
    try:
        return _open(path)
    except sqlite3.DatabaseError as error:
        if _is_damage(error):
            return _rebuild(path, error)
        return _open(path, "EXCLUSIVE")  # needs no index file, so a full disk can still be read


def _rebuild(path: Path, cause: Exception) -> sqlite3.Connection:
    """The damaged file is kept under another name, and what can still be read of it is carried over."""
    names = [path.with_name(f"{path.name}.damaged{number or ''}") for number in range(MOST_KEPT_ASIDE)]
    aside = next((name for name in names if not name.exists()), names[-1])
    for suffix in ("", "-wal", "-shm"):
        aside.with_name(aside.name + suffix).unlink(missing_ok=True)
        with contextlib.suppress(FileNotFoundError):
            path.with_name(path.name + suffix).rename(aside.with_name(aside.name + suffix))
    connection = _open(path)
    saved = _salvage(aside, connection)
    log.error(
        "%s is damaged (%s): kept as %s, and %d rows were saved from it", path, cause, aside.name, saved
    )
    return connection


def _open(path: Path, locking: str = "NORMAL") -> sqlite3.Connection:
    connection = sqlite3.connect(path, check_same_thread=False)
    connection.text_factory = _text
    try:
        connection.execute(f"PRAGMA locking_mode={locking}")
        version = _checked_version(connection)
        if version > SCHEMA_VERSION:
            raise InputError(
                f"{path}: written by a newer Hearthflex (format {version}; this one reads {SCHEMA_VERSION})"
            )
        connection.executescript(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=4194304"
        )
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version={number}; COMMIT")
    except BaseException:
        connection.close()
        raise
    return connection


def _checked_version(connection: sqlite3.Connection) -> int:
    try:
        connection.execute("PRAGMA cache_size=-512")
        verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    except UnicodeDecodeError:  # SQLite's message quotes the damaged schema
        verdict, version, tables = "its schema is unreadable", 0, set()
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
            raise
        verdict, version, tables = str(error), 0, set()
    if verdict == "ok" and not (0 <= version < 1000 and (tables >= {*TABLES}) == (version > 0)):
        verdict = "ok" if SCHEMA_VERSION < version < 1000 else "its header does not fit its tables"
    if verdict != "ok":
        damage = sqlite3.DatabaseError(" ".join(verdict.split())[:200])
        damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise damage
    return version


def _text(raw: bytes) -> str:
    """A damaged row must not hide the rows after it."""
    return raw.decode(errors="replace")


def _salvage(path: Path, into: sqlite3.Connection) -> int:
    """Reads each table from both ends, up to the damage."""
    with contextlib.closing(sqlite3.connect(path)) as damaged, into:
        damaged.text_factory = _text
        for table in TABLES:
            key = "1" if table in ("prices", "weather") else "rowid"
            for order in ("ASC", "DESC"):
                with contextlib.suppress(sqlite3.Error, UnicodeDecodeError):
                    for row in damaged.execute(f"SELECT * FROM {table} ORDER BY {key} {order}"):
                        into.execute(
                            f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(row))})", row
                        )
    return into.total_changes
