"""Orders chosen from the fitted model, in place of the paper's fixed kappas.

Orders go in before the day's prices are known. For any one set of prices, though, the model says what the
fleet would draw, and what each possible order buys is linear in its size. Every imbalance loses, so the sizes
are a regression of the one on the other, with least absolute errors, over the prices that the day might have.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from aggregator.pricing.market import Day, Prospects
from aggregator.pricing.model import FlexibilityModel, Signal
from aggregator.pricing.orders import Bid, FlexiOrder, LimitOrder
from drivers.series import HOUR, Array

LEAST_SCENARIOS = 3
MOST_FLEXI_ORDERS = 24
WINDOW_GRID_H = 3
DURATIONS_H = (1, 2, 3, 4, 6, 8, 11, 14, 18)
LIMIT_QUANTILES = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
_ROUNDS = 4
_SMALL_ERROR = 0.03  # of the range of demand: below it an error counts squared, being the model's own
_RIDGE = 0.5  # in days of evidence that an order is not needed
_SMALLEST_SHARE = 1e-3


def flexi_candidates(day: Day) -> list[FlexiOrder]:
    per_hour = round(HOUR / day.step_s)
    edges = [*range(0, 24 * per_hour, WINDOW_GRID_H * per_hour), day.count]
    return [
        FlexiOrder(first, end, hours * per_hour, 1.0)
        for first in edges
        for end in edges
        for hours in DURATIONS_H
        if hours * per_hour < end - first
    ]


def limit_candidates(spot: Array) -> list[LimitOrder]:
    """For rows of a day's prices. A limit that every row or no row meets adds nothing to the fixed power."""
    limits = np.unique(np.quantile(spot, LIMIT_QUANTILES).round(5)).tolist()
    return [
        LimitOrder(slot, limit, 1.0)
        for slot, prices in enumerate(spot.T)
        for limit in limits
        if prices.min() <= limit < prices.max()
    ]


def bid_from_model(
    model: FlexibilityModel,
    day: Day,
    prospects: Prospects,
    sent: Signal | None = None,
    fee_per_kwh: float = 0.0,
    *,
    most_flexi: int = MOST_FLEXI_ORDERS,
    limits: bool = True,
) -> Bid:
    """`sent` are the prices that the fleet has now. Without `limits`, no order depends on a price's level."""
    scale, spot = model.demand_kw, prospects.prices[:, : day.count]
    drawn_kw = [model.expect(day.start, row + fee_per_kwh, sent)[: day.count] for row in prospects.prices]
    flexi, limited = flexi_candidates(day), limit_candidates(spot) if limits else []
    orders: list[FlexiOrder | LimitOrder] = [*flexi, *limited]
    columns = [sparse.csc_array(order.accepted(spot).reshape(-1, 1)) for order in orders]
    buys = sparse.hstack([sparse.csc_array(np.tile(np.eye(day.count), (len(spot), 1))), *columns], "csc")
    wanted, weights = scale.to_unit(np.ravel(drawn_kw)), prospects.weights.repeat(day.count)
    ridge = np.repeat([1e-6, _RIDGE], [day.count, len(orders)])

    # Reweighted least squares. Each round also drops the smallest flexi orders, for the rest to stand in.
    open_, trust = np.ones(buys.shape[1], dtype=bool), weights
    for round_ in range(_ROUNDS):
        sizes = _sizes(buys, wanted, trust / trust.mean(), ridge, open_)
        trust = weights / np.maximum(np.abs(buys @ sizes - wanted), _SMALL_ERROR)
        largest_first = day.count + np.argsort(-sizes[day.count :][: len(flexi)], kind="stable")
        open_[largest_first[most_flexi * 2 ** max(_ROUNDS - 2 - round_, 0) :]] = False
        if round_:
            open_[day.count :] &= sizes[day.count :] > _SMALLEST_SHARE

    powers_kw = (scale.span * sizes * open_)[day.count :].tolist()
    flexi_kw, limited_kw = powers_kw[: len(flexi)], powers_kw[len(flexi) :]
    return Bid(
        scale.from_unit(sizes[: day.count]),
        tuple(FlexiOrder(o.first, o.end, o.count, kw) for o, kw in zip(flexi, flexi_kw, strict=True) if kw),
        tuple(
            LimitOrder(o.slot, o.limit_per_kwh, kw) for o, kw in zip(limited, limited_kw, strict=True) if kw
        ),
    )


def _sizes(
    buys: sparse.csc_array, wanted: Array, weights: Array, ridge: Array, open_: NDArray[np.bool_]
) -> Array:
    """Weighted least squares over the open columns, with no size below 0."""
    own, sizes = buys[:, np.flatnonzero(open_)], np.zeros(len(open_))
    root = cholesky((own.T @ sparse.diags_array(weights) @ own).toarray() + np.diag(ridge[open_]))
    target = solve_triangular(root, own.T @ (weights * wanted), trans="T")
    sizes[open_] = nnls(root, target, maxiter=30 * len(target))[0]
    return sizes
