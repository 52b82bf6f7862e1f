import sys
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import InputError
from hearthflex import options
from hearthflex.output import JsonFlag, print_json, print_table

if TYPE_CHECKING:
    from controller.learning.identify import Identified
    from controller.learning.logged import Logged

LEADS_H = (1, 3, 6, 24)


class Model(StrEnum):
    RC = "rc"
    ARX = "arx"


def command(
    file: Annotated[Path, typer.Argument(help="A CSV log with a time column, of three days or more.")],
    indoor: Annotated[
        str, typer.Option(metavar="COL[,COL]", help="Indoor temperatures; several are averaged.")
    ],
    outdoor: Annotated[str, typer.Option(metavar="COL", help="Outdoor temperature.")],
    heat: Annotated[str, typer.Option(metavar="COL", help="Heating power, or an energy meter, in any unit.")],
    solar: Annotated[str | None, typer.Option(metavar="COL", help="Irradiance, if the log has it.")] = None,
    model: Annotated[Model, typer.Option(help="An RC network, or the ARX model for a few hours.")] = Model.RC,
    plot: Annotated[
        Path | None,
        typer.Option(help="The picture (PNG, SVG or PDF); by default NAME-fit.png in this folder."),
    ] = None,
    draw: Annotated[bool, typer.Option(help="Whether to draw the picture.")] = True,
    timezone: options.ZoneOption = None,
    time_column: options.TimeColumnOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a house to the first two thirds of a log, and score its forecasts on the rest."""
    from controller.learning.identify import identify
    from controller.learning.logged import Columns, read_house_log

    rooms = [name.strip() for name in indoor.split(",") if name.strip()]
    if not rooms:
        raise InputError("--indoor names no column")
    hints = options.hints(timezone=timezone, time_column=time_column, date_order=date_order, decimal=decimal)
    # The ARX model's lags are those of five-minute steps; the network gains nothing under ten.
    logged = read_house_log(
        file, Columns(rooms, outdoor, heat, solar), hints, 300 if model is Model.ARX else 600
    )
    try:
        result = identify(logged.log, arx=model is Model.ARX)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error

    errors_k = {
        f"{prefix}rmse_{hours}h_k": forecasts.rmse_k(max(1, round(hours / logged.log.step_h)))
        for prefix, forecasts in (("", result.forecasts), ("persistence_", result.persistence))
        for hours in LEADS_H
    }
    notes = [*logged.notes, *result.doubts]
    picture = _draw(file, plot, logged, result) if draw else None
    if as_json:
        about = {"step_minutes": logged.log.step_h * 60, "starts": len(result.forecasts.starts)}
        unit = {"heat_unit": "kW" if logged.heat_in_kw else None}
        files = {"picture": picture and str(picture), "notes": notes}
        print_json(errors_k | about | unit | result.model.as_json() | files)
        return
    print(result.model.describe("kW" if logged.heat_in_kw else f"units of {heat}"), end="\n\n")
    rows = [
        [f"{hours} h", *(_cell(errors_k[f"{prefix}rmse_{hours}h_k"]) for prefix in ("", "persistence_"))]
        for hours in LEADS_H
    ]
    title = f"RMSE of {len(result.forecasts.starts)} forecasts in the last third"
    print_table(title, ["Leads up to", "Model, K", "Persistence, K"], rows)
    for note in notes:
        print(f"Note: {note}.")
    if picture:
        print(f"The fit is drawn in {picture}")


def _draw(file: Path, asked: Path | None, logged: "Logged", result: "Identified") -> Path | None:
    """A picture that was not asked for by name must not cost the user the figures."""
    if asked is None and find_spec("matplotlib") is None:
        print("hearthflex: no picture without matplotlib: install the extra 'plots'", file=sys.stderr)
        return None
    from simulators.fit_picture import draw_fit

    path = asked or Path(f"{file.stem}-fit.png")
    try:
        draw_fit(path, file.name, logged, result)
    except InputError as error:
        if asked:
            raise
        print(f"hearthflex: {error}", file=sys.stderr)
        return None
    return path


def _cell(error_k: float | None) -> str:
    return "-" if error_k is None else f"{error_k:.2f}"
