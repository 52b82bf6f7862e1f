"""Outdoor temperature and irradiance from any file or reply that holds them."""

import calendar
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files import epw, radiation
from drivers.files.hints import NO_HINTS, Hints
from drivers.files.log import Log, as_log
from drivers.files.numbers import parse_number
from drivers.files.rows import Row, read_content
from drivers.files.table import Table, parse_table
from drivers.files.units import mentions
from drivers.files.weather_columns import global_w_m2, outdoor_c
from drivers.series import DAY, HOUR, Array, WeatherPoint, iso

LONGEST_GAP_S = 6 * HOUR
"""Up to here a straight line bridges a gap; beyond it, the days around it do."""
_LONGEST_FILL_DAYS = 7
_LEAP_YEAR_START = datetime(2000, 1, 1, tzinfo=UTC).timestamp()
_LEAP_DAY = 59


@dataclass(frozen=True, slots=True)
class Weather:
    points: list[WeatherPoint]
    latitude: float | None = None
    longitude: float | None = None
    typical: bool = False
    """The file is of no year in particular, and was laid on the time asked for."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class _Record:
    """As the file has it, with NaN for what is missing."""

    times: Array
    temperature_c: Array
    ghi_w_m2: Array
    step_s: float
    lag_s: float
    """How long before its time the middle of a row's irradiance lies."""


def read_weather(
    path: Path,
    start: float | None = None,
    end: float | None = None,
    hints: Hints = NO_HINTS,
    *,
    whole: bool = True,
) -> Weather:
    """A typical year is laid on `start` to `end`; any other file comes as it is. If the `whole` time is
    needed, the file may fall short of it by a few hours at the start, and by two days at the end."""
    weather = parse_weather(read_content(path), str(path), start, end, hints)
    first, last = weather.points[0].time, weather.points[-1].time
    misses_start = start is not None and not first - LONGEST_GAP_S <= start < last
    if whole and (misses_start or (end is not None and end > last + 2 * DAY)):
        raise InputError(
            f"{path}: has weather from {iso(first)} to {iso(last)} only; choose --start and --days "
            "within that, or give a typical year (EPW), which serves any year"
        )
    return weather


def parse_weather(
    content: str | list[Row],
    origin: str,
    start: float | None = None,
    end: float | None = None,
    hints: Hints = NO_HINTS,
) -> Weather:
    if isinstance(content, str) and epw.recognises(content):
        record, about, year, offset_s = _from_epw(epw.parse(content, origin))
    else:
        record, about, year, offset_s = _from_table(parse_table(content, origin, hints))
    if about.typical:
        new_year = datetime(hints.year or year, 1, 1, tzinfo=UTC).timestamp() - offset_s
        first = new_year if start is None else start
        record = _lay(record, offset_s, first, first + 365 * DAY if end is None else end)
    return replace(about, points=_points(record, origin, start, end, about.notes))


def _from_epw(file: epw.Epw) -> tuple[_Record, Weather, int, float]:
    about = Weather([], file.latitude, file.longitude, typical=True)
    times = file.wall - file.offset_s
    lag_s = _lag_s(file, times)
    ghi_w_m2 = np.where(file.global_w_m2 > radiation.HIGHEST_W_M2, np.nan, file.global_w_m2)
    if not np.nan_to_num(ghi_w_m2).any():
        ghi_w_m2[:] = np.nan
    if np.isnan(ghi_w_m2).any():
        height = radiation.sun_height(times - lag_s, file.latitude, file.longitude)
        parts = radiation.from_parts(file.direct_w_m2, file.diffuse_w_m2, height)
        about.notes.append(
            "missing global irradiance is made up of direct, cut to a clear sky's, and diffuse"
        )
        ghi_w_m2 = np.where(np.isnan(ghi_w_m2), parts, ghi_w_m2)
    return (
        _Record(times, file.temperature_c, ghi_w_m2, file.step_s, lag_s),
        about,
        file.year,
        file.offset_s,
    )


def _lag_s(file: epw.Epw, times: Array) -> float:
    """The format wants means over the step before, but some makers write the value at the row's own time.
    The radiation above the atmosphere shows which, since no cloud touches it."""
    outside_w_m2 = np.nan_to_num(file.extraterrestrial_w_m2)

    def likeness(lag_s: float) -> float:
        height = np.maximum(radiation.sun_height(times - lag_s, file.latitude, file.longitude), 0.0)
        return float(height @ outside_w_m2) / max(float(np.linalg.norm(height)), 1e-9)

    return max((file.step_s / 2, 0.0), key=likeness)


def _from_table(table: Table) -> tuple[_Record, Weather, int, float]:
    latitude, longitude, zone = _place(table)
    log = as_log(table, customary=zone)
    if not log.dated:
        raise InputError(f"{table.origin}: has no dates; name the column that holds them with --time-column")
    about = Weather([], latitude, longitude, _is_typical(log), list(log.notes))
    temperature_c = outdoor_c(log)
    ghi_w_m2, name = global_w_m2(log, latitude, longitude)
    # Open-Meteo's radiation, unless it is "instant", is the mean of the step before.
    open_meteo = mentions(name, "(shortwave|direct|diffuse) radiation") and not mentions(name, "instant")
    place = table.hints.stamps or (
        "end" if open_meteo or log.stamps.at_end else "start" if log.stamps.length_s is not None else ""
    )
    lag_s = {"end": 0.5, "start": -0.5, "": 0.0}[
        "start" if log.stamps.elapsed_s is not None else place
    ] * log.step_s
    record = _Record(log.times, temperature_c, ghi_w_m2, log.step_s, lag_s)
    offset = datetime(2001, 1, 1, tzinfo=log.zone).utcoffset()
    offset_s = offset.total_seconds() if offset else 0.0
    year = datetime.fromtimestamp(log.stamps.wall[log.rows.min()], UTC).year
    if about.typical:
        times = _LEAP_YEAR_START + _into_year(log.times + offset_s - 1) + 1 - offset_s
        times, order = np.unique(times, return_index=True)
        record = _Record(times, temperature_c[order], ghi_w_m2[order], log.step_s, lag_s)
    return record, about, year, offset_s


def _place(table: Table) -> tuple[float | None, float | None, tzinfo | None]:
    def number(text: str | None, limit: float) -> float | None:
        parsed = parse_number(text or "")
        return parsed.value if parsed and abs(parsed.value) <= limit else None

    facts = [table.fact(r"lat(itude)?( .*)?"), table.fact(r"lon(gitude)?( .*)?"), table.fact("time zone")]
    if any(mentions(name, "etrn") for name in table.names) and table.preamble and len(table.preamble[0]) >= 6:
        facts = [table.preamble[0][index] for index in (4, 5, 3)]  # TMY3's first line has no labels
    offset_h = number(facts[2], 14)
    zone = None if offset_h is None else timezone(timedelta(hours=offset_h))
    return number(facts[0], 90), number(facts[1], 180), zone


def _is_typical(log: Log) -> bool:
    """One year's worth of rows that go through the calendar once, taken from several years."""
    if log.stamps.even_days:
        return True
    rows_s = len(log.times) * log.step_s
    days = len(np.unique(_into_year(log.times) // DAY))
    return days >= 360 and rows_s < 367 * DAY and log.times[-1] - log.times[0] > 400 * DAY


def _into_year(wall: Array) -> Array:
    """Seconds since New Year, as if every year had 29 February."""
    years = wall.astype("datetime64[s]").astype("datetime64[Y]")
    since: Array = wall - years.astype("datetime64[s]").astype(float)
    is_leap = np.array([calendar.isleap(1970 + year) for year in years.astype(int).tolist()])
    return np.where(~is_leap & (since >= _LEAP_DAY * DAY), since + DAY, since)


def _lay(record: _Record, offset_s: float, start: float, end: float) -> _Record:
    """A year without 29 February lends its 28th."""
    step_s, phase_s = record.step_s, record.times[0] % record.step_s
    times = np.arange((start - phase_s) // step_s - 1, (end - phase_s) // step_s + 3) * step_s + phase_s
    # A second less, so that a row at midnight belongs to the day that it ends.
    own = (record.times + offset_s - 1 - _LEAP_YEAR_START) % (366 * DAY)
    wanted = _into_year(times + offset_s - 1)
    if (own // DAY == _LEAP_DAY).sum() <= 1:
        wanted = np.where(wanted // DAY == _LEAP_DAY, wanted - DAY, wanted)
    row_of = {round(second): row for row, second in enumerate(own.tolist())}
    rows = np.array([row_of.get(round(second), -1) for second in wanted.tolist()])
    temperature_c, ghi_w_m2 = (
        np.append(values, np.nan)[rows] for values in (record.temperature_c, record.ghi_w_m2)
    )
    return replace(record, times=times, temperature_c=temperature_c, ghi_w_m2=ghi_w_m2)


def _points(
    record: _Record, origin: str, start: float | None, end: float | None, notes: list[str]
) -> list[WeatherPoint]:
    if record.step_s > LONGEST_GAP_S:
        raise InputError(f"{origin}: has a row every {record.step_s / HOUR:g} hours; download hourly values")
    for name, values in (("temperature", record.temperature_c), ("irradiance", record.ghi_w_m2)):
        if np.isnan(values).all():
            raise InputError(f"{origin}: holds no {name} for the time asked for")
    known = record.times[~np.isnan(record.temperature_c) & ~np.isnan(record.ghi_w_m2)]
    if not len(known):
        raise InputError(f"{origin}: no row has both a temperature and an irradiance")
    known = _stretch(known, origin, start, end)
    gaps = np.flatnonzero(np.diff(known) > LONGEST_GAP_S).tolist()
    if gaps:
        notes.append(
            f"{len(gaps)} gaps of over 6 hours are filled from the same hours of the days around them"
        )
    inside = record.times[(record.times >= known[0]) & (record.times <= known[-1])]
    times = np.unique(
        np.concatenate([inside, *(np.arange(known[gap], known[gap + 1], record.step_s) for gap in gaps)])
    )
    temperature_c = _filled(times, record.times, record.temperature_c)
    means_w_m2 = _filled(times, record.times, np.maximum(record.ghi_w_m2, 0.0))
    # A period's mean is taken as the value at its middle, which keeps the day's total.
    ghi_w_m2 = np.interp(times, times - record.lag_s, means_w_m2)
    return list(
        map(WeatherPoint, times.tolist(), temperature_c.round(3).tolist(), ghi_w_m2.round(3).tolist())
    )


def _stretch(known: Array, origin: str, start: float | None, end: float | None) -> Array:
    """The times between the gaps that are too long to fill; the time asked for must lie between two."""
    parts = np.split(known, np.flatnonzero(np.diff(known) > _LONGEST_FILL_DAYS * DAY) + 1)
    if start is None or end is None:
        wanted = [part for part in parts if len(part) > 2] or parts[:1]
    else:
        wanted = [part for part in parts if part[0] <= end and part[-1] >= start] or parts[:1]
    if len(wanted) > 1:
        raise InputError(
            f"{origin}: has no weather from {iso(wanted[0][-1])} to {iso(wanted[1][0])}, and at most "
            f"{_LONGEST_FILL_DAYS} days are filled in; choose --start and --days to leave that out"
        )
    return wanted[0]


def _filled(times: Array, own_times: Array, values: Array) -> Array:
    own_times, values = own_times[~np.isnan(values)], values[~np.isnan(values)]
    filled = np.interp(times, own_times, values)
    for gap in np.flatnonzero(np.diff(own_times) > LONGEST_GAP_S).tolist():
        first, last = own_times[gap], own_times[gap + 1]
        inside = (times > first) & (times < last)
        before = times[inside] - np.ceil((times[inside] - first) / DAY) * DAY
        after = times[inside] + np.ceil((last - times[inside]) / DAY) * DAY
        share = np.where(before < own_times[0], 1.0, (times[inside] - before) / (after - before))
        share = np.where(after > own_times[-1], 0.0, share)
        filled[inside] = (1 - share) * np.interp(before, own_times, values) + share * np.interp(
            after, own_times, values
        )
    return filled
