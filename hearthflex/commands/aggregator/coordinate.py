import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import InputError
from drivers.files.hints import Hints
from hearthflex import options
from hearthflex.output import JsonFlag, print_json, print_table

if TYPE_CHECKING:
    from aggregator.coordination.day_ahead import Conditions

SLOPE, FLAT_PRICE_PER_KWH = 0.15, 0.30  # in the ratio of the paper's coefficients
_FILE, _LIVE = "For a table of homes", "For live gateways"
_NAMED = 10


def command(
    file: Annotated[Path, typer.Argument(help="A table of homes, or FLEET.toml for live gateways.")],
    slope: Annotated[
        float, typer.Option(help="What a kWh costs more for each kW that the average home draws.")
    ] = SLOPE,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="By default tomorrow for a table, and now for gateways."),
    ] = None,
    step_minutes: Annotated[int, typer.Option(min=5, max=60)] = 15,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="By default schedules.csv.", rich_help_panel=_FILE)
    ] = None,
    outdoor_c: Annotated[
        float | None, typer.Option(help="One temperature, in place of --weather.", rich_help_panel=_FILE)
    ] = None,
    weather: options.WeatherOption = None,
    prices: options.PricesOption = None,
    area: options.AreaOption = None,
    load: options.LoadOption = None,
    hours: Annotated[
        int | None, typer.Option(min=1, max=36, help="By default 24.", rich_help_panel=_LIVE)
    ] = None,
    sweeps: Annotated[
        int | None, typer.Option(min=1, max=100, help="At most; by default 10.", rich_help_panel=_LIVE)
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Negotiate, but apply nothing.", rich_help_panel=_LIVE)
    ] = False,
    release: Annotated[
        bool, typer.Option("--release", help="End the steering now.", rich_help_panel=_LIVE)
    ] = False,
    timezone: options.ZoneOption = None,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    load_unit: options.LoadUnitOption = None,
    load_column: options.LoadColumnOption = None,
    outdoor: options.OutdoorOption = None,
    solar: options.SolarOption = None,
    time_column: options.TimeColumnOption = None,
    year: options.YearOption = None,
    stamps: options.StampsOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Spread a fleet's heating over the day, so that its homes do not all take the cheapest hour."""
    if not 1e-6 <= slope <= 1e3:
        raise InputError(f"--slope: {slope:g} is not between 0.000001 and 1000")
    hints = options.hints(
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        time_column=time_column,
        year=year,
        stamps=stamps,
        outdoor=outdoor,
        solar=solar,
    )
    zone = hints.zone or UTC
    begin = None if start is None else options.start_time(start, zone)
    inputs = {"--weather": weather, "--prices": prices, "--load": load}
    if file.suffix.lower() == ".toml":
        _refuse(inputs | {"--output": output, "--outdoor-c": outdoor_c, "--area": area}, "a table of homes")
        if release:
            _refuse({"--dry-run": dry_run or None}, "a negotiation, and not for --release")
            _release(file, as_json)
            return
        _live(
            file, begin or time.time() // 1, hours or 24, step_minutes, slope, sweeps or 10, dry_run, as_json
        )
        return
    _refuse(
        {"--hours": hours, "--sweeps": sweeps, "--dry-run": dry_run or None, "--release": release or None},
        "live gateways (FLEET.toml)",
    )
    output = output or Path("schedules.csv")
    if prices is None:
        _refuse({"--area": area, "--unit": unit, "--column": column}, "--prices")
    if output.suffix.lower() in (".xlsx", ".xls", ".ods", ".json"):
        raise InputError(f"{output}: the schedules are written as CSV; give --output a name ending in .csv")
    if any(path and path.resolve() == output.resolve() for path in (file, *inputs.values())):
        raise InputError(f"{output}: is an input; give another --output")
    if begin is None:
        begin = options.start_time(str(datetime.now(zone).date() + timedelta(days=1)), zone)
    price_hints = replace(hints, unit=unit, column=column)
    load_hints = replace(hints, unit=load_unit, column=load_column)
    conditions = _conditions(
        begin, step_minutes, outdoor_c, weather, hints, prices, area, price_hints, load, load_hints
    )
    _from_table(file, hints, conditions, slope, output, as_json)


def _refuse(given: dict[str, object], purpose: str) -> None:
    for option, value in given.items():
        if value is not None:
            raise InputError(f"{option} is only for {purpose}")


def _conditions(
    start: float,
    step_minutes: int,
    outdoor_c: float | None,
    weather: Path | None,
    hints: Hints,
    prices: Path | None,
    area: str | None,
    price_hints: Hints,
    load: Path | None,
    load_hints: Hints,
) -> "Conditions":
    import numpy as np

    from aggregator.coordination.day_ahead import Conditions, day_edges, mean_prices
    from drivers.files.load import read_load
    from drivers.files.prices import read_prices
    from drivers.files.weather import read_weather

    zone, step_s = hints.zone or UTC, 60.0 * step_minutes
    edges = day_edges(start, zone, step_s)
    middles = edges[:-1] + step_s / 2
    if weather is not None and outdoor_c is None:
        forecast = read_weather(weather, edges[0], edges[-1], hints)
        options.print_notes(weather, forecast.notes)
        times, temperatures_c = zip(
            *((point.time, point.temperature_c) for point in forecast.points), strict=True
        )
        if times[-1] < edges[-1] - 3 * 3600:
            raise InputError(f"{weather}: ends {(edges[-1] - times[-1]) / 3600:.0f} h before the day does")
        outside_c = np.interp(middles, times, temperatures_c)
    elif weather is None and outdoor_c is not None and -70 <= outdoor_c <= 65:
        outside_c = np.full_like(middles, outdoor_c)
    else:
        raise InputError("give either --weather FILE, or --outdoor-c with a temperature from -70 to 65")
    price_per_kwh, other_kw = np.full_like(middles, FLAT_PRICE_PER_KWH), np.zeros_like(middles)
    if prices is not None:
        market = read_prices(prices, area, price_hints)
        options.print_notes(prices, market.notes)
        price_per_kwh = mean_prices(market.slots, edges, prices)
    if load is not None:
        household = read_load(load, load_hints)
        options.print_notes(load, household.notes)
        other_kw = (
            household.over(np.arange(edges[0] + 30, edges[-1], 60)).reshape(-1, step_minutes).mean(axis=1)
        )
    return Conditions(edges, zone, outside_c, price_per_kwh, other_kw)


def _from_table(
    file: Path, hints: Hints, day: "Conditions", slope: float, output: Path, as_json: bool
) -> None:
    from aggregator.coordination.day_ahead import plan_day, write_schedules
    from drivers.files.table import read_table

    plan = plan_day(read_table(file, hints), day, slope)
    write_schedules(output, plan.ids, plan.result.on, day)
    start = datetime.fromtimestamp(day.edges[0], day.zone).isoformat()
    if as_json:
        cases = {
            name: {
                "cost": case.cost,
                "peak_kw": case.peak_kw,
                "comfort_index": case.comfort_index,
                "demand_kw": case.demand_kw.tolist(),
            }
            for name, case in plan.scores.items()
        }
        print_json(
            {
                "homes": len(plan.ids),
                "start": start,
                **cases,
                "sweeps": plan.result.sweeps,
                "converged": plan.result.converged,
                "new_bound_violations": plan.scores["coordinated"].newly_broken(plan.scores["baseline"]),
                "outside_band": plan.outside_band,
            }
        )
        return
    rows = [
        [name, f"{case.cost:,.2f}", f"{case.peak_kw:,.1f}", f"{case.comfort_index:.3f}"]
        for name, case in plan.scores.items()
    ]
    print_table(f"{len(plan.ids):,} homes from {start}", ["Case", "Cost", "Peak kW", "Comfort"], rows)
    print(f"{_ending(plan.result.sweeps, plan.result.converged)} The schedules are in {output}.")
    if outside := plan.outside_band:
        print(f"{len(outside)} leave their band, as they do in the baseline: {', '.join(outside[:_NAMED])}")


def _live(
    file: Path,
    start: float,
    hours: int,
    step_minutes: int,
    slope: float,
    sweeps: int,
    dry_run: bool,
    as_json: bool,
) -> None:
    import asyncio

    from aggregator.coordination.live import coordinate_fleet, slot_edges
    from aggregator.service.settings import load_fleet
    from drivers.series import iso

    edges = slot_edges(start, hours * 3600.0, step_minutes * 60.0)
    agreement, left_out = asyncio.run(
        coordinate_fleet(load_fleet(file), edges, slope, sweeps, apply=not dry_run)
    )
    totals_kw = {"uncoordinated": agreement.unsteered_total_kw, "coordinated": agreement.agreed_total_kw}
    agreed = len(agreement.agreed)
    if as_json:
        print_json(
            {
                "homes": agreed,
                "applied": bool(agreed) and not dry_run,
                "starts": [iso(edge) for edge in edges[:-1]],
                **{name: {"peak_kw": kw.max(), "demand_kw": kw.tolist()} for name, kw in totals_kw.items()},
                "sweeps": agreement.sweeps,
                "converged": agreement.converged,
                "left_out": left_out,
            }
        )
    else:
        if agreed:
            rows = [[name, f"{kw.max():,.1f}", iso(edges[kw.argmax()])] for name, kw in totals_kw.items()]
            print_table(f"The homes' plans from {iso(start)}", ["Case", "Peak kW", "At"], rows)
            print(_ending(agreement.sweeps, agreement.converged))
        _print_homes("would follow" if dry_run else "follow", agreed, left_out)
    if not agreed:
        raise typer.Exit(1)


def _release(file: Path, as_json: bool) -> None:
    import asyncio

    from aggregator.coordination.live import release_fleet
    from aggregator.service.settings import load_fleet

    fleet = load_fleet(file)
    left_out = asyncio.run(release_fleet(fleet))
    released = len(fleet.fleet.homes) - len(left_out)
    if as_json:
        print_json({"homes": released, "left_out": left_out})
    else:
        _print_homes("are back on their tariff", released, left_out)
    if not released:
        raise typer.Exit(1)


def _print_homes(state: str, count: int, left_out: dict[str, str]) -> None:
    print(f"Homes that {state}: {count}. Left out: {len(left_out)}.")
    for home, cause in list(left_out.items())[:_NAMED]:
        print(f"  {home}: {cause}")


def _ending(sweeps: int, converged: bool) -> str:
    return f"Settled in sweep {sweeps}." if converged else f"Still moving after sweep {sweeps}."
