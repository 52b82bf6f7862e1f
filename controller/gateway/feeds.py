"""Brings in the prices and weather that the site file names."""

from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from controller.site import Site
from drivers.series import DAY, HOUR, PriceSlot, WeatherPoint


def feeds_of(
    site: Site,
    now: Callable[[], float],
    on_prices: Callable[[Sequence[PriceSlot]], None],
    on_weather: Callable[[Sequence[WeatherPoint]], None],
) -> list[Coroutine[Any, Any, None]]:
    """Each runs until it is cancelled."""
    if not (site.prices or site.weather):
        return []
    from drivers.feeds.follow import Clock, follow_prices, follow_weather

    place, zone, clock = site.site, site.zone, Clock(now=now)
    feeds: list[Coroutine[Any, Any, None]] = []
    if site.prices:
        feeds.append(
            follow_prices(
                site.prices,
                lambda spot: on_prices(site.tariff.apply(spot, zone)),
                state_dir=place.state_dir,
                zone=zone,
                clock=clock,
            )
        )
    if site.weather:
        feeds.append(
            follow_weather(
                site.weather,
                on_weather,
                state_dir=place.state_dir,
                zone=zone,
                latitude=place.latitude,
                longitude=place.longitude,
                clock=clock,
            )
        )
    return feeds


def scheduled_prices(site: Site, time: float) -> list[PriceSlot]:
    """A fixed or time-of-use tariff's prices, for every plan of the day that `time` is in."""
    if site.tariff.needs_spot:
        return []
    start = time // DAY * DAY
    return site.tariff.over(start, start + 2 * DAY + site.planner.horizon_h * HOUR, site.zone)
