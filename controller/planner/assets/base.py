"""What every asset is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.outlook import PriceOutlook
from controller.planner.horizon import Horizon
from controller.planner.plan import Schedule
from controller.planner.program import Builder, Term
from controller.planner.solvers.switching import Switch
from controller.planner.solvers.trading import Trader
from drivers.series import HOUR, Array


@dataclass(frozen=True, slots=True)
class Costs:
    """Prices as multiples of the typical one, so that penalties and tolerances hold in any currency."""

    unit: float
    buy: Array
    sell: Array
    later: float
    """What a kWh is expected to cost just past the horizon, when it can be bought at a good time."""
    dearest: float
    """The most that a kWh can be worth. Penalties are multiples of it."""

    @classmethod
    def of(cls, prices: PriceOutlook, horizon: Horizon) -> "Costs":
        size = np.maximum(np.abs(prices.import_per_kwh), np.abs(prices.export_per_kwh))
        unit = float(size @ horizon.hours / horizon.hours.sum()) or 1.0
        buy = prices.import_per_kwh / unit
        last_day = np.sort(buy[horizon.ends > horizon.end - 24 * HOUR])
        later = max(float(last_day[len(last_day) // 4]), 0.0)
        return cls(unit, buy, prices.export_per_kwh / unit, later, max(float(size.max()) / unit, 1.0))


@dataclass(frozen=True, slots=True)
class Part:
    """An asset's share of the program."""

    draw: list[Term]
    """What it adds to the grid power."""
    read: Callable[[Array], Schedule]
    fixed_kw: Array | float = 0.0
    """What it adds to the grid power whatever the plan."""
    most_kw: Array | float = 0.0
    """The most that it can draw."""
    least_kw: Array | float = 0.0
    """The least that it can draw; negative when it can feed in."""
    switch: Switch | None = None
    trader: Trader | None = None


class Asset(Protocol):
    @property
    def name(self) -> str: ...

    def add(self, builder: Builder, costs: Costs) -> Part: ...
