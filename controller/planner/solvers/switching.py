"""On or off in the near steps, for devices with a minimum power or minimum run and rest times.

Every pattern that keeps the run and rest times is scored against the relaxed plan, and the best is fixed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.planner.horizon import Horizon
from controller.planner.program import Index, Program, Solution, Values
from drivers.series import MINUTE, Array

NEAR_S = 30 * MINUTE
MOST_NEAR_STEPS = 11
SETTLED = 0.02  # of the running power: a relaxed value this near to a pattern needs no second solve
# In typical kWh: for drifting from the relaxed plan's energy (per kWh), and for each start (per kW).
DRIFT_COST = 0.05
START_COST = 0.002
_GRAIN_S = 20.0


@dataclass(frozen=True, slots=True)
class Dwell:
    """A device's minimum times, and since when it has been on or off."""

    min_run_s: float
    min_rest_s: float
    on: bool = False
    since: float = -np.inf

    @property
    def free_at(self) -> float:
        return self.since + (self.min_run_s if self.on else self.min_rest_s)

    def near_steps(self, horizon: Horizon) -> int:
        """How many steps are decided as on or off. Later ones may be a duty cycle."""
        reach_s = max(NEAR_S, self.min_run_s + 10 * MINUTE, self.min_rest_s + 10 * MINUTE)
        return min(horizon.steps_before(horizon.now + reach_s - 1) + 1, MOST_NEAR_STEPS, len(horizon))


@dataclass(frozen=True, slots=True)
class Switch:
    power: Index
    on_kw: Array
    """The least that it draws while on."""
    dwell: Dwell
    violation: Callable[[Array], Array]
    """For each row of near powers, the cost of the bounds that its store would break."""


@dataclass(frozen=True, slots=True)
class Ceiling:
    """`sign` times the grid power costs `cost` for each kWh above `sign` times `power_kw`."""

    steps: Index
    sign: float
    power_kw: Values
    cost: float


@dataclass(frozen=True, slots=True)
class Surroundings:
    """The rest of the relaxed plan, as far as switching a device disturbs it."""

    grid_kw: Array
    spread: Array
    """Import price less export price."""
    give_kw: Array
    """How much less the batteries could draw."""
    take_kw: Array
    ceilings: Sequence[Ceiling]

    def strain(self, change_kw: Array, hours: Array) -> Array:
        """What each row of changes costs beyond the marginal price, after the batteries' help."""
        near = change_kw.shape[1]
        grid_kw = self.grid_kw[:near]
        passed_on = change_kw - np.minimum(np.maximum(change_kw, -self.take_kw[:near]), self.give_kw[:near])
        crossed = np.maximum((grid_kw + passed_on) * np.where(grid_kw > 0.02, -1.0, 1.0), 0.0)
        cost = crossed * np.maximum(self.spread[:near], 0.0)
        for ceiling in self.ceilings:
            room_kw = np.full(len(self.grid_kw), np.inf)
            room_kw[ceiling.steps] = ceiling.sign * (ceiling.power_kw - self.grid_kw[ceiling.steps])
            cost += ceiling.cost * np.maximum(ceiling.sign * passed_on - np.maximum(room_kw[:near], 0.0), 0.0)
        strain: Array = cost @ hours
        return strain


def choose_pattern(
    switch: Switch, program: Program, relaxed: Solution, around: Callable[[], Surroundings]
) -> tuple[Array, Array]:
    """The lower and upper bounds on the device's power in the near steps."""
    horizon, dwell = program.horizon, switch.dwell
    near = dwell.near_steps(horizon)
    columns, hours, on_kw = switch.power[:near], horizon.hours[:near], switch.on_kw[:near]
    relaxed_kw = relaxed.x[columns]
    patterns, starts = _allowed_patterns(horizon, dwell, near)
    power_kw = patterns * np.maximum(relaxed_kw, on_kw)
    change_kw = power_kw - relaxed_kw
    unsettled = (np.abs(change_kw) > SETTLED * on_kw).sum(axis=1)
    if unsettled[choice := unsettled.argmin()]:
        drift_kwh = np.abs((change_kw * hours).cumsum(axis=1))
        score = (
            change_kw @ relaxed.reduced_cost[columns]
            + switch.violation(power_kw)
            + around().strain(change_kw, hours)
            + DRIFT_COST * (drift_kwh.sum(axis=1) / near + drift_kwh[:, -1])
            + START_COST * on_kw[0] * starts
        )
        choice = score.argmin()
    return patterns[choice] * on_kw, patterns[choice] * np.maximum(program.upper[columns], on_kw)


def _allowed_patterns(horizon: Horizon, dwell: Dwell, near: int) -> tuple[Array, Array]:
    """Every on/off pattern that keeps the minimum times, one in each row, and how often each starts."""
    now = horizon.now
    return _patterns(
        tuple([round((start - now) / _GRAIN_S) for start in horizon.times[:near]]),
        round(dwell.min_run_s / _GRAIN_S),
        round(dwell.min_rest_s / _GRAIN_S),
        dwell.on,
        round(max(dwell.free_at - now, 0.0) / _GRAIN_S),
    )


@lru_cache(maxsize=64)
def _patterns(starts: tuple[int, ...], run: int, rest: int, on: bool, free_at: int) -> tuple[Array, Array]:
    paths: list[tuple[tuple[bool, ...], int]] = [((on,), free_at)]
    for start in starts:
        kept = [((*path, path[-1]), free) for path, free in paths]
        paths = kept + [
            ((*path, not path[-1]), start + (rest if path[-1] else run))
            for path, free in paths
            if free <= start
        ]
    states = np.array([path for path, _ in paths], dtype=float)
    return states[:, 1:].copy(), (np.diff(states) > 0).sum(axis=1, dtype=float)
