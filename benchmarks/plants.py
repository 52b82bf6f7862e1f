"""Each built-in plant against its own controls, after a week of learning from nameplates alone.

python benchmarks/plants.py [--data ../shared/data] [--json] [HOME ...]
"""

import argparse
import json
import os
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from simulators.backtest.study import backtest
from simulators.parallel import map_seeded
from simulators.scenarios.files import read_inputs
from simulators.scenarios.homes import HOMES, named_home

LEARN_DAYS = 7


def score(arguments: argparse.Namespace, name: str, _: np.random.Generator) -> dict:
    scenario = named_home(name).planning_every(arguments.every_minutes)
    load = arguments.data / "household" / "france_load_pv_2024.csv"
    inputs = read_inputs(
        scenario.site,
        prices=arguments.data / "prices" / "de_be_dk_2024_hourly.csv",
        area="DK1",
        weather=arguments.data / "weather" / "aarhus_2024_open_meteo.csv",
        load=None if name == "water-tower" else load,
        start=arguments.start.replace(tzinfo=scenario.site.zone).timestamp(),
        days=LEARN_DAYS + arguments.days,
    )
    return backtest(scenario, inputs, learn_days=LEARN_DAYS).to_json()


def print_markdown(results: list[dict]) -> None:
    print(
        "| Plant | Own controls, EUR | Hearthflex, EUR | Perfect foresight, EUR | Saving "
        "| Share of potential | Discomfort, Kh: own, Hearthflex "
        "| Hot water missing, kWh: own, Hearthflex | Failed plans |"
    )
    print("|---|" + "--:|" * 8)
    for each in results:
        share = each["share_of_potential"]
        cells = (
            f"`{each['site']}`",
            *(f"{each[key]:.2f}" for key in ("baseline_cost", "cost", "perfect_cost")),
            f"{100 * each['saving'] / abs(each['baseline_cost']):.1f} %",
            "none" if share is None else f"{100 * share:.0f} %",
            f"{each['baseline_discomfort_kh']:.2f}, {each['discomfort_kh']:.2f}",
            f"{each['baseline_tank_short_kwh']:.2f}, {each['tank_short_kwh']:.2f}",
            str(each["failed_plans"]),
        )
        print(f"| {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("homes", nargs="*", default=list(HOMES))
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--start", type=datetime.fromisoformat, default="2024-01-08")
    parser.add_argument("--days", type=int, default=14, help="how many are scored, after those of learning")
    parser.add_argument("--processes", type=int)
    parser.add_argument("--every-minutes", type=int, choices=(5, 15, 30, 60), default=5, help="between plans")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers: their matrices are small
    results = map_seeded(partial(score, arguments), arguments.homes, 0, processes=arguments.processes)
    if arguments.json:
        print(json.dumps({each["site"]: each for each in results}))
    else:
        print_markdown(results)


if __name__ == "__main__":
    main()
