"""Options that several commands share: the input files, and what settles an ambiguous one."""

import sys
from collections.abc import Iterable
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from drivers.errors import InputError
from drivers.files.hints import DateOrder, DecimalMark, Hints, StampPlace, parse_zone

Choice = TypeVar("Choice", bound=str)
_PANEL = "Where a file is ambiguous"


def _settles(name: str, metavar: str, text: str) -> object:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=_PANEL, show_default=False)


PricesOption = Annotated[Path | None, typer.Option("--prices", metavar="FILE", help="Prices, as downloaded.")]
AreaOption = Annotated[
    str | None, typer.Option("--area", metavar="AREA", help="The bidding zone, such as DK1 or DE-LU.")
]
WeatherOption = Annotated[
    Path | None, typer.Option("--weather", metavar="FILE", help="Weather: EPW, Open-Meteo or any table.")
]
LoadOption = Annotated[Path | None, typer.Option("--load", metavar="FILE", help="The household's load.")]
StartOption = Annotated[
    str | None, typer.Option("--start", metavar="DATE", help="The first day, such as 2024-01-31.")
]
DaysOption = Annotated[int | None, typer.Option("--days", min=1, max=3660, help="How many days.")]

ZoneOption = Annotated[
    str | None, _settles("--timezone", "ZONE", "Of times that state none: Europe/Berlin, UTC, UTC+1.")
]
UnitOption = Annotated[str | None, _settles("--unit", "UNIT", "Of the values, such as ct/kWh or kW.")]
ColumnOption = Annotated[str | None, _settles("--column", "NAME", "The column of values, by name or number.")]
TimeColumnOption = Annotated[str | None, _settles("--time-column", "NAME", "The column of times.")]
DateOrderOption = Annotated[str | None, _settles("--date-order", "dmy|mdy|ymd", "How to read 01/02/2024.")]
DecimalOption = Annotated[str | None, _settles("--decimal", "point|comma", "How to read 1.234 and 1,234.")]
OutdoorOption = Annotated[str | None, _settles("--outdoor", "NAME", "The weather's temperature column.")]
SolarOption = Annotated[str | None, _settles("--solar", "NAME", "The weather's irradiance column.")]
LoadUnitOption = Annotated[str | None, _settles("--load-unit", "UNIT", "Of the load: W, kW, Wh or kWh.")]
LoadColumnOption = Annotated[str | None, _settles("--load-column", "NAME", "The load file's column.")]
YearOption = Annotated[int | None, _settles("--year", "YEAR", "Of a file that counts the hours of a year.")]
StampsOption = Annotated[
    str | None, _settles("--stamps", "start|end", "Whether a row's time starts or ends its period.")
]


def hints(
    *,
    timezone: str | None = None,
    unit: str | None = None,
    column: str | None = None,
    time_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    year: int | None = None,
    stamps: str | None = None,
    outdoor: str | None = None,
    solar: str | None = None,
) -> Hints:
    try:
        zone = None if timezone is None else parse_zone(timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    if year is not None and not 1971 <= year <= 2100:
        raise InputError(f"--year: {year} is not between 1971 and 2100")
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    marks: tuple[DecimalMark, ...] = ("point", "comma")
    places: tuple[StampPlace, ...] = ("start", "end")
    return Hints(
        zone=zone,
        date_order=_one_of("--date-order", date_order, orders),
        decimal=_one_of("--decimal", {".": "point", ",": "comma"}.get(decimal or "", decimal), marks),
        unit=unit,
        column=column,
        time_column=time_column,
        year=year,
        outdoor=outdoor,
        solar=solar,
        stamps=_one_of("--stamps", stamps, places),
    )


def _one_of(option: str, text: str | None, choices: tuple[Choice, ...]) -> Choice | None:
    if text is None:
        return None
    for choice in choices:
        if choice == text.lower():
            return choice
    raise InputError(f"{option}: {text!r} is none of {', '.join(choices)}")


def start_time(text: str, zone: tzinfo = UTC) -> float:
    """A date alone means its midnight in `zone`."""
    try:
        moment = datetime.fromisoformat(text.strip())
        if not 1971 <= moment.year <= 2100:
            raise ValueError
    except ValueError:
        raise InputError(f"--start: {text!r} is no date; write for example 2024-01-31") from None
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def print_notes(path: Path, notes: Iterable[str]) -> None:
    """What a reader assumed goes to standard error, so that `--json` stays clean."""
    for note in notes:
        print(f"hearthflex: {path}: {note}", file=sys.stderr)
