"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from dataclasses import dataclass

from drivers.files.units import is_unit

_MISSING = re.compile(
    r"(?i)|[-–—?.]+|nan|n[/.]?[ae]\.?|null|none|nil|missing|unknown|unavailable|k\.a\.|<na>|#[\w/]+[!?]?"
)
_LARGEST = 1e30  # no measurement, and sums and products of it stay finite
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_SHAPE = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>[€£$]|[A-Z]{3} )? ?(?P<inner>-)?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '’](?=[0-9]{3}(?![0-9])))*)(?P<exponent>[eE][-+]?[0-9]+)?"
    r"(?P<trailing>-)? ?(?P<after>[^-0-9.,:)][^,:)]{0,11})?(?(open)\))"
)
_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}


@dataclass(slots=True)
class Number:
    value: float
    """Where the number is `doubtful`, its mark is taken as the decimal mark."""
    decimal: str = ""
    """The decimal mark that this number proves."""
    doubtful: str = ""
    """A mark that may be a decimal mark or stand between thousands, as in 1.234."""
    unit: str = ""


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def parse_number(cell: str) -> Number | None:
    if plain := _PLAIN.fullmatch(cell):
        if abs(value := float(cell)) > _LARGEST:
            return None
        if not plain[1]:
            return Number(value)
        return (
            Number(value, doubtful=".") if _GROUPED["."].fullmatch(cell.lstrip("-")) else Number(value, ".")
        )
    match = _SHAPE.fullmatch(re.sub("[−–‒]", "-", unicodedata.normalize("NFKC", cell)))
    if not match:
        return None
    unit = (match["before"] or "") + (match["after"] or "")
    number = _unsigned(re.sub("[ '’]", "", match["digits"]), match["exponent"] or "")
    if number is None or number.value > _LARGEST or (unit and not is_unit(unit)):
        return None
    if match["open"] or match["inner"] or match["trailing"] or match["sign"] == "-":
        number.value = -number.value
    number.unit = unit.strip()
    return number


def _unsigned(digits: str, exponent: str) -> Number | None:
    marks = re.sub("[0-9]", "", digits)
    if not marks:
        return Number(float(digits + exponent))
    last, other = marks[-1], "," if marks[-1] == "." else "."
    if not exponent and _GROUPED[last].fullmatch(digits):
        if len(marks) == 1:
            return Number(float(digits.replace(last, ".")), doubtful=last)
        return Number(float(digits.replace(last, "")), other)
    whole, _, fraction = digits.rpartition(last)
    if len(marks) > 1 and not _GROUPED[other].fullmatch(whole):
        return None
    return Number(float(f"{whole.replace(other, '')}.{fraction}{exponent}"), last)
