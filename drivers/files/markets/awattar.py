"""aWATTar's market data: wholesale prices, with times in Unix milliseconds."""

from typing import Any

from pydantic import AwareDatetime

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.markets.reply import Reply, lists_records_with, validated
from drivers.files.slots import Prices, spot_slot
from drivers.files.units import price_unit_in


class _Entry(Reply):
    start_timestamp: AwareDatetime
    end_timestamp: AwareDatetime
    marketprice: float | None
    unit: str = "Eur/MWh"


class _MarketData(Reply):
    data: list[_Entry]


def recognises(reply: dict[str, Any]) -> bool:
    return lists_records_with(reply, "data", "marketprice") or (reply.get("object"), reply.get("data")) == (
        "list",
        [],
    )


def parse(reply: dict[str, Any], origin: str, area: str | None, hints: Hints) -> Prices:
    slots = []
    for position, entry in enumerate(validated(_MarketData, reply, origin).data):
        per_kwh = price_unit_in(entry.unit).per_kwh
        if per_kwh is None:
            raise InputError(f"{origin}: data.{position}.unit: {entry.unit!r} is no unit of price")
        if entry.marketprice is not None:
            start, end = entry.start_timestamp.timestamp(), entry.end_timestamp.timestamp()
            slots.append(spot_slot(start, end, entry.marketprice, per_kwh))
    return Prices(slots, "EUR")
