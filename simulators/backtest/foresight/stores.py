"""Tank, water tower and battery: each adds itself to the program, and then follows the solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller import site as plates
from drivers.series import HOUR, Array
from drivers.vocabulary import Command
from simulators.backtest.foresight.program import SLOT_H, Program, Solution
from simulators.backtest.foresight.pulses import Pulses
from simulators.plant.battery import Battery
from simulators.plant.conditions import DAY_SLOTS, SLOT_S, Conditions
from simulators.plant.tank import AMBIENT_C, COLD_C, TAP_C, WATER_KWH_PER_L_K, Tank
from simulators.plant.tower import Tower

OUTSIDE_KWH = 10.0  # for an hour outside the bounds by one kWh of electricity, in the dearest kWh
IDLE_KW = 0.02
FORGET = 0.8  # at each plan, of a margin that the tank no longer needs

Adopt = Callable[[Solution], None]


class TankPlan:
    """Knows every draw, and skips the legionella cycle.

    The program has the layers' mean. Each plan is tried on a copy of the tank, and where the sensor's layer
    comes out colder than that mean, the next plans keep so much more.
    """

    def __init__(self, tank: Tank, plate: plates.WaterHeater, conditions: Conditions) -> None:
        self._tank, self._pulses = tank, Pulses(plate)
        self._draw_kw = conditions.draw_l_s * tank.draw_share * HOUR * WATER_KWH_PER_L_K * (TAP_C - COLD_C)
        self._heat_kw: Array = np.zeros(0)
        self._heated_kwh = tank.heated_kwh
        self._draw_l_s = conditions.draw_l_s
        self._colder_k: Array = np.zeros(conditions.slots)

    def add(self, program: Program, worth_per_kwh: float) -> Adopt:
        tank, window = self._tank, program.window
        capacity, cop = tank.capacity_kwh_per_k, tank.cop_at(tank.low_c)
        heat = program.variables(0.0, tank.max_power_kw * cop)
        program.draw(heat, 1 / cop, tank.least_load * tank.max_power_kw)
        program.most_kw += tank.max_power_kw
        kept = np.exp(-tank.loss_kw_per_k / capacity * window.hours)
        added = (1 - kept) * capacity * (AMBIENT_C - COLD_C) - window.means(self._draw_kw) * window.hours
        stored = program.store(tank.stored_kwh, kept, added, (heat, window.hours))
        low_c = np.minimum(tank.low_c + window.at_ends(self._colder_k, np.maximum), tank.high_c)
        low_kwh, high_kwh = capacity * (low_c - COLD_C), capacity * (tank.high_c - COLD_C)
        program.keep_within(stored, low_kwh, high_kwh, OUTSIDE_KWH * program.dearest / cop)
        program.pay(stored[-1:], -worth_per_kwh)

        def adopt(solution: Solution) -> None:
            self._heat_kw = window.by_slot(solution.values[heat])
            self._pulses.owed, self._heated_kwh = 0.0, tank.heated_kwh
            self._try_out(window.first)

        return adopt

    def _try_out(self, first: int) -> None:
        twin, colder_k = replace(self._tank, layers_c=list(self._tank.layers_c), least_load=0.0), []
        for heat_kw, draw_l_s in zip(
            self._heat_kw[:DAY_SLOTS].tolist(), self._draw_l_s[first:], strict=False
        ):
            twin.step(Command(power_kw=heat_kw / twin.cop_at(twin.layers_c[0])), float(draw_l_s), SLOT_S)
            colder_k.append(COLD_C + twin.stored_kwh / twin.capacity_kwh_per_k - twin.temperature_c)
        known_k = self._colder_k[first : first + len(colder_k)]
        known_k[:] = np.maximum(FORGET * known_k, colder_k)

    def command(self, since: int) -> Command:
        tank = self._tank
        self._pulses.owed -= tank.heated_kwh - self._heated_kwh
        self._heated_kwh = tank.heated_kwh
        cop = tank.cop_at(tank.layers_c[0])
        most_kw = tank.max_power_kw * cop
        needed_kw = most_kw * (tank.temperature_c < tank.low_c)
        heat_kw = self._pulses.output(
            self._heat_kw.item(since), tank.least_load * most_kw, most_kw, needed_kw
        )
        return Command(power_kw=heat_kw / cop)


class TowerPlan:
    def __init__(self, tower: Tower, plate: plates.Pump, conditions: Conditions) -> None:
        self._tower, self._pulses = tower, Pulses(plate)
        self._demand_l_s = conditions.demand_l_s * tower.demand_share
        self._flow_l_s: Array = np.zeros(0)
        self._pumped_m3 = tower.pumped_m3
        middle_m = (tower.low_m + tower.high_m) / 2
        least_l_s = tower.flow_for(tower.least_load * tower.max_power_kw, middle_m)
        flows_l_s = np.linspace(max(least_l_s, 0.05 * tower.max_flow_l_s), tower.max_flow_l_s, 20).tolist()
        self._best_l_s: float = max(flows_l_s, key=lambda flow: flow / tower.power_for(flow, middle_m))

    def add(self, program: Program, worth_per_m: float) -> Adopt:
        tower, window = self._tower, program.window
        middle_m, m_per_l_s = (tower.low_m + tower.high_m) / 2, 3.6 * window.hours / tower.area_m2
        flows_l_s = np.linspace(self._best_l_s, tower.max_flow_l_s, 6).tolist()
        shares = [program.variables(0.0, 1.0) for _ in flows_l_s]
        program.at_most(1.0, *((share, 1.0) for share in shares))
        for share, flow_l_s in zip(shares, flows_l_s, strict=True):
            program.draw(share, tower.power_for(flow_l_s, middle_m))
        program.most_kw += tower.max_power_kw
        demand_l_s = window.means(self._demand_l_s)
        inflows = [(share, flow_l_s * m_per_l_s) for share, flow_l_s in zip(shares, flows_l_s, strict=True)]
        level = program.store(tower.level_m, 1.0, -demand_l_s * m_per_l_s, *inflows)
        kwh_per_m = tower.max_power_kw * tower.area_m2 / (3.6 * tower.max_flow_l_s)
        ripple_m = 3.6 * self._best_l_s * self._pulses.run_slots * SLOT_H / tower.area_m2 / 2
        cost = OUTSIDE_KWH * program.dearest * kwh_per_m
        program.keep_within(level, tower.low_m + ripple_m, tower.high_m - ripple_m, cost)
        mean_l_s = float(demand_l_s.mean())
        kw_per_m = tower.power_for(mean_l_s, middle_m + 1) - tower.power_for(mean_l_s, middle_m)
        program.pay(level, kw_per_m * window.hours * program.import_price.mean())
        program.pay(level[-1:], -worth_per_m)

        def adopt(solution: Solution) -> None:
            self._flow_l_s = window.by_slot(np.array(flows_l_s) @ solution.values[np.array(shares)])
            self._pulses.owed, self._pumped_m3 = 0.0, tower.pumped_m3

        return adopt

    def command(self, since: int) -> Command:
        tower = self._tower
        self._pulses.owed -= (tower.pumped_m3 - self._pumped_m3) / 3.6
        self._pumped_m3 = tower.pumped_m3
        most_l_s = tower.flow_at(1.0, tower.level_m)
        flow_l_s = self._pulses.output(self._flow_l_s.item(since), min(self._best_l_s, most_l_s), most_l_s)
        return Command(power_kw=tower.power_for(flow_l_s, tower.level_m))


class BatteryPlan:
    def __init__(self, battery: Battery, plate: plates.Battery) -> None:
        self._battery, self._wear_per_kwh = battery, plate.wear_per_kwh
        self.power_kw: Array = np.zeros(0)

    def add(self, program: Program, worth_per_kwh: float) -> Adopt:
        battery, window, hours = self._battery, program.window, program.window.hours
        charge, discharge = program.variables(), program.variables()
        program.at_most(battery.max_power_kw, (charge, 1.0), (discharge, 1.0))
        program.draw(charge, 1.0)
        program.draw(discharge, -1.0)
        program.most_kw += battery.max_power_kw
        program.pay(discharge, self._wear_per_kwh * hours)
        # The inverter's running loss, spread over a typical power.
        efficiency = battery.efficiency * (1 - battery.running_kw / (0.2 * battery.max_power_kw))
        flows = (charge, efficiency * hours), (discharge, -hours / efficiency)
        stored = program.store(battery.stored_kwh, 1.0, 0.0, *flows)
        program.at_most(max(battery.max_soc, battery.soc) * battery.capacity_kwh, (stored, 1.0))
        program.at_most(-min(battery.min_soc, battery.soc) * battery.capacity_kwh, (stored, -1.0))
        program.pay(stored[-1:], -worth_per_kwh)

        def adopt(solution: Solution) -> None:
            self.power_kw = window.by_slot(solution.values[charge] - solution.values[discharge])

        return adopt

    def command(self, since: int, planned_grid_kw: float, others_kw: float, ceiling_kw: float) -> Command:
        """It trades only as planned, and otherwise evens out what the plan's steps average over."""
        planned_kw = self.power_kw.item(since)
        if abs(planned_grid_kw) < IDLE_KW:
            return Command(mode="auto")
        if planned_grid_kw > 0:
            return Command(mode="power", power_kw=min(max(planned_kw, -others_kw), ceiling_kw - others_kw))
        return Command(mode="power", power_kw=min(planned_kw, -others_kw))
