"""The fleet's calls in SQLite. Changes gather in memory, and `commit` writes all of them or none."""

import dataclasses
import json
import sqlite3
from pathlib import Path
from typing import Any

import numpy as np

from aggregator.service.contract import Contract, Leg, Progress
from aggregator.service.requests import Order
from aggregator.service.status import CallStatus
from drivers.errors import InputError

SCHEMA_VERSION = 1
_OF_CALL = "call TEXT NOT NULL REFERENCES calls ON DELETE CASCADE"
_SCHEMA = f"""
BEGIN;
CREATE TABLE calls (
    id TEXT PRIMARY KEY, received REAL NOT NULL, request TEXT NOT NULL, strategy TEXT NOT NULL,
    release_s REAL NOT NULL, recovery_s REAL NOT NULL, progress TEXT NOT NULL, summary TEXT, settlement TEXT
);
CREATE TABLE legs ({_OF_CALL}, number INTEGER, leg TEXT NOT NULL, PRIMARY KEY (call, number)) WITHOUT ROWID;
CREATE TABLE plans (
    {_OF_CALL}, home TEXT, forecast TEXT, peak_kw REAL, PRIMARY KEY (call, home)
) WITHOUT ROWID;
CREATE TABLE readings (
    {_OF_CALL}, start REAL, home TEXT, power_kw REAL NOT NULL, PRIMARY KEY (call, start, home)
) WITHOUT ROWID;
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_LEG_FIELDS = [field.name for field in dataclasses.fields(Leg)]
_PROGRESS_FIELDS = [field.name for field in dataclasses.fields(Progress)]


class Store:
    def __init__(self, path: Path) -> None:
        self._calls: dict[str, Contract] = {}
        self._legs: dict[int, tuple[str, Leg]] = {}
        self._plans: dict[tuple[str, str], Contract] = {}
        self._readings: list[tuple[str, float, str, float]] = []
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, timeout=1)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{path}: the fleet's store cannot be opened: {error}") from error
        try:
            self._prepare()
        except sqlite3.Error as error:
            self._db.close()
            busy = getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY"
            cause = "another aggregator is using it" if busy else str(error)
            raise InputError(f"{path}: the fleet's store cannot be opened: {cause}") from error

    def _prepare(self) -> None:
        # The exclusive lock keeps a second service from calling the same homes.
        for pragma in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "foreign_keys = ON"):
            self._db.execute(f"PRAGMA {pragma}")
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version == 0:
            self._db.executescript(_SCHEMA)
        elif version != SCHEMA_VERSION:
            raise sqlite3.DatabaseError(
                f"its schema is version {version}; this release reads {SCHEMA_VERSION}"
            )

    def close(self) -> None:
        self._db.close()

    def note_call(self, contract: Contract) -> None:
        self._calls[contract.order.id] = contract

    def note_leg(self, contract: Contract, leg: Leg) -> None:
        self._legs[leg.number] = (contract.order.id, leg)

    def note_plan(self, contract: Contract, home: str) -> None:
        self._plans[contract.order.id, home] = contract

    def note_reading(self, contract: Contract, home: str, start: float, power_kw: float) -> None:
        self._readings.append((contract.order.id, start, home, power_kw))

    def commit(self) -> None:
        """After a failure the changes are still there for the next attempt."""
        if not (self._calls or self._legs or self._plans or self._readings):
            return
        with self._db as db:
            db.executemany(
                "INSERT INTO calls VALUES (?, ?, ?, ?, ?, ?, ?, NULL, NULL) "
                "ON CONFLICT DO UPDATE SET progress = excluded.progress",
                map(_call_row, self._calls.values()),
            )
            db.executemany(
                "REPLACE INTO legs VALUES (?, ?, ?)",
                (
                    (call, leg.number, _json({name: getattr(leg, name) for name in _LEG_FIELDS}))
                    for call, leg in self._legs.values()
                ),
            )
            db.executemany(
                "REPLACE INTO plans VALUES (?, ?, ?, ?)",
                (
                    (call, home, _json(contract.forecasts_kw[home]), contract.peaks_kw.get(home))
                    for (call, home), contract in self._plans.items()
                ),
            )
            db.executemany("REPLACE INTO readings VALUES (?, ?, ?, ?)", self._readings)
        self._calls, self._legs, self._plans, self._readings = {}, {}, {}, []

    def settle(self, statuses: list[CallStatus], forget_before: float) -> None:
        self.commit()
        with self._db as db:
            db.executemany(
                "UPDATE calls SET summary = ?, settlement = ? WHERE id = ?",
                [(s.model_dump_json(exclude={"accounts"}), s.model_dump_json(), s.id) for s in statuses],
            )
            db.execute("DELETE FROM calls WHERE summary IS NOT NULL AND received < ?", (forget_before,))

    def order(self, call: str) -> Order | None:
        row = self._db.execute("SELECT request FROM calls WHERE id = ?", (call,)).fetchone()
        return Order.model_validate_json(row[0]) if row else None

    def settled(self, detail: bool, *, call: str | None = None, most: int = 1) -> list[CallStatus]:
        """The newest first."""
        rows = self._db.execute(
            f"SELECT {'settlement' if detail else 'summary'} FROM calls "
            "WHERE summary IS NOT NULL AND id = coalesce(?, id) ORDER BY received DESC LIMIT ?",
            (call, most),
        )
        return [CallStatus.model_validate_json(text) for (text,) in rows]

    def open_contracts(self) -> list[Contract]:
        rows = self._db.execute(
            "SELECT request, strategy, received, release_s, recovery_s, progress FROM calls "
            "WHERE summary IS NULL ORDER BY received"
        ).fetchall()
        return [self._fill(_contract(*row)) for row in rows]

    def _fill(self, contract: Contract) -> Contract:
        call = (contract.order.id,)
        for (text,) in self._db.execute("SELECT leg FROM legs WHERE call = ? ORDER BY number", call):
            fields: dict[str, Any] = {
                name: np.array(value) if isinstance(value, list) else value
                for name, value in json.loads(text).items()
            }
            contract.legs.setdefault(fields["home"], []).append(Leg(**fields))
        plans = self._db.execute("SELECT home, forecast, peak_kw FROM plans WHERE call = ?", call)
        for home, forecast, peak_kw in plans:
            contract.forecasts_kw[home] = np.array(json.loads(forecast))
            if peak_kw is not None:
                contract.peaks_kw[home] = peak_kw
        for reading in self._db.execute("SELECT home, start, power_kw FROM readings WHERE call = ?", call):
            contract.meter(*reading)
        return contract


def _json(value: object) -> str:
    return json.dumps(value, default=np.ndarray.tolist, separators=(",", ":"))


def _call_row(contract: Contract) -> tuple[object, ...]:
    return (
        contract.order.id,
        contract.received,
        contract.order.model_dump_json(),
        contract.strategy,
        contract.release_s,
        contract.recovery_s,
        _json({name: getattr(contract.progress, name) for name in _PROGRESS_FIELDS}),
    )


def _contract(
    request: str, strategy: Any, received: float, release_s: float, recovery_s: float, progress: str
) -> Contract:
    order = Order.model_validate_json(request)
    return Contract(order, strategy, received, release_s, recovery_s, Progress(**json.loads(progress)))
