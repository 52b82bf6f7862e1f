"""A user's log of a house, read from its file and laid on even steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from controller.learning.house.record import Index
from controller.learning.identify import Log
from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.log import Log as FileLog
from drivers.files.log import read_log
from drivers.series import DAY, HOUR, MINUTE, Array

_LONGEST_STEP_S = 3 * HOUR
_LONGEST_SPAN_S = 5 * 366 * DAY
_MOST_ROWS = 12_000
_STEPS_S = tuple(minutes * MINUTE for minutes in (5, 10, 15, 20, 30, 60))
_NO_VALUE = (-999.0, -9999.0, -99999.0)
_TO_KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}


@dataclass(frozen=True, slots=True)
class Columns:
    indoor: Sequence[str]
    outdoor: str
    heat: str
    solar: str | None


@dataclass(frozen=True, slots=True)
class Logged:
    log: Log
    times: Array
    heat_in_kw: bool
    """Otherwise the file does not name the heat's unit. Forecasts are the same in any."""
    notes: tuple[str, ...]


def read_house_log(path: Path, columns: Columns, hints: Hints, shortest_step_s: float) -> Logged:
    file = read_log(path, hints)
    step_s = _step_s(path, file, shortest_step_s)
    notes = list(file.notes)
    # The mean of fewer rooms would jump, so a row counts only if it has them all.
    rows = np.ceil((file.times - file.times[0] - file.step_s / 2) / step_s).clip(min=0).astype(int)
    rooms_c = [_last(rows, _celsius(path, file, name, -20, 60, notes)) for name in columns.indoor]
    outdoor_c = _mean(rows, _celsius(path, file, columns.outdoor, -70, 60, notes))
    heat, heat_in_kw = _heat(path, file, columns.heat, notes)
    times = file.times[0] + step_s * np.arange(rows[-1] + 1)
    sun_w_m2 = _mean(rows, _sun_w_m2(path, file, columns.solar)) if columns.solar else np.zeros(len(times))
    clocks = (datetime.fromtimestamp(time, file.zone) for time in times.tolist())
    week_h = np.array([24 * each.weekday() + each.hour + each.minute / 60 for each in clocks])
    log = Log(step_s / HOUR, week_h, np.mean(rooms_c, axis=0), outdoor_c, _mean(rows, heat), sun_w_m2)
    return Logged(log, times, heat_in_kw, tuple(notes))


def _step_s(path: Path, file: FileLog, shortest_s: float) -> float:
    span_s = float(file.times[-1] - file.times[0])
    if file.step_s > _LONGEST_STEP_S:
        raise InputError(
            f"{path}: its rows are {file.step_s / HOUR:g} h apart; a fit needs one every 3 h or less"
        )
    if span_s > _LONGEST_SPAN_S:
        raise InputError(f"{path}: its times span {span_s / DAY / 365:.0f} years; is one of its dates wrong?")
    wanted_s = min(max(shortest_s, span_s / _MOST_ROWS), HOUR)
    if file.step_s >= wanted_s:
        return file.step_s
    whole = (
        each for each in _STEPS_S if each >= wanted_s and (each % file.step_s == 0 or each > 5 * file.step_s)
    )
    return next(whole, math.ceil(wanted_s / file.step_s) * file.step_s)


def _numbers(path: Path, file: FileLog, name: str) -> Array:
    values = file.values(name)
    values = np.where(np.isin(values, _NO_VALUE) | np.isinf(values), np.nan, values)
    if np.isnan(values).all():
        raise InputError(f"{path}: column {name!r} holds no numbers")
    return values


def _celsius(path: Path, file: FileLog, name: str, low_c: float, high_c: float, notes: list[str]) -> Array:
    values, unit = _numbers(path, file, name), file.table.unit(name)
    if unit == "°F":
        values = (values - 32) / 1.8
    elif 200 < np.nanmedian(values) < 335:
        values = values - 273.15
    if not low_c < np.nanmedian(values) < high_c:
        raise InputError(
            f"{path}: column {name!r} is typically {np.nanmedian(values):g}, which is no such temperature "
            "in °C; for Fahrenheit, put (°F) after the names of the temperature columns"
        )
    wild = (values <= low_c) | (values >= high_c)
    if wild.any():
        notes.append(
            f"{wild.sum()} values of {name} lie outside {low_c:g} to {high_c:g} °C and were left out"
        )
    return np.where(wild, np.nan, values)


def _heat(path: Path, file: FileLog, name: str, notes: list[str]) -> tuple[Array, bool]:
    heat, unit = _numbers(path, file, name), file.table.unit(name) or ""
    known = np.flatnonzero(np.isfinite(heat))
    rises = np.diff(heat[known])
    if len(rises) and (rises >= 0).all() and (rises > 0).sum() > 20:
        notes.append(f"{name} only ever rises, so it was read as an energy meter")
        rates = np.append(np.nan, rises / np.diff(file.times[known]) * HOUR)
        heat = np.append(rates, np.nan)[np.searchsorted(known, np.arange(len(heat)))]
    elif unit.endswith("Wh"):
        heat = heat * HOUR / file.step_s
    return heat * _TO_KILO.get(unit, 1.0), unit in _TO_KILO


def _sun_w_m2(path: Path, file: FileLog, name: str) -> Array:
    """A column in another unit than W/m², such as a roof's power, is scaled to look like irradiance."""
    sun = np.maximum(_numbers(path, file, name), 0.0)
    brightest = float(np.nanquantile(sun, 0.99))
    if brightest == 0 or 50 < brightest < 1500:
        return sun
    scaled: Array = sun * 1000.0 if 0.05 < brightest < 1.5 else sun * 800 / brightest
    return scaled


def _mean(rows: Index, values: Array) -> Array:
    known = np.isfinite(values)
    counts = np.bincount(rows, known)
    return np.bincount(rows, np.where(known, values, 0.0)) / np.where(counts > 0, counts, np.nan)


def _last(rows: Index, values: Array) -> Array:
    known = np.flatnonzero(np.isfinite(values))
    final = known[np.diff(rows[known], append=-1) != 0]
    last = np.full(rows[-1] + 1, np.nan)
    last[rows[final]] = values[final]
    return last
