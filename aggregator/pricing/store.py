"""The fleet as one store that is run at least cost.

The flexibility function sees the future only through a price's rank. A planning controller also knows when
its store will be full, and waits for the cheapest hours before then. This model does that too, and is fitted
to the same record. Everything is normalised as in `dynamics`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

from aggregator.compiled import compiled
from aggregator.pricing.dynamics import MOST_LEAK, MOST_LOSS, Response, Steps
from drivers.series import Array

MOST_DRAIN = 0.25
RELUCTANCES = (0.01, 5.0)  # with none, the cheapest demand would not be unique
_SHARES = np.linspace(0, 1, 9)  # of a step's range of demand: where its marginal cost is tabulated
_LEVELS = 65
_LEAST_REACH = 0.01


@dataclass(frozen=True, slots=True)
class Store:
    """The first four are as in `Response`, whose values need not be the physical ones."""

    capacity_h: float
    loss: float = 0.0
    """Of a shift s from the baseline, the store receives s - loss * s^2."""
    leak: float = 0.0
    drain: float = 0.0
    """The constant of the swing."""
    reluctance: float = 0.1
    """What a shift over the whole range adds to the price of a kWh, over the coming day's mean price."""
    down: float = 1.0
    up: float = 1.0
    """How far the demand can move from the baseline towards 0, and towards 1."""

    @classmethod
    def of(cls, response: Response) -> "Store":
        reach = max(response.flexible_share, _LEAST_REACH)
        return cls(response.capacity_h, response.loss, response.leak, response.swing[0], down=reach, up=reach)


def best_demand(store: Store, response: Response, steps: Steps, prices: Array, state: float) -> Array:
    """The demand that costs least at `prices`. What is left at the end has the last day's median worth."""
    baseline, per_day = steps.baseline[:, None], round(24 / steps.step_h)
    prices = prices / (np.abs(prices).mean() or 1.0)
    coming = sliding_window_view(np.pad(np.abs(prices), (0, per_day - 1), "symmetric"), per_day).mean(axis=1)
    shifts = _SHARES * (store.up * (1 - baseline) + store.down * baseline) - store.down * baseline
    marginal = prices[:, None] + store.reluctance * (coming[:, None] + 1e-3) * shifts
    # Under a negative price the losses would pay, but no controller wastes energy on purpose.
    worths = np.maximum.accumulate(marginal / (1 - 2 * store.loss * shifts), axis=1) + 1e-6 * _SHARES
    drain = response.drain(steps) - response.swing[0] + store.drain
    inflows = _cheapest_inflows(
        worths,
        (shifts - store.loss * shifts**2 - drain[:, None]) * steps.step_h / store.capacity_h,
        math.exp(-store.leak * steps.step_h / store.capacity_h),
        float(state),
        float(np.median(prices[-per_day:])),
    )
    stored = inflows * store.capacity_h / steps.step_h + drain
    return np.asarray(steps.baseline + 2 * stored / (1 + np.sqrt(1 - 4 * store.loss * stored)))


@compiled
def _cheapest_inflows(worths: Array, inflows: Array, kept: float, state: float, last_worth: float) -> Array:
    """Dynamic programming on marginal costs. Step t takes `inflows[t]` where charge is worth `worths[t]`.

    At the optimum, charge from before a step and charge from the step cost the same at the margin. So the
    state that a given worth pays for is the sum of the two curves, cut off at empty and at full.
    """
    count, width = len(worths), _LEVELS + worths.shape[1]
    all_worths, all_states = np.empty((count, width)), np.empty((count, width))
    worth, states = np.full(_LEVELS, worths[0, 0]), np.full(_LEVELS, state)
    rising = 1e-12 * np.arange(width)
    for step in range(count):
        worth = worth / kept
        merged = np.sort(np.concatenate((worth, worths[step])))
        reached = kept * np.interp(merged, worth, states) + np.interp(merged, worths[step], inflows[step])
        all_worths[step], all_states[step] = merged, reached + rising
        states = np.linspace(min(max(reached[0], 0.0), 1.0), min(max(reached[-1], 0.0), 1.0), _LEVELS)
        worth = np.interp(states, all_states[step], merged)
    level, taken = np.interp(last_worth, worth, states), np.empty(count)
    for step in range(count - 1, -1, -1):
        margin = np.interp(level, all_states[step], all_worths[step])
        taken[step] = np.interp(margin, worths[step], inflows[step])
        level = min(max((level - taken[step]) / kept, 0.0), 1.0)
    return taken


def tune_store(response: Response, steps: Steps, prices: Array, demand: Array, state: float) -> Store:
    """The store whose cheapest demand is nearest the measured one, which may have gaps."""
    first, known = Store.of(response), ~np.isnan(demand)

    def errors(point: Array) -> Array:
        return np.asarray(best_demand(Store(*point.tolist()), response, steps, prices, state) - demand)[known]

    # For each field of `Store`: its least and its most, and the size of a telling change.
    lower, upper, scale = np.array(
        [
            (0.2 * first.capacity_h, 5 * first.capacity_h, 0.5 * first.capacity_h),
            (0.0, MOST_LOSS, 0.1),
            (0.0, MOST_LEAK, 0.03),
            (-MOST_DRAIN, MOST_DRAIN, 0.01),
            (*RELUCTANCES, 0.2),
            (_LEAST_REACH, 1.0, 0.1),
            (_LEAST_REACH, 1.0, 0.1),
        ]
    ).T
    starts = [
        np.array([depth * first.capacity_h, 0.1, 0.02, 0.0, reluctance, first.down, first.up])
        for depth, reluctance in ((1.0, 0.2), (2.0, 1.0))
    ]
    fits = [
        least_squares(errors, start, bounds=(lower, upper), x_scale=scale, ftol=1e-4, max_nfev=30)
        for start in starts
    ]
    return Store(*min(fits, key=lambda fit: fit.cost).x.tolist())
