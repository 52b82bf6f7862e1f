"""What the planner returns. Arrays have one value for each step; levels are those at the step's end."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.outlook import PriceOutlook
from controller.planner.horizon import Horizon
from drivers.series import Array

Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Store:
    """The course of a room's or tank's temperature, a tower's level or a battery's state of charge."""

    now: float
    level: Array
    low: Array
    """The bound that the plan keeps to, margins included."""
    high: Array
    rates_per_h: Array
    gains_per_kwh: Array
    """A kWh of electricity moves the level, t hours later, by sum(gains * exp(-rates * t))."""


@dataclass(frozen=True, slots=True)
class LoadSchedule:
    """A heat pump, water heater or pump. In far steps, an on/off device's power is a duty cycle's mean."""

    power_kw: Array
    min_kw: float
    max_kw: Array
    store: Store
    on_off: bool
    cooling: bool = False
    blocked: Mask | None = None
    """The steps in which SG Ready's block is to be used."""
    own_hold: Array | None = None
    """The level that the device holds by itself in SG Ready's normal state."""


@dataclass(frozen=True, slots=True)
class BatterySchedule:
    power_kw: Array
    """Positive when charging."""
    max_kw: float
    store: Store


@dataclass(frozen=True, slots=True)
class PvSchedule:
    power_kw: Array
    """Positive when producing."""
    available_kw: Array


Schedule = LoadSchedule | BatterySchedule | PvSchedule


@dataclass(frozen=True, slots=True)
class Plan:
    horizon: Horizon
    prices: PriceOutlook
    load_kw: Array
    """The household, and the devices that are not planned."""
    grid_kw: Array
    schedules: Mapping[str, Schedule]
    """By device name. A device that is left out runs on its own controls."""
    solver: str

    @property
    def time(self) -> float:
        return self.horizon.now

    @property
    def cost(self) -> float:
        """The energy bill over the horizon."""
        price = np.where(self.grid_kw > 0, self.prices.import_per_kwh, self.prices.export_per_kwh)
        return float(price * self.grid_kw @ self.horizon.hours)
