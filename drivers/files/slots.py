"""Prices as read from a file or a feed."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from drivers.errors import InputError
from drivers.series import SpotSlot, iso


@dataclass(frozen=True, slots=True)
class Prices:
    slots: list[SpotSlot]
    """Ascending and without overlap, in whole currency units per kWh. A gap stays a gap."""
    currency: str | None = None
    area: str | None = None
    notes: list[str] = field(default_factory=list)
    """What was assumed, each with the option that changes it."""


class NoPrices(InputError):
    """The file or reply is sound, but holds no price: from a feed, they are not published yet."""


def spot_slot(start: float, end: float, price: float, per_kwh: float) -> SpotSlot:
    """Rounded, so that 69.49 per MWh is 0.06949 and not 0.06948999999999999."""
    return SpotSlot(start, end, round(price * per_kwh, 10) + 0.0)


def in_order(slots: Iterable[SpotSlot], origin: str) -> list[SpotSlot]:
    """Sorted, each once. Where a time has prices at two resolutions, the finer ones hold."""
    ordered: list[SpotSlot] = []
    for slot in sorted(set(slots), key=lambda slot: (slot.start, slot.end)):
        if not 0 <= slot.start < slot.end < 7e9:
            raise InputError(f"{origin}: a price ends before it starts, or is not of this century")
        if not ordered or slot.start >= ordered[-1].end:
            ordered.append(slot)
        elif slot.end - slot.start == ordered[-1].end - ordered[-1].start:
            raise InputError(f"{origin}: has two different prices for {iso(slot.start)}")
        elif slot.end - slot.start < ordered[-1].end - ordered[-1].start:
            coarse = ordered.pop()
            ordered += [SpotSlot(coarse.start, slot.start, coarse.price_per_kwh), slot]
    if not ordered:
        raise NoPrices(f"{origin}: holds no prices")
    return ordered
