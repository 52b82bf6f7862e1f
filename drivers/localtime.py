"""The site's wall clock, which schedules and daily patterns follow across clock changes."""

import re
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from drivers.series import DAY, HOUR, Array

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
WEEK_H = 168
_QUARTER = 900.0  # every zone changes its clocks on a quarter of an hour
_THURSDAY = 3 * DAY  # the weekday of 1 January 1970


@lru_cache(maxsize=4096)
def _offset_s(zone: ZoneInfo, time: float) -> float:
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def wall_time(zone: ZoneInfo, time: float) -> float:
    """`time` plus the zone's offset then: whole days of it begin at local midnight."""
    return time + _offset_s(zone, time // _QUARTER * _QUARTER)


def wall_times(zone: ZoneInfo, times: Array) -> Array:
    """`wall_time` of each of the ascending `times`."""
    if not len(times):
        return times
    first, last = times[0] // DAY * DAY, (times[-1] // DAY + 1) * DAY
    if last - first <= 7 * DAY and _offset_s(zone, first) == _offset_s(zone, last):
        return times + _offset_s(zone, first)
    return np.array([wall_time(zone, time) for time in times.tolist()])


def week_hours(zone: ZoneInfo, times: Array) -> Array:
    """Hours since Monday 00:00 on the wall clock, from 0 to 168, of each of the ascending `times`."""
    return (wall_times(zone, times) + _THURSDAY) / HOUR % WEEK_H


def parse_days(text: str) -> tuple[int, ...]:
    """Weekdays, Monday being 0, from "mon-fri", "sat,sun", "fri-mon" or "daily"."""
    if text.strip().lower() in ("daily", "all"):
        return tuple(range(7))
    days: set[int] = set()
    for part in text.split(","):
        ends = [_weekday(name) for name in re.split("[-–]", part, maxsplit=1)]
        days.update((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))
    return tuple(sorted(days))


def _weekday(name: str) -> int:
    name = name.strip().lower()
    for number, weekday in enumerate(WEEKDAYS):
        if len(name) >= 3 and weekday.startswith(name):
            return number
    raise ValueError(f'{name!r} is no weekday; write for example "mon-fri", "sat,sun" or "daily"')


def parse_clock(text: str) -> int:
    """Minutes since midnight, from "06:30" up to "24:00"."""
    match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:00)?", text.strip())
    if not match or (minutes := int(match[1]) * 60 + int(match[2])) > 1440:
        raise ValueError(f'{text!r} is no time of day; write for example "06:30" or "24:00"')
    return minutes
