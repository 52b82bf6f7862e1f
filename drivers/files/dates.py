"""Dates and times as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from drivers.errors import InputError
from drivers.files.hints import DateOrder
from drivers.files.units import words
from drivers.series import DAY, HOUR, Array

# How the months' names begin in the languages of western and northern Europe.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mae|mrz|mrt|maa", "apr|avr|abr", "may|mai|mei|maj|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des",
)  # fmt: skip
_OFFSETS_H = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2,
    "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_NAME = r"[^\W\d_]{3,10}\.?"
_DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? )??(?:"  # a weekday
    r"(?P<a>\d{4}|\d\d?)(?P<mark>[-/.年]) ?(?P<b>\d\d?)(?:(?P=mark)|月) ?(?P<c>\d{4}|\d\d?)(?!\d)[.日]?"
    rf"|(?P<day>\d\d?)(?:st|nd|rd|th)?\.?[-/ ]?(?P<month>{_NAME})[-/, ]*(?P<year>\d{{4}}|\d\d)(?!\d)"
    rf"|(?P<month2>{_NAME})[- ](?P<day2>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<year2>\d{{4}})"
    r"|(?P<year3>(?:19|20)\d\d)(?P<month3>0[1-9]|1[0-2])(?P<day3>[0-3]\d)(?![.]))"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:h\b|uhr)?(?:(?P<half>[ap])\.?m\.?)? ?\(?(?P<zone>[a-z]{1,4})? ?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?\)?(?: ?[\[(][a-z_/ ]+[\])])?"
)
_RANGE = re.compile(r" [-–] |–| (?:to|bis) |(?<=[\dZ])/(?=\d{4}-)")
_SHORT_RANGE = re.compile(r"(.*?(?<![\d:])(\d\d?):\d\d)-((\d\d?):\d\d)")
_EPOCH_DAY = date(1970, 1, 1).toordinal()


@dataclass(slots=True)
class Stamp:
    fields: tuple[int, int, int]
    """Year, month and day where `mark` is empty; else as written, in an order yet to be settled."""
    mark: str
    clock_s: float | None
    offset_s: float | None


def split_range(cell: str) -> tuple[str, str]:
    """The start and, if the cell names one, the end."""
    if len(parts := _RANGE.split(cell, maxsplit=1)) == 2:
        start, end = parts[0].strip(), parts[1].strip()
        if ":" in start or not _DATE.match(start):
            return start, end
        return split_range(f"{start} {end}")  # the dash stood between date and time
    # After a date, 05:00-05:00 could be a time and its offset; alone, it is a range.
    if (short := _SHORT_RANGE.fullmatch(cell)) and short.start(2) == 0:
        return short[1], short[3]
    return cell, ""


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> tuple[float, float | None] | None:
    """Seconds since midnight, and the offset from UTC if one is given."""
    match = _CLOCK.fullmatch(text.lower())
    if not match or (match["zone"] and match["zone"] not in _OFFSETS_H):
        return None
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = hour * HOUR + int(match["minute"] or 0) * 60 + float((match["second"] or "0").replace(",", "."))
    offset_s = _OFFSETS_H[match["zone"]] * HOUR if match["zone"] else None
    if match["sign"]:
        offset_s = int(match["sign"] + "1") * (int(match["hours"]) * HOUR + int(match["minutes"] or 0) * 60)
    return (seconds, offset_s) if seconds <= DAY else None


def parse_stamp(text: str) -> Stamp | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    match = _DATE.match(text)
    if not match:
        return None
    mark = ""
    if match["a"]:
        fields = int(match["a"]), int(match["b"]), int(match["c"])
        mark = "" if len(match["a"]) == 4 else match["mark"]
    elif match["year3"]:
        fields = int(match["year3"]), int(match["month3"]), int(match["day3"])
    elif month := _month(match["month"] or match["month2"]):
        fields = int(match["year"] or match["year2"]), month, int(match["day"] or match["day2"])
    else:
        return None
    rest = text[match.end() :].lstrip("Tt_:,- ").removeprefix("at ").removeprefix("kl. ")
    if not rest:
        return Stamp(fields, mark, None, None)
    clock = parse_clock(rest)
    return Stamp(fields, mark, *clock) if clock else None


@lru_cache(maxsize=256)
def _month(name: str) -> int | None:
    return next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, words(name))), None)


def looks_dated(cell: str) -> bool:
    """Whether the cell starts like a date, right or wrong."""
    match = _DATE.match(cell)
    if not match or match["year3"]:
        return parse_stamp(split_range(cell)[0]) is not None
    return bool(match["a"] or _month(match["month"] or match["month2"]))


def midnights(stamps: Sequence[Stamp], order: DateOrder | None, place: Callable[[int], str]) -> Array:
    """When each stamp's day starts, in wall-clock seconds since 1970. `place` names a stamp by position."""
    marks = {stamp.mark for stamp in stamps} - {""}
    orders: list[DateOrder] = [order] if order else ["dmy", "mdy", "ymd"] if marks else ["ymd"]
    readings = {
        each: np.array([_midnight(stamp.fields, each if stamp.mark else "ymd") for stamp in stamps])
        for each in orders
    }
    valid = {each: days for each, days in readings.items() if not np.isnan(days).any()}
    if not valid:
        faults = min((np.isnan(days) for days in readings.values()), key=np.count_nonzero)
        advice = f" in the order {order} of --date-order" if order and marks else ""
        raise InputError(f"{place(int(np.argmax(faults)))} is no date{advice}")
    if marks == {"."} and "dmy" in valid:  # dots go with the day first wherever they are used
        return valid["dmy"]
    best, *others = sorted(valid.values(), key=np.ptp)
    # Read in the wrong order, days that follow each other lie a month or a year apart.
    # With one row to a date, they may well be months.
    steps = np.diff(np.unique(best))
    in_a_row = 0 < len(steps) < len(best) - 1 and np.median(steps) == DAY
    for other in others:
        if not np.array_equal(best, other) and not (in_a_row and np.ptp(other) > np.ptp(best)):
            choices = " or ".join(f"--date-order {each}" for each in valid)
            row = int(np.argmax(best != other))
            raise InputError(
                f"{place(row)} does not show which is the day and which the month; give {choices}"
            )
    return best


@lru_cache(maxsize=4096)
def _midnight(fields: tuple[int, int, int], order: DateOrder) -> float:
    year, month, day = (fields[order.index(part)] for part in "ymd")
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return (date(year, month, day).toordinal() - _EPOCH_DAY) * DAY if 1900 <= year < 2200 else np.nan
    except ValueError:
        return np.nan
