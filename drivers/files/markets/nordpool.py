"""Nord Pool's day-ahead prices and price indices, per MWh."""

from typing import Any

from pydantic import AliasChoices, AwareDatetime, Field

from drivers.files.areas import area_code, choose_area
from drivers.files.hints import Hints
from drivers.files.markets.reply import Reply, validated
from drivers.files.slots import Prices, spot_slot

_LISTS = ("multiAreaEntries", "multiIndexEntries")


class _Entry(Reply):
    start: AwareDatetime = Field(alias="deliveryStart")
    end: AwareDatetime = Field(alias="deliveryEnd")
    prices: dict[str, float | None] = Field(alias="entryPerArea")


class _Day(Reply):
    entries: list[_Entry] = Field(validation_alias=AliasChoices(*_LISTS))
    currency: str | None = None


def recognises(reply: dict[str, Any]) -> bool:
    return any(key in reply for key in _LISTS)


def parse(reply: dict[str, Any], origin: str, area: str | None, hints: Hints) -> Prices:
    day = validated(_Day, reply, origin)
    offered = sorted({name for entry in day.entries for name in entry.prices})
    if not offered:
        return Prices([], day.currency)
    chosen = choose_area(offered, area, origin)
    slots = [
        spot_slot(entry.start.timestamp(), entry.end.timestamp(), price, 1e-3)
        for entry in day.entries
        if (price := entry.prices.get(chosen)) is not None
    ]
    return Prices(slots, day.currency, area_code(chosen))
