"""Orders chosen from the fitted model, in place of the paper's fixed kappas.

Orders go in before the day's prices are known. Given one set of prices, though, what each possible order buys
is known, and linear in its size. So the sizes that do best over earlier days' prices solve a linear program.
"""

import numpy as np

from aggregator.pricing.market import Day
from aggregator.pricing.model import FlexibilityModel
from aggregator.pricing.orders import Bid, FlexiOrder
from aggregator.pricing.settlement import PREMIUM
from aggregator.pricing.store import Purchases, cheapest
from drivers.series import HOUR, Array

LEAST_SCENARIOS = 3
WINDOW_GRID_H = 3
DURATIONS_H = (1, 2, 3, 4, 6, 8, 11, 14, 18)
_ORDER_FEE = 0.01  # of the premium, for each kWh: of bids that do as well, the plainer wins
_LEAST_PREMIUM = 0.01  # were imbalance free, any bid would do
_SMALLEST_SHARE = 1e-4


def candidate_orders(day: Day) -> list[FlexiOrder]:
    per_hour = round(HOUR / day.step_s)
    edges = [*range(0, 24 * per_hour, WINDOW_GRID_H * per_hour), day.count]
    return [
        FlexiOrder(first, end, hours * per_hour, 1.0)
        for first in edges
        for end in edges
        for hours in DURATIONS_H
        if hours * per_hour < end - first
    ]


def bid_from_model(
    model: FlexibilityModel,
    day: Day,
    scenarios: Array,
    state: float,
    premium: float = PREMIUM,
    fee_per_kwh: float = 0.0,
) -> Bid:
    """`scenarios` has a row of spot prices for each earlier day, reaching some way into the day after."""
    orders, span_kw, premium = candidate_orders(day), model.demand_kw.span, max(premium, _LEAST_PREMIUM)
    accepted = np.stack([order.accepted(scenarios[:, : day.count]).ravel() for order in orders], axis=1)
    floor = model.demand_kw.low / span_kw
    purchases = Purchases(
        buys=np.hstack([np.tile(np.eye(day.count), (len(scenarios), 1)), accepted]),
        fees=np.append(np.zeros(day.count), _ORDER_FEE * premium * accepted.sum(axis=0)),
        least=np.repeat([min(floor, 0.0), 0.0], [day.count, len(orders)]),
        floor=floor,
        premium=premium,
        fee_per_kwh=fee_per_kwh,
    )
    steps = model.steps(day.start, scenarios.shape[1])
    sizes, _ = cheapest(model.store, model.response, steps, scenarios, state, purchases)
    placed = [
        FlexiOrder(order.first, order.end, order.count, size * span_kw)
        for order, size in zip(orders, sizes[day.count :].tolist(), strict=True)
        if size > _SMALLEST_SHARE
    ]
    return Bid(sizes[: day.count] * span_kw + 0.0, tuple(placed))
