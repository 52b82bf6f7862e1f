"""The paper's house: equations 1 to 21 with Table A1. Power drawn is positive, the reverse of the paper."""

from dataclasses import dataclass
from typing import NamedTuple

from drivers.series import HOUR, MINUTE
from drivers.vocabulary import Command, Commands

STEP_S = MINUTE
_STEP_H = STEP_S / HOUR

# Equations 5 to 7. The geometry gives 64.0 W/K; Table 2's 57 belongs to a smaller floor.
_WINDOWS_M2 = 7 * 1.0 * 1.6
_WALLS_M2 = 2 * (22 + 10) * 3 - _WINDOWS_M2
ENVELOPE_KW_PER_K = (
    _WALLS_M2 / (0.38 / 0.179 + 0.15 / 0.035) + _WINDOWS_M2 * 0.9 + 220 / (0.3 / 0.035)
) / 1000
AIR_KWH_PER_K = 22 * 10 * 3 * 1.225 * 1.0054 / HOUR
ROOM_LOW_C, ROOM_HIGH_C = 19.0, 25.0
SUPPLY_C, SUPPLY_KW_PER_K, COP = 50.0, 0.2 * 1.0054, 3.6  # the heat pump's 10 kW never bind

TANK_KG, WATER_KWH_PER_KG_K = 120.0, 4.181 / HOUR
TANK_LOW_C, TANK_HIGH_C = 50.0, 65.0
TANK_KW, TANK_EFFICIENCY, TANK_LOSS_KW_PER_K = 2.3, 0.9, TANK_KG * 0.0069 / 1000

BATTERY_KW, BATTERY_EFFICIENCY, MIN_SOC, MAX_SOC = 4.0, 0.9, 0.15, 0.85
BATTERY_KWH, ROOF_KW = 8.0, 4.0  # the paper gives neither


class Exposure(NamedTuple):
    """What the house is exposed to in one minute."""

    outdoor_c: float
    pv_kw: float
    load_kw: float
    water_kg_per_h: float


class Minute(NamedTuple):
    """Mean powers, and the states at the end. Flexibility is a magnitude; up means drawing less."""

    tank_kw: float
    heating_kw: float
    battery_kw: float
    pv_kw: float
    load_kw: float
    grid_kw: float
    up_kw: float
    down_kw: float
    room_c: float
    tank_c: float
    soc: float


@dataclass(slots=True)
class House:
    """A device without a command runs as in the paper: by its thermostat, or greedily."""

    room_c: float = 24.0
    tank_c: float = 55.0
    soc: float = MIN_SOC
    heating_on: bool = False
    tank_on: bool = False

    def advance(self, exposure: Exposure, commands: Commands) -> Minute:
        heating, tank, roof = (commands.get(name) for name in ("heat_pump", "tank", "roof"))
        self.heating_on = _switch(self.heating_on, self.room_c, ROOM_LOW_C, ROOM_HIGH_C, heating)
        self.tank_on = _switch(self.tank_on, self.tank_c, TANK_LOW_C, TANK_HIGH_C, tank)
        ready_kw = max(SUPPLY_C - self.room_c, 0.0) * SUPPLY_KW_PER_K / COP  # equation 10
        heating_kw, tank_kw = ready_kw * self.heating_on, TANK_KW * self.tank_on
        pv_kw = (
            exposure.pv_kw if roof is None or roof.limit_kw is None else min(exposure.pv_kw, roof.limit_kw)
        )
        net_kw = heating_kw + tank_kw + exposure.load_kw - pv_kw

        # Equations 14 to 18, with the limits of charge met within the minute, not after it.
        take_kw = min(BATTERY_KW, (MAX_SOC - self.soc) * BATTERY_KWH / BATTERY_EFFICIENCY / _STEP_H)
        give_kw = min(BATTERY_KW, (self.soc - MIN_SOC) * BATTERY_KWH / (2 - BATTERY_EFFICIENCY) / _STEP_H)
        battery_kw = min(max(_asked_kw(commands.get("battery"), -net_kw), -give_kw), take_kw)
        stored_kw = battery_kw * (BATTERY_EFFICIENCY if battery_kw > 0 else 2 - BATTERY_EFFICIENCY)
        self.soc += stored_kw * _STEP_H / BATTERY_KWH

        # Equation 1: the mains are as cold as the air outdoors.
        drawn_kw = (self.tank_c - exposure.outdoor_c) * exposure.water_kg_per_h * WATER_KWH_PER_KG_K
        gain_kw = TANK_EFFICIENCY * tank_kw - drawn_kw - TANK_LOSS_KW_PER_K * (self.tank_c - self.room_c)
        self.tank_c += gain_kw * _STEP_H / (TANK_KG * WATER_KWH_PER_KG_K)
        gain_kw = COP * heating_kw - ENVELOPE_KW_PER_K * (self.room_c - exposure.outdoor_c)  # equation 8
        self.room_c += gain_kw * _STEP_H / AIR_KWH_PER_K

        return Minute(
            tank_kw=tank_kw,
            heating_kw=heating_kw,
            battery_kw=battery_kw,
            pv_kw=pv_kw,
            load_kw=exposure.load_kw,
            grid_kw=net_kw + battery_kw,
            up_kw=tank_kw + heating_kw + battery_kw + give_kw,
            down_kw=TANK_KW - tank_kw + ready_kw - heating_kw + take_kw - battery_kw + pv_kw,
            room_c=self.room_c,
            tank_c=self.tank_c,
            soc=self.soc,
        )


def _switch(on: bool, level_c: float, low_c: float, high_c: float, command: Command | None) -> bool:
    """The thermostat cuts out at the top whatever it is told."""
    if level_c >= high_c:
        return False
    return bool(command.on) if command else on or level_c <= low_c


def _asked_kw(command: Command | None, surplus_kw: float) -> float:
    if command is None or command.mode == "auto":
        return surplus_kw
    if command.mode == "power":
        return command.power_kw or 0.0
    return min(surplus_kw, 0.0) if command.mode == "no_charge" else max(surplus_kw, 0.0)
