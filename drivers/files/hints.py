"""What the user can say about a file that does not say it itself. The fields mirror the options."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
StampPlace = Literal["start", "end"]


@dataclass(frozen=True, slots=True)
class Hints:
    zone: tzinfo | None = None
    """Of times for which the file states neither an offset nor a zone (`--timezone`)."""
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    """Settles numbers such as 1.234 where no other number in the file does."""
    unit: str | None = None
    """Of the values; it overrides the file's."""
    column: str | None = None
    currency: str = "EUR"
    """Where a file offers prices in several."""
    time_column: str | None = None
    outdoor: str | None = None
    solar: str | None = None
    """With `outdoor`, the columns of a weather file."""
    year: int | None = None
    """Of a file that counts the hours of a year."""
    step_s: float | None = None
    """Between the rows of a file without times."""
    stamps: StampPlace | None = None
    """Whether a row's time is the start or the end of the period that its values are for."""


NO_HINTS = Hints()


def parse_zone(name: str) -> tzinfo:
    """From "Europe/Berlin", "UTC", or a fixed offset such as "UTC+1" or "-03:30"."""
    name = name.strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if fixed := re.fullmatch(r"(?i)(?:UTC|GMT)? ?([+-])(0?[0-9]|1[0-4])(?::?([0-5][0-9]))?", name):
        return timezone(int(fixed[1] + "1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone; write for example Europe/Berlin, UTC or UTC+1") from None
