"""A winter day of unlike homes on one tariff, each run by the real controller: alone, and coordinated.

Prices, weather and use are generated. The turns are those of `aggregator coordinate`, without the broker.
"""

import argparse
import asyncio
import copy
import json
import os
from datetime import UTC, datetime

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from aggregator.coordination.live import slot_edges, steering_for
from aggregator.coordination.turns import Question, negotiate
from controller.cycle import Controller
from drivers.series import DAY, HOUR, Array
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import controlled_by, run
from simulators.scenarios.news import News
from simulators.scenarios.score import Ledger

START = datetime(2024, 1, 15, 7, tzinfo=UTC).timestamp()
STEERED_FROM = START + 6 * HOUR  # tomorrow's prices are out
KINDS = [scenario for name, scenario in HOMES.items() if name != "water-tower"]
QUARTER_S = HOUR / 4


class Member:
    def __init__(self, number: int, seed: int) -> None:
        scenario = KINDS[number % len(KINDS)]
        site, shared = scenario.site, make_inputs(KINDS[0].site, START, 2, seed)
        self.inputs = make_inputs(site, START, 2, number, prices=shared.prices, weather=shared.weather)
        planner = site.planner.model_copy(update={"every_minutes": 15})
        self.site, self.controller = site, Controller(site.model_copy(update={"planner": planner}))
        self.plant, self.news = scenario.build(self.inputs.conditions, number), News(self.inputs, site.zone)
        run(self.plant, controlled_by(self.controller, self.news), STEERED_FROM)


def steer(fleet: list[Member], slope: float) -> dict[str, object]:
    edges = slot_edges(STEERED_FROM, DAY, QUARTER_S)

    async def ask(question: Question) -> dict[str, Array]:
        profiles = {
            home: fleet[int(home)].controller.steer(
                steering_for(home, question, edges, "day", 0), STEERED_FROM
            )
            for home in question.targets_kw
        }
        return {
            home: np.array([slot.power_kw for slot in each.slots])
            for home, each in profiles.items()
            if each.slots
        }

    homes = [str(number) for number in range(len(fleet))]
    agreement = asyncio.run(negotiate(ask, homes, len(edges) - 1, slope, 10, apply=True))
    return {
        "sweeps": agreement.sweeps,
        "converged": agreement.converged,
        "planned_peak_kw": agreement.agreed_total_kw.max(),
    }


def live_a_day(fleet: list[Member]) -> dict[str, object]:
    total_kw, scores = np.zeros(96), []
    for member in fleet:
        plant, policy = member.plant, controlled_by(member.controller, member.news)
        ledger = Ledger(plant, member.site, member.inputs.prices)
        for quarter in range(96):
            before_kwh = plant.imported_kwh - plant.exported_kwh
            run(plant, policy, plant.time + QUARTER_S, ledger)
            total_kw[quarter] += 4 * (plant.imported_kwh - plant.exported_kwh - before_kwh)
        scores.append(ledger.score())
    return {
        "peak_kw": total_kw.max(),
        "mean_kw": total_kw.mean(),
        "cost": sum(score.cost for score in scores),
        "discomfort_kh": sum(score.discomfort_kh for score in scores),
        "tank_short_kwh": sum(score.tank_short_kwh for score in scores),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=2 * len(KINDS))
    parser.add_argument("--slope", type=float, default=0.15)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    alone = [Member(number, options.seed) for number in range(options.homes)]
    steered = copy.deepcopy(alone)
    report = {
        "homes": options.homes,
        "uncoordinated": live_a_day(alone),
        "coordinated": steer(steered, options.slope) | live_a_day(steered),
    }
    print(json.dumps(report, indent=None if options.json else 2))


if __name__ == "__main__":
    main()
