"""`hearthflex backtest`."""

import math
import os
import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hearthflex import options
from hearthflex.output import JsonFlag, print_json, print_table, progress_bar

_HOUSE = "The simulated house"
_FILES = "Where a file is ambiguous"


class Emitter(StrEnum):
    radiators = "radiators"
    floor = "floor"
    fan = "fan"


def command(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE.toml]", help="Without it, a built-in home.")
    ] = None,
    prices: options.PricesOption = None,
    area: options.AreaOption = None,
    weather: options.WeatherOption = None,
    load: options.LoadOption = None,
    start: options.StartOption = None,
    days: options.DaysOption = None,
    learn_days: Annotated[int, typer.Option(min=0, help="How many of the first days are not scored.")] = 0,
    forecast_error: Annotated[
        float, typer.Option(min=0, max=5, help="The weather forecast's error, as a multiple of the usual.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Of sensor noise and whatever is generated.")] = 0,
    report: Annotated[Path, typer.Option(metavar="FILE", help="The HTML report.")] = Path("backtest.html"),
    as_json: JsonFlag = False,
    home: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A built-in home, such as light-flat.", rich_help_panel=_HOUSE),
    ] = None,
    heat_loss_w_k: Annotated[
        float | None, typer.Option(min=10, max=50_000, help="Heat loss in W/K.", rich_help_panel=_HOUSE)
    ] = None,
    mass_h: Annotated[
        float | None,
        typer.Option(min=5, max=500, help="Time constant: 35 is light, 160 heavy.", rich_help_panel=_HOUSE),
    ] = None,
    emitter: Annotated[
        Emitter | None, typer.Option(help="What heats the rooms.", rich_help_panel=_HOUSE)
    ] = None,
    timezone: options.ZoneOption = None,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    load_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Of the load file's values.", rich_help_panel=_FILES)
    ] = None,
    load_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The load file's column.", rich_help_panel=_FILES)
    ] = None,
    time_column: options.TimeColumnOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    year: options.YearOption = None,
    stamps: options.StampsOption = None,
    outdoor: options.OutdoorOption = None,
    solar: options.SolarOption = None,
) -> None:
    """What would it save me? Replays past prices and weather through the controller and a simulated home."""
    from controller.site import load_site
    from drivers.series import DAY
    from simulators.backtest import summary
    from simulators.backtest.report import render
    from simulators.backtest.study import backtest
    from simulators.scenarios.files import moved_to_weather, read_inputs
    from simulators.scenarios.homes import DEFAULT_HOME, named_home
    from simulators.scenarios.news import USUAL_ERROR
    from simulators.scenarios.scenario import Scenario

    if site_file and home:
        raise InputError("--home names a built-in home; give either that or a site file")
    if any(math.isnan(value or 0.0) for value in (forecast_error, heat_loss_w_k, mass_h)):
        raise InputError("--forecast-error, --heat-loss-w-k and --mass-h take numbers")
    _check_writable(report, (site_file, prices, weather, load))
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
    if site_file:
        scenario = Scenario(load_site(site_file))
    else:
        scenario = named_home(home or DEFAULT_HOME)
        scenario = replace(scenario, site=moved_to_weather(scenario.site, weather, hints))
    loss_kw_per_k = heat_loss_w_k and heat_loss_w_k / 1000
    scenario = scenario.with_house(loss_kw_per_k, mass_h, emitter.value if emitter else None)
    inputs = read_inputs(
        scenario.site,
        prices=prices,
        area=area,
        weather=weather,
        load=load,
        start=None if start is None else options.start_time(start, scenario.site.zone),
        days=days,
        usual_days=learn_days + 7,
        hints=hints,
        load_hints=replace(hints, unit=load_unit, column=load_column),
        seed=seed,
    )
    for note in inputs.notes:
        print(f"hearthflex: {note}", file=sys.stderr)
    with progress_bar("Simulating") as progress:
        result = backtest(
            scenario,
            inputs,
            learn_days=learn_days,
            error=USUAL_ERROR.scaled(forecast_error),
            seed=seed,
            progress=progress,
            aside=inputs.end - inputs.start > 4 * DAY,
        )
    try:
        report.write_text(render(result), encoding="utf-8")
    except OSError as error:
        raise InputError(f"--report {report}: cannot be written ({error.strerror})") from error
    if as_json:
        print_json(result.to_json() | {"report": str(report)})
    else:
        print_table(summary.title(result), summary.HEADER, summary.rows(result))
        print(summary.verdict(result), *summary.assumptions(result), f"Report: {report}", sep="\n")


def _check_writable(report: Path, inputs: tuple[Path | None, ...]) -> None:
    """Before the run, which may take long."""
    if report.is_dir() or not report.parent.is_dir():
        raise InputError(f"--report {report}: must name a file in a folder that exists")
    if not os.access(report if report.exists() else report.parent, os.W_OK):
        raise InputError(f"--report {report}: cannot be written; name another place")
    if any(path and path.resolve() == report.resolve() for path in inputs):
        raise InputError(f"--report {report}: would overwrite an input file")
