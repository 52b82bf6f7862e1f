"""Calls to seeded random homes in closed loop: what is committed, what the plant's own meter delivers,
and what the call does to comfort and to the peak, against a twin that got no call."""

import argparse
import copy
import json
import os
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from controller.cycle import Controller
from controller.messages import Call
from drivers.series import DAY, HOUR
from hearthflex.output import print_table
from simulators.parallel import map_seeded
from simulators.scenarios.homes import random_home
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import controlled_by, run
from simulators.scenarios.news import News
from simulators.scenarios.score import Ledger

START = datetime(2025, 1, 20, tzinfo=UTC).timestamp()
LEARNING_DAYS = 3
KINDS = ("reduce", "increase", "limit")


@dataclass
class Trial:
    seed: int
    kind: str
    control: str
    battery: bool
    status: str
    asked_kw: float
    committed_kw: float
    committed_kwh: float
    delivered_kwh: float
    shortfall_kwh: float
    extra_discomfort_kh: float
    extra_peak_kw: float


def quarter_peak_kw(ledger: Ledger, outside: Call) -> float:
    trace = ledger.trace()
    times, net_kwh = trace.time[::3], (trace.import_kwh - trace.export_kwh)[::3]
    away = (times[1:] <= outside.start) | (times[:-1] >= outside.end)
    return float((4 * np.diff(net_kwh))[away].max())


def trials(seed: int, _: np.random.Generator) -> list[Trial]:
    scenario, random = random_home(seed), np.random.default_rng(seed)
    site = scenario.site
    inputs = make_inputs(site, START, LEARNING_DAYS + 2, seed)
    home, controller, news = (
        scenario.build(inputs.conditions, seed),
        Controller(site),
        News(inputs, site.zone),
    )
    start = START + LEARNING_DAYS * DAY + HOUR * random.choice([6, 12, 16, 17, 19])
    end, arrival = start + HOUR * random.choice([0.5, 1, 2]), start - HOUR * random.choice([0.25, 1, 3])
    run(home, controlled_by(controller, news), arrival)

    def branch(call: Call | None) -> tuple[Controller, Ledger]:
        plant, gateway, told = copy.deepcopy((home, controller, news))
        ledger = Ledger(plant, site, inputs.prices)
        if call:
            gateway.answer(call, plant.time)
        run(plant, controlled_by(gateway, told), end + 2 * HOUR, ledger)
        return gateway, ledger

    _, twin = branch(None)
    found = []
    for kind in KINDS:
        call = Call(
            id=kind, kind=kind, start=start, end=end, power_kw=float(random.choice([0.5, 1.0, 2.0, 3.0]))
        )
        gateway, ledger = branch(call)
        record = gateway.ledger.records[kind]
        report = record.report
        found.append(
            Trial(
                seed=seed,
                kind=kind,
                control=str(site.devices["heat_pump"].control),
                battery="battery" in site.devices,
                status=record.reply.status,
                asked_kw=call.power_kw,
                committed_kw=record.reply.committed_kw,
                committed_kwh=report.committed_kwh if report else 0.0,
                delivered_kwh=report.delivered_kwh if report else 0.0,
                shortfall_kwh=report.shortfall_kwh if report else 0.0,
                extra_discomfort_kh=ledger.score().discomfort_kh - twin.score().discomfort_kh,
                extra_peak_kw=quarter_peak_kw(ledger, call) - quarter_peak_kw(twin, call),
            )
        )
    return found


def summary(group: list[Trial]) -> dict[str, float]:
    taken = [each for each in group if each.status != "declined"]
    owing = [each for each in taken if each.committed_kwh > 0.05]
    committed_kwh = sum(each.committed_kwh for each in owing)
    return {
        "calls": len(group),
        "taken": len(taken),
        "owing_energy": len(owing),
        "delivered_95_percent": sum(each.delivered_kwh >= 0.95 * each.committed_kwh for each in owing),
        "no_slot_short": sum(each.shortfall_kwh < 0.01 for each in taken),
        "firm_share": 1 - sum(each.shortfall_kwh for each in owing) / max(committed_kwh, 1e-9),
        "worst_extra_discomfort_kh": max((each.extra_discomfort_kh for each in taken), default=0.0),
        "median_extra_peak_kw": float(np.median([each.extra_peak_kw for each in taken] or [0.0])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=500)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.homes)
    every = [each for found in map_seeded(trials, seeds, 0, processes=arguments.processes) for each in found]
    kinds = {kind: summary([each for each in every if each.kind == kind]) for kind in KINDS}
    if arguments.json:
        print(json.dumps({**kinds, "trials": [asdict(each) for each in every]}))
    else:
        rows = [[key, *(f"{kinds[kind][key]:.3g}" for kind in KINDS)] for key in kinds["reduce"]]
        print_table(f"Calls to {arguments.homes} random homes", ["", *KINDS], rows)


if __name__ == "__main__":
    main()
