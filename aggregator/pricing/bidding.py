"""Orders chosen from the fitted model, in place of the paper's fixed kappas.

Orders go in before the day's prices are known. Given one set of prices, though, what each possible order buys
is known, and linear in its size. So the sizes that do best over earlier days' prices solve a linear program,
in which the fleet is a store with the model's capacity and limits on power.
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
from drivers.series import Array

BEYOND_H = 12  # of the next day, which give the energy left at midnight its value
WINDOW_GRID_H = 3
DURATIONS_H = (1, 2, 3, 4, 6, 8, 11, 14, 18)
_ORDER_FEE = 1e-3  # of the mean price for each kWh: of bids that do as well, the plainer wins
_SMALLEST_SHARE = 1e-4


@dataclass(frozen=True, slots=True)
class Strategy:
    depth: float = 1.0
    """The share of the model's capacity that the orders count on."""
    caution: float = 0.3
    """The cost of a kWh bought that the store cannot take, or the reverse, over the day's mean price."""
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


def bid_from_model(
    model: FlexibilityModel, day: Day, scenarios: Array, state: float, strategy: Strategy
) -> Bid:
    """`scenarios` has a row of prices for each earlier day, longer than `day` by up to `BEYOND_H`."""
    cases, steps = scenarios.shape
    slots, response = day.count, model.response
    baseline = model.unit_baseline(day.start, steps)
    reach = response.flexible_share * math.tanh(response.eagerness / 2)
    # From here powers are in the model's range of demand, but counted from 0 kW.
    floor = model.demand_kw.low / model.demand_kw.span
    least, most = floor + baseline * (1 - reach), floor + baseline + reach * (1 - baseline)
    capacity = strategy.depth * response.capacity_h / model.step_h

    level = np.abs(scenarios[:, :slots]).mean(axis=1)
    typical = float(level.mean()) or 1.0
    orders = candidate_orders(day)
    accepted = np.stack([order.accepted(scenarios[:, :slots]).ravel() for order in orders], axis=1)
    each_case, each_slot = sparse.eye_array(cases), sparse.eye_array(cases * slots)
    change = sparse.eye_array(steps) - sparse.eye_array(steps, k=-1)
    # Columns: fixed powers, order sizes, then for each case demand, stored energy, shortfall and surplus.
    blocks: list[list[Any]] = [
        [
            -sparse.kron(np.ones((cases, 1)), sparse.eye_array(slots)),
            -sparse.csr_array(accepted),
            sparse.kron(each_case, sparse.eye_array(slots, steps)),
            None,
            -each_slot,
            each_slot,
        ],
        [None, None, -sparse.eye_array(cases * steps), sparse.kron(each_case, change), None, None],
    ]
    inflow = -(floor + baseline)
    inflow[0] += capacity * state
    imbalance = np.repeat(strategy.caution * np.maximum(level / typical, 0.1), slots)
    left_over = np.zeros((cases, steps))
    left_over[:, -1] = -np.quantile(scenarios, 0.3, axis=1) / typical
    fees = _ORDER_FEE * accepted.sum(axis=0)
    costs = [np.zeros(slots), fees, scenarios.ravel() / typical, left_over.ravel(), imbalance, imbalance]
    lower: list[Array | float] = [min(floor, 0.0), 0.0, np.tile(least, cases), 0.0, 0.0, 0.0]
    upper: list[Array | float] = [np.inf, np.inf, np.tile(most, cases), capacity, np.inf, np.inf]
    bounds = [
        np.concatenate([np.broadcast_to(limit, len(cost)) for limit, cost in zip(side, costs, strict=True)])
        for side in (lower, upper)
    ]
    found = linprog(  # type: ignore[call-overload]  # the stubs know no sparse matrices
        np.concatenate(costs),
        A_eq=sparse.block_array(blocks, format="csc"),
        b_eq=np.concatenate([np.zeros(cases * slots), np.tile(inflow, cases)]),
        bounds=list(zip(*bounds, strict=True)),
    )
    if found.x is None:  # the baseline is always feasible, and the cost is bounded
        raise ArithmeticError(f"the orders' linear program was not solved: {found.message}")
    span_kw, sizes = model.demand_kw.span, found.x[slots : slots + len(orders)].tolist()
    placed = [
        FlexiOrder(order.first, order.end, order.count, size * span_kw)
        for order, size in zip(orders, sizes, strict=True)
        if size > _SMALLEST_SHARE
    ]
    return Bid(found.x[:slots] * span_kw + 0.0, tuple(placed))
