"""ENTSO-E's price document (A44)."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError, fromstring

from drivers.errors import InputError
from drivers.files.areas import area_code, choose_area
from drivers.files.slots import NoPrices, Prices, in_order, spot_slot
from drivers.files.units import price_unit_in
from drivers.series import DAY, HOUR, MINUTE, SpotSlot

_MOST_SLOTS = 500_000
_DAY_AHEAD = "A01"
_REPEATING_CURVE = "A03"


@dataclass(frozen=True, slots=True)
class _Series:
    area: str
    currency: str
    auction: int
    slots: list[SpotSlot]


def recognises(text: str) -> bool:
    return text.lstrip().startswith("<") and "_MarketDocument" in text[:2000]


def parse(text: str, origin: str, area: str | None) -> Prices:
    if "<!DOCTYPE" in text:  # entities can blow a small document up, and the real ones have none
        raise InputError(f"{origin}: is not an ENTSO-E document: it has a DOCTYPE")
    try:
        root = fromstring(text.strip())
    except ParseError as error:
        raise InputError(f"{origin}: not valid XML: {error}") from error
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        reason = _text(root, "Reason/text")[:300]
        raise (NoPrices if "no matching data" in reason.lower() else InputError)(
            f"{origin}: ENTSO-E says: {reason}"
        )
    if _text(root, "type") not in ("A44", ""):
        raise InputError(f"{origin}: is a document of type {_text(root, 'type')}; prices are type A44")
    nodes = root.findall("{*}TimeSeries")
    nodes = [
        node for node in nodes if _text(node, "contract_MarketAgreement.type") in (_DAY_AHEAD, "")
    ] or nodes
    series: list[_Series] = []
    for node in nodes:
        try:
            series.append(_series(node, _MOST_SLOTS - sum(len(each.slots) for each in series)))
        except (ValueError, OverflowError) as error:
            raise InputError(f"{origin}, TimeSeries {_text(node, 'mRID')}: {error}") from error
    if not series:
        raise NoPrices(f"{origin}: holds no prices")
    chosen = choose_area([each.area for each in series], area, origin)
    series = [each for each in series if each.area == chosen]
    series = [each for each in series if each.currency == "EUR"] or series
    # Sequence 2 is another auction (EXAA), published earlier: it must not stand in for the main one.
    main = min(each.auction for each in series)
    slots = in_order((slot for each in series if each.auction == main for slot in each.slots), origin)
    notes = (
        [f"these are the prices of auction {main}; the main auction is not in the file"] if main > 1 else []
    )
    return Prices(slots, series[0].currency or None, chosen, notes)


def _text(node: Element, path: str) -> str:
    return (node.findtext("/".join("{*}" + step for step in path.split("/"))) or "").strip()


def _series(node: Element, room: int) -> _Series:
    unit = _text(node, "price_Measure_Unit.name") or "MWH"
    per_kwh = price_unit_in(unit).per_kwh
    if per_kwh is None:
        raise ValueError(f"{unit!r} is no unit of energy")
    slots: list[SpotSlot] = []
    for period in node.iterfind("{*}Period"):
        slots += _slots(period, per_kwh, _text(node, "curveType") == _REPEATING_CURVE, room - len(slots))
    auction = int(_text(node, "classificationSequence_AttributeInstanceComponent.position") or 1)
    return _Series(
        area_code(_text(node, "in_Domain.mRID")), _text(node, "currency_Unit.name"), auction, slots
    )


def _slots(period: Element, per_kwh: float, repeats: bool, room: int) -> Iterator[SpotSlot]:
    start, end = (_time(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
    resolution = re.fullmatch(r"PT?([1-9]\d*)([MHD])", _text(period, "resolution"))
    if not resolution:
        raise ValueError(f"unknown resolution {_text(period, 'resolution')!r}")
    step_s = int(resolution[1]) * {"M": MINUTE, "H": HOUR, "D": DAY}[resolution[2]]
    count = round((end - start) / step_s)
    if count > room:
        raise ValueError(f"more than {_MOST_SLOTS} prices")
    points = {
        int(_text(point, "position")): float(_text(point, "price.amount"))
        for point in period.iterfind("{*}Point")
    }
    for position, amount in points.items():
        if not 1 <= position <= count or not math.isfinite(amount):
            raise ValueError(f"position {position} is outside its period, or has no price")
    price = None
    for index in range(count):
        price = points.get(index + 1, price if repeats else None)
        if price is not None:
            yield spot_slot(start + index * step_s, start + (index + 1) * step_s, price, per_kwh)


def _time(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
