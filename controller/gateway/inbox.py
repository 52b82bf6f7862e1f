"""Reads the messages that come in, within stated limits of rate and horizon."""

import json
import math
from collections import Counter

from controller.messages import LARGEST_MESSAGE_BYTES, Call, Cancel, Prices, Weather, parse
from drivers.errors import InputError
from drivers.series import DAY, MINUTE, PriceSlot, WeatherPoint, iso

FARTHEST_S = 400 * DAY
PER_MINUTE = {"dr/call": 60, "dr/steer": 600, "prices": 400, "weather": 400, "grid/limit": 60}


class RateLimit:
    """Counts on the home's own clock, so that a rig gets the same answers at any speed."""

    def __init__(self) -> None:
        self._minute = -math.inf
        self._counts: Counter[str] = Counter()

    def check(self, name: str, time: float) -> None:
        if time // MINUTE != self._minute:
            self._minute, self._counts = time // MINUTE, Counter()
        self._counts[name] += 1
        if self._counts[name] > PER_MINUTE[name]:
            raise InputError(f"more than {PER_MINUTE[name]} messages in a minute")


def read_prices(payload: bytes, now: float | None) -> list[PriceSlot]:
    slots = parse(Prices, payload).slots
    _require_near("slots", max((slot.start for slot in slots), default=0.0), now)
    return [PriceSlot(slot.start, slot.end, slot.import_per_kwh, slot.export_per_kwh) for slot in slots]


def read_weather(payload: bytes, now: float | None) -> list[WeatherPoint]:
    points = parse(Weather, payload).points
    _require_near("points", max((point.time for point in points), default=0.0), now)
    return [WeatherPoint(point.time, point.temperature_c, point.ghi_w_m2) for point in points]


def _require_near(place: str, latest: float, now: float | None) -> None:
    if now is not None and latest > now + FARTHEST_S:
        raise InputError(f"{place}: {iso(latest)} is more than {FARTHEST_S / DAY:.0f} days ahead")


def peek(payload: bytes) -> tuple[str | None, bool]:
    """As much as can be told of a call that may be bad: its id, and whether it is a cancel."""
    try:
        fields = json.loads(payload) if len(payload) <= LARGEST_MESSAGE_BYTES else None
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        return None, False
    id_ = fields.get("id")
    usable = isinstance(id_, str | int) and 0 < len(str(id_)) <= 128
    return str(id_).encode(errors="replace").decode() if usable else None, fields.get("kind") == "cancel"


def read_call(payload: bytes, cancel: bool) -> Call | Cancel:
    return parse(Cancel, payload) if cancel else parse(Call, payload)
