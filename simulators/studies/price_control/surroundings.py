"""The prices, weather and water demand of a run: from files, or generated."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.pricing.market import Day, Spot
from drivers.errors import InputError
from drivers.files.hints import NO_HINTS, Hints
from drivers.files.prices import read_prices
from drivers.files.weather import read_weather
from drivers.series import DAY, HOUR, WeatherPoint, iso
from simulators.scenarios import generated
from simulators.scenarios.inputs import BEYOND_S, Series
from simulators.studies.price_control.water import read_water_share

ZONE, LATITUDE = ZoneInfo("Europe/Copenhagen"), 56.0
FIRST_DAY = date(2024, 1, 8)


@dataclass(frozen=True, slots=True)
class Files:
    prices: Path | None = None
    area: str | None = None
    weather: Path | None = None
    water: Path | None = None
    water_column: str | None = None
    hints: Hints = NO_HINTS
    """Their unit and column are the price file's."""


@dataclass(frozen=True, slots=True)
class Surroundings:
    first: Day
    days: int
    seed: int
    spot: Spot
    weather: list[WeatherPoint] | None = None
    water_share: Series | None = None
    """The demand for water over its mean."""
    currency: str = "EUR"
    generated: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def read_surroundings(
    files: Files, start: date | None, days: int, traded_days: int, seed: int
) -> Surroundings:
    """`days` from `start`, or from the prices' first whole day. The last `traded_days` need every price."""
    if files.area and not files.prices:
        raise InputError("--area chooses among the prices of a file; give that file with --prices")
    if files.water_column and not files.water:
        raise InputError("--water-column chooses a column of a file; give that file with --water")
    hints, notes = replace(files.hints, unit=None, column=None), list[str]()
    first, currency = Day(start or FIRST_DAY, ZONE, HOUR), "EUR"
    if files.prices:
        market = read_prices(files.prices, files.area, files.hints)
        spot, currency = Spot(market.slots), market.currency or ""
        notes += [f"{files.prices}: {note}" for note in market.notes]
        first = Day(start or datetime.fromtimestamp(spot.start + DAY - 1, ZONE).date(), ZONE, HOUR)
        for day in (first.shifted(shift) for shift in range(days - traded_days - 1, days)):
            if np.isnan(spot.of(day)).any():
                raise InputError(
                    f"{files.prices}: lacks prices on {day.date}, and the study lasts {days} days from "
                    f"{first.date}; the file runs from {iso(spot.start)} to {iso(spot.end)}. "
                    "Give an earlier or later --start, or fewer --days"
                )
    end = first.shifted(days).start
    if not files.prices:
        spot = Spot(generated.spot_prices(first.start, end + BEYOND_S, ZONE, LATITUDE, seed))
    weather = _weather(files.weather, first.start, end, hints, notes) if files.weather else None
    water = None
    if files.water:
        water = read_water_share(files.water, files.water_column, first.start, end, hints, notes)
    given = {"prices": files.prices, "weather": files.weather, "water demand": files.water}
    lacking = tuple(name for name, path in given.items() if path is None)
    return Surroundings(first, days, seed, spot, weather, water, currency, lacking, tuple(notes))


def _weather(path: Path, start: float, end: float, hints: Hints, notes: list[str]) -> list[WeatherPoint]:
    record = read_weather(path, start, end + BEYOND_S, hints, whole=False)
    notes += [f"{path}: {note}" for note in record.notes]
    points = [point for point in record.points if start - DAY <= point.time <= end + BEYOND_S + DAY]
    if not points or points[0].time > start + DAY or points[-1].time < end - 3 * HOUR:
        raise InputError(
            f"{path}: does not cover the study's days, {iso(start)} to {iso(end)}; "
            "give another --start, or a typical year (EPW)"
        )
    return points
