"""Prices in a table: which rows and which column are meant, and in what unit."""

import re
from pathlib import PurePath
from zoneinfo import ZoneInfo

import numpy as np

from drivers.errors import InputError
from drivers.files.areas import area_code, area_in, choose_area
from drivers.files.dates import looks_dated
from drivers.files.log import Log, Rows, as_log
from drivers.files.slots import NoPrices, Prices, in_order, spot_slot
from drivers.files.table import Table
from drivers.files.units import PriceUnit, mentions, price_unit_in, words
from drivers.series import HOUR, Array

_PRICE = r"\w*(price|preis|pris|prijs)\w*|prix|precio|prezzo|preco|hinta|cena|spot|rates?|tariff?|rrp|lmp"
_SPOT = r"spot\w*|day ?ahead|wholesale|market\w*"
_AREA = r"(price|bidding|market|delivery|map)? ?(area|zone|region|country)( code| name)?|bzn|map code"
_NO_PRICE = "volume|quantity|consumption|load|demand|index|id|sequence|resolution|position|version"
_LONGEST_SLOT_S = 32 * 24 * HOUR


def prices_in_table(table: Table, area: str | None) -> Prices:
    table, row_area = _rows_of_area(table, area)
    table = _one_currency(_first_auction(table))
    named = row_area or area or PurePath(table.origin).stem.replace(" ", "_").partition("_")[0]
    home = area_in(named)
    # A count of hours with 24 to each day has no clock of its own but the market's.
    counts_hours = any(mentions(name, "of year|hoy") for name in table.names)
    log = as_log(
        table, customary=_customary_zone(table), otherwise=home.zone if home and counts_hours else None
    )
    if not log.dated:
        raise InputError(f"{table.origin}: has no dates; name the column that holds them with --time-column")
    column, column_area = _price_column(log, None if row_area else area)
    notes = list(log.notes)
    per_kwh, currency = _unit(log, column, bool(row_area or column_area), notes)
    starts, ends = log.periods()
    if log.stamps.even_days:
        starts, ends, positions = _with_doubled_hour(log, starts, ends)
    else:
        positions = np.arange(len(starts))
    values = log.values(column)[positions]
    known = ~np.isnan(values) & (ends - starts <= _LONGEST_SLOT_S)
    rows = zip(starts[known].tolist(), ends[known].tolist(), values[known].tolist(), strict=True)
    slots = in_order((spot_slot(*row, per_kwh) for row in rows), table.origin)
    found = row_area or column_area
    return Prices(slots, currency, area_code(found) if found else None, notes)


def _with_doubled_hour(log: Log, starts: Array, ends: Array) -> tuple[Array, Array, Rows]:
    """Where every day has 24 hours, one row stands for both passes through the hour that is doubled."""
    wall = np.empty(len(log.times))
    wall[log.slots] = log.stamps.wall[log.rows]
    changes = starts[1:][np.diff(starts) - np.diff(wall) == HOUR]
    again = np.flatnonzero(
        ((starts[:, None] >= changes - 2 * HOUR) & (starts[:, None] < changes)).any(axis=1)
    )
    positions = np.append(np.arange(len(starts)), again)
    return np.append(starts, starts[again] + HOUR), np.append(ends, ends[again] + HOUR), positions


def _customary_zone(table: Table) -> ZoneInfo | None:
    """SMARD's exports are in German time, and do not say so."""
    is_smard = any(
        mentions(name, r"original\w*|berechnete|calculated resolutions") for name in table.names
    ) or (
        any(mentions(name, "datum von|anfang") for name in table.names)
        and any(area_in(name) for name in table.names)
    )
    return ZoneInfo("Europe/Berlin") if is_smard else None


def _text_columns(table: Table) -> list[int]:
    return [
        column
        for column in range(len(table.names))
        if (sample := table.sample(column)) and not table.is_numeric(column) and not looks_dated(sample[0])
    ]


def _rows_of_area(table: Table, area: str | None) -> tuple[Table, str | None]:
    """Where a column names each row's area, only the wanted area's rows."""
    columns = [
        column
        for column in _text_columns(table)
        if not mentions(table.names[column], "time|type")
        and (re.fullmatch(_AREA, words(table.names[column])) or all(map(area_in, table.sample(column))))
    ]
    if not columns:
        return table, None
    cells = table.texts(columns[0])
    codes = {cell: area_code(cell) for cell in set(cells) if cell}
    chosen = choose_area(sorted(codes), area, table.origin)
    return table.keep(row for row, cell in enumerate(cells) if codes.get(cell) == codes[chosen]), chosen


def _first_auction(table: Table) -> Table:
    """ENTSO-E lists Austria's and Germany's second auction as sequence 2."""
    for column, name in enumerate(table.names):
        if words(name) == "sequence":
            first = [row for row, cell in enumerate(table.texts(column)) if not re.search("[2-9]", cell)]
            return table.keep(first) if first else table
    return table


def _one_currency(table: Table) -> Table:
    for column in _text_columns(table):
        if mentions(table.names[column], "currency"):
            cells = table.texts(column)
            currencies = {cell: price_unit_in(cell).currency for cell in set(cells)}
            if len(found := set(currencies.values()) - {None}) > 1:
                if table.hints.currency not in found:
                    raise InputError(f"{table.origin}: column {table.names[column]!r} mixes currencies")
                return table.keep(
                    row for row, cell in enumerate(cells) if currencies[cell] == table.hints.currency
                )
    return table


def _price_column(log: Log, area: str | None) -> tuple[int, str | None]:
    table, names = log.table, log.table.names
    if table.hints.column is not None:
        column = table.find(table.hints.column)
        own = area_in(names[column])
        return column, own.code if own else None
    columns = [
        each
        for each in log.value_columns()
        if not mentions(names[each], _NO_PRICE) or mentions(names[each], _PRICE)
    ]
    if not columns:
        raise NoPrices(f"{table.origin}: no column holds prices; it has {table.listing()}")
    areas = {column: own.code for column in columns if (own := area_in(names[column]))}
    found = None
    if area is not None and (exact := [each for each in columns if _is_named(names[each], area)]):
        columns, found = exact, area
    elif areas:
        found = choose_area(list(areas.values()), area, table.origin)
        columns = [column for column, code in areas.items() if code == found]
    elif labels := [own.code for name in names if name.upper().startswith("BZN") and (own := area_in(name))]:
        found = choose_area(labels, area, table.origin)
    for preferred in (
        lambda name: mentions(name, _PRICE) or price_unit_in(name).stated,
        lambda name: mentions(name, _SPOT),
        lambda name: price_unit_in(name).currency == table.hints.currency,
        lambda name: mentions(name, "total|incl?|inkl|brutto|gross"),
    ):
        columns = [column for column in columns if preferred(names[column])] or columns  # type: ignore[no-untyped-call]
    if len(columns) > 1:
        raise InputError(
            f"{table.origin}: several columns may be the price; "
            f"choose with --column: {table.listing(columns)}"
        )
    if not found and not mentions(names[columns[0]], _PRICE) and _is_no_price(table, columns[0]):
        raise InputError(
            f"{table.origin}: column {names[columns[0]]!r} does not look like a price; "
            "if it is, name it with --column"
        )
    return columns[0], found


def _is_named(name: str, area: str) -> bool:
    """A column may be of an area that is no bidding zone, such as Nord Pool's SYS."""
    return words(name) == words(area) or (not area_in(area) and mentions(name, re.escape(words(area))))


def _is_no_price(table: Table, column: int) -> bool:
    return table.unit(column) is not None and not price_unit_in(table.unit_text(column)).stated


def _unit(log: Log, column: int, is_market: bool, notes: list[str]) -> tuple[float, str | None]:
    table, name = log.table, log.table.names[column]
    beside = [each for each in _text_columns(table) if mentions(table.names[each], "units?|currency|einheit")]
    titles = [cell for cells in table.preamble for cell in cells]
    texts = [f"{name} {table.unit_text(column)}", " ".join(table.sample(each)[0] for each in beside)]
    stated = [price_unit_in(text) for text in texts]
    above = {unit for title in titles if (unit := price_unit_in(title)).stated}
    stated += list(above) if len(above) == 1 else []
    currency = next((unit.currency for unit in stated if unit.currency), None)
    if table.hints.unit is not None:
        hinted = hinted_unit(table.hints.unit)
        return hinted.per_kwh or 1.0, hinted.currency or currency
    money = next((unit.money for unit in stated if unit.money), None)
    energy_kwh = next((unit.energy_kwh for unit in stated if unit.energy_kwh), None)
    if mentions(name, "(spot|day ?ahead) ?price ?(eur|dkk)") and any(
        mentions(each, "price ?area") for each in table.names
    ):
        energy_kwh = energy_kwh or 1000.0  # Energi Data Service
    if mentions(name, "value (inc|exc) vat") and money is None:
        money, currency = 0.01, "GBP"  # Octopus
    alike = (
        [each for each in log.value_columns() if area_in(table.names[each])] if area_in(name) else [column]
    )
    sizes = np.abs(np.concatenate([table.numbers(each) for each in alike or [column]]))
    high = float(np.nanpercentile(sizes, 90)) if not np.isnan(sizes).all() else 0.0
    per_kwh = PriceUnit(currency, money, energy_kwh).per_kwh
    if per_kwh is not None and not (money is None and energy_kwh == 1 and high > 10):
        return per_kwh, currency
    # Between these sizes a number may be cents per kWh as well as whole units per MWh.
    if energy_kwh is None and (high < 1.5 or high > (5 if money else 20 if is_market else 70)):
        notes.append(
            f"{name!r} states no full unit; "
            f"by its size it is read as per {'kWh' if high < 1.5 else 'MWh'} (--unit)"
        )
        return (1.0 if high < 1.5 else 1e-3), currency
    raise InputError(
        f"{table.origin}: column {name!r} states no full unit, and values around {high:g} fit several; "
        "give --unit, such as EUR/MWh, ct/kWh or EUR/kWh"
    )


def hinted_unit(text: str) -> PriceUnit:
    unit = price_unit_in(text)
    if unit.per_kwh is None:
        raise InputError(
            f"--unit: {text!r} is no unit of price; write for example EUR/MWh, ct/kWh or DKK/kWh"
        )
    return unit
