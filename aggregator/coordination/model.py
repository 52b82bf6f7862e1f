"""First-order homes with on/off heaters, and what their schedules cost in money and comfort."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggregator.compiled import compiled
from drivers.series import Array

Schedules = NDArray[np.bool_]  # [home, step]: the heater runs
ROUNDING_K = 1e-9


class Homes(NamedTuple):
    """Equation 2: the temperature at the end of a step is

        retention * (that at its start) + lift_k * on + drift_k,

    with the paper's psi, gamma and upsilon. The first four arrays are [home], the others [home, step].
    The bounds hold at the end of each step, and `low_c` is below `high_c`.
    A tuple, so that compiled code can take it.
    """

    power_kw: Array
    retention: Array
    lift_k: Array
    start_c: Array
    drift_k: Array
    low_c: Array
    high_c: Array
    at_home: NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Supply:
    """Equations 4 to 8: the marginal cost is `base_per_kwh` plus `slope` for each kW of net demand."""

    other_kw: Array  # demand that is not scheduled, less renewable output
    slope: float
    base_per_kwh: float | Array  # one price, or one for each step
    step_h: float

    def cost(self, demand_kw: Array) -> float:
        return float((self.slope / 2 * demand_kw**2 + self.base_per_kwh * demand_kw).sum() * self.step_h)

    def price_kw(self, demand_kw: Array) -> Array:
        """The marginal cost in units of the slope: switching a heater on raises it by the heater's power."""
        return demand_kw + self.base_per_kwh / self.slope


@dataclass(frozen=True, slots=True)
class Score:
    """`comfort_index` is the homes' mean of equation 26: 0 at best. `broken` is [home, step]."""

    demand_kw: Array
    cost: float
    comfort_index: float
    broken: NDArray[np.bool_]

    @property
    def peak_kw(self) -> float:
        return float(self.demand_kw.max())

    def newly_broken(self, baseline: "Score") -> int:
        return int(np.count_nonzero(self.broken & ~baseline.broken))


def net_demand_kw(homes: Homes, supply: Supply, on: Schedules) -> Array:
    # einsum casts the flags piece by piece; `@` would first copy them all into floats.
    return np.asarray(supply.other_kw + np.einsum("h,ht->t", homes.power_kw, on))


def score(homes: Homes, supply: Supply, on: Schedules) -> Score:
    demand_kw = net_demand_kw(homes, supply, on)
    broken = np.empty_like(on)
    comfort_index = _score(homes, on, broken, np.empty_like(demand_kw))
    return Score(demand_kw, supply.cost(demand_kw), comfort_index, broken)


def temperatures_c(homes: Homes, on: Schedules) -> Array:
    """[home, step], at the end of each step."""
    room_c, now_c = np.empty(on.shape), homes.start_c
    for step in range(on.shape[1]):
        room_c[:, step] = now_c = homes.retention * now_c + (
            homes.lift_k * on[:, step] + homes.drift_k[:, step]
        )
    return room_c


def baseline_schedules(homes: Homes) -> Schedules:
    """Follow the middle of the band while people are in; start or stop early enough to keep each bound."""
    on = np.empty(homes.low_c.shape, np.bool_)
    floor_c, ceiling_c = np.empty((2, homes.low_c[0].size))
    _track(homes, on, floor_c, ceiling_c)
    return on


@compiled
def simulate(homes: Homes, home: int, on: NDArray[np.bool_], room_c: Array) -> None:
    """Fills `room_c` with one home's temperature at the end of each step."""
    now_c, retention, lift_k = homes.start_c[home], homes.retention[home], homes.lift_k[home]
    for step in range(len(on)):
        now_c = retention * now_c + (lift_k * on[step] + homes.drift_k[home, step])
        room_c[step] = now_c


@compiled
def _score(homes: Homes, on: Schedules, broken: NDArray[np.bool_], room_c: Array) -> float:
    count, steps = on.shape
    index = 0.0
    for home in range(count):
        simulate(homes, home, on[home], room_c)
        for step in range(steps):
            low_c, high_c = homes.low_c[home, step], homes.high_c[home, step]
            broken[home, step] = room_c[step] < low_c - ROUNDING_K or room_c[step] > high_c + ROUNDING_K
            if homes.at_home[home, step]:
                index -= abs(room_c[step] - (low_c + high_c) / 2) / (high_c - low_c)
    return float(index / on.size)


@compiled
def _track(homes: Homes, on: Schedules, floor_c: Array, ceiling_c: Array) -> None:
    count, steps = on.shape
    for home in range(count):
        retention, lift_k = homes.retention[home], homes.lift_k[home]
        low_c, high_c, drift_k = homes.low_c[home], homes.high_c[home], homes.drift_k[home]
        floor_c[-1], ceiling_c[-1] = low_c[-1], high_c[-1]
        for step in range(steps - 2, -1, -1):
            needed_c = (floor_c[step + 1] - lift_k - drift_k[step + 1]) / retention
            allowed_c = (ceiling_c[step + 1] - drift_k[step + 1]) / retention
            # A later bound that is out of reach must not push the room through this step's other bound.
            floor_c[step] = max(low_c[step], min(needed_c, high_c[step] - lift_k))
            ceiling_c[step] = min(high_c[step], allowed_c)
        now_c = homes.start_c[home]
        for step in range(steps):
            off_c = retention * now_c + drift_k[step]
            nearer = homes.at_home[home, step] and 2 * off_c + lift_k < low_c[step] + high_c[step]
            on[home, step] = off_c < floor_c[step] or (nearer and off_c + lift_k <= ceiling_c[step])
            now_c = off_c + lift_k * on[home, step]
