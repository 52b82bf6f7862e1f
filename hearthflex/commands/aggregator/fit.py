import importlib
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hearthflex import options
from hearthflex.output import JsonFlag, print_json, print_table

_PANEL = "Where a file is ambiguous"
DemandUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Of the demand: kW, MW, kWh.", rich_help_panel=_PANEL)
]
DemandColumn = Annotated[
    str | None, typer.Option(metavar="NAME", help="The demand's column.", rich_help_panel=_PANEL)
]


def command(
    file: Annotated[Path, typer.Argument(help="A table of times, the prices sent, and the fleet's demand.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model.")] = Path("model.json"),
    curves: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The curves as CSV; by default beside the model.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="A picture of the fit, as PNG.")] = None,
    weather: options.WeatherOption = None,
    step_minutes: Annotated[int, typer.Option(help="The market's slot: 15, 30 or 60.")] = 60,
    days: Annotated[int, typer.Option(min=4, max=3660, help="How many of the latest days are read.")] = 120,
    test_percent: Annotated[
        int, typer.Option(min=0, max=50, help="The last part, which is not fitted to but predicted.")
    ] = 20,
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
    """Learn how a fleet's demand answers to price: its flexibility function."""
    from aggregator.pricing import curves as fitted_curves
    from aggregator.pricing.files import read_outdoor, read_record
    from aggregator.pricing.model import LEAST_STEADY_DAYS, baseline_of, fit_model
    from aggregator.pricing.saved import check_outputs, save_model, write_whole

    if step_minutes not in (15, 30, 60):
        raise InputError(f"--step-minutes: {step_minutes} is none of 15, 30, 60")
    curves = curves or output.parent / f"{output.stem}-curves.csv"
    check_outputs((output, curves, plot), (file, weather))
    if plot:
        importlib.import_module("matplotlib")  # before the fit, which takes a while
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
    price_hints = replace(hints, unit=unit, column=column)
    demand_hints = replace(hints, unit=demand_unit, column=demand_column)
    measured = read_record(file, 60.0 * step_minutes, days, price_hints, demand_hints)
    record, notes = measured.record, [f"{file}: {note}" for note in measured.notes]
    seen = record.first(round(len(record.prices) * (1 - test_percent / 100)))
    if not seen.shows_response():
        raise InputError(
            f"{file}: price and demand must both change on the days that are fitted to; "
            "give a longer record, or a lower --test-percent"
        )
    if not seen.shows_baseline():
        notes.append(
            f"{file}: has fewer than {LEAST_STEADY_DAYS} settled days at a constant price, "
            "so the baseline is the mean of all days"
        )
    outside = read_outdoor(weather, record.start, record.times[-1], hints, notes) if weather else None
    for note in notes:
        print(f"hearthflex: {note}", file=sys.stderr)

    model = fit_model(seen, baseline_of(seen, measured.timezone, outside))
    check = fitted_curves.Check.of(model, record, len(seen.prices))
    save_model(output, model)
    write_whole(curves, fitted_curves.curves_csv(model))
    if plot:
        write_whole(plot, fitted_curves.picture(model, check))
    response, (model_kw, baseline_kw) = model.response, check.errors_kw()
    if model_kw is not None and baseline_kw is not None and model_kw > 0.95 * baseline_kw:
        print(
            "hearthflex: the model predicts hardly better than the baseline; do not bid on it",
            file=sys.stderr,
        )
    if as_json:
        print_json(
            {
                "model": str(output),
                "fitted_steps": len(seen.prices),
                "tested_steps": len(record.prices) - len(seen.prices),
                "rmse_model": model_kw,
                "rmse_baseline": baseline_kw,
                "capacity_kwh": model.capacity_kwh,
                "parameters": asdict(response) | asdict(model.look_ahead),
                "curves": fitted_curves.curves(model),
            }
        )
        return
    rows = [
        ["Range of demand, kW", f"{model.demand_kw.low:,.1f} to {model.demand_kw.high:,.1f}"],
        ["Flexible energy C, kWh", f"{model.capacity_kwh:,.1f}"],
        ["Flexible share of demand", f"{response.flexible_share:.0%}"],
        ["Eagerness k", f"{response.eagerness:.2f}"],
        ["Look-ahead gamma", f"{model.look_ahead.gamma:.3f}"],
    ]
    if model_kw is not None:
        rows.append(["Error on unseen days, kW", f"{model_kw:,.2f}"])
        rows.append(["The baseline's error, kW", f"{baseline_kw:,.2f}"])
    print_table(f"Fitted to {len(seen.prices) * model.step_h / 24:.1f} days", ["Quantity", "Value"], rows)
    print(f"The model is in {output}, and its curves are in {curves}.")
