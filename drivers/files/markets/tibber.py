"""Tibber's `priceInfo`: per kWh, with starts but no ends."""

from itertools import pairwise
from typing import Any

from pydantic import AwareDatetime, Field

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.markets.reply import Reply, validated
from drivers.files.slots import Prices, spot_slot
from drivers.series import HOUR


class _Price(Reply):
    start: AwareDatetime = Field(alias="startsAt")
    total: float | None = None
    energy: float | None = None
    currency: str | None = None


class _Range(Reply):
    nodes: list[_Price] = Field(default_factory=list)


class _PriceInfo(Reply):
    today: list[_Price] | None = None
    tomorrow: list[_Price] | None = None
    range: _Range | None = None


class _Subscription(Reply):
    info: _PriceInfo = Field(alias="priceInfo")


def recognises(reply: dict[str, Any]) -> bool:
    return isinstance(reply.get("priceInfo"), dict) or ("errors" in reply and not reply.get("data"))


def parse(reply: dict[str, Any], origin: str, area: str | None, hints: Hints) -> Prices:
    if "priceInfo" not in reply:
        raise InputError(f"{origin}: is an error reply: {str(reply['errors'])[:200]}")
    field = hints.column or "total"
    if field not in ("total", "energy"):
        raise InputError(f"{origin}: has no {field!r}; --column can be total or energy")
    info = validated(_Subscription, reply, origin).info
    slots, currency = [], None
    for entries in (info.range.nodes if info.range else [], info.today or [], info.tomorrow or []):
        starts = sorted({entry.start.timestamp() for entry in entries})
        length_s = min([HOUR, *(later - earlier for earlier, later in pairwise(starts))])
        for entry in entries:
            currency = entry.currency or currency
            if (price := getattr(entry, field)) is not None:
                slots.append(
                    spot_slot(entry.start.timestamp(), entry.start.timestamp() + length_s, price, 1.0)
                )
    notes = [] if hints.column else ["the prices include Tibber's taxes and VAT (--column energy)"]
    return Prices(slots, currency, notes=notes)
