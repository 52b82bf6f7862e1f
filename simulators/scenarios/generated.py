"""Made-up prices, weather, household load and water use, for when no file gives them.

Random numbers depend on the seed and the date alone, so a longer span leaves the earlier days as they were.
"""

import math
from zoneinfo import ZoneInfo

import numpy as np

from drivers.localtime import wall_times, week_hours
from drivers.series import DAY, HOUR, Array, SpotSlot, WeatherPoint
from simulators.plant.conditions import DAY_SLOTS, SLOT_S
from simulators.plant.sun import locate_sun

_PRICE, _WARMTH, _CLOUD, _LOAD, _APPLIANCES, _DRAWS, _DEMAND, _PEOPLE = range(8)
_MEMORIES = 6  # how many time constants of the past a drifting series is built from


def _generator(seed: int, stream: int, day: int) -> np.random.Generator:
    return np.random.default_rng([seed, stream, day % 2**32])


def drift(times: Array, memory_h: float, seed: int, stream: int) -> Array:
    """Noise of unit variance that forgets in `memory_h`, at the ascending `times`."""
    first, last = int((times[0] - _MEMORIES * memory_h * HOUR) // DAY) - 1, int(times[-1] // DAY) + 1
    shocks = np.concatenate(
        [_generator(seed, stream, day).standard_normal(24) for day in range(first, last + 1)]
    )
    kernel = np.exp(-np.arange(math.ceil(_MEMORIES * memory_h)) / memory_h)
    hourly = np.convolve(shocks, kernel / np.linalg.norm(kernel))[: len(shocks)]
    values: Array = np.interp(times, first * DAY + HOUR * np.arange(len(hourly)), hourly)
    return values


def _bump(hours: Array, centre_h: float | Array, width_h: float) -> Array:
    return np.exp(-0.5 * (((hours - centre_h + 12) % 24 - 12) / width_h) ** 2)


def _clock(zone: ZoneInfo, times: Array) -> tuple[Array, Array]:
    """The local hour, and 1 at weekends."""
    hours = week_hours(zone, times)
    return hours % 24, (hours >= 120).astype(float)


def _winter(times: Array, latitude: float) -> Array:
    """1 in the depth of winter, -1 in the height of summer."""
    return math.copysign(1.0, latitude) * np.cos(2 * np.pi * (times / DAY - 22) / 365.2422)


def _hours(start: float, end: float) -> Array:
    return np.arange(start // HOUR * HOUR, end + HOUR, HOUR)


def spot_prices(start: float, end: float, zone: ZoneInfo, latitude: float, seed: int) -> list[SpotSlot]:
    """Hourly, with morning and evening peaks, dear and cheap days, and a summer dip that may be negative."""
    times = _hours(start, end)
    hours, weekend = _clock(zone, times + HOUR / 2)
    peaks = 0.05 * _bump(hours, 8.0, 1.5) + 0.09 * _bump(hours, 18.3, 1.8) - 0.03 * _bump(hours, 3.0, 2.5)
    sun = 0.045 * (1.1 - _winter(times, latitude)) * _bump(hours, 13.0, 2.5)
    scarcity = np.exp(0.3 * drift(times, 20.0, seed, _PRICE))
    prices = (0.085 + peaks * (1 - 0.4 * weekend)) * scarcity - sun
    pairs = zip(times.tolist(), prices.round(5).tolist(), strict=True)
    return [SpotSlot(time, time + HOUR, price) for time, price in pairs]


def weather(start: float, end: float, latitude: float, longitude: float, seed: int) -> list[WeatherPoint]:
    """A maritime climate: at 56° about 1.5 °C in winter and 16.5 °C in summer, warmer towards the equator."""
    times = _hours(start, end)
    winter, poleward = _winter(times, latitude), abs(latitude)
    clearness = 0.2 + 0.75 / (1 + np.exp(-1.4 * drift(times, 10.0, seed, _CLOUD) + 0.5 * winter))
    solar_h = (times / HOUR + longitude / 15) % 24
    outdoor_c = (
        min(9.0 + 0.5 * (56 - poleward), 27.0)
        - 7.5 * min(poleward / 35, 1.0) * winter
        + (4.5 - 1.5 * winter) * clearness * np.cos(2 * np.pi * (solar_h - 15) / 24)
        + 2.8 * drift(times, 60.0, seed, _WARMTH)
    )
    ghi_w_m2 = clearness * locate_sun(latitude, longitude, times).clear_w_m2()
    rows = zip(times.tolist(), outdoor_c.round(2).tolist(), ghi_w_m2.round(1).tolist(), strict=True)
    return [WeatherPoint(*row) for row in rows]


def _events(
    times: Array, zone: ZoneInfo, seed: int, stream: int, kinds: list[tuple[float, float, float, float, int]]
) -> Array:
    """Each kind is (mean count a day, hour, its spread, size, slots that it lasts); weekends begin later."""
    slots = (wall_times(zone, times) // SLOT_S).astype(int)
    first, last = slots.min() // DAY_SLOTS - 1, slots.max() // DAY_SLOTS
    totals = np.zeros((last - first + 2) * DAY_SLOTS)
    for day in range(first, last + 1):
        generator, weekend = _generator(seed, stream, day), (day + 3) % 7 >= 5
        for count, hour, spread_h, size, length in kinds:
            for _ in range(int(count + generator.random())):
                at_h = generator.normal(hour + 1.5 * (weekend and hour < 10), spread_h) % 24
                slot = (day - first) * DAY_SLOTS + int(at_h * HOUR / SLOT_S)
                totals[slot : slot + length] += size * generator.uniform(0.7, 1.3)
    sizes: Array = totals[slots - first * DAY_SLOTS]
    return sizes


def load_kw(times: Array, zone: ZoneInfo, seed: int) -> Array:
    """About 10 kWh a day: a daily shape, and kettle, oven and washing machine at random times."""
    hours, weekend = _clock(zone, times)
    shape = 0.16 + 0.2 * _bump(hours, 7.2 + 1.5 * weekend, 1.0) + 0.35 * _bump(hours, 19.5, 2.2)
    shape += 0.15 * weekend * _bump(hours, 13.0, 3.0)
    kinds = [
        (1.5, 7.2, 0.6, 1.6, 1),
        (0.9, 18.0, 0.6, 1.9, 8),
        (0.8, 15.0, 4.0, 1.7, 6),
        (2.0, 16.0, 4.0, 1.2, 1),
    ]
    return shape * np.exp(0.2 * drift(times, 3.0, seed, _LOAD)) + _events(
        times, zone, seed, _APPLIANCES, kinds
    )


def occupants_kw(times: Array, zone: ZoneInfo, seed: int) -> Array:
    hours, weekend = _clock(zone, times)
    out = (1 - 0.7 * weekend) * ((hours > 8.5) & (hours < 16.5))
    heat_kw: Array = np.maximum(0.22 * (1 - out) + 0.05 * drift(times, 4.0, seed, _PEOPLE), 0.0)
    return heat_kw


def draw_l_s(times: Array, zone: ZoneInfo, seed: int) -> Array:
    """About 160 litres a day at the tap: showers morning and evening, dishes, and hand washing."""
    kinds = [
        (1.6, 7.0, 0.5, 20.0, 2),
        (1.0, 21.0, 0.9, 22.0, 2),
        (1.0, 19.0, 0.6, 15.0, 1),
        (12.0, 14.5, 4.0, 3.0, 1),
    ]
    return _events(times, zone, seed, _DRAWS, kinds) / SLOT_S


def demand_share(times: Array, zone: ZoneInfo, seed: int) -> Array:
    """A district's water use over its mean."""
    hours, weekend = _clock(zone, times)
    shape = 0.42 + 0.85 * _bump(hours, 7.8 + 1.5 * weekend, 1.4) + 0.6 * _bump(hours, 13.0, 3.5)
    return (shape + 0.75 * _bump(hours, 19.5, 2.0)) * np.exp(0.07 * drift(times, 6.0, seed, _DEMAND)) / 0.92
