from typing import Annotated

import typer

from hearthflex.output import JsonFlag, print_json, print_table

TABLES = {
    "For operators and retailers": {
        "ppr": ("PPR", "+.1%"),
        "coincidence_factor": ("Coincidence", ".3f"),
        "cmr": ("CMR", ".1%"),
        "epr": ("EPR", "+.1%"),
        "tecr": ("TECR", "+.1%"),
        "netr": ("NETR", "+.0%"),
    },
    "For aggregators and households": {
        "idp": ("IDP", ".0%"),
        "add": ("ADD min", ".0f"),
        "apc": ("APC kW", ".2f"),
        "pocv": ("PoCV 0.1 K", ".0%"),
        "max_comfort_loss_k": ("Worst loss K", ".2f"),
    },
}


def command(
    rounds: Annotated[int, typer.Option(min=1, help="Monte Carlo rounds; the paper has 500.")] = 20,
    dwellings: Annotated[int, typer.Option(min=1, max=20_000, help="Dwellings in each cluster.")] = 1000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the rounds on this Dask scheduler.")
    ] = None,
    processes: Annotated[
        int | None, typer.Option(min=1, help="Local processes; by default one a core.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Full and Partial reserve from clusters of heat pumps, scored by ten metrics."""
    from simulators.studies.reserve.study import run_study

    study = run_study(rounds, dwellings, seed, scheduler=scheduler, processes=processes)
    if as_json:
        print_json(
            {
                "rounds": rounds,
                "dwellings": dwellings,
                "scenarios": {name: summary.as_json() for name, summary in study.scenarios.items()},
                "staggered": {name: summary.as_json() for name, summary in study.staggered.items()},
                "windows": study.windows,
                "coincidence_by_size": study.coincidence_by_size,
                "epr_24h": study.epr_24h,
            }
        )
        return
    print(f"A call from 18:00 to 20:00 on {dwellings} dwellings; medians of {rounds} rounds.")
    print(
        "A: houses up. B: houses down. C: flats up. D: flats down. 1: Full. 2: Partial. h: with a boiler.\n"
    )
    for title, columns in TABLES.items():
        rows = [
            [name, *(_cell(summary.figures[key], style) for key, (_, style) in columns.items())]
            for name, summary in (study.scenarios | study.staggered).items()
        ]
        print_table(title, ["Scenario", *(label for label, _ in columns.values())], rows)


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
