"""Inputs from the files that a user gives; what no file gives is generated."""

from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from controller.site import Site
from controller.tariff import Tariff
from drivers.errors import InputError
from drivers.files.hints import NO_HINTS, Hints
from drivers.files.load import Load, read_load
from drivers.files.prices import read_prices
from drivers.files.weather import read_weather
from drivers.series import DAY, HOUR, SpotSlot, iso
from simulators.plant.conditions import SLOT_S
from simulators.scenarios.inputs import BEYOND_S, Inputs, days_later, make_inputs

WINTER_MONDAY = (2024, 1, 8)
LONGEST_PRICE_GAP_S = 3 * HOUR
SAME_PLACE_DEG = 3.0


def read_inputs(
    site: Site,
    *,
    prices: Path | None = None,
    area: str | None = None,
    weather: Path | None = None,
    load: Path | None = None,
    start: float | None = None,
    days: int | None = None,
    usual_days: int = 7,
    hints: Hints = NO_HINTS,
    load_hints: Hints | None = None,
    seed: int = 0,
) -> Inputs:
    """By default it starts on the prices' first whole day, and lasts `usual_days` if they reach that far.

    The unit and column among the `hints` are the price file's; `load_hints` may give the load file's.
    """
    if area and not prices:
        raise InputError("--area chooses among the prices of a file; give that file with --prices")
    shared_hints = replace(hints, unit=None, column=None)
    notes: list[str] = []
    market = read_prices(prices, area, hints) if prices else None
    if start is None:
        start = _first_midnight(site, market.slots[0].start) if market else _winter_monday(site)
    start = start // SLOT_S * SLOT_S
    if days is None:
        held_days = int((market.slots[-1].end - start + HOUR) // DAY) if market else usual_days
        days = max(min(usual_days, held_days), 1)
    end = days_later(site, start, days)

    retail = None
    if market:
        notes += [f"{prices}: {note}" for note in market.notes]
        if not site.tariff.needs_spot:
            notes.append(f"{prices}: is not used, since the site's tariff is fixed")
        else:
            spot = _covering(market.slots, start, end, str(prices), notes)
            retail = site.tariff.apply(spot, site.zone)
    if site.tariff == Tariff():
        notes.append("the site has no [tariff], so import and export are priced alike, without fees or VAT")

    points = None
    if weather:
        record = read_weather(weather, start, end + BEYOND_S, shared_hints, whole=False)
        points = [each for each in record.points if start - DAY <= each.time <= end + BEYOND_S + DAY]
        if not points or points[0].time > start + 3 * HOUR or points[-1].time < end - 3 * HOUR:
            raise InputError(
                f"{weather}: has weather from {iso(record.points[0].time)} to {iso(record.points[-1].time)} "
                "only; choose --start and --days within that, or give a typical year (EPW)"
            )
        notes += [f"{weather}: {note}" for note in record.notes]
        if record.latitude is not None and record.longitude is not None:
            apart = max(
                abs(record.latitude - site.site.latitude), abs(record.longitude - site.site.longitude)
            )
            if apart > SAME_PLACE_DEG:
                notes.append(f"{weather}: is for a place {apart:.0f}° from the site, whose sun is used")

    household = _household(load, load_hints or shared_hints) if load else None
    if household:
        notes += [f"{load}: {_for_load(note)}" for note in household.notes]
        if start < household.times[0] - DAY or end > household.times[-1] + DAY:
            notes.append(f"{load}: does not cover the whole span; the rest is taken from like days in it")
    inputs = make_inputs(
        site, start, days, seed, prices=retail, weather=points, load_kw=household.over if household else None
    )
    currency = (market.currency or "") if market else "EUR"
    own_currency = not site.tariff.needs_spot or site.tariff.spot_factor != 1
    return replace(inputs, currency="" if own_currency else currency, notes=tuple(notes))


def moved_to_weather(site: Site, weather: Path | None, hints: Hints = NO_HINTS) -> Site:
    """A built-in home stands wherever the weather file is for, and keeps that place's hours."""
    if weather is None:
        return site
    start = _winter_monday(site)
    record = read_weather(weather, start, start + DAY, replace(hints, unit=None, column=None), whole=False)
    if record.latitude is None or record.longitude is None:
        return site
    zone = site.site.timezone
    if not -10 < record.longitude < 25 or record.latitude < 35:  # far from Central European Time
        zone = f"Etc/GMT{-round(record.longitude / 15):+d}"
    zone = getattr(hints.zone, "key", zone)
    place = site.site.model_copy(
        update={"latitude": record.latitude, "longitude": record.longitude, "timezone": zone}
    )
    return site.model_copy(update={"site": place})


def _household(path: Path, hints: Hints) -> Load:
    try:
        return read_load(path, hints)
    except InputError as error:
        raise InputError(_for_load(str(error))) from error


def _for_load(message: str) -> str:
    """Beside a price file, `--unit` and `--column` are taken."""
    return message.replace("--unit", "--load-unit").replace("--column", "--load-column")


def _winter_monday(site: Site) -> float:
    return datetime(*WINTER_MONDAY, tzinfo=site.zone).timestamp()


def _first_midnight(site: Site, time: float) -> float:
    midnight = datetime.fromtimestamp(time, site.zone).replace(hour=0, minute=0, second=0).timestamp()
    return midnight if time - midnight <= HOUR else days_later(site, midnight, 1)


def _covering(
    slots: list[SpotSlot], start: float, end: float, origin: str, notes: list[str]
) -> list[SpotSlot]:
    """A short gap takes the price beside it. A longer one would make the bill a guess."""
    near = [slot for slot in slots if slot.end > start and slot.start < end + BEYOND_S]
    if not near or near[0].start > start + LONGEST_PRICE_GAP_S or near[-1].end < end - LONGEST_PRICE_GAP_S:
        raise InputError(
            f"{origin}: has prices from {iso(slots[0].start)} to {iso(slots[-1].end)} only; "
            "choose --start and --days within that"
        )
    first, last = near[0], near[-1]
    filled = [SpotSlot(start, first.start, first.price_per_kwh)] if first.start > start else []
    for before, after in pairwise([*near, SpotSlot(max(end, last.end), last.end, 0.0)]):
        if before.end < end and min(after.start, end) - before.end > LONGEST_PRICE_GAP_S:
            raise InputError(
                f"{origin}: has no prices from {iso(before.end)} to {iso(after.start)}; "
                "choose --start and --days to leave that out"
            )
        if before.end < min(after.start, end):
            filled.append(SpotSlot(before.end, min(after.start, end), before.price_per_kwh))
    if filled:
        missing_h = sum(slot.end - slot.start for slot in filled) / HOUR
        notes.append(f"{origin}: {missing_h:g} h without a price take the price beside them")
    return sorted(near + filled, key=lambda slot: slot.start)
