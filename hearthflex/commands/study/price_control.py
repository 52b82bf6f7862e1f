import math
import sys
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import InputError
from hearthflex import options
from hearthflex.output import JsonFlag, print_json, print_table

if TYPE_CHECKING:
    from simulators.studies.price_control.study import Result

_CASES = {
    "baseline": "Constant price",
    "paper": "The paper's orders and prices",
    "kappas": "The paper's orders, our prices",
    "flexi_only": "Our flexi orders and prices",
    "forwarded": "Our orders, spot prices",
    "flexible": "Our orders and prices",
    "potential": "Perfect foresight",
}


class Kind(StrEnum):
    towers = "towers"
    buildings = "buildings"


def command(
    prices: options.PricesOption = None,
    area: options.AreaOption = None,
    water: Annotated[Path | None, typer.Option(metavar="FILE", help="A district's water demand.")] = None,
    water_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the largest flow.")
    ] = None,
    weather: options.WeatherOption = None,
    start: options.StartOption = None,
    days: Annotated[int, typer.Option(min=1, max=366, help="Days of trading, after 33 of learning.")] = 14,
    premium: Annotated[
        float | None, typer.Option(min=0, max=1, help="What an imbalance loses, over the day's mean price.")
    ] = None,
    only: Annotated[Kind | None, typer.Option(help="Leave the other kind out.")] = None,
    all_cases: Annotated[
        bool, typer.Option("--all-cases", help="Also try our orders and our prices one without the other.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the cases on this Dask scheduler.")
    ] = None,
    processes: Annotated[
        int | None, typer.Option(min=1, help="Local processes; by default one a core.")
    ] = None,
    timezone: options.ZoneOption = None,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    outdoor: options.OutdoorOption = None,
    solar: options.SolarOption = None,
    time_column: options.TimeColumnOption = None,
    year: options.YearOption = None,
    stamps: options.StampsOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Water towers and buildings under this controller: learn their response to price, bid it, and steer."""
    from aggregator.pricing.settlement import PREMIUM
    from simulators.studies.price_control.study import MAIN_CASES, Phases, run_study
    from simulators.studies.price_control.surroundings import ZONE, Files, read_surroundings
    from simulators.studies.price_control.trading import Case

    premium = PREMIUM if premium is None else premium
    if math.isnan(premium):
        raise InputError("--premium takes a number")
    hints = options.hints(
        timezone=timezone,
        unit=unit,
        column=column,
        time_column=time_column,
        date_order=date_order,
        decimal=decimal,
        year=year,
        stamps=stamps,
        outdoor=outdoor,
        solar=solar,
    )
    first = None if start is None else datetime.fromtimestamp(options.start_time(start, ZONE), ZONE).date()
    phases, files = Phases(trading=days), Files(prices, area, weather, water, water_column, hints)
    around = read_surroundings(files, first, phases.total, days, seed)
    for note in (*around.notes, f"simulating {phases.total} days from {around.first.date}"):
        print(f"hearthflex: {note}", file=sys.stderr)
    kinds = tuple(kind.value for kind in Kind if only in (None, kind))
    cases = tuple(Case) if all_cases else MAIN_CASES
    results = run_study(around, phases, premium, kinds, cases, scheduler=scheduler, processes=processes)
    traded = around.first.shifted(phases.total - days).date
    if as_json:
        facts = {"first_traded_day": str(traded), "days": days, "premium": premium}
        inputs = {"currency": around.currency, "generated": list(around.generated)}
        print_json({kind: result.as_json() for kind, result in results.items()} | facts | inputs)
        return
    print(f"Generated inputs: {', '.join(around.generated) or 'none'}.")
    print(f"Every imbalance loses {premium:.0%} of the day's mean price.\n")
    for kind, result in results.items():
        _print_result(f"Three {kind}, {days} days from {traded}", around.currency, result)


def _print_result(title: str, currency: str, result: "Result") -> None:
    rows = []
    for case, outcome in result.outcomes.items():
        figures, share = outcome.figures(), result.share(case, result.premium)
        rows.append(
            [
                _CASES[case],
                f"{outcome.cost(result.premium):,.2f}",
                "-" if share is None else f"{share:.0%}",
                f"{figures['energy_kwh']:,.0f}",
                f"{figures['imbalance_kwh']:,.0f}",
            ]
        )
    print_table(title, ["Case", f"Cost {currency}", "Of potential", "kWh", "Imbalance kWh"], rows)
    errors = result.errors
    print(
        f"Error on unseen days: flexibility function {errors.rmse_model:.2f} kW, "
        f"with the store {errors.rmse_with_store:.2f} kW, baseline {errors.rmse_baseline:.2f} kW.\n"
    )
