import math
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from drivers.errors import InputError
from drivers.files.hints import Hints
from hearthflex import options
from hearthflex.commands.aggregator.fit import DemandColumn, DemandUnit
from hearthflex.output import JsonFlag, print_json, print_table

if TYPE_CHECKING:
    from aggregator.pricing.design import Guide
    from aggregator.pricing.model import FlexibilityModel, Signal
    from aggregator.pricing.steering import Receipt
    from drivers.series import Array

_IDENTIFY = "To gather data for a fit"
_NAMED = 10
_FAR_OFF = 0.2  # of the fleet's range of demand


@dataclass(frozen=True, slots=True)
class _Aim:
    start: float
    wanted_kw: "Array"
    guide: "Guide | None" = None
    fee_per_kwh: float = 0.0


def command(
    fleet_file: Annotated[Path, typer.Argument(metavar="FLEET.toml", help="The homes and their broker.")],
    model_file: Annotated[
        Path | None, typer.Option("--model", metavar="FILE", help="From `aggregator fit`.")
    ] = None,
    bid: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Follow what this bid buys at --prices.")
    ] = None,
    prices: options.PricesOption = None,
    area: options.AreaOption = None,
    demand: Annotated[Path | None, typer.Option(metavar="FILE", help="Follow this demand instead.")] = None,
    weather: options.WeatherOption = None,
    fee: Annotated[
        float | None, typer.Option(min=0, max=100, help="Export earns this less; by default the bid's fee.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The prices as CSV.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Design the prices, but send none.")] = False,
    identify: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Send a test signal in this range.", rich_help_panel=_IDENTIFY),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default the next hour.", rich_help_panel=_IDENTIFY)
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=7, rich_help_panel=_IDENTIFY)] = 7,
    timezone: options.ZoneOption = None,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    demand_unit: DemandUnit = None,
    demand_column: DemandColumn = None,
    outdoor: options.OutdoorOption = None,
    solar: options.SolarOption = None,
    time_column: options.TimeColumnOption = None,
    stamps: options.StampsOption = None,
    year: options.YearOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Design the prices that make a fleet draw what was bought, and send them to its gateways."""
    import asyncio

    from aggregator.pricing import steering
    from aggregator.pricing.design import guided_prices, nearest_prices
    from aggregator.pricing.files import read_wanted, under_weather
    from aggregator.pricing.saved import check_outputs, load_model, write_whole
    from aggregator.service.settings import load_fleet
    from drivers.series import HOUR, Array, iso

    if [bid, demand, identify].count(None) != 2:
        raise InputError("give one of --bid with --prices, --demand, or --identify")
    if (bid is None) != (prices is None):
        raise InputError("--bid and --prices go together: the day's spot prices settle what the bid buys")
    if (identify is None) == (model_file is None) or (start and not identify):
        raise InputError(
            "--bid and --demand need a --model; --identify takes none, and it alone takes --start"
        )
    if math.isnan(fee or 0.0):
        raise InputError("--fee takes a number")
    check_outputs((output,), (fleet_file, model_file, bid, prices, demand, weather))
    hints = options.hints(
        timezone=timezone,
        time_column=time_column,
        date_order=date_order,
        decimal=decimal,
        year=year,
        stamps=stamps,
        outdoor=outdoor,
        solar=solar,
    )
    fleet, notes, columns = load_fleet(fleet_file), list[str](), dict[str, Array]()
    if model_file is None:
        signal = _test_signal(identify or (0.0, 0.0), start, days, hints)
        count, asked = len(signal.prices), 24
    else:
        model = load_model(model_file)
        if bid and prices:
            aim = _purchase(model, bid, prices, area, replace(hints, unit=unit, column=column))
        elif demand:
            zone = hints.zone or ZoneInfo(model.baseline.timezone)
            demand_hints = replace(hints, zone=zone, unit=demand_unit, column=demand_column)
            aim = _Aim(*read_wanted(demand, model.step_h * HOUR, demand_hints, notes))
        count = asked = len(aim.wanted_kw)
        model = under_weather(
            model, weather, aim.start, aim.start + count * model.step_h * HOUR, hints, notes
        )
        sent = steering.last_sent(fleet, model.step_h * HOUR)
        if aim.guide:
            design = guided_prices(model, aim.start, aim.wanted_kw, aim.guide, sent)
        else:
            design = nearest_prices(model, aim.start, aim.wanted_kw, sent)
            missed_kw = float(abs(design.expected_kw - aim.wanted_kw).mean())
            if missed_kw > _FAR_OFF * model.demand_kw.span:
                notes.append(
                    f"{demand}: is out of the fleet's reach, by {missed_kw:,.1f} kW on average; "
                    "is its unit right (--demand-unit)?"
                )
        signal, fee = design.signal, aim.fee_per_kwh if fee is None else fee
        columns = {"wanted_kw": aim.wanted_kw, "expected_kw": design.expected_kw}
        columns["deviation_kw"] = design.deviation_kw
    for note in notes:
        print(f"hearthflex: {note}", file=sys.stderr)
    columns = {"price_per_kwh": signal.prices[:count]} | columns
    starts = [iso(signal.start + step * signal.step_s) for step in range(count)]
    if output:
        rows = zip(starts, *(values.round(6).tolist() for values in columns.values()), strict=True)
        write_whole(output, "".join(",".join(map(str, row)) + "\n" for row in [["start", *columns], *rows]))
    receipt = None if dry_run else asyncio.run(steering.publish(fleet, signal, asked, fee or 0.0))
    _report(starts, columns, receipt, as_json)
    if receipt and not receipt.planned_kw:
        raise typer.Exit(1)


def _test_signal(span: tuple[float, float], start: str | None, days: int, hints: Hints) -> "Signal":
    from datetime import UTC

    import numpy as np

    from aggregator.pricing.identification import identification_signal
    from aggregator.pricing.model import Signal
    from drivers.series import HOUR

    if not -100 <= span[0] <= span[1] <= 100:
        raise InputError("--identify: give the lowest and then the highest price of a kWh")
    begin = options.start_time(start, hints.zone or UTC) if start else (time.time() // HOUR + 1) * HOUR
    shape = identification_signal(24 * days, np.random.default_rng(int(begin)))
    return Signal(begin, HOUR, np.interp(shape, (0, 1), span))


def _purchase(model: "FlexibilityModel", file: Path, prices: Path, area: str | None, hints: Hints) -> _Aim:
    import numpy as np

    from aggregator.pricing.design import Guide
    from aggregator.pricing.market import Spot
    from aggregator.pricing.saved import load_bid
    from drivers.files.prices import read_prices
    from drivers.series import HOUR, iso

    day, bid, terms = load_bid(file)
    if day.step_s != model.step_h * HOUR:
        raise InputError(f"{file}: step_minutes: is not the model's {model.step_h * 60:g}")
    market = read_prices(prices, area, hints)
    options.print_notes(prices, market.notes)
    spot = Spot(market.slots)
    if (lacking := np.isnan(spot.of(day))).any():
        first = iso(day.start + day.step_s * int(lacking.argmax()))
        raise InputError(
            f"{prices}: has no price for {first}; the bid is cleared at the prices of {day.date}"
        )
    guide = Guide.on(spot, day, terms.premium, terms.fee_per_kwh)
    return _Aim(day.start, bid.clear(spot.of(day)), guide, terms.fee_per_kwh)


def _report(starts: list[str], columns: dict[str, "Array"], receipt: "Receipt | None", as_json: bool) -> None:
    planned_kw = receipt.total_kw() if receipt else []
    planned_kw += [None] * (len(starts) - len(planned_kw))
    if as_json:
        print_json(
            {
                "starts": starts,
                **{name: values.tolist() for name, values in columns.items()},
                "planned_kw": planned_kw,
                "sent": receipt is not None,
                "homes": len(receipt.planned_kw) if receipt else 0,
                "silent": receipt.silent if receipt else [],
            }
        )
        return
    price, *powers = (values.tolist() for values in columns.values())
    rows = [
        [start, f"{per_kwh:.4f}", *("-" if kw is None else f"{kw:,.1f}" for kw in powers_kw)]
        for start, per_kwh, *powers_kw in zip(starts, price, *powers[:2], planned_kw, strict=True)
    ]
    header = ["From", "Price", *["Wanted kW", "Expected kW"][: len(powers)], "Planned kW"]
    print_table("Prices for a kWh", header, rows)
    if receipt is None:
        print("Nothing was sent.")
    else:
        named = f": {', '.join(receipt.silent[:_NAMED])}" if receipt.silent else ""
        print(f"Homes that confirmed: {len(receipt.planned_kw)}. Silent: {len(receipt.silent)}{named}.")
