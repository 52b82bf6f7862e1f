"""Keeping prices and weather fresh for ever: when to ask, and what to do when asking fails."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Awaitable, Callable
from dataclasses import astuple, dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Generic, NoReturn, TypeVar

from drivers.errors import InputError
from drivers.feeds.cache import Cache
from drivers.feeds.settings import PriceFeed, WeatherFeed
from drivers.feeds.sources import fetch_prices, fetch_weather
from drivers.feeds.web import Refused
from drivers.files.prices import read_prices
from drivers.files.weather import read_weather
from drivers.series import DAY, HOUR, MINUTE, SpotSlot, WeatherPoint

log = logging.getLogger(__name__)

HISTORY_S = 7 * DAY
"""Past prices are delivered too, since those beyond the published ones are estimated from them."""
FIRST_RETRY_S = MINUTE
LONGEST_RETRY_S = HOUR
POLL_S = 15 * MINUTE  # 96 a day at most, which is inside aWATTar's fair use
PRICE_REFRESH_S = 6 * HOUR
WEATHER_REFRESH_S = HOUR
_LONGEST_RETRY_AFTER_S = 6 * HOUR
_AHEAD_S = 17 * DAY  # the longest horizon

Item = TypeVar("Item", SpotSlot, WeatherPoint)


@dataclass(frozen=True, slots=True)
class Clock:
    now: Callable[[], float] = time.time
    sleep: Callable[[float], Awaitable[None]] = asyncio.sleep


SYSTEM_CLOCK = Clock()


@dataclass(frozen=True, slots=True)
class _Feed(Generic[Item]):
    name: str
    kind: type[Item]
    cache: Cache
    file: Path | None
    update: Callable[[float, list[Item]], Awaitable[list[Item]]]
    """From the time and what is known, to what is known after asking."""
    is_due: Callable[[float, float, list[Item]], bool]
    """From the time, the time of the last answer, and what is known."""


async def follow_prices(
    feed: PriceFeed,
    deliver: Callable[[list[SpotSlot]], object],
    *,
    state_dir: Path,
    zone: tzinfo,
    clock: Clock = SYSTEM_CLOCK,
) -> NoReturn:
    """Calls `deliver` with the cached prices, and then with all known ones whenever they change."""
    # Tomorrow's prices are due at 13:00 for a day that ends at 24:00; Octopus's at 16:00 for 23:00.
    lead_s = 7 * HOUR if feed.source == "octopus" else 11 * HOUR

    async def update(now: float, known: list[SpotSlot]) -> list[SpotSlot]:
        if feed.file:
            prices = await asyncio.to_thread(read_prices, feed.file, feed.area, feed.hints(zone))
            _log_notes(feed.file, prices.notes)
            slots = prices.slots
        else:
            start = min(now, max(now - HISTORY_S, known[-1].end if known else 0.0))
            slots = _merged(known, await fetch_prices(feed, start, now + 2 * DAY))
        slots = [slot for slot in slots if slot.end > now - HISTORY_S and slot.start < now + _AHEAD_S]
        if not slots or slots[-1].end <= now:
            raise InputError(f"{feed.file or feed.source}: has no prices for now or later")
        return slots

    def is_due(now: float, answered: float, known: list[SpotSlot]) -> bool:
        lacking = _covered_until(known, now) - now < lead_s
        return now - answered >= (POLL_S if lacking else PRICE_REFRESH_S)

    cache = Cache(state_dir / "prices.json", feed.model_dump_json(exclude={"token_file", "token_env"}))
    await _follow(_Feed("prices", SpotSlot, cache, feed.file, update, is_due), deliver, clock)


async def follow_weather(
    feed: WeatherFeed,
    deliver: Callable[[list[WeatherPoint]], object],
    *,
    state_dir: Path,
    zone: tzinfo,
    latitude: float,
    longitude: float,
    clock: Clock = SYSTEM_CLOCK,
) -> NoReturn:
    """Calls `deliver` with the cached forecast, and then with each new one."""

    async def update(now: float, known: list[WeatherPoint]) -> list[WeatherPoint]:
        today = now // DAY * DAY
        first, last = today - DAY, today + feed.days * DAY
        if feed.file:
            hints = feed.hints(zone)
            weather = await asyncio.to_thread(read_weather, feed.file, first, last, hints, whole=False)
            _log_notes(feed.file, weather.notes)
            points = weather.points
        else:
            points = await fetch_weather(feed, latitude, longitude)
        points = [point for point in points if first <= point.time <= last]
        if not points or points[-1].time <= now:
            raise InputError(f"{feed.file or feed.source}: has no weather for now or later")
        return points

    def is_due(now: float, answered: float, known: list[WeatherPoint]) -> bool:
        return now - answered >= WEATHER_REFRESH_S

    settings = feed.model_dump_json(exclude={"token_file", "token_env"})
    cache = Cache(state_dir / "weather.json", f"{settings} {latitude} {longitude}")
    await _follow(_Feed("weather", WeatherPoint, cache, feed.file, update, is_due), deliver, clock)


async def _follow(feed: _Feed[Item], deliver: Callable[[list[Item]], object], clock: Clock) -> NoReturn:
    answered, rows = feed.cache.load()
    known = [feed.kind(*row) for row in rows]
    if known:
        deliver(list(known))
    failures, version = 0, None
    while True:
        now, wait_s = clock.now(), MINUTE
        has_changed = version != (version := _version(feed.file))
        # An answer from the future means that the clock has been set back since.
        if feed.is_due(now, answered, known) or has_changed or failures or answered > now:
            try:
                fresh = await feed.update(now, known)
            except Exception as error:
                failures += 1
                wait_s = _retry_s(failures, error)
                # Anything but bad input is a fault of ours, and its traceback belongs in the log.
                is_ours = not isinstance(error, InputError)
                log.warning("%s: %s; next try in %.0f min", feed.name, error, wait_s / 60, exc_info=is_ours)
            else:
                if failures:
                    log.info("%s: back after %d failed tries", feed.name, failures)
                failures, answered = 0, now
                if fresh != known:
                    known = fresh
                    deliver(list(known))
                    await asyncio.to_thread(feed.cache.save, now, [astuple(item) for item in known])
        # Spread out, so that a fleet does not ask in the same second.
        minute_s = MINUTE * random.uniform(1.0, 1.2)
        for _ in range(math.ceil(wait_s / MINUTE)):
            await clock.sleep(minute_s)
            if _version(feed.file) != version:
                break


def _retry_s(failures: int, error: Exception) -> float:
    wait_s = min(FIRST_RETRY_S * 2.0 ** min(failures - 1, 20), LONGEST_RETRY_S)
    if isinstance(error, Refused):
        # ENTSO-E bans for ten minutes, and a refused token does not mend itself.
        least_s = POLL_S if error.status in (401, 403, 429) else 0.0
        return max(wait_s, least_s, min(error.retry_after_s, _LONGEST_RETRY_AFTER_S))
    return wait_s


def _merged(known: list[SpotSlot], fresh: list[SpotSlot]) -> list[SpotSlot]:
    """Fresh prices replace those that they overlap."""
    kept = [old for old in known if not any(new.start < old.end and old.start < new.end for new in fresh)]
    return sorted(kept + fresh, key=lambda slot: slot.start)


def _covered_until(slots: list[SpotSlot], now: float) -> float:
    until = now
    for slot in slots:
        if slot.start <= until < slot.end:
            until = slot.end
    return until


def _version(path: Path | None) -> tuple[int, int] | None:
    try:
        return (path.stat().st_mtime_ns, path.stat().st_size) if path else None
    except OSError:
        return None


def _log_notes(path: Path, notes: list[str]) -> None:
    for note in notes:
        log.info("%s: %s", path, note)
