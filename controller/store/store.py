"""What the gateway keeps. Writes wait in memory and go out in one transaction, to spare an SD card.

A disk that fails never stops control: `commit` says so, and the next one tries again. Promises and what has
been learned are also in a small second file, which is seldom written and stands in when the first is damaged.
"""

import contextlib
import json
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

from controller.memory import Memory
from controller.response.ledger import KEPT_S, MOST_RECORDS
from controller.response.record import CallRecord
from controller.sample import SAMPLE_S, Sample
from controller.store.database import FILE_NAME, Database, Statement, lock_folder
from drivers.series import DAY, HOUR, PriceSlot, WeatherPoint
from drivers.vocabulary import Command, Reading

SPARE_FILE_NAME = "spare.sqlite"
ALL_PLANS_S = DAY
HOURLY_PLANS_S = 7 * DAY
ALL_READINGS_S = 35 * DAY
HISTORY_S = 400 * DAY
MOST_CALLS = 20_000
MOST_SERIES_ROWS = 150_000  # 400 days of five-minute prices, and some to come
MOST_WAITING = 2000
MOST_WAITING_ROWS = 50_000


class Store:
    def __init__(self, folder: Path) -> None:
        with contextlib.ExitStack() as stack:
            if lock := lock_folder(folder):
                stack.enter_context(lock)
            self._main = stack.enter_context(contextlib.closing(Database(folder / FILE_NAME)))
            self._spare = stack.enter_context(contextlib.closing(Database(folder / SPARE_FILE_NAME)))
            self._opened = stack.pop_all()
        self._waiting: deque[Statement] = deque(maxlen=MOST_WAITING)
        self._calls: dict[str, CallRecord] = {}
        self._spared: dict[str, object] = {}
        self._spared_memory: object = None
        self._series_rows = 0

    @property
    def fault(self) -> str:
        """Why the last write failed; empty while the store works."""
        return self._main.fault

    def close(self) -> None:
        self._opened.close()

    def memory(self) -> Memory:
        query = "SELECT json FROM memory WHERE key = 'controller'"
        found = (
            each
            for file in (self._main, self._spare)
            for each in list(file.read(query, (), Memory.model_validate_json))
        )
        return next(found, None) or Memory()

    def calls(self, since: float, most: int) -> list[CallRecord]:
        """Oldest first."""
        query = "SELECT json FROM calls WHERE received_at >= ? ORDER BY received_at DESC LIMIT ?"
        found: dict[str, CallRecord] = {}
        for file in (self._main, self._spare):
            for record in list(file.read(query, (since, most), CallRecord.model_validate_json))[::-1]:
                if record.call.id not in found or _stage(record) > _stage(found[record.call.id]):
                    found[record.call.id] = record
        return sorted(found.values(), key=lambda record: record.received_at)[-most:]

    def call(self, call_id: str) -> CallRecord | None:
        query = "SELECT json FROM calls WHERE id = ?"
        for file in (self._main, self._spare):
            if found := list(file.read(query, (call_id,), CallRecord.model_validate_json)):
                return found[0]
        return None

    def prices(self, since: float) -> list[PriceSlot]:
        return list(self._main.read("SELECT * FROM prices WHERE end > ?", (since,), _price))

    def weather(self, since: float) -> list[WeatherPoint]:
        return list(self._main.read("SELECT * FROM weather WHERE time > ?", (since,), _weather))

    def samples(self, since: float, until: float) -> Iterator[Sample]:
        query = "SELECT time, json FROM readings WHERE time > ? AND time <= ? ORDER BY time"
        return self._main.read(query, (since, until), _sample)

    def add_calls(self, records: Sequence[CallRecord]) -> None:
        self._calls |= {record.call.id: record for record in records}

    def add_prices(self, slots: Sequence[PriceSlot]) -> None:
        """`slots` are ascending, and replace every stored one that begins in their span."""
        if slots:
            self._waiting.append(
                ("DELETE FROM prices WHERE start >= ? AND start < ?", [(slots[0].start, slots[-1].end)])
            )
            self._add_series("REPLACE INTO prices VALUES (?, ?, ?, ?)", [astuple(slot) for slot in slots])

    def add_weather(self, points: Sequence[WeatherPoint]) -> None:
        if times := [point.time for point in points]:
            self._waiting.append(
                ("DELETE FROM weather WHERE time BETWEEN ? AND ?", [(min(times), max(times))])
            )
            self._add_series("REPLACE INTO weather VALUES (?, ?, ?)", [astuple(point) for point in points])

    def _add_series(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        """Their sender chooses how many there are, and must not be able to fill the disk."""
        self._waiting.append((statement, rows))
        self._series_rows += len(rows)
        if self._series_rows > MOST_SERIES_ROWS / 10:
            self._series_rows = 0
            for table, key in (("prices", "start"), ("weather", "time")):
                last = f"SELECT {key} FROM {table} ORDER BY {key} LIMIT 1 OFFSET ?"
                self._waiting.append((f"DELETE FROM {table} WHERE {key} >= ({last})", [(MOST_SERIES_ROWS,)]))

    def add_sample(self, sample: Sample) -> None:
        self._waiting.append(
            ("REPLACE INTO readings VALUES (?, ?)", [(int(sample.time), _sample_json(sample))])
        )

    def add_plan(self, time: float, plan_json: str) -> None:
        """The last one of each five minutes stays."""
        row = ("REPLACE INTO plans VALUES (?, ?)", [(int(time // SAMPLE_S * SAMPLE_S), plan_json)])
        if self._waiting and self._waiting[-1][0] == row[0] and self._waiting[-1][1][0][0] == row[1][0][0]:
            self._waiting.pop()
        self._waiting.append(row)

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
        ):
            self._waiting.append((statement, [(now - age_s,)]))
        self._waiting.append(_forget_calls(now - HISTORY_S, MOST_CALLS))

    def commit(self, memory: Memory) -> bool:
        """True when everything is on the disk."""
        kept: list[Statement] = [
            ("REPLACE INTO memory VALUES ('controller', ?)", [(memory.model_dump_json(by_alias=True),)]),
            (
                "REPLACE INTO calls VALUES (?, ?, ?)",
                [(id_, each.received_at, each.model_dump_json()) for id_, each in self._calls.items()],
            ),
        ]
        if not self._main.write([*kept, *self._waiting]):
            self._shed()
            return False
        stages = {id_: _stage(each) for id_, each in self._calls.items()}
        lasting = memory.time // DAY, memory.wishes, memory.operator_limit, memory.month_peak.power_kw
        if lasting != self._spared_memory or not stages.items() <= self._spared.items():
            # By the newest call, so that a wrong clock alone forgets none.
            newest = max((each.received_at for each in self._calls.values()), default=0.0)
            if self._spare.write([*kept, _forget_calls(newest - 2 * KEPT_S, MOST_RECORDS)]):
                self._spared_memory = lasting
                self._spared = dict([*(self._spared | stages).items()][-MOST_RECORDS:])
        self._waiting.clear()
        self._calls.clear()
        return True

    def _shed(self) -> None:
        """While the disk fails, the oldest of what waits gives way."""
        while len(self._calls) > MOST_WAITING:
            del self._calls[next(iter(self._calls))]
        rows = sum(len(each) for _, each in self._waiting)
        while rows > MOST_WAITING_ROWS:
            rows -= len(self._waiting.popleft()[1])


def _stage(record: CallRecord) -> tuple[bool, ...]:
    """How far a call has come, apart from its metering."""
    return record.cancelled_at is not None, record.report is not None, record.report_sent


def _forget_calls(before: float, most: int) -> Statement:
    newest = "SELECT id FROM calls ORDER BY received_at DESC LIMIT ?"
    return f"DELETE FROM calls WHERE received_at < ? OR id NOT IN ({newest})", [(before, most)]


def _numbers(*values: float) -> tuple[float, ...]:
    if not all(math.isfinite(value) and abs(value) < 1e10 for value in values):
        raise ValueError("not a number that was stored")
    return values


def _price(*row: float) -> PriceSlot:
    return PriceSlot(*_numbers(*row))


def _weather(*row: float) -> WeatherPoint:
    return WeatherPoint(*_numbers(*row))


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
