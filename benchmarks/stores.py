"""Hot-water tanks and water towers in closed loop, against their own controls.

    python benchmarks/stores.py [--data DIR] [--days 28] [--plan-minutes 15] [--tuning] [--json] [CASE ...]

Each case starts from its nameplate, and every day counts. Prices are DK1's of 2024 with fees and VAT, draws
are DHWcalc's (for `habits`, the simulator's more regular household), and a tower's demand is a measured
district's. `--tuning` runs on the spring on which the constants were chosen; without it, on the autumn.
"""

import argparse
import csv
import json
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from controller.cycle import Controller
from controller.site.file import PlannerSettings
from drivers.series import DAY, HOUR, PriceSlot
from simulators.plant.tank import LAYERS, Tank
from simulators.scenarios.homes import STEADY, rig_site, water_tower
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.loop import controlled_by, own_controls, run
from simulators.scenarios.news import News
from simulators.scenarios.scenario import Scenario
from simulators.scenarios.score import Ledger

NEW_YEAR = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
HEAT_PUMP = {"max_power_kw": 0.7, "cop": 2.8, "volume_l": 270, "high_c": 60, "legionella_days": 0}
# The nameplate, and what it does not tell.
TANKS = {
    "switch": ({}, {}),
    "sensor-low": ({}, {"read_layer": 1}),
    "sensor-high": ({}, {"read_layer": 5}),
    "sensor-top": ({}, {"read_layer": 7}),
    "mixed": ({}, {"stirred": True}),
    "habits": ({}, {}),
    "habits-mixed": ({}, {"stirred": True}),
    "habits-top": ({}, {"read_layer": 7}),
    "cut-out-57": ({"legionella_days": 0}, {"cut_out_c": 57.0}),
    "small": ({"volume_l": 120, "max_power_kw": 2.0}, {"draw_share": 0.9}),
    "power": ({"control": "power"}, {}),
    "modulation": ({"control": "modulation", "min_power_kw": 0.5}, {}),
    "setpoint": ({"control": "setpoint"}, {}),
    "sg-ready": ({"control": "sg_ready"}, {}),
    "heat-pump": (HEAT_PUMP, {"draw_share": 1.0}),
    "heat-pump-sg-ready": (HEAT_PUMP | {"control": "sg_ready"}, {"draw_share": 1.0}),
}
TOWERS = {f"tower-{control}": control for control in ("power", "modulation", "switch")}


@dataclass(slots=True)
class OddTank(Tank):
    """The gateway's sensor need not be the thermostat's."""

    read_layer: int = 3
    cut_out_c: float = 68.0
    stirred: bool = False

    @property
    def temperature_c(self):
        return self.layers_c[self.read_layer]

    @property
    def limit_c(self):
        return self.cut_out_c

    def step(self, command, draw_l_s, seconds):
        power_kw = Tank.step(self, command, draw_l_s, seconds)
        if self.stirred:
            self.layers_c = [sum(self.layers_c) / LAYERS] * LAYERS
        return power_kw


def column(path, name):
    with path.open(encoding="utf-8") as file:
        values = np.array([float(row[name] or "nan") for row in csv.DictReader(file)])
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def inputs_for(site, data, start, days, **given):
    spot = column(data / "prices/de_be_dk_2024_hourly.csv", "DK1") / 1000
    starts = NEW_YEAR + HOUR * np.arange(len(spot))
    prices = [
        PriceSlot(time, time + HOUR, 1.25 * (price + 0.10), price)
        for time, price in zip(starts.tolist(), spot.tolist(), strict=True)
    ]
    return make_inputs(site, start, days, prices=prices, load_kw=np.zeros_like, **given)


def compare(scenario, inputs, options, refit, shortfalls):
    results = {}
    for name in ("own", "hearthflex"):
        home = scenario.build(inputs.conditions)
        refit(home)
        site = scenario.site.model_copy(
            update={"planner": PlannerSettings(every_minutes=options.plan_minutes)}
        )
        ledger = Ledger(home, site, inputs.prices)
        policy = own_controls if name == "own" else controlled_by(Controller(site), News(inputs, site.zone))
        run(home, policy, inputs.end, ledger)
        results[name] = {"cost": ledger.score().cost, "kwh": home.imported_kwh, **shortfalls(ledger)}
    return results


def tank_case(name, start, options):
    data, days = options.data, options.days
    plate, oddities = TANKS[name]
    plate = {"kind": "water_heater", "control": "switch", "max_power_kw": 2.3, "volume_l": 200} | plate
    scenario = Scenario(rig_site(name, STEADY, tank=plate))
    inputs = inputs_for(scenario.site, data, start, days)
    l_per_h = np.repeat(np.loadtxt(data / "household/dhwcalc_200l_10min.txt"), 2)
    first = int((start + HOUR - NEW_YEAR) / 300)
    draw_l_s = l_per_h[first : first + inputs.conditions.slots] / HOUR
    if not name.startswith("habits"):
        inputs = replace(inputs, conditions=replace(inputs.conditions, draw_l_s=draw_l_s))

    def refit(home):
        plain = {field.name: getattr(home.tanks["tank"], field.name) for field in fields(Tank) if field.init}
        home.tanks["tank"] = OddTank(**plain | oddities)

    def shortfalls(ledger):
        below_kh = np.maximum(45 - ledger.trace().tank_c, 0).sum() / 12
        return {"missing_kwh": ledger.score().tank_short_kwh, "below_kh": below_kh}

    return compare(scenario, inputs, options, refit, shortfalls)


def tower_case(name, start, options):
    data, days = options.data, options.days
    scenario, l_s = water_tower(control=TOWERS[name]), column(data / "water/bwdf_2021.csv", "dma3_l_s")
    l_s *= 9 / l_s.mean()
    first_monday = NEW_YEAR - 3 * DAY  # 2021 began on a Friday

    def demand_l_s(times):
        return l_s[((times - first_monday) // HOUR).astype(int)]

    inputs = inputs_for(scenario.site, data, start, days, demand_l_s=demand_l_s)
    return compare(
        scenario, inputs, options, id, lambda ledger: {"outside_mh": ledger.score().tower_outside_mh}
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data")
    parser.add_argument("--plan-minutes", type=int, default=15, choices=(5, 15, 30))
    parser.add_argument("cases", nargs="*", default=[*TANKS, *TOWERS])
    parser.add_argument("--days", type=int, default=28, choices=range(1, 61), metavar="1..60")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_intermixed_args()
    if unknown := set(options.cases) - {*TANKS, *TOWERS}:
        parser.error(f"unknown case {min(unknown)!r}; choose from {', '.join(TANKS | TOWERS)}")
    start, results = NEW_YEAR + (56 if options.tuning else 301) * DAY, {}
    for name in options.cases:
        result = (tank_case if name in TANKS else tower_case)(name, start, options)
        results[name] = result
        if not options.json:
            own, ours = result.values()
            figures = "  ".join(f"{key} {own[key]:.2f} -> {ours[key]:.2f}" for key in own)
            print(f"{name:20}{ours['cost'] / own['cost'] - 1:+7.1%}  {figures}", flush=True)
    if options.json:
        print(json.dumps(results))


if __name__ == "__main__":
    main()
