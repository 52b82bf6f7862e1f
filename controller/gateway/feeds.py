"""Brings in the prices and weather that the site file names."""

import asyncio
import functools
import logging
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any

from controller.site import Site
from drivers.series import DAY, HOUR, MINUTE, PriceSlot, WeatherPoint

log = logging.getLogger(__name__)

RESTART_S = 5 * MINUTE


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
    feeds: dict[str, Callable[[], Awaitable[None]]] = {}
    if site.prices:
        feeds["prices"] = functools.partial(
            follow_prices,
            site.prices,
            lambda spot: on_prices(site.tariff.apply(spot, zone)),
            state_dir=place.state_dir,
            zone=zone,
            clock=clock,
        )
    if site.weather:
        feeds["weather"] = functools.partial(
            follow_weather,
            site.weather,
            on_weather,
            state_dir=place.state_dir,
            zone=zone,
            latitude=place.latitude,
            longitude=place.longitude,
            clock=clock,
        )
    return [_keep_following(name, follow) for name, follow in feeds.items()]


async def _keep_following(name: str, follow: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await follow()
        except Exception:  # the home can be controlled on estimates, so a feed's fault must not end that
            log.exception("the feed of %s failed, and starts again in %.0f s", name, RESTART_S)
        await asyncio.sleep(RESTART_S)


def scheduled_prices(site: Site, time: float) -> list[PriceSlot]:
    """A fixed or time-of-use tariff's prices, for every plan of the day that `time` is in."""
    if site.tariff.needs_spot:
        return []
    start = time // DAY * DAY
    return site.tariff.over(start, start + 2 * DAY + site.planner.horizon_h * HOUR, site.zone)
