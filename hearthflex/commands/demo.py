import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import InputError
from hearthflex import options
from hearthflex.output import JsonFlag, print_json, print_table, progress_bar

if TYPE_CHECKING:
    from simulators.demo.day import Outcome
    from simulators.scenarios.inputs import Inputs
    from simulators.scenarios.scenario import Scenario

USUAL_PORT = 8080
SERVED_DAYS = 28


def command(
    prices: options.PricesOption = None,
    area: options.AreaOption = None,
    weather: options.WeatherOption = None,
    load: options.LoadOption = None,
    start: options.StartOption = None,
    days: options.DaysOption = None,
    home: Annotated[str, typer.Option(metavar="NAME", help="Which built-in home.")] = "family-house",
    homes: Annotated[
        int | None, typer.Option(min=1, max=200, help="Instead, an aggregator's call on this many homes.")
    ] = None,
    picture: Annotated[Path, typer.Option(metavar="FILE", help="Where the picture goes.")] = Path("demo.png"),
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep the home running behind its dashboard.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="For --serve. By default 8080, or else a free one.")
    ] = None,
    speed: Annotated[
        float, typer.Option(min=1, max=3600, help="For --serve: the home's seconds in each real one.")
    ] = 60.0,
    timezone: options.ZoneOption = None,
    unit: options.UnitOption = None,
    column: options.ColumnOption = None,
    load_unit: options.LoadUnitOption = None,
    load_column: options.LoadColumnOption = None,
    time_column: options.TimeColumnOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    year: options.YearOption = None,
    stamps: options.StampsOption = None,
    outdoor: options.OutdoorOption = None,
    solar: options.SolarOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the real daemon against a virtual home, and compare it with the devices' own controls."""
    import asyncio
    import importlib.util
    from dataclasses import replace

    from simulators.demo.day import run_days
    from simulators.demo.picture import draw
    from simulators.scenarios.files import moved_to_weather, read_inputs
    from simulators.scenarios.homes import named_home

    if serve and (as_json or homes is not None):
        raise InputError("--serve shows one home on a page, and goes with neither --json nor --homes")
    if port is not None and not serve:
        raise InputError("--port is the port of --serve")
    if math.isnan(speed):
        raise InputError("--speed takes a number")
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
    scenario = named_home(home)
    scenario = replace(scenario, site=moved_to_weather(scenario.site, weather, hints))
    first = None if start is None else options.start_time(start, scenario.site.zone)
    inputs = read_inputs(
        scenario.site,
        prices=prices,
        area=area,
        weather=weather,
        load=load,
        start=first,
        days=days,
        usual_days=SERVED_DAYS if serve else 1,
        hints=hints,
        load_hints=replace(hints, unit=load_unit, column=load_column),
    )
    for note in inputs.notes:
        print(f"hearthflex: {note}", file=sys.stderr)

    if serve:
        _serve(scenario, inputs, port, speed)
        return
    if homes is not None:
        from hearthflex.fleet_tables import print_evening
        from simulators.fleet.evening import run_evening

        with progress_bar(f"Running {homes} gateways and their aggregator") as progress:
            evening = asyncio.run(run_evening(homes, inputs, progress))
        if as_json:
            print_json(evening.figures())
        else:
            print_evening(evening)
        return

    with progress_bar("Running the daemon against virtual devices") as progress:
        outcome = asyncio.run(run_days(scenario, inputs, progress))
    drawn = importlib.util.find_spec("matplotlib") is not None
    if as_json:
        print_json(
            {**outcome.figures(), "generated": inputs.generated, "picture": str(picture) if drawn else None}
        )
    else:
        _print(outcome, inputs)
    if drawn:
        draw(scenario.site, inputs, outcome, picture)
    note = f"The picture is in {picture}." if drawn else "For a picture, install the extra 'plots'."
    print(note, file=sys.stderr if as_json else sys.stdout)


def _serve(scenario: "Scenario", inputs: "Inputs", port: int | None, speed: float) -> None:
    import asyncio
    import socket
    from dataclasses import replace

    from controller.site.web import DashboardSettings
    from hearthflex.service import stop_on_signals
    from simulators.demo.live import serve_home

    chosen = USUAL_PORT if port is None else port
    try:
        socket.create_server(("127.0.0.1", chosen)).close()
    except OSError:
        if port is not None:
            raise InputError(f"--port: {port} cannot be had; name another, or 0 for any") from None
        chosen = 0
    page = DashboardSettings(port=chosen, currency=inputs.currency[:8])
    scenario = replace(scenario, site=scenario.site.model_copy(update={"dashboard": page}))
    if inputs.generated:
        print(f"Generated, not measured: {', '.join(inputs.generated)}.")

    async def run() -> None:
        await serve_home(scenario, inputs, speed, stop_on_signals(), lambda line: print(line, flush=True))

    asyncio.run(run())


def _print(outcome: "Outcome", inputs: "Inputs") -> None:
    rows = (
        (f"Cost ({inputs.currency})" if inputs.currency else "Cost", "cost"),
        ("  the bill", "bill"),
        ("  plus battery wear", "wear"),
        ("  less energy left in the stores", "stored_value"),
        ("Discomfort (Kh)", "discomfort_kh"),
        ("Hot water missing (kWh)", "tank_short_kwh"),
        ("Bought (kWh)", "import_kwh"),
    )
    runs = outcome.steered, outcome.baseline
    cells = [[label, *(f"{getattr(run.score, key):.2f}" for run in runs)] for label, key in rows]
    print_table("The same home, twice", ["", "Hearthflex", "Own controls"], cells)
    print(
        f"{outcome.plans} plans ({outcome.failed_plans} failed), {outcome.modbus_requests} Modbus requests."
    )
    if report := outcome.report:
        print(
            f"The call: {report.committed_kwh:.2f} kWh committed, {report.delivered_kwh:.2f} kWh delivered."
        )
    elif outcome.reply:
        print(f"The call was {outcome.reply.status}: {outcome.reply.reason}.")
    if inputs.generated:
        print(f"Generated, not measured: {', '.join(inputs.generated)}.")
