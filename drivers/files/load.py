"""A household's load, from a logger's, a smart meter's or a supplier's export."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.hints import NO_HINTS, Hints
from drivers.files.log import Log, as_log
from drivers.files.table import read_table
from drivers.files.units import convert, mentions, parse_unit, quantity
from drivers.series import DAY, HOUR, MINUTE, Array

_LOAD = (
    r"load|consum\w*|demand|usage|\w*verbrauch|\w*bezug|last|forbrug|forbrukning|forbruk|verbruik|conso\w*"
)
_METERED = r"power|import|energy|leistung|puissance"
_PV = r"pv|solar|generation|production|erzeugung"
_NEITHER = r"forecast|predicted|cost|price|export\w*|einspeisung|reactive|voltage|current"
_WEEK = 7 * DAY
_HIGHEST_KW = 500.0


@dataclass(frozen=True, slots=True)
class Load:
    times: Array
    """The starts of slots of `step_s`, with none left out."""
    step_s: float
    power_kw: Array
    """The mean over each slot; NaN where it is missing."""
    pv_kw: Array | None = None
    notes: list[str] = field(default_factory=list)

    def over(self, times: Array) -> Array:
        """The load at any times. What the file lacks comes from the same time and weekday in the nearest
        season that it has, or failing that from the same time of day."""
        first, last = self.times[0], self.times[-1] + self.step_s
        # Whole years, rounded to whole weeks, keep both the season and the weekday.
        years = np.where(
            (times >= first) & (times < last), 0.0, np.round(((first + last) / 2 - times) / (365.25 * DAY))
        )
        moved = times + np.round(years * 365.25 / 7) * _WEEK
        power_kw = np.full(len(times), np.nan)
        for period in (_WEEK, DAY):
            inside = moved + period * (
                np.ceil(np.maximum(first - moved, 0) / period)
                - np.floor(np.maximum(moved - last + period, 0) / period)
            )
            for shift in sorted(range(-60, 61), key=abs):
                if not (lacking := np.flatnonzero(np.isnan(power_kw))).size:
                    return power_kw
                slots = ((inside[lacking] + shift * period - first) // self.step_s).astype(int)
                within = (slots >= 0) & (slots < len(self.times))
                power_kw[lacking[within]] = self.power_kw[slots[within]]
        return np.where(np.isnan(power_kw), np.nanmean(self.power_kw), power_kw)


def read_load(path: Path, hints: Hints = NO_HINTS) -> Load:
    log = as_log(read_table(path, hints))
    table = log.table
    if not log.dated:
        raise InputError(f"{path}: has no dates; name the column that holds them with --time-column")
    if len(log.times) < 2 or log.step_s > 6 * HOUR:
        raise InputError(f"{path}: needs a row at least every few hours; export hourly or finer values")
    notes = list(log.notes)
    usable = [each for each in log.value_columns() if not mentions(table.names[each], _NEITHER)]
    roofs = [
        each
        for each in usable
        if mentions(table.names[each], _PV) and quantity(table.unit(each)) in ("power", "energy")
    ]
    column = (
        table.find(hints.column)
        if hints.column
        else _load_column(log, [each for each in usable if each not in roofs])
    )
    starts, ends = log.periods()
    regular = np.mean(np.diff(log.times) == log.step_s) > 0.5 and log.step_s >= MINUTE
    step_s = log.step_s if regular else 5 * MINUTE
    if not regular:  # a logger that writes on change: each value holds until the next, for an hour at most
        starts, ends = (
            log.times,
            log.times + np.minimum(np.diff(log.times, append=log.times[-1] + step_s), HOUR),
        )
    first = starts[0] if regular else starts[0] // step_s * step_s
    if (ends[-1] - first) / step_s > 5e6:
        raise InputError(
            f"{log.where(0)}: lies {(ends[-1] - first) / DAY:.0f} days before the last row; is a date wrong?"
        )
    edges = first + step_s * np.arange(np.ceil((ends[-1] - first) / step_s) + 1)

    def slots_kw(each: int, unit: str) -> Array:
        return _means(*_power_kw(log, each, unit, starts, ends, notes), edges)

    power_kw = slots_kw(column, _unit(log, column, notes))
    if np.isnan(power_kw).all():
        raise InputError(f"{path}: column {table.names[column]!r} is empty")
    if np.nanmedian(power_kw) > _HIGHEST_KW and hints.unit is None:
        raise InputError(
            f"{path}: column {table.names[column]!r} means {np.nanmedian(power_kw):.0f} kW, "
            "too much for a home; give its --load-unit"
        )
    pv_kw = (
        slots_kw(roofs[0], table.unit(roofs[0]) or "W") if len(roofs) == 1 and roofs[0] != column else None
    )
    return Load(edges[:-1], step_s, power_kw, pv_kw, notes)


def _load_column(log: Log, columns: list[int]) -> int:
    table = log.table
    columns = [each for each in columns if quantity(table.unit(each)) in ("power", "energy", None)]
    for preferred in (
        [each for each in columns if mentions(table.names[each], _LOAD)],
        [each for each in columns if table.unit(each)],
        [each for each in columns if mentions(table.names[each], _METERED)],
    ):
        columns = [each for each in columns if each in preferred] or columns
    if len(columns) != 1:
        choices = table.listing(columns)
        raise InputError(
            f"{table.origin}: does not show which column is the load; choose with --load-column: {choices}"
        )
    return columns[0]


def _unit(log: Log, column: int, notes: list[str]) -> str:
    table, name = log.table, log.table.names[column]
    if table.hints.unit is not None:
        unit = parse_unit(table.hints.unit)
        if unit is None or quantity(unit) not in ("power", "energy"):
            raise InputError(f"--load-unit: {table.hints.unit!r} is no unit of load; write W, kW, Wh or kWh")
        return unit
    beside = [
        cell
        for each, title in enumerate(table.names)
        if mentions(title, "units?|einheit")
        for cell in table.sample(each)[:1]
    ]
    for unit in (table.unit(column), *map(parse_unit, [*beside, table.fact("units?|einheit") or ""])):
        if unit and quantity(unit) in ("power", "energy"):
            return unit
    values = np.abs(log.values(column))
    middle = float(np.median(values[values > 0])) if (values > 0).any() else 0.0
    # Over an hour, power and energy are the same number.
    if (
        (log.step_s == HOUR or mentions(name, "power|leistung|puissance"))
        and not 10 < middle < 50
        and not _counts_up(values)
    ):
        unit = "kW" if middle <= 10 else "W"
        notes.append(f"{name!r} states no unit; by its size it is read as {unit} (--load-unit)")
        return unit
    raise InputError(
        f"{table.origin}: column {name!r} states no unit, and may be power or energy; "
        "give --load-unit W, kW, Wh or kWh"
    )


def _counts_up(values: Array) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) >= 12 and (steps < 0).mean() < 0.005 and (steps > 0).mean() > 0.3


def _power_kw(
    log: Log, column: int, unit: str, starts: Array, ends: Array, notes: list[str]
) -> tuple[Array, Array, Array]:
    values = log.values(column)
    if quantity(unit) == "power":
        return convert(values, unit, "kW"), starts, ends
    energy_kwh = convert(values, unit, "kWh")
    if not _counts_up(energy_kwh):
        return energy_kwh * HOUR / (ends - starts), starts, ends
    notes.append(f"{log.table.names[column]!r} only rises, and is read as a meter's running total")
    times, energy_kwh = log.times[~np.isnan(values)], energy_kwh[~np.isnan(values)]
    power_kw = np.diff(energy_kwh) * HOUR / np.diff(times)
    return np.where(power_kw < 0, np.nan, power_kw), times[:-1], times[1:]


def _means(power_kw: Array, starts: Array, ends: Array, edges: Array) -> Array:
    """Over each slot between the edges, as far as it is covered."""
    known = ~np.isnan(power_kw)
    corners = np.column_stack([starts, ends]).ravel()

    def gained(amounts: Array) -> Array:
        totals = np.cumsum(amounts)
        return np.diff(np.interp(edges, corners, np.column_stack([totals - amounts, totals]).ravel()))

    covered_s = gained(known * (ends - starts))
    energy = gained(np.nan_to_num(power_kw) * (ends - starts))
    return np.where(covered_s > 1, energy / np.maximum(covered_s, 1), np.nan).round(6)
