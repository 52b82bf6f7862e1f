"""A month of the real daemon under seeded faults and kills. Exits with 1 when a check fails.

python benchmarks/soak.py [--home family-house] [--days 30] [--seed 0] [--json]
"""

import argparse
import asyncio
import contextlib
import json
import os
import sqlite3
import sys
import tempfile
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from controller.store import FILE_NAME, Store
from drivers.series import DAY
from simulators.scenarios.homes import DEFAULT_HOME, HOMES
from simulators.soak.ageing import age_store
from simulators.soak.run import Outcome, Terms, soak

LEVEL_MIB_PER_DAY = 0.1
STORE_DAYS = (420, 630, 840)
LEVEL_STORE_RATIO = 1.02


def aged_store_mib(folder: Path) -> dict[int, float]:
    with contextlib.closing(Store(folder / "state")) as store:
        time = store.memory().time
        *_, sample = store.samples(time - DAY, time)
        call = next((each for each in store.calls(0, 1000) if each.report), None)
    with contextlib.closing(sqlite3.connect(folder / "state" / FILE_NAME)) as database:
        (plan,) = database.execute("SELECT json FROM plans ORDER BY time DESC").fetchone()
    return age_store(folder / "aged", sample, plan, call, STORE_DAYS)


def checks(outcome: Outcome, aged: dict[int, float]) -> dict[str, bool | None]:
    """None where the run is too short to tell."""
    ours, own, growth = outcome.controlled, outcome.own_controls, outcome.growth_mib_per_day
    return {
        "no crash": not (outcome.crashes or outcome.tracebacks),
        "no guard limit broken": not outcome.breaches,
        "no answered call lost": not outcome.lost_calls,
        "no write budget passed": not outcome.budgets_passed,
        "room no worse": ours.discomfort_kh <= own.discomfort_kh,
        "hot water no worse": ours.tank_short_kwh <= own.tank_short_kwh,
        "tower no worse": ours.tower_outside_mh <= own.tower_outside_mh,
        "memory levels off": None if growth is None else growth <= LEVEL_MIB_PER_DAY,
        "store levels off": aged[STORE_DAYS[-1]] <= LEVEL_STORE_RATIO * aged[STORE_DAYS[-2]],
    }


def print_report(outcome: Outcome, aged: dict[int, float], verdicts: dict[str, bool | None]) -> None:
    ours, own = outcome.controlled, outcome.own_controls
    busiest = ", ".join(f"{key} {n} of {most}" for key, (n, most) in outcome.busiest_day.items())
    figures = (
        f"{outcome.starts} starts, {outcome.crashes} crashes, {outcome.tracebacks} tracebacks",
        f"{len(outcome.breaches)} in {outcome.commands} commands and {outcome.runs_and_rests} runs and rests",
        f"{len(outcome.lost_calls)} of {outcome.promises}; {outcome.repeated_replies} replies repeated",
        busiest or "no stored register",
        f"{ours.discomfort_kh:.1f} Kh against {own.discomfort_kh:.1f} under own controls",
        f"{ours.tank_short_kwh:.2f} kWh missing against {own.tank_short_kwh:.2f}",
        f"{ours.tower_outside_mh:.2f} mh against {own.tower_outside_mh:.2f}",
        " ".join(f"{mib:.1f}" for mib in outcome.resident_mib) + " MiB, day by day",
        ", ".join(f"{mib:.1f} MiB at {days} days" for days, mib in aged.items()),
    )
    print("Faults:", ", ".join(f"{count} {kind}" for kind, count in outcome.faults.items()))
    print("\n| Check | Holds | Measured |\n|---|---|---|")
    for (check, held), figure in zip(verdicts.items(), figures, strict=True):
        print(f"| {check} | {'too short' if held is None else 'yes' if held else 'NO'} | {figure} |")
    print(*outcome.breaches, *outcome.lost_calls, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--home", choices=HOMES, default=DEFAULT_HOME)
    parser.add_argument("--start", type=datetime.fromisoformat, default="2024-01-15")
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults-per-day", type=float, default=4.0)
    parser.add_argument("--every-minutes", type=int, choices=(5, 15, 30, 60), default=5, help="between plans")
    parser.add_argument("--log", action="store_true", help="show the daemon's log")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    scenario = HOMES[arguments.home].planning_every(arguments.every_minutes)
    start = arguments.start.replace(tzinfo=scenario.site.zone).timestamp()
    terms = Terms(start, arguments.days, arguments.seed, arguments.faults_per_day)

    def echo(line: str) -> None:
        if arguments.log:
            print(line, file=sys.stderr)

    with tempfile.TemporaryDirectory() as name:
        outcome = asyncio.run(soak(scenario, terms, Path(name), echo))
        aged = aged_store_mib(Path(name))
    verdicts = checks(outcome, aged)
    if arguments.json:
        more = {"growth_mib_per_day": outcome.growth_mib_per_day, "aged_store_mib": aged, "checks": verdicts}
        print(json.dumps(asdict(outcome) | more | {"cpu_s": sum(os.times()[:4])}))
    else:
        print_report(outcome, aged, verdicts)
    sys.exit(False in verdicts.values())


if __name__ == "__main__":
    main()
