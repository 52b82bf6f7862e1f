"""A year of the built-in family house: DK1 prices and Aarhus weather of 2024, and a measured French load.

python benchmarks/year.py [--data ../shared/data] [--json]
"""

import argparse
import json
import os
import sys
import time
from datetime import datetime
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from simulators.backtest import summary
from simulators.backtest.study import backtest
from simulators.scenarios.files import read_inputs
from simulators.scenarios.homes import DEFAULT_HOME, HOMES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--home", choices=HOMES, default=DEFAULT_HOME)
    parser.add_argument("--start", type=datetime.fromisoformat, default="2024-01-01")
    parser.add_argument("--days", type=int, default=366)
    parser.add_argument("--report", type=Path, help="also write the HTML report")
    parser.add_argument("--every-minutes", type=int, choices=(5, 15, 30, 60), default=5, help="between plans")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    scenario = HOMES[arguments.home].planning_every(arguments.every_minutes)
    inputs = read_inputs(
        scenario.site,
        prices=arguments.data / "prices" / "de_be_dk_2024_hourly.csv",
        area="DK1",
        weather=arguments.data / "weather" / "aarhus_2024_open_meteo.csv",
        load=arguments.data / "household" / "france_load_pv_2024.csv",
        start=arguments.start.replace(tzinfo=scenario.site.zone).timestamp(),
        days=arguments.days,
    )
    began = time.monotonic()
    result = backtest(
        scenario, inputs, progress=lambda share: print(f"\r{share:.1%}", end="", file=sys.stderr), aside=True
    )
    seconds = time.monotonic() - began
    print(file=sys.stderr)
    if arguments.json:
        print(json.dumps(result.to_json() | {"seconds": seconds}))
    else:
        print(f"| {' | '.join(summary.HEADER)} |\n|---|--:|--:|--:|")
        for row in summary.rows(result):
            print(f"| {' | '.join(cell.strip() for cell in row)} |")
        print(f"\n{summary.verdict(result)} {result.failed_plans} of {result.plans} plans failed.")
        print(f"It took {seconds / 60:.1f} minutes.")
    if arguments.report:
        from simulators.backtest.report import render

        arguments.report.write_text(render(result), encoding="utf-8")


if __name__ == "__main__":
    main()
