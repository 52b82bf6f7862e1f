"""EnergyPlus weather files. Each row's time, in standard time, ends the period of its radiation."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.rows import split_rows
from drivers.files.table import Table
from drivers.series import HOUR, Array

_FIELDS = {
    "year": 0,
    "month": 1,
    "day": 2,
    "hour": 3,
    "dry bulb": 6,
    "extraterrestrial": 10,
    "global": 13,
    "direct": 14,
    "diffuse": 15,
}
_LEAP_YEAR = 2000
_MISSING_C = 99.9
_MISSING_W_M2 = 9999


@dataclass(frozen=True, slots=True)
class Epw:
    latitude: float
    longitude: float
    offset_s: float
    year: int
    step_s: float
    wall: Array
    """The end of each row's period, as if the year were 2000."""
    temperature_c: Array
    extraterrestrial_w_m2: Array
    global_w_m2: Array
    direct_w_m2: Array
    diffuse_w_m2: Array


def recognises(text: str) -> bool:
    return (
        re.match(r'(?i)\s*(sep=.\s+)?"?LOCATION"?\s*[,;\t]', text) is not None
        and "DATA PERIODS" in text[:20_000].upper()
    )


def parse(text: str, origin: str) -> Epw:
    rows, _ = split_rows(text, origin)
    line, location = rows[0]
    try:
        # Counted from the end, since a place's name may hold a comma.
        latitude, longitude, offset_h, _ = (float(cell.replace(",", ".")) for cell in _trimmed(location)[-4:])
        if not (abs(latitude) <= 90 and abs(longitude) <= 180 and abs(offset_h) <= 14):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{origin}, line {line}: LOCATION must end in latitude, longitude, time zone and height"
        ) from None
    body = [(line, cells + [""] * 16) for line, cells in rows if cells[0][:1].isdigit()]
    if not body:
        raise InputError(f"{origin}: has no rows of data")
    picked = [(line, [cells[index] for index in _FIELDS.values()]) for line, cells in body]
    table = Table(origin, list(_FIELDS), picked, [], Hints(decimal="point"))
    wall = np.empty(len(table))
    for row, (month, day, hour) in enumerate(zip(*map(table.numbers, ("month", "day", "hour")), strict=True)):
        try:
            wall[row] = datetime(_LEAP_YEAR, int(month), int(day), int(hour) - 1, tzinfo=UTC).timestamp()
        except (ValueError, OverflowError):
            raise InputError(
                f"{table.where(row)}: month {month:g}, day {day:g}, hour {hour:g} is no time"
            ) from None
    order = np.argsort(wall, kind="stable")
    hours, first, counts = np.unique(wall[order], return_index=True, return_counts=True)
    per_hour = int(np.median(counts))
    if (counts > per_hour).any():
        raise InputError(
            f"{table.where(int(order[first[np.argmax(counts)] + 1]))}: repeats an hour of the year"
        )
    within = np.arange(len(order)) - np.repeat(first, counts) + 1

    def field(name: str, missing: float) -> Array:
        values = table.numbers(name)[order]
        return np.where(values == missing, np.nan, values)

    year = table.numbers("year")[0]
    return Epw(
        latitude,
        longitude,
        offset_h * HOUR,
        int(year) if math.isfinite(year) and 1971 <= year <= 2100 else 2001,
        HOUR / per_hour,
        np.repeat(hours, counts) + within * HOUR / per_hour,
        field("dry bulb", _MISSING_C),
        *(field(name, _MISSING_W_M2) for name in ("extraterrestrial", "global", "direct", "diffuse")),
    )


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells
