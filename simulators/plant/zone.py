"""The lived-in house with its heat pump: what each command makes it do, and what the household feels."""

import copy
from typing import Self

import numpy as np

from drivers.series import HOUR
from drivers.vocabulary import Command
from simulators.plant.conditions import Conditions
from simulators.plant.heat_pump import FLOW_RISE_K, HeatPump
from simulators.plant.house import CORE, Fabric, House
from simulators.plant.thermostat import FREE_HEAT_K, OFFSET_K, Thermostat, optimum_start_c

FROST_C, OVERHEAT_C, OVERCOOL_C = 5.0, 30.0, 16.0
SG_READY_BOOST_K = 1.5
APPLIANCE_HEAT_SHARE = 0.7
WARM_SEASON_C = 13.0  # the day's mean above which people keep the house cool rather than warm
AIRING = 6.0  # open windows, over the house's heat loss
BLINDS = 0.7  # the share of the sun that drawn blinds keep out
_FACADES = ((0.0, 0.5), (90.0, 0.2), (180.0, 0.1), (270.0, 0.2))


class Zone:
    def __init__(
        self, fabric: Fabric, pump: HeatPump, conditions: Conditions, room_c: float | None = None
    ) -> None:
        self.pump, self.conditions = pump, conditions
        self.heat_to_c = optimum_start_c(fabric, pump, conditions, cooling=False)
        self.cool_to_c = optimum_start_c(fabric, pump, conditions, cooling=True) if pump.can_cool else None
        self.gains_kw = APPLIANCE_HEAT_SHARE * np.minimum(conditions.load_kw, 3.0) + conditions.occupants_kw
        self.sun_kw = np.zeros(conditions.slots)
        for turn_deg, share in _FACADES:
            light_w_m2 = conditions.on_plane_w_m2(90.0, turn_deg + fabric.window_turn_deg)
            self.sun_kw += share * fabric.window_m2 / 1000 * light_w_m2
        summer_c = max(conditions.high_c.min() - 1.0, conditions.low_c.max() + 1.0)
        self.airing_from_c = np.where(conditions.daily_outdoor_c > WARM_SEASON_C, summer_c, conditions.high_c)
        if room_c is None:
            room_c = float(conditions.low_c.max()) + OFFSET_K
        self.house = House(fabric, room_c, conditions.outdoor_c.item(0) + FREE_HEAT_K)
        self.cooling = False
        self.cold_kh = self.hot_kh = 0.0
        self.shed_kwh = 0.0
        """Heat that open windows and drawn blinds kept out of the house."""
        self._thermostat = Thermostat(fabric, pump)
        self._airing_kw_per_k = AIRING * fabric.loss_kw_per_k
        self._protecting = False

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Copies share the series, which are long and never change."""
        memo.update({id(each): each for each in vars(self).values() if isinstance(each, np.ndarray)})
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    @property
    def room_c(self) -> float:
        return self.house.room_c

    @property
    def flow_c(self) -> float:
        return (
            self.house.temperatures_c[CORE] + (-FLOW_RISE_K if self.cooling else FLOW_RISE_K) * self.pump.load
        )

    def step(self, command: Command | None, slot: int, seconds: float) -> float:
        """Returns the electrical power."""
        conditions, house, pump, hours = self.conditions, self.house, self.pump, seconds / HOUR
        outdoor_c, room_c = conditions.outdoor_c.item(slot), house.room_c
        load = self._asked_load(command, slot, outdoor_c, seconds)
        self._protecting = room_c < FROST_C + self._protecting
        if self._protecting:
            load, self.cooling = 1.0, False
        elif room_c < OVERCOOL_C if self.cooling else room_c > OVERHEAT_C:
            load = 0.0
        pump.step(load, self.cooling, outdoor_c, house.temperatures_c[CORE], seconds)

        gains_kw, sun_kw = self.gains_kw.item(slot), self.sun_kw.item(slot)
        opening = min(room_c - self.airing_from_c.item(slot), 1.0)
        if opening > 0:
            aired_kw = opening * self._airing_kw_per_k * max(room_c - outdoor_c, 0.0)
            shaded_kw = opening * BLINDS * sun_kw
            gains_kw, sun_kw = gains_kw - aired_kw, sun_kw - shaded_kw
            self.shed_kwh += (aired_kw + shaded_kw) * hours
        house.step(pump.heat_kw, outdoor_c, gains_kw, sun_kw, seconds)

        mean_c = (room_c + house.room_c) / 2
        self.cold_kh += max(conditions.low_c.item(slot) - mean_c, 0.0) * hours
        self.hot_kh += max(mean_c - conditions.high_c.item(slot), 0.0) * hours
        return pump.power_kw

    def _asked_load(self, command: Command | None, slot: int, outdoor_c: float, seconds: float) -> float:
        boost_k = 0.0
        if command is not None:
            if command.sg_ready not in (2, 3):
                self.cooling = bool(command.cooling)
            if command.power_kw is not None:
                return command.power_kw / self.pump.max_power_kw
            if command.modulation is not None:
                return self.pump.load_at(command.modulation)
            if command.on is not None:
                return float(command.on)
            if command.setpoint_c is not None:
                return self._hold(command.setpoint_c, outdoor_c, seconds)
            if command.sg_ready in (1, 4):
                return float(command.sg_ready == 4)
            boost_k = SG_READY_BOOST_K * (command.sg_ready == 3)
        heat_to_c = self.heat_to_c.item(slot)
        cool_to_c = None if self.cool_to_c is None else max(self.cool_to_c.item(slot), heat_to_c + 1.0)
        warm = self.conditions.daily_outdoor_c.item(slot) > WARM_SEASON_C
        self.cooling = cool_to_c is not None and warm and self.room_c > (heat_to_c + cool_to_c) / 2
        if cool_to_c is not None and self.cooling:
            return self._hold(cool_to_c - boost_k, outdoor_c, seconds)
        return self._hold(heat_to_c + boost_k, outdoor_c, seconds)

    def _hold(self, target_c: float, outdoor_c: float, seconds: float) -> float:
        core_c = self.house.temperatures_c[CORE]
        return self._thermostat.load(target_c, self.cooling, self.room_c, outdoor_c, core_c, seconds)
