from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hearthflex.output import JsonFlag, print_json, print_table, progress_bar

GENERATED = ["prices", "weather", "household load", "hot-water draws"]


class PlanMinutes(StrEnum):
    five = "5"
    fifteen = "15"


def command(
    days: Annotated[int, typer.Option(min=1, max=366, help="Days that are scored.")] = 30,
    fitting_days: Annotated[int, typer.Option(min=1, max=90, help="Days before them, to fit on.")] = 10,
    plan_minutes: Annotated[
        PlanMinutes, typer.Option(help="Between plans. The daemon's 5 take three times as long.")
    ] = PlanMinutes.fifteen,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The picture; prosumer.png unless --json is given.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """A prosumer's flexibility on four kinds of day, and three forecasts of it scored on a month."""
    from simulators.studies.prosumer.picture import check_target, draw
    from simulators.studies.prosumer.study import PAPER, run_study

    plot = plot or (None if as_json else Path("prosumer.png"))
    if plot:
        check_target(plot)
    with progress_bar("Running the house under the controller") as progress:
        study = run_study(days, fitting_days, int(plan_minutes), seed, progress)
    if plot:
        draw(study, plot)
    if as_json:
        print_json(
            {
                **study.steered.as_json(),
                "own_controls": study.own.as_json(),
                "paper": asdict(PAPER),
                "kinds_of_day": study.day_figures(),
                "days": days,
                "fitting_days": fitting_days,
                "failed_plans": study.failed_plans,
                "generated": GENERATED,
            }
        )
        return
    print(f"Generated inputs: {', '.join(GENERATED)}.\n")
    print_table(
        "Four kinds of day, on the house's own controls",
        ["Day", "Mean up kW", "Mean down kW", "PV kWh", "Import kWh", "Export kWh"],
        [
            [kind.replace("_", ", "), *(f"{value:.1f}" for value in figures.values())]
            for kind, figures in study.day_figures().items()
        ],
    )
    rows = [
        [f"{title}: {name}", f"{up.r2:.3f}", f"{up.cvrmse:.1f} %", f"{down.r2:.3f}", f"{down.cvrmse:.1f} %"]
        for title, month in (("Hearthflex", study.steered), ("Own controls", study.own))
        for (name, up), down in zip(month.skills("up").items(), month.skills("down").values(), strict=True)
    ]
    print_table(
        f"The next 15 minutes, scored on {days} days after {fitting_days} of fitting",
        ["Run by: forecast", "Up R²", "Up CVRMSE", "Down R²", "Down CVRMSE"],
        [*rows, ["The paper: ridge", f"{PAPER.r2:.2f}", f"{PAPER.cvrmse:.1f} %", "-", "-"]],
    )
    print(f"The picture is {plot}.")
