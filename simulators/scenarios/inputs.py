"""The prices, weather and use that a home meets over a span of days."""

import calendar
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from controller.site import Pump, Site
from drivers.localtime import wall_times
from drivers.series import DAY, Array, PriceSlot, WeatherPoint
from simulators.plant.conditions import SLOT_S, Conditions, slot_middles
from simulators.scenarios import generated

BEYOND_S = 3 * DAY  # forecasts look past the last day
MEAN_DEMAND = 0.35  # of a tower's pump's flow

Series = Callable[[Array], Array]
"""Values at the given ascending times."""


@dataclass(frozen=True, slots=True)
class Inputs:
    start: float
    end: float
    prices: list[PriceSlot]
    weather: list[WeatherPoint]
    """As it really turns out."""
    conditions: Conditions
    generated: tuple[str, ...]
    """What no file gave, such as "prices"; every report should say so."""
    currency: str = "EUR"
    notes: tuple[str, ...] = ()


def days_later(site: Site, start: float, days: float) -> float:
    """On the site's wall clock, so that a span across a clock change still ends at midnight."""
    return (datetime.fromtimestamp(start, site.zone) + timedelta(days=days)).timestamp()


def local_months(site: Site, times: Array) -> NDArray[np.int64]:
    """Counted from January 1970."""
    return wall_times(site.zone, times).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def month_s(month: int) -> float:
    return calendar.monthrange(1970 + month // 12, month % 12 + 1)[1] * DAY


def price_arrays(prices: Sequence[PriceSlot], times: Array) -> tuple[Array, Array]:
    """Import and export prices. Slots and times are in order; a gap takes the prices of the slot before."""
    first, last = (bisect_right(prices, time, key=lambda slot: slot.start) for time in (times[0], times[-1]))
    near = prices[max(first - 1, 0) : max(last, 1)]
    table = np.array([(slot.start, slot.import_per_kwh, slot.export_per_kwh) for slot in near])
    rows = table[np.maximum(np.searchsorted(table[:, 0], times, side="right") - 1, 0)]
    return rows[:, 1], rows[:, 2]


def make_inputs(
    site: Site,
    start: float,
    days: float,
    seed: int = 0,
    *,
    prices: list[PriceSlot] | None = None,
    weather: list[WeatherPoint] | None = None,
    load_kw: Series | None = None,
    demand_l_s: Series | None = None,
) -> Inputs:
    """Whatever is not given is generated. `start` is a multiple of five minutes."""
    place, zone, end = site.site, site.zone, days_later(site, start, days)
    last = end + BEYOND_S
    times = slot_middles(start, int(np.ceil((last - start) / SLOT_S)))
    pumps = site.devices_of(Pump).values()
    kinds = {device.kind for device in site.devices.values()}
    waterworks = bool(pumps) and kinds <= {"meter", "pump", "battery", "pv", "contact"}
    missing = {
        "prices": prices is None and site.tariff.needs_spot,
        "weather": weather is None,
        "household load": load_kw is None and not waterworks,
        "hot-water draws": "water_heater" in kinds,
        "water demand": demand_l_s is None and bool(pumps),
    }
    if prices is None:
        prices = site.tariff.apply(generated.spot_prices(start, last, zone, place.latitude, seed), zone)
    if weather is None:
        weather = generated.weather(start, last, place.latitude, place.longitude, seed)
    points = np.array([(point.time, point.temperature_c, point.ghi_w_m2) for point in weather])
    mean_l_s = MEAN_DEMAND * sum(pump.max_flow_l_s for pump in pumps)
    low_c, high_c = site.comfort.bands(zone, times)
    conditions = Conditions(
        start=start,
        latitude=place.latitude,
        longitude=place.longitude,
        outdoor_c=np.interp(times, points[:, 0], points[:, 1]),
        ghi_w_m2=np.interp(times, points[:, 0], points[:, 2]),
        load_kw=load_kw(times) if load_kw else generated.load_kw(times, zone, seed) * (not waterworks),
        occupants_kw=generated.occupants_kw(times, zone, seed),
        draw_l_s=generated.draw_l_s(times, zone, seed),
        demand_l_s=demand_l_s(times) if demand_l_s else mean_l_s * generated.demand_share(times, zone, seed),
        low_c=low_c,
        high_c=high_c,
    )
    prices = sorted(prices, key=lambda slot: slot.start)
    return Inputs(start, end, prices, weather, conditions, tuple(name for name in missing if missing[name]))
