"""Orders chosen from the fitted model, in place of the paper's fixed kappas.

Orders go in before the day's prices are known. Given one set of prices, though, what each possible order buys
is known, and linear in its size. So the sizes that do best over earlier days' prices solve a linear program,
in which the fleet is a store with the model's capacity, losses and limits on power.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from aggregator.pricing.market import Day
from aggregator.pricing.model import FlexibilityModel
from aggregator.pricing.orders import Bid, FlexiOrder
from aggregator.pricing.settlement import PREMIUM
from drivers.series import Array

WINDOW_GRID_H = 3
DURATIONS_H = (1, 2, 3, 4, 6, 8, 11, 14, 18)
_CORNERS = np.array([0.0, 0.2, 0.5, 1.0])  # of the way from the baseline to a limit: the losses' polygon
_ORDER_FEE = 1e-3  # of the mean price for each kWh: of bids that do as well, the plainer wins
_OVERRUN = 20.0  # times the dearest price
_SMALLEST_SHARE = 1e-4


@dataclass(frozen=True, slots=True)
class Strategy:
    depth: float = 1.0
    """The share of the model's capacity that is counted on."""
    premium: float = PREMIUM
    """What an imbalance is expected to cost, over the day's mean price."""
    pull: float = 1.0
    """Of the spot prices on the designed ones: see `Guide`."""


def candidate_orders(day: Day) -> list[FlexiOrder]:
    per_hour = round(3600 / day.step_s)
    edges = [*range(0, 24 * per_hour, WINDOW_GRID_H * per_hour), day.count]
    return [
        FlexiOrder(first, end, hours * per_hour, 1.0)
        for first in edges
        for end in edges
        for hours in DURATIONS_H
        if hours * per_hour < end - first
    ]


def bid_from_model(model: FlexibilityModel, day: Day, scenarios: Array, state: float, strategy: Strategy) -> Bid:
    """`scenarios` has a row of prices for each earlier day, reaching some way into the day after."""
    orders, span_kw = candidate_orders(day), model.demand_kw.span
    accepted = np.stack([order.accepted(scenarios[:, : day.count]).ravel() for order in orders], axis=1)
    buys = np.hstack([np.tile(np.eye(day.count), (len(scenarios), 1)), accepted])
    fees = np.append(np.zeros(day.count), _ORDER_FEE * accepted.sum(axis=0))
    least = np.repeat([min(model.demand_kw.low / span_kw, 0.0), 0.0], [day.count, len(orders)])
    sizes, _ = _cheapest(model, day, scenarios, state, strategy, _Purchases(buys, fees, least, np.inf))
    placed = [
        FlexiOrder(order.first, order.end, order.count, size * span_kw)
        for order, size in zip(orders, sizes[day.count :].tolist(), strict=True)
        if size > _SMALLEST_SHARE
    ]
    return Bid(sizes[: day.count] * span_kw + 0.0, tuple(placed))


def demand_to_aim_at(
    model: FlexibilityModel, day: Day, spot: Array, bought_kw: Array, state: float, strategy: Strategy
) -> Array:
    """What was bought, except where the store cannot take it or keeping to it costs more than the imbalance.

    `spot` are the day's prices, and then those expected for the start of the next.
    """
    bought = bought_kw / model.demand_kw.span
    purchases = _Purchases(np.eye(day.count), np.zeros(day.count), bought, bought)
    return _cheapest(model, day, spot[None], state, strategy, purchases)[1] * model.demand_kw.span


@dataclass(frozen=True, slots=True)
class _Purchases:
    buys: Array
    """What a unit of each (column) buys in each slot of each scenario (row)."""
    fees: Array
    least: Array
    most: Array | float


def _cheapest(
    model: FlexibilityModel, day: Day, scenarios: Array, state: float, strategy: Strategy, purchases: _Purchases
) -> tuple[Array, Array]:
    """The purchases, and the demand in each slot of each scenario, with the least total of equation 5.

    Powers are in the model's range of demand, counted from 0 kW.
    """
    (cases, steps), response = scenarios.shape, model.response
    background = model.steps(day.start, steps)
    baseline, drain = background.baseline, response.drain(background)
    reach = response.flexible_share * math.tanh(response.eagerness / 2) * _CORNERS[:, None]
    corners = np.vstack([baseline * (1 - reach[:0:-1]), baseline + reach * (1 - baseline)])
    widths, yields = np.diff(corners, axis=0), 1 - response.loss * (corners[1:] + corners[:-1])
    lowest = model.demand_kw.low / model.demand_kw.span + corners[0]
    capacity = strategy.depth * response.capacity_h / model.step_h

    def for_each_case(block: Any) -> Any:
        return sparse.kron(sparse.eye_array(cases), block)

    above_lowest = for_each_case(sparse.hstack([sparse.eye_array(day.count, steps)] * len(widths)))
    stored = for_each_case(sparse.hstack([sparse.diags_array(row) for row in yields]))
    leak, slots = response.leak / capacity / 2, sparse.eye_array(cases * day.count)
    change = for_each_case((1 + leak) * sparse.eye_array(steps) - (1 - leak) * sparse.eye_array(steps, k=-1))
    inflow = (corners[0] - baseline) * (1 - response.loss * (corners[0] + baseline)) - drain
    inflow[0] += (1 - leak) * capacity * state
    spill = sparse.eye_array(cases * steps)
    blocks: list[list[Any]] = [
        [sparse.csr_array(purchases.buys), -above_lowest, None, slots, -slots, None, None],
        [None, -stored, change, None, None, -spill, spill],
    ]

    level = np.abs(scenarios[:, : day.count]).mean(axis=1)
    typical = float(level.mean()) or 1.0
    imbalance = np.repeat(strategy.premium * np.maximum(level / typical, 0.1), day.count)
    left_over = np.zeros((cases, steps))
    left_over[:, -1] = -np.quantile(scenarios, 0.3, axis=1) / typical / (1 - 2 * response.loss * baseline.mean())
    overrun = np.full(cases * steps, _OVERRUN * max(float(np.abs(scenarios).max()) / typical, 1.0))
    # Costs and bounds of: the purchases, demand by side of the polygon, the store, shortfall and surplus on
    # the market, and what a small store lacks or spills when its swing is more than the demand can make up.
    columns: list[tuple[Array, Array | float, Array | float]] = [
        (purchases.fees, purchases.least, purchases.most),
        (np.tile(scenarios / typical, len(widths)).ravel(), 0.0, np.tile(widths.ravel(), cases)),
        (left_over.ravel(), 0.0, capacity),
        (imbalance, 0.0, np.inf),
        (imbalance, 0.0, np.inf),
        (overrun, 0.0, np.inf),
        (overrun, 0.0, np.inf),
    ]
    table = np.hstack([np.array(np.broadcast_arrays(*column)) for column in columns])
    found = linprog(  # type: ignore[call-overload]  # the stubs know no sparse matrices
        table[0],
        A_eq=sparse.block_array(blocks, format="csc"),
        b_eq=np.concatenate([np.tile(lowest[: day.count], cases), np.tile(inflow, cases)]),
        bounds=table[1:].T,
    )
    if found.x is None:  # every constraint can give way, and the cost is bounded
        raise ArithmeticError(f"the orders' linear program was not solved: {found.message}")
    sizes, rest = np.split(found.x, [len(purchases.fees)])
    return sizes, np.tile(lowest[: day.count], cases) + above_lowest @ rest[: cases * widths.size]
