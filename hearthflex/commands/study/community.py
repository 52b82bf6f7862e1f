import math
from enum import StrEnum
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hearthflex.output import JsonFlag, print_json, print_table

if TYPE_CHECKING:
    from simulators.studies.community.study import Outcome, Study

COLUMNS = ["kWh", "Kh", "Peak kW", "Pre-peak", "Delivered", "True"]


class Season(StrEnum):
    winter = "winter"
    spring = "spring"
    autumn = "autumn"


class Period(StrEnum):
    morning = "morning"
    afternoon = "afternoon"


def command(
    season: Annotated[Season | None, typer.Option(help="By default all three.")] = None,
    period: Annotated[Period | None, typer.Option(help="By default both.")] = None,
    request_kw: Annotated[
        float, typer.Option(min=0.1, max=100, help="The call of the base cases; the paper's is 6.")
    ] = 6.0,
    extended: Annotated[
        bool,
        typer.Option(help="Run the extended cases on each day. A whole study has autumn's afternoon."),
    ] = False,
    lost: Annotated[
        float, typer.Option(min=0, max=0.9, help="The share of the coordinated messages that are lost.")
    ] = 0.0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The curves; community.png unless --json is given.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    processes: Annotated[
        int | None, typer.Option(min=1, help="Local processes; by default one a core.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """A call on 30 English homes: thermostats, and centralised, naive and coordinated MPC."""
    from drivers.errors import InputError
    from simulators.studies.community.cases import TABLE_4
    from simulators.studies.community.curves import draw
    from simulators.studies.community.study import Day, run_study

    if math.isnan(request_kw + lost):
        raise InputError("--request-kw and --lost must be numbers")
    if plot and not plot.parent.is_dir():
        raise InputError(f"{plot}: its folder does not exist")
    if plot and plot.suffix.lower() not in ("", ".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"{plot}: the curves can be written as .png, .jpg, .svg or .pdf")
    days = [day for day in TABLE_4 if season in (None, day[0]) and period in (None, day[1])]
    usual: list[Day] = [("autumn", "afternoon")] if len(days) == len(TABLE_4) else []
    study = run_study(
        days,
        days if extended else usual,
        request_kw=request_kw,
        lost_share=lost,
        scheduler=scheduler,
        processes=processes,
    )
    if as_json:
        if plot:
            draw(study, plot)
        print_json(study.as_json())
        return
    _print(study)
    plot = plot or Path("community.png")
    draw(study, plot)
    print(f"The curves are in {plot}.")


def _print(study: "Study") -> None:
    from simulators.studies.community.cases import TABLE_4

    print(
        "Ours, each above its row in Table 4 of El Geneidy and Howard 2020 (6 kW). The weather is generated."
    )
    print("Delivered counts against the projected baseline, and True against the run without a call.\n")
    for day, outcomes in study.base.items():
        rows = []
        for (name, outcome), paper in zip_longest(outcomes.items(), TABLE_4[day]):
            rows.append(_row(name, outcome))
            if paper:
                rows.append(["  the paper", *(f"({figure:.1f})" for figure in paper)])
        print_table(" ".join(day), ["Strategy", *COLUMNS], rows)
    for day, cases in study.extended.items():
        rows = [_row(name, outcome) for name, outcome in cases.items()]
        print_table(f"{' '.join(day)}, extended", ["Case", *COLUMNS], rows)


def _row(name: str, outcome: "Outcome") -> list[str]:
    run = outcome.run
    cells = [f"{figure:.1f}" for figure in (run.energy_kwh, run.discomfort_kh, run.peak_kw, run.pre_peak_kw)]
    shares = (
        ["-", "-"] if run.baseline_kw is None else [f"{run.delivered_share:.0%}", f"{outcome.true_share:.0%}"]
    )
    return [name, *cells, *shares]
