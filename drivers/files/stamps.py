"""Which columns of a table tell the time, and what they say, before any time zone is applied."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import PurePath

import numpy as np

from drivers.errors import InputError
from drivers.files.dates import looks_dated, midnights, parse_clock, parse_stamp, split_range
from drivers.files.table import Table
from drivers.files.units import mentions, words
from drivers.files.workbook import EXCEL_1970
from drivers.series import DAY, HOUR, MINUTE, Array

_END = "end|ends|ending|to|until|till|bis|ende|slut|til|tot|fin|eind|stop"
_START = "start|starts|from|von|beginn?|anfang|fra|van|debut"
_ASIDE = "created|updated|published|modified|issued|exported|retrieved"
_TIME = rf"\w*(time|date|datum|stamp|zeit)\w*|epoch|unix|utc|ts|dt|t|tid|tijd|dato|mtu|{_START}|{_END}"
_HOUR = "hours?|hr|hh|he|stunde|heure|hora|uur|timme|ora|period|periodo"
_ELAPSED_S = {"s|secs?|seconds?": 1.0, "mins?|minutes?": MINUTE, "h|hrs?|hours?": HOUR, "d|days?": DAY}
_PARTS = ("year|yr|yyyy|jahr", "month|mo|mm|monat", "day|dy|dd|tag")


@dataclass(slots=True)
class Stamps:
    """One entry for each row of the table."""

    columns: list[int]
    wall: Array
    """Seconds since 1970 on the file's own clock; NaN in a row without a time."""
    offset_s: Array
    """From UTC; NaN where the cell states none."""
    elapsed_s: Array | None = None
    """To add after the zone is applied, where the periods of a day are numbered."""
    length_s: Array | None = None
    """Where the file gives each period's end."""
    dated: bool = True
    even_days: bool = False
    """Every day has the same rows, whatever the clocks do."""
    at_end: bool = False
    notes: list[str] = field(default_factory=list)


def read_stamps(table: Table) -> Stamps:
    everything = range(len(table.names))
    dated = [column for column in everything if _holds_dates(table, column)]
    if table.hints.time_column is not None:
        column = table.find(table.hints.time_column)
    elif dated:
        column = min(dated, key=lambda each: _rank(table, each))
    elif parts := _date_parts(table):
        return _from_parts(table, parts)
    else:
        named = [each for each in everything if _counts_time(table, each)]
        if not named:
            return _from_row_numbers(table)
        column = min(named, key=lambda each: _rank(table, each))
    stamps = _from_dates(table, column) if column in dated else _from_numbers(table, column)
    stamps.at_end = stamps.at_end or (_is_end(table.names[column]) and stamps.length_s is None)
    for other in everything:
        name = table.names[other]
        if other not in stamps.columns and (other in dated or _counts_time(table, other)):
            if _is_end(name) and not stamps.at_end and stamps.length_s is None and stamps.dated:
                stamps.length_s = _lengths(table, other, stamps)
            if other in dated or _is_end(name):
                stamps.columns.append(other)
    return stamps


def is_start(name: str) -> bool:
    return mentions(name, _START)


def _is_end(name: str) -> bool:
    return mentions(name, _END) and not is_start(name)


def _holds_dates(table: Table, column: int) -> bool:
    sample = table.sample(column)
    if all(cell.isdigit() for cell in sample) and column and not mentions(table.names[column], _TIME):
        return False  # a meter's number or reading may look like 20240101
    return (
        2 * sum(map(looks_dated, sample))
        > len(sample) + (len(sample) - 2) * all(map(str.isdigit, sample))
        > 0
    )


def _counts_time(table: Table, column: int) -> bool:
    if not table.is_numeric(column):
        return False
    name = table.names[column]
    if mentions(name, f"{_TIME}|hours?|seconds|minutes|elapsed") and not re.match(r"t \w{2}", words(name)):
        return table.unit(column) is None
    return column == 0 and all(re.fullmatch(r"1\d{9}(\d{3})?", cell) for cell in table.sample(column))


def _rank(table: Table, column: int) -> tuple[bool, ...]:
    name, sample = table.names[column], table.sample(column)
    first = parse_stamp(split_range(sample[0])[0])
    is_absolute = mentions(name, "utc|gmt") or (first is not None and first.offset_s is not None)
    is_constant = len(set(sample)) == 1
    return mentions(name, _ASIDE), is_constant, _is_end(name), not is_absolute, words(name) == "t"


def _from_dates(table: Table, column: int) -> Stamps:
    cells = [split_range(cell) for cell in table.texts(column)]
    rows, parsed = [], []
    for row, (start, _) in enumerate(cells):
        if stamp := parse_stamp(start):
            rows.append(row)
            parsed.append(stamp)
        elif start or any(map(_has_digit, table.rows[row][1])):
            raise InputError(f"{table.quote(row, column)} is no date and time; write it as 2024-01-31 13:00")
    stamps = Stamps([column], np.full(len(table), np.nan), np.full(len(table), np.nan))
    order = table.hints.date_order or ("dmy" if _is_entsoe(table, column) else None)
    days = midnights(parsed, order, lambda position: table.quote(rows[position], column))
    stamps.wall[rows] = days + [stamp.clock_s or 0.0 for stamp in parsed]
    stamps.offset_s[rows] = [np.nan if stamp.offset_s is None else stamp.offset_s for stamp in parsed]
    if not any(stamp.clock_s for stamp in parsed):
        _add_time_of_day(table, stamps)
    elif any(end for _, end in cells):
        stamps.length_s = _until(stamps, [end for _, end in cells])
    else:
        stamps.at_end = any(stamp.clock_s == DAY for stamp in parsed)
    return stamps


def _is_entsoe(table: Table, column: int) -> bool:
    """Its exports put the day first. A spreadsheet leaves their ranges alone, as it takes them for text."""
    starts = [parse_stamp(split_range(cell)[0]) for cell in table.sample(column) if " - " in cell]
    return (
        mentions(table.names[column], "mtu")
        and bool(starts)
        and all(each and each.fields[1] <= 12 for each in starts)
    )


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _add_time_of_day(table: Table, stamps: Stamps) -> None:
    """From a column of its own: clock times, or the numbers of each day's periods."""
    others = [column for column in range(len(table.names)) if column not in stamps.columns]
    clocks = sorted(
        (each for each in others if _holds_clocks(table, each)), key=lambda each: _is_end(table.names[each])
    )
    if clocks:
        cells = [_clock_range(cell) for cell in table.texts(clocks[0])]
        for row in np.flatnonzero(~np.isnan(stamps.wall)).tolist():
            if (clock := parse_clock(cells[row][0])) is None:
                raise InputError(f"{table.quote(row, clocks[0])} is no time of day")
            stamps.wall[row] += clock[0]
            if clock[1] is not None:
                stamps.offset_s[row] = clock[1]
        ends = (
            table.texts(clocks[1])
            if len(clocks) > 1 and _is_end(table.names[clocks[1]])
            else [end for _, end in cells]
        )
        stamps.length_s = _until(stamps, ends) if any(ends) else None
        stamps.at_end = _is_end(table.names[clocks[0]]) or any(start[:2] == "24" for start, _ in cells)
        stamps.columns += clocks
        return
    numbered = [
        each for each in others if mentions(table.names[each], f"{_HOUR}|time") and table.is_numeric(each)
    ]
    if numbered:
        _add_periods(table, stamps, numbered[0])


def _clock_range(cell: str) -> tuple[str, str]:
    hours = re.fullmatch(r"(\d\d?)\s*[-–]\s*(\d\d?)", cell)
    return (hours[1], hours[2]) if hours else split_range(cell)


def _holds_clocks(table: Table, column: int) -> bool:
    sample = table.sample(column)
    clocks = [cell for cell in sample if re.search(r"\d\s*[-–:h]\s*\d|(?i:\d ?[ap]m)", cell)]
    return 2 * sum(parse_clock(_clock_range(cell)[0]) is not None for cell in clocks) > len(sample)


def _add_periods(table: Table, stamps: Stamps, column: int) -> None:
    numbers = table.numbers(column)
    if (faults := ~np.isnan(stamps.wall) & ~((numbers >= 0) & (numbers <= 100))).any():
        raise InputError(f"{table.quote(int(np.argmax(faults)), column)} is no hour or period of a day")
    stamps.columns.append(column)
    highest = np.nanmax(numbers)
    step_s = HOUR if highest <= 25 else HOUR / 2 if highest <= 50 else HOUR / 4
    minutes = [each for each, name in enumerate(table.names) if words(name) in ("minute", "min", "mi")]
    if np.nanmin(numbers) == 0 or minutes:
        stamps.wall += numbers * step_s + (table.numbers(minutes[0]) * MINUTE if minutes else 0.0)
        stamps.columns += minutes
        return
    if highest * step_s < DAY - HOUR and table.hints.stamps is None:
        raise InputError(
            f"{table.origin}: column {table.names[column]!r} may count from 0 or from 1; "
            "give --stamps start (hour 1 begins at 01:00) or --stamps end (it ends then)"
        )
    since_midnight = (numbers - (table.hints.stamps != "start")) * step_s
    # Markets number the 23 or 25 hours of a clock-change day through; other files keep the clock's numbers.
    days, day_of_row = np.unique(np.nan_to_num(stamps.wall), return_inverse=True)
    last = np.zeros(len(days))
    np.fmax.at(last, day_of_row, numbers)
    through = last[day_of_row] * step_s != DAY
    stamps.wall += np.where(through, 0.0, since_midnight)
    stamps.elapsed_s = np.where(through, since_midnight, 0.0)
    stamps.length_s = np.full(len(table), step_s)


def _until(stamps: Stamps, ends: list[str]) -> Array:
    """The time from each start to the end's time of day, which is safe from slips in the end's date."""
    lengths = np.full(len(ends), np.nan)
    for row, text in enumerate(ends):
        stamp = parse_stamp(text)
        clock = (stamp.clock_s or 0.0, stamp.offset_s) if stamp else parse_clock(text)
        if clock:
            shift_s = 0.0 if clock[1] is None else np.nan_to_num(clock[1] - stamps.offset_s[row])
            lengths[row] = (clock[0] - shift_s - stamps.wall[row]) % DAY
    return lengths


def _lengths(table: Table, column: int, stamps: Stamps) -> Array:
    if _holds_dates(table, column):
        return _until(stamps, table.texts(column))
    return _from_numbers(table, column).wall - stamps.wall


def _date_parts(table: Table) -> list[int]:
    found = [
        [each for each, name in enumerate(table.names) if re.fullmatch(part, words(name))] for part in _PARTS
    ]
    return [columns[0] for columns in found] if all(found) else []


def _from_parts(table: Table, parts: list[int]) -> Stamps:
    wall = np.empty(len(table))
    for row, (year, month, day) in enumerate(zip(*map(table.numbers, parts), strict=True)):
        try:
            wall[row] = datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()
        except (ValueError, OverflowError):
            raise InputError(f"{table.where(row)}: {year:g}-{month:g}-{day:g} is no date") from None
    stamps = Stamps(parts, wall, np.full(len(table), np.nan))
    _add_time_of_day(table, stamps)
    return stamps


def _from_numbers(table: Table, column: int) -> Stamps:
    """Unix time, a spreadsheet's count of days, the hour of the year, or time since some start."""
    values, name = table.numbers(column), table.names[column]
    stamps = Stamps([column], values, np.full(len(table), np.nan))
    if np.isnan(values).all():
        raise InputError(f"{table.origin}: column {name!r} holds no times")
    middle, steps = np.nanmedian(values), np.diff(np.unique(values[~np.isnan(values)]))
    step = np.median(steps) if len(steps) else 0.0
    unit_s = next((size for unit, size in _ELAPSED_S.items() if mentions(name, unit)), None)
    if middle > 3e8:
        stamps.wall = values / 1000.0 ** np.floor(np.log10(middle / 3e8) / 3)
        stamps.offset_s[:] = 0.0
    elif 30_000 < middle < 70_000 and np.nanmin(values) > 25_000 and step <= 1:
        stamps.wall = (values - EXCEL_1970) * DAY
        # A spreadsheet shows five decimals, which is about a second.
        grain_s = MINUTE if step * DAY > 2 * MINUTE else 1.0
        stamps.wall = np.round(stamps.wall / grain_s) * grain_s
        if step == 1:
            _add_time_of_day(table, stamps)
    elif mentions(name, "year|hoy"):
        first = 1 if np.nanmin(values) == 1 and np.nanmax(values) in (8760, 8784) else 0
        stamps.wall = _new_year(table, stamps) + (values - first) * (unit_s or HOUR)
        stamps.even_days = True
    else:
        if unit_s is None and step < 5 and table.hints.step_s is None:
            raise InputError(
                f"{table.origin}: column {name!r} counts time in no stated unit; "
                f"name it for example '{name} [h]' or '{name} [s]'"
            )
        stamps.wall = values * (unit_s or (table.hints.step_s / step if table.hints.step_s and step else 1.0))
        stamps.dated = False
    if (faults := np.abs(stamps.wall) > 7e9).any():
        raise InputError(f"{table.quote(int(np.argmax(faults)), column)} is no time")
    return stamps


def _new_year(table: Table, stamps: Stamps) -> float:
    year = table.hints.year
    if year is None:
        named = set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", PurePath(table.origin).name))
        if len(named) != 1:
            raise InputError(
                f"{table.origin}: counts from the start of a year that it does not name; give --year"
            )
        year = int(named.pop())
        stamps.notes.append(f"the year {year} is taken from the file's name (--year)")
    return datetime(year, 1, 1, tzinfo=UTC).timestamp()


def _from_row_numbers(table: Table) -> Stamps:
    if table.hints.step_s is None:
        raise InputError(
            f"{table.origin}: no column tells the time; it has {table.listing()}. Name one with --time-column"
        )
    stamps = Stamps(
        [],
        np.arange(len(table), dtype=np.float64) * table.hints.step_s,
        np.full(len(table), np.nan),
        dated=False,
    )
    if table.hints.year is not None:
        stamps.wall += _new_year(table, stamps)
        stamps.dated = stamps.even_days = True
    return stamps
