from pathlib import Path
from typing import Annotated

import typer

from hearthflex import options
from hearthflex.output import JsonFlag, print_json, print_table

_EDGE_ROWS = 12


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, Excel, JSON or XML, as downloaded.")],
    area: options.AreaOption = None,
    timezone: options.ZoneOption = None,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    time_column: options.TimeColumnOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    year: options.YearOption = None,
    stamps: options.StampsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the prices that are read from a file."""
    from itertools import pairwise

    from drivers.files.prices import read_prices
    from drivers.series import iso

    hints = options.hints(
        timezone=timezone,
        unit=unit,
        column=column,
        time_column=time_column,
        date_order=date_order,
        decimal=decimal,
        year=year,
        stamps=stamps,
    )
    prices = read_prices(file, area, hints)
    slots = prices.slots
    gaps = [(earlier.end, later.start) for earlier, later in pairwise(slots) if earlier.end < later.start]
    options.print_notes(file, prices.notes)
    if as_json:
        print_json(
            {
                "area": prices.area,
                "currency": prices.currency,
                "gaps": [{"start": iso(start), "end": iso(end)} for start, end in gaps],
                "slots": [
                    {"start": iso(slot.start), "end": iso(slot.end), "price_per_kwh": slot.price_per_kwh}
                    for slot in slots
                ],
            }
        )
        return
    rows = [
        [iso(slot.start), f"{(slot.end - slot.start) / 60:g}", f"{slot.price_per_kwh:.5f}"] for slot in slots
    ]
    if len(rows) > 2 * _EDGE_ROWS + 1:
        rows[_EDGE_ROWS:-_EDGE_ROWS] = [["...", "", ""]]
    title = f"{len(slots)} prices" + (f" for {prices.area}" if prices.area else "")
    print_table(title, ["Start", "Minutes", f"{prices.currency or 'Price'} per kWh"], rows)
    values = [slot.price_per_kwh for slot in slots]
    seconds = [slot.end - slot.start for slot in slots]
    mean = sum(value * length for value, length in zip(values, seconds, strict=True)) / sum(seconds)
    print(f"Lowest {min(values):.5f}, mean {mean:.5f}, highest {max(values):.5f}.")
    if gaps:
        print(f"Gaps: {len(gaps)}, the first from {iso(gaps[0][0])} to {iso(gaps[0][1])}.")
