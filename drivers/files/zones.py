"""From a file's wall clock to UTC: which zone it keeps, and the hours that clock changes skip and double."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from drivers.files.hints import parse_zone
from drivers.files.table import Table
from drivers.files.units import mentions
from drivers.series import DAY, HOUR, Array

# Europe changes its clocks at one instant, so the hour that is skipped or doubled tells these apart.
_EUROPE = {
    "cet|cest|mez|mesz|(hour|time) ?dk": "Europe/Berlin",
    "eet|eest": "Europe/Helsinki",
    "wet|west|bst|uk time": "Europe/London",
}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, slots=True)
class Placed:
    times: Array
    skipped: NDArray[np.bool_]
    """Wall times that the zone never shows."""
    repeated: NDArray[np.bool_]
    """Wall times taken as the second pass through a doubled hour."""


def stated_zone(table: Table, columns: list[int]) -> tzinfo | None:
    """The zone that the time columns' names or the rows above the header state."""
    for column in columns[:2]:
        if zone := _zone_in(table.names[column]):
            return zone
    # Open-Meteo keeps one offset through the whole file, whatever zone it names.
    with suppress(ValueError, OverflowError):
        return timezone(timedelta(seconds=float((table.fact("utc offset seconds") or "").replace(",", "."))))
    if zone := _zone_in(table.fact("time ?zone|tz|zeitzone") or ""):
        return zone
    titles = (" ".join(cells) for cells in table.preamble)
    return next(
        (_zone_in(title) for title in titles if mentions(title, "(times?|hours|zeiten) (are )?in")), None
    )


def _zone_in(text: str) -> tzinfo | None:
    for pattern in (r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", r"(?i)(?:utc|gmt) ?[-+]\d[\d:]*", r"^[-+]\d\d:\d\d$"):
        if named := re.search(pattern, text):
            with suppress(ValueError):
                return parse_zone(named[0])
    for pattern, name in _EUROPE.items():
        if mentions(text, pattern):
            return ZoneInfo(name)
    return UTC if mentions(text, r"\w*utc|gmt|zulu") else None


def place(wall: Array, zone: tzinfo) -> Placed:
    """`wall` is in the order of time, as far as the file has one."""
    days, day_of_row = np.unique(wall // DAY * DAY, return_inverse=True)
    before = np.array([_offset_s(zone, day - HOUR, 0) for day in days.tolist()])
    after = np.array([_offset_s(zone, day + DAY + HOUR, 1) for day in days.tolist()])
    times = wall - before[day_of_row]
    skipped, repeated = np.zeros(len(wall), bool), np.zeros(len(wall), bool)
    passes: dict[int, list[float]] = {}
    gone_back: set[int] = set()
    for row in np.flatnonzero((before != after)[day_of_row]).tolist():
        moment, day = float(wall[row]), int(day_of_row[row])
        first, second = _offset_s(zone, moment, 0), _offset_s(zone, moment, 1)
        skipped[row] = first < second
        if first > second:
            seen = passes.setdefault(day, [])
            if seen and moment < seen[-1]:
                gone_back.add(day)
            repeated[row] = day in gone_back or moment in seen
            seen.append(moment)
        times[row] = moment - (second if repeated[row] else first)
    return Placed(times, skipped, repeated)


def _offset_s(zone: tzinfo, wall: float, fold: int) -> float:
    offset = (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0


def shown_zone(wall: Array) -> tzinfo | None:
    """The European zone whose clock changes, and no others, explain the jumps in these times."""
    steps = np.diff(wall)
    if not len(steps) or (step := np.median(steps)) > HOUR:
        return None
    for name in _EUROPE.values():
        placed = place(wall, ZoneInfo(name))
        true_steps = np.diff(placed.times)
        mended = (true_steps != steps) & (true_steps > 0) & (true_steps <= 1.5 * step)
        # Sorted by the wall clock, the doubled hour's rows come in pairs, and are the only ones that do.
        paired = placed.repeated.any() and len(np.unique(placed.times)) == len(wall)
        if (mended.any() or paired) and not placed.skipped.any():
            return ZoneInfo(name)
    return None
