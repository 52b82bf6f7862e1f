"""What the gateway keeps. Writes wait in memory and go out in one transaction, to spare an SD card.

A disk that fails never stops control: `commit` says so, and the next one tries again.
"""

import json
import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any, TypeVar

from controller.memory import Memory
from controller.response.record import CallRecord
from controller.sample import Sample
from controller.store.database import FILE_NAME, is_damage, lock_folder, open_database, rebuild
from drivers.series import DAY, HOUR, PriceSlot, WeatherPoint
from drivers.vocabulary import Command, Reading

log = logging.getLogger(__name__)

ALL_PLANS_S = DAY
HOURLY_PLANS_S = 7 * DAY
ALL_READINGS_S = 35 * DAY
HISTORY_S = 400 * DAY
MOST_CALLS = 20_000
MOST_WAITING = 2000

Row = TypeVar("Row")
Statement = tuple[str, Sequence[Sequence[object]]]


class Store:
    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._lock = lock_folder(folder)
        self._connection: sqlite3.Connection | None = None
        self._waiting: deque[Statement] = deque(maxlen=MOST_WAITING)
        self._calls: dict[str, CallRecord] = {}
        self.fault = ""
        """Why the last write failed; empty while the store works."""
        try:
            self._connection = open_database(self._path)
        except (sqlite3.Error, OSError) as error:
            self._fail(error)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        for resource in (self._connection, self._lock):
            if resource:
                resource.close()
        self._connection = self._lock = None

    def memory(self) -> Memory:
        found = self._read("SELECT json FROM memory WHERE key = 'controller'", (), Memory.model_validate_json)
        return next(found, None) or Memory()

    def calls(self, since: float, most: int) -> list[CallRecord]:
        """Oldest first."""
        query = "SELECT json FROM calls WHERE received_at >= ? ORDER BY received_at DESC LIMIT ?"
        return list(self._read(query, (since, most), CallRecord.model_validate_json))[::-1]

    def call(self, call_id: str) -> CallRecord | None:
        return next(
            self._read("SELECT json FROM calls WHERE id = ?", (call_id,), CallRecord.model_validate_json),
            None,
        )

    def prices(self, since: float) -> list[PriceSlot]:
        return list(self._read("SELECT * FROM prices WHERE end > ?", (since,), PriceSlot))

    def weather(self, since: float) -> list[WeatherPoint]:
        return list(self._read("SELECT * FROM weather WHERE time > ?", (since,), WeatherPoint))

    def samples(self, since: float, until: float) -> Iterator[Sample]:
        query = "SELECT time, json FROM readings WHERE time > ? AND time <= ? ORDER BY time"
        return self._read(query, (since, until), _sample)

    def add_calls(self, records: Sequence[CallRecord]) -> None:
        self._calls |= {record.call.id: record for record in records}

    def add_prices(self, slots: Sequence[PriceSlot]) -> None:
        """`slots` are ascending, and replace every stored one that begins in their span."""
        if slots:
            self._waiting.append(
                ("DELETE FROM prices WHERE start >= ? AND start < ?", [(slots[0].start, slots[-1].end)])
            )
            self._waiting.append(
                ("REPLACE INTO prices VALUES (?, ?, ?, ?)", [astuple(slot) for slot in slots])
            )

    def add_weather(self, points: Sequence[WeatherPoint]) -> None:
        if times := [point.time for point in points]:
            self._waiting.append(
                ("DELETE FROM weather WHERE time BETWEEN ? AND ?", [(min(times), max(times))])
            )
            self._waiting.append(
                ("REPLACE INTO weather VALUES (?, ?, ?)", [astuple(point) for point in points])
            )

    def add_sample(self, sample: Sample) -> None:
        self._waiting.append(
            ("REPLACE INTO readings VALUES (?, ?)", [(int(sample.time), _sample_json(sample))])
        )

    def add_plan(self, time: float, plan_json: str) -> None:
        self._waiting.append(("REPLACE INTO plans VALUES (?, ?)", [(int(time), plan_json)]))

    def thin(self, now: float) -> None:
        """Old readings and plans are kept on the hour only, and in the end not at all."""
        on_the_hour = f"time % {HOUR:.0f} < 60"
        for statement, age_s in (
            (f"DELETE FROM plans WHERE time < ? AND NOT {on_the_hour}", ALL_PLANS_S),
            ("DELETE FROM plans WHERE time < ?", HOURLY_PLANS_S),
            (f"DELETE FROM readings WHERE time < ? AND NOT {on_the_hour}", ALL_READINGS_S),
            ("DELETE FROM readings WHERE time < ?", HISTORY_S),
            ("DELETE FROM prices WHERE start < ?", HISTORY_S),
            ("DELETE FROM weather WHERE time < ?", ALL_READINGS_S),
            ("DELETE FROM calls WHERE received_at < ?", HISTORY_S),
        ):
            self._waiting.append((statement, [(now - age_s,)]))
        newest = "SELECT id FROM calls ORDER BY received_at DESC LIMIT ?"
        self._waiting.append((f"DELETE FROM calls WHERE id NOT IN ({newest})", [(MOST_CALLS,)]))

    def commit(self, memory: Memory) -> bool:
        """True when everything is on the disk."""
        try:
            try:
                self._write(memory)
            except sqlite3.DatabaseError as error:
                if not is_damage(error):
                    raise
                if self._connection:
                    self._connection.close()
                self._connection = None
                self._connection = rebuild(self._path, error)
                self._write(memory)
        except (sqlite3.Error, OSError) as error:
            self._fail(error)
            while len(self._calls) > MOST_WAITING:
                del self._calls[next(iter(self._calls))]
            return False
        if self.fault:
            log.info("%s can be written again", self._path)
        self.fault = ""
        self._waiting.clear()
        self._calls.clear()
        return True

    def _write(self, memory: Memory) -> None:
        self._connection = self._connection or open_database(self._path)
        with self._connection as connection:
            connection.execute(
                "REPLACE INTO memory VALUES ('controller', ?)", (memory.model_dump_json(by_alias=True),)
            )
            calls = [(id_, each.received_at, each.model_dump_json()) for id_, each in self._calls.items()]
            connection.executemany("REPLACE INTO calls VALUES (?, ?, ?)", calls)
            for statement, rows in self._waiting:
                connection.executemany(statement, rows)

    def _read(self, query: str, values: Sequence[object], build: Callable[..., Row]) -> Iterator[Row]:
        try:
            for row in self._connection.execute(query, values) if self._connection else ():
                try:
                    yield build(*row)
                except (ValueError, TypeError, KeyError):
                    log.warning("%s: a damaged row was passed over", self._path)
        except sqlite3.Error as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if str(error) != self.fault:
            log.error("%s: %s; control goes on, and new calls are declined", self._path, error)
        self.fault = str(error)


def _sample_json(sample: Sample) -> str:
    def short(values: dict[str, Any]) -> dict[str, Any]:
        return {key: round(value, 4) if isinstance(value, float) else value for key, value in values.items()}

    fields = short({key: getattr(sample, key) for key in ("room_c", "outdoor_c", "ghi_w_m2", "load_kw")})
    fields["readings"] = {name: short(reading.to_json()) for name, reading in sample.readings.items()}
    fields["commands"] = {name: command and command.to_json() for name, command in sample.commands.items()}
    return json.dumps(fields, separators=(",", ":"))


def _sample(time: int, text: str) -> Sample:
    fields = json.loads(text)
    readings = {name: Reading(**values) for name, values in fields.pop("readings").items()}
    commands = {name: values and Command(**values) for name, values in fields.pop("commands").items()}
    return Sample(float(time), readings, commands, **fields)
