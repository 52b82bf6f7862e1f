"""What the same home would have drawn under its devices' own controls.

The twin is kept as a difference from the measured home: its room is the measured room plus the learned
response to the heat that it would have had more or less. Weather, guests and showers act on both alike, so
they need no model, and an error in the model touches only the difference.
"""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from controller.appliances.tank import HotWater
from controller.appliances.tower import Pumping
from controller.appliances.zone import Heating
from controller.cycle import Controller
from controller.learning.tank import WATER_KWH_PER_L_K
from controller.outlook import WeatherOutlook, ZoneOutlook
from controller.sample import SAMPLE_S, Sample
from controller.site import Battery, Pump, WaterHeater
from drivers.series import HOUR, Array

STEP_H = SAMPLE_S / HOUR
ROOM_OFFSET_K = 0.3  # a thermostat is set this far above the comfort bound, for its ripple
ROOM_BAND_K = 1.0  # the error that calls for full power
FREE_HEAT_K = 3.0
RESET_H = 4.0
START_RESERVE = 0.3  # the share of the unit's spare heat that optimum start counts on
TANK_ON_K, TANK_OFF_K = 5.0, 10.0  # above the lower bound
FLOAT_ON, FLOAT_OFF = 0.2, 0.9  # of a tower's band
_AHEAD_S = np.arange(0.0, 24 * HOUR, 900.0)


class Difference(BaseModel):
    """One store of the twin, less the real one."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    level: float = 0.0
    """kWh of heat or charge, or a tower's metres."""
    modes_k: list[float] = Field(default_factory=list)
    integral: float = 0.0
    on: bool = False
    booked: float = 0.0
    """The money at which `level` stands in the savings so far."""


class Twin:
    def __init__(self, controller: Controller, differences: dict[str, Difference]) -> None:
        self._controller, self._differences = controller, differences
        self._outlook: tuple[float, ZoneOutlook] | None = None

    def step(self, sample: Sample, grid_kw: float, mean_price: float) -> tuple[float, float]:
        """The twin's grid power, and what it cost more in wear and in energy taken from its stores.

        A device that was on its own controls, or gave no reading, is the same in both homes.
        """
        home, cost = self._controller.home, 0.0
        for appliance in home.appliances:
            name, reading = appliance.name, sample.readings.get(appliance.name)
            commands = [command for each in appliance.controls if (command := sample.commands.get(each))]
            difference = self._differences.setdefault(name, Difference())
            moved = None
            if reading and reading.power_kw is not None and commands and not commands[0].cooling:
                power_kw = max(reading.power_kw, 0.0)
                if isinstance(appliance, Heating) and sample.room_c is not None:
                    moved = self._heat(appliance, difference, sample, sample.room_c, power_kw)
                elif isinstance(appliance, HotWater) and reading.temperature_c is not None:
                    moved = _heat_water(appliance, difference, reading.temperature_c, power_kw)
                elif isinstance(appliance, Pumping) and reading.level_m is not None:
                    moved = _pump(appliance, difference, reading.level_m, power_kw)
            if moved is None:
                del self._differences[name]
                continue
            more_kw, kwh_per_level = moved
            grid_kw += more_kw
            cost += _rebook(difference, mean_price * kwh_per_level)
        for name, battery in home.batteries.items():
            reading = sample.readings.get(name)
            if not (reading and sample.commands.get(name)) or reading.soc is None or reading.power_kw is None:
                self._differences.pop(name, None)
                continue
            difference = self._differences.setdefault(name, Difference())
            own_kw = _balance(battery, difference, reading.soc, reading.power_kw, grid_kw)
            grid_kw += own_kw - reading.power_kw
            cost += battery.wear_per_kwh * STEP_H * (max(-own_kw, 0.0) - max(-reading.power_kw, 0.0))
            cost += _rebook(difference, max(mean_price - battery.wear_per_kwh, 0.0) * battery.efficiency)
        return grid_kw, cost

    def _heat(
        self, heating: Heating, difference: Difference, sample: Sample, room_c: float, power_kw: float
    ) -> tuple[float, float]:
        """A programmable thermostat with a heating curve and optimum start."""
        outdoor_c = 7.0 if sample.outdoor_c is None else sample.outdoor_c
        if self._outlook is None or self._outlook[0] != sample.time // HOUR:
            edges = np.array([sample.time, sample.time + SAMPLE_S])
            weather = WeatherOutlook(np.array([outdoor_c]), np.zeros(1))
            self._outlook = sample.time // HOUR, heating.learner.outlook(edges, weather, room_c)
        house = self._outlook[1]
        rates, settled_k_per_kw = house.rates_per_h, house.gains_k_per_kwh / house.rates_per_h
        loss_kw_per_k, most_kw = 1 / float(settled_k_per_kw.sum()), float(house.max_power_kw[0])
        full_kw = max(_heat_kw(house, most_kw), 1e-3)

        site, wishes = self._controller.site, self._controller.memory.wishes
        low_c = wishes.bands(site.comfort, site.zone, sample.time + _AHEAD_S)[0]
        spare_kw = max(full_kw - loss_kw_per_k * max(float(low_c.max()) - FREE_HEAT_K - outdoor_c, 0.0), 0.0)
        rise_k = START_RESERVE * spare_kw * (settled_k_per_kw @ -np.expm1(np.outer(rates, -_AHEAD_S / HOUR)))
        target_c = float((low_c - rise_k).max()) + ROOM_OFFSET_K

        error = (target_c - room_c - sum(difference.modes_k)) / ROOM_BAND_K
        curve = max(loss_kw_per_k * (target_c - FREE_HEAT_K - outdoor_c) / full_kw, 0.0)
        share = _clip(curve + difference.integral, 0.0, 1.0) + error
        if 0 < share < 1 and abs(error) < 0.5:
            difference.integral = _clip(difference.integral + error * STEP_H / RESET_H, -curve, 0.5)
        own_kw = _clip(share, 0.0, 1.0) * most_kw

        more_kw = _heat_kw(house, own_kw) - _heat_kw(house, power_kw)
        modes_k: Array = np.array(difference.modes_k)
        if len(modes_k) != len(rates):  # a new model: the heat in store is spread as at rest
            modes_k = settled_k_per_kw * difference.level / loss_kw_per_k / (settled_k_per_kw / rates).sum()
        modes_k = modes_k + (settled_k_per_kw * more_kw - modes_k) * -np.expm1(-rates * STEP_H)
        difference.modes_k = modes_k.tolist()
        # The heat in store is what the house is still to lose because of it.
        difference.level = loss_kw_per_k * float((modes_k / rates).sum())
        return own_kw - power_kw, most_kw / full_kw * (curve > 0)


def _heat_kw(house: ZoneOutlook, power_kw: float) -> float:
    slopes, offsets = house.taper.lines()
    return float(house.cop[0] * (power_kw - np.max(slopes * power_kw - offsets, initial=0.0)))


def _heat_water(
    tank: HotWater, difference: Difference, temperature_c: float, power_kw: float
) -> tuple[float, float]:
    heater, learned = tank.device, tank.learner.summary()
    assert isinstance(heater, WaterHeater)
    capacity_kwh_per_k, cop = heater.volume_l * WATER_KWH_PER_L_K, _learned(learned, "cop", heater.cop)
    off_c = min(heater.low_c + TANK_OFF_K, heater.high_c)
    if hold_c := learned.get("own_hold_c"):
        off_c = hold_c + (TANK_OFF_K - TANK_ON_K) / 2
    lost_kw = _learned(learned, "loss_w_per_k", 0.0) / 1000 * difference.level / capacity_kwh_per_k
    difference.level -= (cop * power_kw + lost_kw) * STEP_H
    own_c = temperature_c + difference.level / capacity_kwh_per_k
    difference.on = own_c < off_c - (0.0 if difference.on else TANK_OFF_K - TANK_ON_K)
    own_kw = difference.on * _learned(learned, "max_power_kw", heater.max_power_kw)
    difference.level += cop * own_kw * STEP_H
    return own_kw - power_kw, 1 / cop


def _pump(tower: Pumping, difference: Difference, level_m: float, power_kw: float) -> tuple[float, float]:
    """A float switch, which runs the pump at full power, where the pipe's friction is highest."""
    pump, learned = tower.device, tower.learner.summary()
    assert isinstance(pump, Pump)
    most_kw, bend = _learned(learned, "max_power_kw", pump.max_power_kw), _learned(learned, "bend", 0.0)
    full_m_per_kwh = 3.6 * pump.max_flow_l_s / pump.max_power_kw / pump.area_m2
    m_per_kwh = full_m_per_kwh * (1 - bend * min(power_kw / most_kw, 1.0)) / (1 - bend)
    difference.level -= m_per_kwh * power_kw * STEP_H
    filled = (level_m + difference.level - pump.low_m) / (pump.high_m - pump.low_m)
    difference.on = filled < (FLOAT_OFF if difference.on else FLOAT_ON)
    difference.level += full_m_per_kwh * difference.on * most_kw * STEP_H
    return difference.on * most_kw - power_kw, 1 / full_m_per_kwh


def _balance(battery: Battery, difference: Difference, soc: float, power_kw: float, grid_kw: float) -> float:
    """The twin's battery brings its meter to zero while it can."""

    def stored_kwh(kw: float) -> float:
        return STEP_H * (kw * battery.efficiency if kw > 0 else kw / battery.efficiency)

    difference.level -= stored_kwh(power_kw)
    own_kw = _clip(
        power_kw - grid_kw, *battery.power_range_kw(soc + difference.level / battery.capacity_kwh, STEP_H)
    )
    difference.level += stored_kwh(own_kw)
    return own_kw


def _rebook(difference: Difference, worth: float) -> float:
    before, difference.booked = difference.booked, worth * difference.level
    return before - difference.booked


def _learned(summary: Mapping[str, float | None], name: str, otherwise: float) -> float:
    return summary.get(name) or otherwise


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
