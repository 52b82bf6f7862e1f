"""The words and the unit in a column's name."""

import re
import unicodedata
from dataclasses import dataclass

from drivers.series import Array

_PLAIN_LETTERS = str.maketrans(
    {"ø": "o", "æ": "ae", "ł": "l", "€": " eur ", "£": " gbp ", "$": " usd ", "%": " pct "}
)

# Each unit with its quantity, its size among that quantity's units, and its spellings as `words`.
_UNITS = {
    "W/m²": ("irradiance", 1.0, "w m2|w m 2|wm2|wm 2|w m|w per m2|w sqm|w qm"),
    "kW/m²": ("irradiance", 1e3, "kw m2|kw m 2|kw m"),
    "Wh/m²": ("irradiation", 1.0, "wh m2|wh m 2|wh m"),
    "kWh/m²": ("irradiation", 1e3, "kwh m2|kwh m 2"),
    "J/m²": ("irradiation", 1 / 3600, "j m2|j m 2"),
    "kJ/m²": ("irradiation", 1 / 3.6, "kj m2|kj m 2"),
    "MJ/m²": ("irradiation", 1e3 / 3.6, "mj m2|mj m 2"),
    "J/cm²": ("irradiation", 10 / 3.6, "j cm2|j cm 2"),
    "l/s": ("flow", 1.0, "l s|lps|l per s"),
    "l/min": ("flow", 1 / 60, "l min|lpm"),
    "l/h": ("flow", 1 / 3600, "l h"),
    "m³/h": ("flow", 1 / 3.6, "m3 h|m3h|cmh"),
    "m³/s": ("flow", 1e3, "m3 s"),
    "kW": ("power", 1.0, "kw|kilowatts?"),
    "W": ("power", 1e-3, "w|watts?"),
    "MW": ("power", 1e3, "mw"),
    "kWh": ("energy", 1.0, "kwh|kwh hh"),
    "Wh": ("energy", 1e-3, "wh"),
    "MWh": ("energy", 1e3, "mwh"),
    "°C": ("temperature", 1.0, "c|degc|oc|celsius"),
    "°F": ("temperature", 5 / 9, "f|degf|fahrenheit"),
    "K": ("temperature", 1.0, "k|kelvin"),
    "%": ("share", 1.0, "pct|percent"),
}
_FREEZING = {"°F": 32.0, "K": 273.15}

_CURRENCIES = "eur|dkk|sek|nok|gbp|usd|chf|pln|czk|huf|ron|bgn|aud|nzd|cad|jpy"
_OTHER_NAMES = {"euro": "EUR", "euros": "EUR", "kr": None, "zl": "PLN"}
_HUNDREDTHS: dict[str, str | None] = {
    **dict.fromkeys(("ct", "cts", "c", "cent", "cents", "ore", "oere")),
    **dict.fromkeys(("eurocent", "eurocents", "eurct", "ceur", "snt"), "EUR"),
    **dict.fromkeys(("p", "pence", "gbx"), "GBP"),
    **dict.fromkeys(("rp", "rappen"), "CHF"),
}


def words(name: str) -> str:
    """Lower-case ASCII words with single spaces: "SpotPrice_€/MWh" gives "spot price eur mwh"."""
    name = unicodedata.normalize("NFKD", name.replace("¢", " ct "))
    name = re.sub(r"(?<=[a-z])(?=[A-Z])(?<!(?<![a-zA-Z])k)", " ", name)
    name = "".join(letter for letter in name if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", name.casefold().translate(_PLAIN_LETTERS))).replace(
        " k wh", " kwh"
    )


def mentions(name: str, pattern: str) -> bool:
    """Whether whole words of the name match the regular expression."""
    return re.search(rf"\b(?:{pattern})\b", words(name)) is not None


def parse_unit(text: str) -> str | None:
    """The usual spelling of a text that is a unit and nothing else."""
    spelled = re.sub(r"^(?:in|deg|degrees?|grad) ", "", words(text))
    return next((unit for unit, (_, _, forms) in _UNITS.items() if re.fullmatch(forms, spelled)), None)


def unit_in(name: str) -> str | None:
    """The unit in brackets, or at the end, of a column's name."""
    if price_unit_in(name).stated:
        return None
    parts = words(name).split()
    endings = [" ".join(parts[-count:]) for count in (3, 2, 1) if len(parts) > count or len(name) > 1]
    for candidate in [*re.findall(r"[(\[]([^()\[\]]+)[)\]]", unicodedata.normalize("NFKC", name)), *endings]:
        if unit := parse_unit(candidate):
            return unit
    return next((unit for part in parts if len(part) > 1 and (unit := parse_unit(part))), None)


def quantity(unit: str | None) -> str | None:
    return _UNITS[unit][0] if unit in _UNITS else None


def convert(values: Array, unit: str, wanted: str) -> Array:
    """Raises ValueError where the two units measure different things."""
    if quantity(unit) is None or quantity(unit) != quantity(wanted):
        raise ValueError(f"{unit} is no unit of {quantity(wanted)}")
    if unit == wanted:
        return values
    factor = _UNITS[unit][1] / _UNITS[wanted][1]
    return (values - _FREEZING.get(unit, 0.0)) * factor + _FREEZING.get(wanted, 0.0)


@dataclass(frozen=True, slots=True)
class PriceUnit:
    """As much of a price's unit as a text states."""

    currency: str | None = None
    money: float | None = None
    """In whole currency units: 0.01 for cents."""
    energy_kwh: float | None = None

    @property
    def stated(self) -> bool:
        return self.money is not None

    @property
    def per_kwh(self) -> float | None:
        """What turns the number into whole currency units per kWh."""
        if self.energy_kwh is None:
            return self.money if self.money == 0.01 else None  # nobody quotes cents per MWh
        return (self.money or 1.0) / self.energy_kwh


def price_unit_in(text: str) -> PriceUnit:
    spelled = re.sub(r"([km]wh)e?\b", r" \1", words(text))
    spelled = re.sub(rf"(?<=price)({_CURRENCIES})\b", r" \1", spelled)
    parts = [part for part in spelled.split() if part not in ("per", "pro", "je", "par")]
    energy = next((part for part in parts if part in ("kwh", "mwh")), None)
    before_energy = parts[parts.index(energy) - 1] if energy else None
    currency, money = None, None
    for part in parts:
        if re.fullmatch(_CURRENCIES, part) or part in _OTHER_NAMES:
            currency, money = _OTHER_NAMES.get(part, part.upper()) or currency, money or 1.0
        elif part in _HUNDREDTHS and (len(part) > 2 or part == before_energy or parts[-1] == part == "ct"):
            currency, money = _HUNDREDTHS[part] or currency, 0.01
    return PriceUnit(currency, money, {"kwh": 1.0, "mwh": 1000.0}.get(energy or ""))


def is_unit(text: str) -> bool:
    """Whether the text is a unit, of a price or anything else, and no more."""
    price_words = {*_CURRENCIES.split("|"), *_OTHER_NAMES, *_HUNDREDTHS, "per", "in", "kwh", "mwh"}
    return parse_unit(text) is not None or (bool(words(text)) and set(words(text).split()) <= price_words)
