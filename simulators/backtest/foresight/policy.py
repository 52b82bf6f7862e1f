"""The policy that the backtest measures the controller against."""

import copy

import numpy as np

from controller import site as plates
from controller.site import Site
from drivers.series import Array
from drivers.vocabulary import Command, Commands
from simulators.backtest.foresight.peak import PeakCharge
from simulators.backtest.foresight.program import Index, Program, Window
from simulators.backtest.foresight.stores import IDLE_KW, Adopt, BatteryPlan, TankPlan, TowerPlan
from simulators.backtest.foresight.zone import ZonePlan
from simulators.plant.conditions import SLOT_S, slot_middles
from simulators.plant.home import Home
from simulators.scenarios.inputs import Inputs, price_arrays
from simulators.scenarios.score import worth_at

REPLAN_SLOTS = 48
FIRST_PASSES = 4  # the first plan has no earlier one to hold the heat pump's curve around
OVERLOAD_KWH = 100.0  # for a kWh beyond the import limit, in the dearest kWh


class Foresight:
    """Knows every price, cloud, kettle and shower, the plant's equations and its hidden state.

    It minimises the score's own cost up to `inputs.end`. It drives the same machines as the controller,
    within the same least loads and run and rest times, but may command the power of any that takes commands.
    """

    def __init__(self, home: Home, site: Site, inputs: Inputs) -> None:
        self._home, self._site, self._inputs = home, site, inputs
        conditions, controllable = home.conditions, site.controllable()
        times = slot_middles(conditions.start, conditions.slots)
        self._import_price, self._export_price = price_arrays(inputs.prices, times)
        self._end = conditions.slot(inputs.end - 1) + 1
        self._heating = next(iter(site.heating_controls()), "")
        pump = next(iter(site.devices_of(plates.HeatPump).values()), None)
        self._zone = ZonePlan(home.zone, pump) if home.zone and self._heating else None
        self._tanks = {
            name: TankPlan(home.tanks[name], plate, conditions)
            for name, plate in site.devices_of(plates.WaterHeater).items()
            if plate.control
        }
        self._towers = {
            name: TowerPlan(home.towers[name], plate, conditions)
            for name, plate in site.devices_of(plates.Pump).items()
            if plate.control
        }
        self._batteries = {
            name: BatteryPlan(home.batteries[name], plate)
            for name, plate in site.devices_of(plates.Battery).items()
        }
        self._roofs = {name: roof.available_kw for name, roof in home.roofs.items() if name in controllable}
        zeros = np.zeros(conditions.slots)
        self._curtailable_kw: Array = sum(self._roofs.values(), zeros)
        pv_kw = sum((roof.available_kw for roof in home.roofs.values()), zeros)
        self._surplus_kw: Array = pv_kw - conditions.load_kw - self._uncontrolled_kw()
        self._peak = PeakCharge(home, site, self._end)
        self._first: int | None = None
        self._grid_kw = self._curtailed_kw = zeros

    def _uncontrolled_kw(self) -> Array:
        """Devices that take no commands do the same whatever the others do, so a copy shows their future."""
        home, twin = self._home, copy.deepcopy(self._home)
        twin.zone = None if self._zone or not home.electric_heating else twin.zone
        twin.tanks = {name: tank for name, tank in twin.tanks.items() if name not in self._tanks}
        twin.towers = {name: tower for name, tower in twin.towers.items() if name not in self._towers}
        twin.batteries, twin.roofs = {}, {}
        power_kw = np.zeros(home.conditions.slots)
        if twin.zone or twin.tanks or twin.towers:
            for slot in range(home.conditions.slot(home.time), self._end):
                twin.advance({}, SLOT_S)
                power_kw[slot] = twin.grid_kw - home.conditions.load_kw[slot]
        return power_kw

    def __call__(self, home: Home) -> Commands:
        """To be called every five minutes."""
        slot = home.conditions.slot(home.time)
        if self._first is None or slot - self._first >= REPLAN_SLOTS:
            for _ in range(FIRST_PASSES if self._first is None else 1):
                self._plan(Window(slot, self._end))
            self._first = slot
        since = slot - self._first
        self._peak.observe()
        commands = {name: plan.command(since) for name, plan in (self._tanks | self._towers).items()}
        if self._zone:
            commands[self._heating] = self._zone.command(since, slot)
        grid_kw = sum(command.power_kw or 0.0 for command in commands.values()) - self._surplus_kw.item(slot)
        planned_kw, curtailing = self._grid_kw.item(since), self._curtailed_kw.item(since) > IDLE_KW
        ceiling_kw = max(self._peak.free_kw, planned_kw)
        for name, battery in self._batteries.items():
            if curtailing and grid_kw < 0:
                commands[name] = Command(mode="power", power_kw=battery.power_kw.item(since))
            else:
                commands[name] = battery.command(since, planned_kw, grid_kw, ceiling_kw)
            grid_kw += commands[name].power_kw or 0.0
        if curtailing or self._export_price.item(slot) < 0:
            commands |= self._curtail(slot, grid_kw, curtailing, commands)
        return commands

    def _curtail(self, slot: int, grid_kw: float, planned: bool, commands: Commands) -> dict[str, Command]:
        offered_kw = self._curtailable_kw.item(slot)
        if not offered_kw or self._export_price.item(slot) >= 0:
            return {}  # the inverter keeps to the export limit by itself
        if not planned and any(command and command.mode == "auto" for command in commands.values()):
            return {}
        kept = 0.0 if self._import_price.item(slot) < 0 else min(max(1 + grid_kw / offered_kw, 0.0), 1.0)
        return {name: Command(limit_kw=kept * series.item(slot)) for name, series in self._roofs.items()}

    def _plan(self, window: Window) -> None:
        home, surplus_kw = self._home, window.means(self._surplus_kw)
        program = Program(window, window.means(self._import_price), surplus_kw, bool(self._batteries))
        worth = worth_at(home.conditions.start + window.end * SLOT_S, home, self._site, self._inputs.prices)
        adopters: list[Adopt] = [
            *([self._zone.add(program, worth.house)] if self._zone else []),
            *(plan.add(program, worth.tanks[name]) for name, plan in self._tanks.items()),
            *(plan.add(program, worth.towers[name]) for name, plan in self._towers.items()),
            *(plan.add(program, worth.batteries[name]) for name, plan in self._batteries.items()),
        ]
        bought, sold, curtailed = self._add_grid(program, surplus_kw)
        solution = program.solve()
        for adopt in adopters:
            adopt(solution)
        self._grid_kw = window.by_slot(solution.values[bought] - solution.values[sold])
        self._curtailed_kw = window.by_slot(solution.values[curtailed])

    def _add_grid(self, program: Program, surplus_kw: Array) -> tuple[Index, Index, Index]:
        window, place, hours = program.window, self._site.site, program.window.hours
        curtailable_kw, export_price = window.means(self._curtailable_kw), window.means(self._export_price)
        battery_kw = sum(battery.max_power_kw for battery in self._home.batteries.values())
        most_in_kw = np.maximum(program.most_kw + curtailable_kw - surplus_kw, 0.0) + 1e-3
        most_out_kw = np.maximum(battery_kw + surplus_kw, 0.0) + 1e-3
        bought = program.variables(0.0, most_in_kw)
        sold = program.variables(0.0, np.minimum(most_out_kw, place.export_limit_kw))
        spilt_kw = np.maximum(surplus_kw - place.export_limit_kw, 0.0)
        curtailed = program.variables(0.0, np.maximum(curtailable_kw, spilt_kw))
        for columns, sign in ((bought, -1.0), (sold, 1.0), (curtailed, 1.0)):
            program.draw(columns, sign)
        program.pay(bought, program.import_price * hours)
        program.pay(sold, -export_price * hours)
        if (export_price > program.import_price).any():  # a meter cannot run both ways at once
            program.at_most(1.0, (bought, 1 / most_in_kw), (sold, 1 / most_out_kw))
        if most_in_kw.max() > place.import_limit_kw:
            program.keep_within(bought, 0.0, place.import_limit_kw, OVERLOAD_KWH * program.dearest)
        if self._site.tariff.peak_per_kw:
            self._peak.add(program, bought)
        return bought, sold, curtailed
