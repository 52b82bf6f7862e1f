"""Everything behind one meter."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from drivers.series import HOUR
from drivers.vocabulary import Command, Commands, Reading, Readings
from simulators.plant.battery import Battery
from simulators.plant.conditions import SLOT_S, Conditions
from simulators.plant.pv import Roof
from simulators.plant.sensors import Sensors
from simulators.plant.tank import Tank
from simulators.plant.tower import Tower
from simulators.plant.zone import Zone

STEP_S = SLOT_S / 3  # the devices' own controls act this often, or at each `advance` if that is shorter


@dataclass(eq=False)
class Home:
    """Devices go by the names that readings and commands use."""

    conditions: Conditions
    meter: str = "meter"
    zone: Zone | None = None
    heat_pump: str | None = None
    thermostats: tuple[str, ...] = ()
    tanks: dict[str, Tank] = field(default_factory=dict)
    batteries: dict[str, Battery] = field(default_factory=dict)
    roofs: dict[str, Roof] = field(default_factory=dict)
    towers: dict[str, Tower] = field(default_factory=dict)
    contacts: dict[str, bool] = field(default_factory=dict)
    """Whether each of the grid operator's relays is closed."""
    export_limit_kw: float = math.inf
    electric_heating: bool = True
    """False for a boiler, which the meter does not see."""
    heat_meter: bool = False
    """Whether the heat pump reports its heat and flow temperature."""
    sensors: Sensors = field(default_factory=Sensors)

    def __post_init__(self) -> None:
        self.time = self.conditions.start
        self.imported_kwh = self.exported_kwh = self.load_kwh = 0.0
        self.heat_kw = 0.0
        load_kw = self.conditions.load_kw.item(0)
        self.powers_kw: dict[str, float] = defaultdict(float, {self.meter: load_kw})
        """True means over the last `advance`, by device."""

    @property
    def grid_kw(self) -> float:
        return self.powers_kw[self.meter]

    def advance(self, commands: Commands, seconds: float) -> None:
        """A device without a command runs on its own control."""
        if seconds <= 0:
            return
        self.powers_kw, self.heat_kw = defaultdict(float), 0.0
        heating, end = self._heating_command(commands), self.time + seconds
        while end - self.time > 1e-5:
            into_s = (self.time - self.conditions.start + 1e-6) % STEP_S - 1e-6
            step_s = round(min(STEP_S - into_s, end - self.time), 6)
            self._step(commands, heating, step_s, step_s / seconds)
            self.time += step_s
        self.time = end

    def _heating_command(self, commands: Commands) -> Command | None:
        names = (self.heat_pump, *self.thermostats) if self.heat_pump else self.thermostats
        return next(filter(None, map(commands.get, names)), None)

    def _step(self, commands: Commands, heating: Command | None, seconds: float, weight: float) -> None:
        conditions, means, hours = self.conditions, self.powers_kw, seconds / HOUR
        slot = conditions.slot(self.time)
        grid_kw = conditions.load_kw.item(slot)
        self.load_kwh += grid_kw * hours
        if self.zone:
            power_kw = self.zone.step(heating, slot, seconds)
            grid_kw += power_kw * self.electric_heating
            self.heat_kw += weight * self.zone.pump.heat_kw
            if self.heat_pump:
                means[self.heat_pump] += weight * power_kw
        for name, tank in self.tanks.items():
            grid_kw += tank.step(commands.get(name), conditions.draw_l_s.item(slot), seconds)
            means[name] += weight * tank.power_kw
        for name, tower in self.towers.items():
            grid_kw += tower.step(commands.get(name), conditions.demand_l_s.item(slot), seconds)
            means[name] += weight * tower.power_kw
        offers_kw = [roof.offer_kw(commands.get(name), slot) for name, roof in self.roofs.items()]
        grid_kw -= sum(offers_kw)
        # Those that balance the meter come last, so that they see what the others do.
        for name in sorted(self.batteries, key=lambda name: _balances(commands.get(name))):
            power_kw = self.batteries[name].step(commands.get(name), grid_kw, seconds)
            grid_kw += power_kw
            means[name] += weight * power_kw
        for (name, roof), offer_kw in zip(self.roofs.items(), offers_kw, strict=True):
            cut_kw = min(max(-grid_kw - self.export_limit_kw, 0.0), offer_kw)
            roof.produce(offer_kw - cut_kw, slot, seconds)
            grid_kw += cut_kw
            means[name] += weight * roof.power_kw
        means[self.meter] += weight * grid_kw
        if grid_kw > 0:
            self.imported_kwh += grid_kw * hours
        else:
            self.exported_kwh -= grid_kw * hours

    def readings(self) -> Readings:
        """Powers are means over the last `advance`; the rest are as of now. Each call draws new noise."""
        sense, means = self.sensors, self.powers_kw
        found = {name: Reading(power_kw=sense.power_kw(means[name])) for name in (self.meter, *self.roofs)}
        if zone := self.zone:
            for name in self.thermostats:
                found[name] = Reading(temperature_c=sense.room_c(zone.room_c))
            if self.heat_pump:
                slot = self.conditions.slot(max(self.time - 1, self.conditions.start))
                found[self.heat_pump] = Reading(
                    power_kw=sense.power_kw(means[self.heat_pump]),
                    outdoor_c=sense.temperature_c(self.conditions.outdoor_c.item(slot)),
                    flow_c=sense.temperature_c(zone.flow_c) if self.heat_meter else None,
                    heat_kw=sense.heat_kw(self.heat_kw) if self.heat_meter else None,
                )
        for name, tank in self.tanks.items():
            found[name] = Reading(sense.power_kw(means[name]), sense.temperature_c(tank.temperature_c))
        for name, battery in self.batteries.items():
            found[name] = Reading(sense.power_kw(means[name]), soc=sense.soc(battery.soc))
        for name, tower in self.towers.items():
            found[name] = Reading(
                sense.power_kw(means[name]),
                level_m=sense.level_m(tower.level_m),
                outflow_l_s=sense.flow_l_s(tower.outflow_l_s),
            )
        for name, closed in self.contacts.items():
            found[name] = Reading(closed=closed)
        return found


def _balances(command: Command | None) -> bool:
    return command is None or command.mode != "power"
