"""Prices from any file or reply that holds them."""

from pathlib import Path

from drivers.files.hints import NO_HINTS, Hints
from drivers.files.markets import awattar, entsoe, nordpool, octopus, tibber
from drivers.files.price_table import prices_in_table
from drivers.files.records import is_json, objects_in, parse_json
from drivers.files.rows import Row, read_content
from drivers.files.slots import NoPrices, Prices, in_order
from drivers.files.table import json_table, parse_table

# Energi Data Service, Energy-Charts and the like reply with plain records, which the table reader takes.
_MARKETS = (nordpool, octopus, tibber, awattar)


def read_prices(path: Path, area: str | None = None, hints: Hints = NO_HINTS) -> Prices:
    return parse_prices(read_content(path), str(path), area, hints)


def parse_prices(
    content: str | list[Row], origin: str, area: str | None = None, hints: Hints = NO_HINTS
) -> Prices:
    """The format is told by the content, never by the file's name."""
    if isinstance(content, str) and entsoe.recognises(content):
        return entsoe.parse(content, origin, area)
    if not isinstance(content, str) or not is_json(content):
        return prices_in_table(parse_table(content, origin, hints), area)
    document = parse_json(content, origin)
    objects = list(objects_in(document))
    for market in _MARKETS:
        if replies := [each for each in objects if market.recognises(each)]:
            parts: list[Prices] = [market.parse(reply, origin, area, hints) for reply in replies]
            slots = in_order((slot for part in parts for slot in part.slots), origin)
            return Prices(slots, parts[0].currency, parts[0].area, parts[0].notes)
    if any(each.get("records") == [] for each in objects):
        raise NoPrices(f"{origin}: holds no prices")
    return prices_in_table(json_table(document, origin, hints), area)
