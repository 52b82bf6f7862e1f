"""Algorithm 1 without its matrices.

Running the heater in step t adds lift * retention^(s - t) to the temperature of each step s >= t
(equation 12). So "room for that in every later step" is a running minimum of the margins, each divided by
the retention, and one backward pass gives it for all t. A bound that is already broken has no margin.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from aggregator.compiled import compiled
from aggregator.coordination.model import Homes, Schedules, Supply, net_demand_kw, simulate
from drivers.series import Array

MOST_SWEEPS = 500
_NO_STEP = -1
_NEARLY = 0.999  # so that rounding rules out no gap of exactly the least size
_LEAST_PRICE = 1e-12  # comfort for each unit of cost needs a cost above zero


class Compensation(IntEnum):
    """The paper's Cases A, B and C."""

    NONE = 0
    UNIFORM = 1
    WEIGHTED = 2


@dataclass(frozen=True, slots=True)
class Coordination:
    """`costs` has the cost after each sweep. `converged`: in the last one no home had a shift left."""

    on: Schedules
    costs: tuple[float, ...]
    converged: bool

    @property
    def sweeps(self) -> int:
        return len(self.costs)


def coordinate(
    homes: Homes,
    supply: Supply,
    baseline: Schedules,
    compensation: Compensation = Compensation.WEIGHTED,
    most_sweeps: int = MOST_SWEEPS,
) -> Coordination:
    """Case 2: each home in turn makes its best shift at the prices that the homes before it have left."""
    on, price_kw = baseline.copy(), supply.price_kw(net_demand_kw(homes, supply, baseline))
    base_kw = supply.price_kw(np.zeros_like(price_kw))
    costs: list[float] = []
    shifts = None
    while shifts != 0 and len(costs) < most_sweeps:
        shifts = _sweep(homes, on, price_kw, int(compensation), False)
        costs.append(supply.cost(price_kw - base_kw))
    return Coordination(on, tuple(costs), shifts == 0)


def respond_alone(
    homes: Homes, supply: Supply, baseline: Schedules, compensation: Compensation = Compensation.NONE
) -> Schedules:
    """Case 1: each home makes every shift that cuts its bill at the baseline's prices."""
    on = baseline.copy()
    _sweep(homes, on, supply.price_kw(net_demand_kw(homes, supply, baseline)), int(compensation), True)
    return on


@compiled
def _sweep(homes: Homes, on: Schedules, price_kw: Array, compensation: int, alone: bool) -> int:
    """Gives each home one turn, and returns the number of shifts. Updates `on` and `price_kw` in place."""
    count, steps = on.shape
    room_c, decay, margins_k = np.empty(steps), np.empty(steps), np.empty((4, steps))
    shifts = 0
    for home in range(count):
        power_kw, running, growth = homes.power_kw[home], on[home], 1 / homes.retention[home]
        least_gap_kw = 0.0 if alone else 2 * power_kw  # equations 17 and 18
        decay[0] = homes.lift_k[home]
        for step in range(1, steps):
            decay[step] = decay[step - 1] * homes.retention[home]
        while True:
            _margins(homes, home, running, room_c, margins_k)
            source, target = _best_shift(running, price_kw, least_gap_kw, growth, decay, margins_k)
            if source == _NO_STEP:
                break
            shifts += 1
            running[source], running[target] = False, True
            extra = _NO_STEP
            if compensation:
                # The home compensates at the prices that it was sent, before its own shift.
                saved_kw = price_kw[source] - price_kw[target]
                weighted = compensation == Compensation.WEIGHTED.value
                _margins(homes, home, running, room_c, margins_k)
                extra = _best_extra(
                    homes, home, running, price_kw, saved_kw, weighted, room_c, decay, margins_k
                )
            if extra != _NO_STEP:
                running[extra] = True
            if not alone:
                price_kw[source] -= power_kw
                price_kw[target] += power_kw
                if extra != _NO_STEP:
                    price_kw[extra] += power_kw
                break
    return shifts


@compiled
def _margins(homes: Homes, home: int, running: NDArray[np.bool_], room_c: Array, margins_k: Array) -> None:
    """How far the room is above its lower bound and below its upper one.

    `*_from_k` is the largest change in that step whose decaying remainder fits into every later margin.
    """
    above_k, below_k, above_from_k, below_from_k = margins_k[0], margins_k[1], margins_k[2], margins_k[3]
    simulate(homes, home, running, room_c)
    growth = 1 / homes.retention[home]
    above_later_k = below_later_k = np.inf
    for step in range(len(running) - 1, -1, -1):
        above_k[step] = max(room_c[step] - homes.low_c[home, step], 0.0)
        below_k[step] = max(homes.high_c[home, step] - room_c[step], 0.0)
        above_from_k[step] = above_later_k = min(above_k[step], above_later_k * growth)
        below_from_k[step] = below_later_k = min(below_k[step], below_later_k * growth)


@compiled
def _best_shift(
    running: NDArray[np.bool_],
    price_kw: Array,
    least_gap_kw: float,
    growth: float,
    decay: Array,
    margins_k: Array,
) -> tuple[int, int]:
    """Equation 25: the feasible pair with the widest gap in price; of equal ones, the earliest."""
    above_k, below_k, above_from_k, below_from_k = margins_k[0], margins_k[1], margins_k[2], margins_k[3]
    steps, lift_k = len(running), decay[0]
    lowest_kw = np.inf
    for step in range(steps):
        if not running[step]:
            lowest_kw = min(lowest_kw, price_kw[step])
    best_gap_kw, best_source, best_target = 0.0, _NO_STEP, _NO_STEP
    for source in range(steps):
        widest_kw = price_kw[source] - lowest_kw
        if not running[source] or widest_kw < least_gap_kw or widest_kw <= best_gap_kw:
            continue
        # Only a price under this can win. Testing that first makes the branches easy to predict.
        target, target_kw = _NO_STEP, price_kw[source] - _NEARLY * max(least_gap_kw, best_gap_kw)
        # Earlier: warmer until the source, and from there on cooler by what has leaked away.
        fits_k = np.inf
        for step in range(source - 1, -1, -1):
            if lift_k - decay[source - step] > above_from_k[source]:
                break
            fits_k = min(below_k[step], fits_k * growth)
            if price_kw[step] <= target_kw and not running[step] and fits_k >= lift_k:
                target, target_kw = step, price_kw[step]
        # Later: cooler until the target, and from there on warmer.
        for step in range(source + 1, steps):
            if decay[step - 1 - source] > above_k[step - 1]:
                break
            cheaper = price_kw[step] < target_kw and not running[step]
            if cheaper and lift_k - decay[step - source] <= below_from_k[step]:
                target, target_kw = step, price_kw[step]
        gap_kw = price_kw[source] - target_kw
        if target != _NO_STEP and gap_kw >= least_gap_kw and gap_kw > best_gap_kw:
            best_gap_kw, best_source, best_target = gap_kw, source, target
    return best_source, best_target


@compiled
def _best_extra(
    homes: Homes,
    home: int,
    running: NDArray[np.bool_],
    price_kw: Array,
    saved_kw: float,
    weighted: bool,
    room_c: Array,
    decay: Array,
    margins_k: Array,
) -> int:
    """Equation 34: of the extra steps that cost less than the shift saved, the best comfort for its cost."""
    error_k, weight, below_from_k = margins_k[0], margins_k[1], margins_k[3]  # the first two rows are free
    for step in range(len(running)):
        low_c, high_c = homes.low_c[home, step], homes.high_c[home, step]
        error_k[step] = room_c[step] - (low_c + high_c) / 2
        weight[step] = (1 / (high_c - low_c) if weighted else 1.0) if homes.at_home[home, step] else 0.0
    best_worth, best = 0.0, _NO_STEP
    for extra in range(len(running)):
        if running[extra] or price_kw[extra] >= saved_kw or below_from_k[extra] < decay[0]:
            continue
        gain = 0.0
        for step in range(extra, len(running)):
            gain += weight[step] * (abs(error_k[step]) - abs(error_k[step] + decay[step - extra]))
        worth = gain / max(price_kw[extra], _LEAST_PRICE)
        if worth > best_worth:
            best_worth, best = worth, extra
    return best
