"""The fleet as one store that is run at least cost: what orders are sized for.

The flexibility function says what a price brings about. A bid needs to know what is worth bringing about, and
so what moving demand costs. That is a linear program in the model's own terms.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, minimize

from aggregator.pricing.dynamics import MOST_LEAK, MOST_LOSS, Response, Steps
from drivers.series import Array

MOST_DRAIN = 0.25
_CORNERS = np.array([0.0, 0.15, 0.35, 0.6, 1.0])  # from the baseline to a limit: the losses' polygon
_OVERRUN = 20.0  # times the dearest price
_LEFT_OVER_QUANTILE = 0.3
_TUNING_RUNS = 100


@dataclass(frozen=True, slots=True)
class Store:
    """As in `Response`, whose values suit the prediction and need not be the physical ones."""

    capacity_h: float
    loss: float = 0.0
    leak: float = 0.0
    drain: float = 0.0
    """The constant of the swing."""

    @classmethod
    def of(cls, response: Response) -> "Store":
        return cls(response.capacity_h, response.loss, response.leak, response.swing[0])


@dataclass(frozen=True, slots=True)
class Purchases:
    """What can be bought for the first slots of each scenario, in the model's range of demand."""

    buys: Array
    """What a unit of each (column) buys in each slot of each scenario (row)."""
    fees: Array
    least: Array
    floor: float
    """What the fleet draws at a normalised demand of 0."""
    premium: float
    """What an imbalance costs, over the day's mean absolute price."""
    fee_per_kwh: float = 0.0
    """On what is used, beside the spot price."""


def cheapest(
    store: Store, response: Response, steps: Steps, scenarios: Array, state: float, purchases: Purchases
) -> tuple[Array, Array]:
    """The purchases, and the normalised demand in each of their slots, with the least total of equation 5."""
    (cases, count), baseline = scenarios.shape, steps.baseline
    traded = len(purchases.buys) // cases
    reach = response.flexible_share * math.tanh(response.eagerness / 2) * _CORNERS[:, None]
    corners = np.vstack([baseline * (1 - reach[:0:-1]), baseline + reach * (1 - baseline)])
    widths, yields = np.diff(corners, axis=0), 1 - store.loss * (corners[1:] + corners[:-1])
    lowest, capacity = np.tile(corners[0, :traded], cases), store.capacity_h / steps.step_h

    def for_each_case(block: Any) -> Any:
        return sparse.kron(sparse.eye_array(cases), block)

    above_lowest = for_each_case(sparse.hstack([sparse.eye_array(traded, count)] * len(widths)))
    stored = for_each_case(sparse.hstack([sparse.diags_array(row) for row in yields]))
    leak, slots = store.leak / capacity / 2, sparse.eye_array(cases * traded)
    change = for_each_case((1 + leak) * sparse.eye_array(count) - (1 - leak) * sparse.eye_array(count, k=-1))
    drain = response.drain(steps) - response.swing[0] + store.drain
    inflow = (corners[0] - baseline) * (1 - store.loss * (corners[0] + baseline)) - drain
    inflow[0] += (1 - leak) * capacity * state
    spill = sparse.eye_array(cases * count)
    blocks: list[list[Any]] = [
        [sparse.csr_array(purchases.buys), -above_lowest, None, slots, -slots, None, None],
        [None, -stored, change, None, None, -spill, spill],
    ]

    level = np.abs(scenarios[:, :traded]).mean(axis=1)
    typical = float(level.mean()) or 1.0
    prices = (scenarios + purchases.fee_per_kwh) / typical
    imbalance = np.repeat(purchases.premium * np.maximum(level / typical, 0.1), traded)
    left_over = np.zeros((cases, count))
    left_over[:, -1] = -np.quantile(prices, _LEFT_OVER_QUANTILE, axis=1) / (
        1 - 2 * store.loss * baseline.mean()
    )
    overrun = np.full(cases * count, _OVERRUN * max(float(np.abs(prices).max()), 1.0))
    # Costs and bounds of: the purchases, demand by side of the polygon, the store, shortfall and surplus on
    # the market, and what a small store lacks or spills when its swing is more than the demand can make up.
    columns: list[tuple[Array, Array | float, Array | float]] = [
        (purchases.fees, purchases.least, np.inf),
        (np.tile(prices, len(widths)).ravel(), 0.0, np.tile(widths.ravel(), cases)),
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
        b_eq=np.concatenate([purchases.floor + lowest, np.tile(inflow, cases)]),
        bounds=table[1:].T,
    )
    if found.x is None:  # every constraint can give way, and the cost is bounded
        raise ArithmeticError(f"the orders' linear program was not solved: {found.message}")
    sizes, rest = np.split(found.x, [len(purchases.fees)])
    return sizes, lowest + above_lowest @ rest[: cases * widths.size]


def best_demand(store: Store, response: Response, steps: Steps, prices: Array, state: float) -> Array:
    """The normalised demand that costs least at `prices`."""
    nothing = Purchases(np.zeros((len(prices), 1)), np.zeros(1), np.zeros(1), 0.0, 0.0)
    return cheapest(store, response, steps, prices[None], state, nothing)[1]


def tune_store(response: Response, steps: Steps, prices: Array, demand: Array, state: float) -> Store:
    """The store whose cheapest demand is nearest the measured one: the controllers minimise cost too."""
    first, known = Store.of(response), ~np.isnan(demand)

    def store_at(point: Array) -> Store:
        depth, loss, leak, drain = point.tolist()
        return Store(depth * first.capacity_h, loss, leak, drain)

    def misfit(point: Array) -> float:
        error = best_demand(store_at(point), response, steps, prices, state) - demand
        return float(error[known] @ error[known])

    start = np.array([1.0, first.loss, first.leak, first.drain])
    moves = np.array([-0.25, 0.06, 0.03, 0.01]) * np.where(
        start > [2, MOST_LOSS / 2, MOST_LEAK / 4, 0], -1, 1
    )
    found = minimize(
        misfit,
        start,
        method="Nelder-Mead",
        bounds=[(0.3, 2.0), (0.0, MOST_LOSS), (0.0, MOST_LEAK), (-MOST_DRAIN, MOST_DRAIN)],
        options={"maxfev": _TUNING_RUNS, "initial_simplex": np.vstack([start, start + np.diag(moves)])},
    )
    return store_at(found.x)
