"""An aggregator's own files: a record of price and demand, a wanted demand, and the weather for either."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.pricing.baseline import Outdoor
from aggregator.pricing.market import Spot
from aggregator.pricing.model import FlexibilityModel, Record
from drivers.errors import InputError
from drivers.files.hints import NO_HINTS, Hints
from drivers.files.load import Load, read_load
from drivers.files.log import Log, read_log
from drivers.files.price_table import prices_in_table
from drivers.files.units import mentions, price_unit_in, quantity
from drivers.files.weather import read_weather
from drivers.series import DAY, HOUR, Array, iso

LEAST_DAYS = 4
_DEMAND = r"demand\w*|load|consum\w*|power|usage|energy|import|\w*verbrauch|last|leistung|forbrug|puissance"
_OTHER = r"\w*(price|preis|pris)\w*|cost|spot|tariff?|baseline|forecast|predicted|expected|deviation|pv|solar"
_WILD = 10.0  # times the usual range of demand, beyond that range: a logger's code for a fault
_LEAST_COVER = 0.75  # of a step, for its mean to count as measured


@dataclass(frozen=True, slots=True)
class Measured:
    record: Record
    timezone: str
    notes: list[str]


def read_record(
    path: Path,
    step_s: float,
    days: int,
    hints: Hints = NO_HINTS,
    demand_hints: Hints = NO_HINTS,
) -> Measured:
    """The latest `days` of a table of times, prices and demand. `hints` have the price's unit and column."""
    log = _dated_log(path, hints)
    if log.step_s > step_s:
        raise InputError(
            f"{path}: has a row every {log.step_s / 60:g} minutes, and steps of {step_s / 60:g} minutes "
            "need at least one each"
        )
    zone, notes = hints.zone or log.zone, list(log.notes)
    market = prices_in_table(replace(log.table, hints=replace(hints, zone=zone)), None)
    spot, load = Spot(market.slots), _demand(path, log, replace(demand_hints, zone=zone), notes)
    load = _without_wild(load, notes)
    notes += [note for note in market.notes if "--timezone" not in note]
    timezone = _zone_name(zone)
    if timezone == "UTC" and not hints.zone and not any("--timezone" in note for note in notes):
        notes.append("days and hours are counted in UTC; give the fleet's --timezone")

    end = min(spot.end, load.times[-1] + load.step_s) // step_s * step_s
    start = -(-max(spot.start, load.times[0]) // step_s) * step_s
    if start < end - days * DAY:
        start = end - days * DAY
        notes.append(f"only the last {days} days are used (--days)")
    count = max(round((end - start) / step_s), 0)
    prices, demand_kw = spot.means(start, count, step_s), _means(load, start, count, step_s)
    priced = np.flatnonzero(~np.isnan(prices))
    usable = ~np.isnan(prices + demand_kw)
    if usable.sum() * step_s < LEAST_DAYS * DAY:
        raise InputError(
            f"{path}: has both price and demand for {usable.sum() * step_s / HOUR:g} hours up to {iso(end)}, "
            f"and a fit needs at least {LEAST_DAYS} days"
        )
    if not usable.all():
        notes.append(f"{count - usable.sum()} of {count} steps lack price or demand, and are not fitted to")
    for name, values in (("price", prices[usable]), ("demand", demand_kw[usable])):
        if np.ptp(values) < 1e-9:
            raise InputError(f"{path}: the {name} never changes, so the file shows no response to price")
    first = int(usable.argmax())
    prices = np.interp(np.arange(first, count), priced, prices[priced])
    record = Record(start + first * step_s, step_s, prices, np.where(usable, demand_kw, np.nan)[first:])
    return Measured(record, timezone, list(dict.fromkeys(notes)))


def read_wanted(path: Path, step_s: float, hints: Hints, notes: list[str]) -> tuple[float, Array]:
    """When a wanted demand starts, and its mean in each step."""
    log = _dated_log(path, hints)
    notes += log.notes
    load = _demand(path, log, replace(hints, zone=hints.zone or log.zone), notes)
    start, span_s = float(load.times[0]), len(load.times) * load.step_s
    if span_s > 3 * DAY or span_s < step_s:
        raise InputError(f"{path}: covers {span_s / HOUR:g} hours; give from one step to three days")
    wanted_kw = _means(load, start, int(span_s // step_s), step_s)
    if (lacking := np.isnan(wanted_kw)).any():
        raise InputError(f"{path}: has no demand for {iso(start + step_s * int(lacking.argmax()))}")
    return start, wanted_kw


def read_outdoor(path: Path, start: float, end: float, hints: Hints, notes: list[str]) -> Outdoor:
    weather = read_weather(path, start - DAY, end + DAY, hints, whole=False)
    notes += [f"{path}: {note}" for note in weather.notes]
    outdoor = Outdoor.of(weather.points)
    if outdoor.times[0] > start + 6 * HOUR or outdoor.times[-1] < end - 6 * HOUR:
        raise InputError(f"{path}: does not cover {iso(start)} to {iso(end)}")
    return outdoor


def under_weather(
    model: FlexibilityModel, path: Path | None, start: float, end: float, hints: Hints, notes: list[str]
) -> FlexibilityModel:
    baseline = model.baseline
    if path and not baseline.share_per_k:
        notes.append(f"{path}: is not used, since the model was fitted without weather")
    elif path:
        return model.under(read_outdoor(path, start, end, hints, notes))
    elif baseline.share_per_k:
        notes.append(
            f"the baseline follows the weather, and is taken at {baseline.reference_c:.1f} °C (--weather)"
        )
    return model


def _dated_log(path: Path, hints: Hints) -> Log:
    log = read_log(path, hints)
    if not log.dated:
        raise InputError(f"{path}: has no dates; name the column that holds them with --time-column")
    return log


def _demand(path: Path, log: Log, hints: Hints, notes: list[str]) -> Load:
    """A fleet may be of any size, so the size of its numbers says nothing about their unit."""
    table = log.table
    with _as_demand():
        column = table.find(hints.column) if hints.column else _demand_column(log)
        unit = hints.unit or table.unit(column)
        if unit is None:
            unit = "kW"
            notes.append(f"{table.names[column]!r} states no unit, and is read as kW (--demand-unit)")
        elif not hints.unit and quantity(unit) not in ("power", "energy"):
            raise InputError(f"{path}: column {table.names[column]!r} is in {unit}, which is no demand")
        name = table.names[column] if table.names.count(table.names[column]) == 1 else str(column + 1)
        load = read_load(path, replace(hints, unit=unit, column=name))
    notes += [note for note in load.notes if "--timezone" not in note]
    return load


@contextmanager
def _as_demand() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("--load-", "--demand-")) from error


def _demand_column(log: Log) -> int:
    table, numeric = log.table, log.value_columns()
    columns = [
        each
        for each in numeric
        if not mentions(table.names[each], _OTHER)
        and not price_unit_in(f"{table.names[each]} {table.unit_text(each)}").stated
        and quantity(table.unit(each)) in ("power", "energy", None)
    ]
    columns = [
        each for each in columns if mentions(table.names[each], _DEMAND) or table.unit(each)
    ] or columns
    columns = [each for each in columns if mentions(table.names[each], _DEMAND)] or columns
    if not columns and not [each for each in numeric if not mentions(table.names[each], _OTHER)]:
        raise InputError(f"{table.origin}: has no column with numbers for the demand")
    if len(columns) != 1:
        raise InputError(
            f"{table.origin}: does not show which column is the demand; "
            f"choose with --demand-column: {table.listing(columns or numeric)}"
        )
    return columns[0]


def _without_wild(load: Load, notes: list[str]) -> Load:
    """One such value would spoil its hour's baseline."""
    low, high = np.nanquantile(load.power_kw, [0.02, 0.98]).tolist()
    margin_kw = _WILD * (high - low)
    wild = (load.power_kw < low - margin_kw) | (load.power_kw > high + margin_kw)
    if not margin_kw or not wild.any():
        return load
    first = int(wild.argmax())
    notes.append(
        f"{wild.sum()} wild values of demand are taken for gaps; the first is "
        f"{load.power_kw[first]:g} kW at {iso(load.times[first])}"
    )
    return replace(load, power_kw=np.where(wild, np.nan, load.power_kw))


def _means(load: Load, start: float, count: int, step_s: float) -> Array:
    corners, edges = (
        np.append(load.times, load.times[-1] + load.step_s),
        start + step_s * np.arange(count + 1),
    )
    cover, total = (
        np.diff(np.interp(edges, corners, np.append(0.0, np.cumsum(part)))) * load.step_s / step_s
        for part in (~np.isnan(load.power_kw), np.nan_to_num(load.power_kw))
    )
    return np.asarray(total / np.where(cover >= _LEAST_COVER - 1e-9, cover, np.nan)).round(6)


def _zone_name(zone: tzinfo) -> str:
    if isinstance(zone, ZoneInfo):
        return zone.key
    offset = zone.utcoffset(None)
    hours = round(offset.total_seconds() / HOUR) if offset else 0
    return f"Etc/GMT{-hours:+d}" if hours and -12 <= hours <= 14 else "UTC"
