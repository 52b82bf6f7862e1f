"""Europe's bidding zones: their codes, the names that downloads give them, and their clocks."""

import re
from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

from drivers.errors import InputError
from drivers.files.units import words


@dataclass(frozen=True, slots=True)
class Area:
    code: str
    eic: str
    """ENTSO-E's code."""
    city: str
    names: str = ""
    """A regular expression over `words`."""

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(f"Europe/{self.city}")


def _numbered(country: str, city: str, names: str, *eics: str) -> list[Area]:
    return [
        Area(f"{country}{number}", eic, city, f"({country.lower()}|{names}) ?{number}")
        for number, eic in enumerate(eics, 1)
    ]


# Longer names come before those that they contain. "\w?" lets a letter through that a code page has spoilt.
AREAS = (
    Area("DE-AT-LU", "10Y1001A1001A63L", "Berlin"),
    Area("DE-LU", "10Y1001A1001A82H", "Berlin", "(deutschland|germany)( luxembo?urg)?|delu|de|ger"),
    Area("AT", "10YAT-APG------L", "Vienna", r"\w{0,2}sterreich|austria"),
    Area("BE", "10YBE----------2", "Brussels", "belgien|belgium|belgie|belgique"),
    Area("NL", "10YNL----------L", "Amsterdam", "niederlande|netherlands|nederland"),
    Area("FR", "10YFR-RTE------C", "Paris", "frankreich|france"),
    Area("CH", "10YCH-SWISSGRIDZ", "Zurich", "schweiz|switzerland"),
    Area("PL", "10YPL-AREA-----S", "Warsaw", "polen|poland"),
    Area("CZ", "10YCZ-CEPS-----N", "Prague", "tschechien|czechia|czech republic"),
    Area("SK", "10YSK-SEPS-----K", "Bratislava", "slowakei|slovakia"),
    Area("HU", "10YHU-MAVIR----U", "Budapest", "ungarn|hungary"),
    Area("SI", "10YSI-ELES-----O", "Ljubljana", "slowenien|slovenia"),
    Area("HR", "10YHR-HEP------M", "Zagreb", "kroatien|croatia"),
    Area("RO", "10YRO-TEL------P", "Bucharest", "romania"),
    Area("BG", "10YCA-BULGARIA-R", "Sofia", "bulgaria"),
    Area("GR", "10YGR-HTSO-----Y", "Athens", "greece"),
    Area("ES", "10YES-REE------0", "Madrid", "spanien|spain|espana"),
    Area("PT", "10YPT-REN------W", "Lisbon", "portugal"),
    Area("IT-NORTH", "10Y1001A1001A73I", "Rome", "(it|italien|italy) (nord|north)|northern italy"),
    Area("FI", "10YFI-1--------U", "Helsinki", "finn?land"),
    Area("EE", "10Y1001A1001A39I", "Tallinn", "estland|estonia"),
    Area("LV", "10YLV-1001A00074", "Riga", "lettland|latvia"),
    Area("LT", "10YLT-1001A0008Q", "Vilnius", "litauen|lithuania"),
    Area("GB", "10YGB----------A", "London", "great britain|uk"),
    Area("IE", "10Y1001A1001A59C", "Dublin", "ireland"),
    *_numbered("DK", "Copenhagen", r"d.{0,2}nemark|d[ae]nmark", "10YDK-1--------W", "10YDK-2--------M"),
    *_numbered(
        "SE", "Stockholm", "schweden|sweden",
        "10Y1001A1001A44P", "10Y1001A1001A45N", "10Y1001A1001A46L", "10Y1001A1001A47J",
    ),
    *_numbered(
        "NO", "Oslo", "norwegen|norway",
        "10YNO-1--------2", "10YNO-2--------T", "10YNO-3--------J", "10YNO-4--------9", "10Y1001A1001A48H",
    ),
)  # fmt: skip


@lru_cache(maxsize=512)
def area_in(text: str) -> Area | None:
    """The zone that a column's name, a cell or an option names."""
    spelled = words(text)
    if re.search(r"\b(anrainer|neighbou?rs?)\b", spelled):  # SMARD's mean of the zones around DE-LU
        return None
    for area in AREAS:
        found = re.search(rf"\b({words(area.code)}|{area.names or area.code})\b", spelled)
        # "at", "de" and "es" are also words: as codes they stand alone, in capitals, or in a name_like_this.
        if found and len(found[0]) == 2 and " " in text.strip() and found[0].upper() not in text:
            continue
        if found or area.eic in text:
            return area
    return None


def area_code(text: str) -> str:
    """The usual code of a known zone; any other name as it is, in capitals."""
    area = area_in(text)
    return area.code if area else text.strip().upper()


def choose_area(offered: list[str], wanted: str | None, origin: str) -> str:
    """Which of the areas, as the file spells them, to read."""
    codes = {area_code(name): name for name in offered}
    if wanted is None:
        if len(codes) == 1:
            return offered[0]
        raise InputError(
            f"{origin}: has prices for several areas; choose with --area: {', '.join(sorted(codes))}"
        )
    if area_code(wanted) not in codes:
        raise InputError(f"{origin}: has no prices for {wanted!r}; --area can be {', '.join(sorted(codes))}")
    return codes[area_code(wanted)]
