"""Octopus Energy's unit rates, in pence per kWh."""

from typing import Any

from pydantic import AwareDatetime

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.markets.reply import Reply, lists_records_with, validated
from drivers.files.slots import Prices, spot_slot


class _Rate(Reply):
    valid_from: AwareDatetime
    valid_to: AwareDatetime | None = None
    value_inc_vat: float | None
    value_exc_vat: float | None = None
    payment_method: str | None = None


class _Rates(Reply):
    results: list[_Rate]


def recognises(reply: dict[str, Any]) -> bool:
    return lists_records_with(reply, "results", "value_inc_vat") or (
        reply.get("count"),
        reply.get("results"),
    ) == (0, [])


def parse(reply: dict[str, Any], origin: str, area: str | None, hints: Hints) -> Prices:
    field = hints.column or "value_inc_vat"
    if field not in ("value_inc_vat", "value_exc_vat"):
        raise InputError(f"{origin}: has no {field!r}; --column can be value_inc_vat or value_exc_vat")
    rates = [
        rate for rate in validated(_Rates, reply, origin).results if rate.payment_method != "NON_DIRECT_DEBIT"
    ]
    if any(rate.valid_to is None for rate in rates):
        raise InputError(
            f"{origin}: has a rate without an end; put a fixed price under [tariff] in the site file"
        )
    slots = [
        spot_slot(rate.valid_from.timestamp(), rate.valid_to.timestamp(), price, 0.01)
        for rate in rates
        if rate.valid_to and (price := getattr(rate, field)) is not None
    ]
    notes = [] if hints.column else ["the prices include VAT (--column value_exc_vat)"]
    return Prices(slots, "GBP", notes=notes)
