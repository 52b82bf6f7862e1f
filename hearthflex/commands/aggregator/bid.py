import math
import sys
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from drivers.errors import InputError
from hearthflex import options
from hearthflex.output import JsonFlag, print_json, print_table

if TYPE_CHECKING:
    from aggregator.pricing.market import Day
    from aggregator.pricing.orders import Bid


def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="From `aggregator fit`.")],
    prices: options.PricesOption = None,
    area: options.AreaOption = None,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="By default the day after the prices', or tomorrow.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The bid.")] = Path("bid.json"),
    fleet: Annotated[
        Path | None, typer.Option(metavar="FLEET.toml", help="Start from the prices that it was sent.")
    ] = None,
    weather: options.WeatherOption = None,
    premium: Annotated[
        float | None, typer.Option(min=0, max=1, help="What an imbalance loses, over the day's mean price.")
    ] = None,
    fee: Annotated[float, typer.Option(min=0, max=100, help="What a kWh costs on top of spot.")] = 0.0,
    kappas: Annotated[
        tuple[float, float] | None, typer.Option(help="Bid these fixed shares; the paper has 0.6 0.3.")
    ] = None,
    flexi_orders: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="At most this many; by default 24.")
    ] = None,
    no_limits: Annotated[
        bool, typer.Option("--no-limits", help="Place no order with a price limit.")
    ] = False,
    timezone: options.ZoneOption = None,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    outdoor: options.OutdoorOption = None,
    solar: options.SolarOption = None,
    time_column: options.TimeColumnOption = None,
    stamps: options.StampsOption = None,
    year: options.YearOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose a day's hourly orders and flexi orders for the day-ahead market."""
    import numpy as np

    from aggregator.pricing.bidding import LEAST_SCENARIOS, MOST_FLEXI_ORDERS, bid_from_model
    from aggregator.pricing.files import under_weather
    from aggregator.pricing.market import LOOK_BACK_DAYS, Day, Spot
    from aggregator.pricing.orders import bid_by_kappas
    from aggregator.pricing.saved import SavedBid, check_outputs, load_model, save
    from aggregator.pricing.settlement import PREMIUM
    from aggregator.pricing.steering import last_sent
    from aggregator.service.settings import load_fleet
    from drivers.files.prices import read_prices

    premium = PREMIUM if premium is None else premium
    if math.isnan(premium + fee):
        raise InputError("--premium and --fee take numbers")
    if kappas and not (kappas[0] >= 0 and kappas[1] >= 0 and sum(kappas) <= 1):
        raise InputError("--kappas: must be two shares that sum to 1 or less")
    check_outputs((output,), (model_file, prices, weather, fleet))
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
    model, spot, notes = load_model(model_file), None, list[str]()
    zone, step_s = ZoneInfo(model.baseline.timezone), model.step_h * 3600
    if prices:
        market = read_prices(prices, area, replace(hints, unit=unit, column=column))
        options.print_notes(prices, market.notes)
        spot = Spot(market.slots)
    # Prices that end at the market's midnight may reach some hours into the model's day.
    latest = datetime.fromtimestamp(spot.end - 6 * 3600, zone) if spot else datetime.now(zone)
    delivery = Day(_date(day), zone, step_s) if day else Day(latest.date(), zone, step_s).shifted(1)
    model = under_weather(model, weather, delivery.start, delivery.end, hints, notes)
    for note in notes:
        print(f"hearthflex: {note}", file=sys.stderr)

    usual_kw = model.baseline.at(model.times(delivery.start, delivery.count))
    if kappas:
        bid = bid_by_kappas(usual_kw, kappas)
    elif spot is None:
        raise InputError("give earlier days' spot prices with --prices, or bid fixed shares with --kappas")
    else:
        scenarios = spot.scenarios(delivery, 0)
        if len(scenarios) < LEAST_SCENARIOS:
            raise InputError(
                f"{prices}: has {len(scenarios)} whole days in the {LOOK_BACK_DAYS} before {delivery.date}, "
                f"and choosing orders needs {LEAST_SCENARIOS}; give more, another --day, or --kappas 0.6 0.3"
            )
        sent = last_sent(load_fleet(fleet), step_s) if fleet else None
        most = MOST_FLEXI_ORDERS if flexi_orders is None else flexi_orders
        prospects = spot.prospects(delivery)
        bid = bid_from_model(model, delivery, prospects, sent, fee, most_flexi=most, limits=not no_limits)
    saved = SavedBid.of(delivery, bid, premium, fee)
    save(output, saved)

    cleared: dict[str, object] | None = None
    ending = f"The bid is in {output}."
    if spot and not np.isnan(known := spot.of(delivery)).any():
        bought_kw = bid.clear(known)
        cost, usual = (float(known @ power_kw) * model.step_h for power_kw in (bought_kw, usual_kw))
        cleared = {"bought_kw": bought_kw.tolist(), "cost": cost, "baseline_cost": usual}
        ending += f" At that day's prices it costs {cost:,.2f}, and the baseline {usual:,.2f}."
    if as_json:
        print_json(saved.model_dump(mode="json") | {"baseline_kw": usual_kw.tolist(), "cleared": cleared})
        return
    _print_bid(delivery, bid)
    print(ending)


def _date(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
        if not 1971 <= day.year <= 2100:
            raise ValueError
    except ValueError:
        raise InputError(f"--day: {text!r} is no date; write for example 2024-01-31") from None
    return day


def _print_bid(day: "Day", bid: "Bid") -> None:
    def clock(slot: int) -> str:
        moment = datetime.fromtimestamp(day.start + slot * day.step_s, day.zone)
        return "24:00" if slot == day.count else f"{moment:%H:%M}"

    fixed = [[clock(slot), f"{kw:,.1f}"] for slot, kw in enumerate(bid.fixed_kw.tolist()) if abs(kw) >= 0.05]
    print_table(f"{day.date}: at any price", [f"From ({day.zone.key})", "kW"], fixed)
    limited = [
        [clock(each.slot), f"{each.limit_per_kwh:.5f}", f"{each.power_kw:,.1f}"] for each in bid.limit_orders
    ]
    if limited:
        print_table("Up to a price", ["From", "Limit for a kWh", "kW"], limited)
    flexi = [
        [
            f"{clock(each.first)} to {clock(each.end)}",
            f"{each.count * day.step_s / 3600:g}",
            f"{each.power_kw:,.1f}",
        ]
        for each in bid.orders
    ]
    print_table("Flexi orders", ["Interval", "Cheapest hours", "kW"], flexi)
