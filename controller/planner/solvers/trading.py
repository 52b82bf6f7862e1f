"""One direction in each step: no charging while discharging, and no importing while exporting.

A QP does both at once when prices are far below zero, or when export is paid above import. With the other
devices held, the battery alone has one state, so dynamic programming finds its best directions.
"""

from dataclasses import dataclass

import numpy as np

from controller.planner.program import Index
from drivers.series import Array

LEVELS = 61
OVERLOAD_COST = 10.0  # in typical kWh


@dataclass(frozen=True, slots=True)
class Exchange:
    """The grid's variables and prices."""

    bought: Index
    sold: Index
    buy: Array
    sell: Array


@dataclass(frozen=True, slots=True)
class Trader:
    """A battery's variables. Its content counts from what it holds now."""

    charge: Index
    discharge: Index
    max_kw: float
    efficiency: float
    wear: float
    least_kwh: float
    most_kwh: float
    end_value: float

    def stored_kwh(self, drawn_kwh: Array) -> Array:
        return drawn_kwh * np.where(drawn_kwh > 0, self.efficiency, 1 / self.efficiency)

    def drawn_kwh(self, stored_kwh: Array) -> Array:
        return stored_kwh * np.where(stored_kwh > 0, 1 / self.efficiency, self.efficiency)


@dataclass(frozen=True, slots=True)
class Rest:
    """The rest of the home in each step, at the import price and at the export price.

    Loads that can move draw differently at the two; `*_worth` is the value of what they then take.
    """

    buying_kw: Array
    selling_kw: Array
    buying_worth: Array
    selling_worth: Array
    import_limit_kw: float
    export_limit_kw: float


def trade(trader: Trader | None, exchange: Exchange, rest: Rest, hours: Array) -> tuple[Array, Array]:
    """The battery's best power in each step, and 1 where the home then does better exporting, else 0."""
    prices = np.stack([exchange.buy, exchange.sell], axis=1)
    rest_kw = np.stack([rest.buying_kw, rest.selling_kw], axis=1)
    worth = np.stack([rest.buying_worth, rest.selling_worth], axis=1)

    def bill(step: int, battery_kw: Array) -> Array:
        """Under each of the two ways of running the rest."""
        grid_kw = np.maximum(battery_kw[..., None] + rest_kw[step], -rest.export_limit_kw)
        cost: Array = grid_kw * np.where(grid_kw > 0, *prices[step]) - worth[step]
        cost += OVERLOAD_COST * np.maximum(grid_kw - rest.import_limit_kw, 0.0)
        return cost

    power_kw, selling = np.zeros(len(hours)), np.zeros(len(hours))
    if trader is None:
        selling[:] = [bill(step, np.zeros(())).argmin() for step in range(len(hours))]
        return power_kw, selling

    levels = np.linspace(trader.least_kwh, trader.most_kwh, LEVELS)
    shares = np.array([0.0, -1.0, 1.0, -0.5, 0.5, -0.25, 0.25, -0.75, 0.75]) * trader.max_kw

    def options(step: int, content: Array, value: Array) -> tuple[Array, Array, Array]:
        tried_kw = np.concatenate([shares, -rest_kw[step].clip(-trader.max_kw, trader.max_kw)])
        after = (content[:, None] + trader.stored_kwh(tried_kw * hours[step])).clip(levels[0], levels[-1])
        battery_kw = trader.drawn_kwh(after - content[:, None]) / hours[step]
        cost = (bill(step, battery_kw).min(axis=-1) - trader.wear * np.minimum(battery_kw, 0.0)) * hours[step]
        return battery_kw, after, cost + np.interp(after, levels, value)

    values = [-trader.end_value * levels]
    for step in reversed(range(1, len(hours))):
        values.append(options(step, levels, values[-1])[2].min(axis=1))
    content = np.zeros(1)
    for step, value in enumerate(reversed(values)):
        battery_kw, after, cost = options(step, content, value)
        best = cost[0].argmin()
        power_kw[step], content = battery_kw[0, best], after[:, best]
        selling[step] = power_kw[step] + rest_kw[step, bill(step, power_kw[step, ...]).argmin()] < 0
    return power_kw, selling
