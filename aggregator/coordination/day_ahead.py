"""From a user's files to one day's schedules, and those to a CSV file."""

import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np

from aggregator.coordination.homes_file import Day, read_homes
from aggregator.coordination.model import Schedules, Score, Supply, baseline_schedules, score
from aggregator.coordination.sweep import Coordination, coordinate, respond_alone
from drivers.errors import InputError
from drivers.files.table import Table
from drivers.series import HOUR, MINUTE, Array, SpotSlot, iso


@dataclass(frozen=True, slots=True)
class Conditions:
    """One value for each step between the `edges`. `other_kw` is the average home's unscheduled demand."""

    edges: Array
    zone: tzinfo
    outdoor_c: Array
    price_per_kwh: Array
    other_kw: Array


@dataclass(frozen=True, slots=True)
class DayAhead:
    ids: list[str]
    result: Coordination
    scores: dict[str, Score]

    @property
    def outside_band(self) -> list[str]:
        return [self.ids[row] for row in np.flatnonzero(self.scores["coordinated"].broken.any(axis=1))]


def day_edges(start: float, zone: tzinfo, step_s: float) -> Array:
    """Until the same time tomorrow on the wall clock, which is 23 or 25 hours when the clocks change."""
    end = (datetime.fromtimestamp(start, zone) + timedelta(days=1)).timestamp()
    return start + np.arange(np.ceil((end - start) / step_s) + 1, dtype=np.float64) * step_s


def mean_prices(slots: Sequence[SpotSlot], edges: Array, origin: Path) -> Array:
    """Each slot counts for its own length. A day that is not wholly priced is refused."""
    paid, priced_s = np.zeros((2, len(edges) - 1))
    for slot in slots:
        if slot.end > edges[0] and slot.start < edges[-1]:
            overlap_s = np.diff(edges.clip(slot.start, slot.end))
            paid, priced_s = paid + slot.price_per_kwh * overlap_s, priced_s + overlap_s
    if (unpriced := priced_s < np.diff(edges) - 1).any():
        held = f"; it runs from {iso(slots[0].start)} to {iso(slots[-1].end)}" if slots else ""
        raise InputError(f"{origin}: has no price for {iso(edges[unpriced.argmax()])}{held}. See --start")
    return np.asarray(paid / priced_s)


def plan_day(table: Table, conditions: Conditions, slope: float) -> DayAhead:
    """`slope` is what a kWh costs more for each kW that the average home draws."""
    step_h = float(conditions.edges[1] - conditions.edges[0]) / HOUR
    ends = [datetime.fromtimestamp(end, conditions.zone) for end in conditions.edges[1:]]
    end_minutes = np.array([end.hour * HOUR / MINUTE + end.minute for end in ends])
    ids, homes = read_homes(table, Day(step_h, end_minutes, conditions.outdoor_c))
    supply = Supply(len(ids) * conditions.other_kw, slope / len(ids), conditions.price_per_kwh, step_h)
    baseline = baseline_schedules(homes)
    result = coordinate(homes, supply, baseline)
    cases = {
        "baseline": baseline,
        "uncoordinated": respond_alone(homes, supply, baseline),
        "coordinated": result.on,
    }
    return DayAhead(ids, result, {name: score(homes, supply, on) for name, on in cases.items()})


def write_schedules(path: Path, ids: Sequence[str], on: Schedules, conditions: Conditions) -> None:
    """A row for each home and a column for each step's start. A reader never sees half a file."""
    starts = [datetime.fromtimestamp(start, conditions.zone).isoformat() for start in conditions.edges[:-1]]
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a regular file")
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["id", *starts])
            writer.writerows([home, *row.tolist()] for home, row in zip(ids, on.view(np.int8), strict=True))
        draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
