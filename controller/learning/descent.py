"""Robust least squares with bounds and a prior, for errors that are cheap to compute for many points at once.

The gateway cannot afford to load scipy.optimize, whose solvers also ask for one point at a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.learning.parameters import HIGHEST, LOWEST
from drivers.series import Array

_TAILS = 5.0  # Student's degrees of freedom: an opened window must not bend the fit
_NUDGE = 1e-4
_DAMPINGS = np.array([0.1, 1.0, 10.0, 100.0])
_SETTLED = 0.05  # of the log-likelihood


@dataclass(frozen=True, slots=True)
class Prior:
    """In the units of a point, where the nameplate's prior is a centre of 0 and a firmness of 1."""

    centre: Array
    firmness: Array | float = 1.0

    def cost(self, points: Array, free: Sequence[int]) -> Array:
        cost: Array = 0.5 * (self.firmness * (points - self.centre) ** 2)[..., free].sum(axis=-1)
        return cost


@dataclass(frozen=True, slots=True)
class Problem:
    errors: Callable[[Array], list[Array]]
    """For points in rows: groups of errors as [point, error]. Each group has its own unknown spread."""
    weights: Sequence[Array]
    """How many independent observations each error counts for."""
    least_spread: float

    def spreads(self, errors: Sequence[Array]) -> list[float]:
        """The scale of Student's distribution for each group of one point's errors."""
        spreads = []
        for error, weight in zip(errors, self.weights, strict=True):
            squares, share = error**2 + self.least_spread**2, weight / weight.sum()
            variance = squares @ share
            for _ in range(4):
                variance = (squares * (_TAILS + 1) / (_TAILS + squares / variance)) @ share
            spreads.append(float(np.sqrt(variance)))
        return spreads

    def cost(self, errors: Sequence[Array]) -> float:
        """The negative log-likelihood of one point's errors, less a constant."""
        return sum(
            float((np.log(spread) + (_TAILS + 1) / 2 * np.log1p(squares / (_TAILS * spread**2))) @ weight)
            for error, weight, spread in zip(errors, self.weights, self.spreads(errors), strict=True)
            for squares in [error**2 + self.least_spread**2]
        )


def descend(
    problem: Problem, start: Array, free: Sequence[int], prior: Prior, steps: int
) -> tuple[Array, float]:
    """Levenberg-Marquardt on the `free` parameters. Returns the best point, and its cost with the prior's."""
    free = list(free)
    point, damping, cost = start, 3.0, np.inf
    nudges = np.vstack([np.zeros(len(start)), _NUDGE * np.eye(len(start))[free]])
    firmness = (prior.firmness * np.ones(len(start)))[free]
    for _ in range(steps):
        errors = problem.errors(point + nudges)
        here = [group[0] for group in errors]
        cost = problem.cost(here) + float(prior.cost(point, free))
        slope, bend = firmness * (point - prior.centre)[free], np.diag(firmness)
        for group, weight, spread in zip(errors, problem.weights, problem.spreads(here), strict=True):
            changes = (group[1:] - group[0]) / _NUDGE
            trust = (_TAILS + 1) / (_TAILS * spread**2 + group[0] ** 2 + problem.least_spread**2)
            weighted = changes * (weight * trust)
            slope, bend = slope + weighted @ group[0], bend + weighted @ changes.T
        pressed = np.where(slope > 0, point[free] <= LOWEST[free], point[free] >= HIGHEST[free])
        moving = np.flatnonzero(~pressed)
        trials = np.tile(point, (len(_DAMPINGS), 1))
        for trial, factor in zip(trials, _DAMPINGS, strict=True):
            damped = bend[np.ix_(moving, moving)] + damping * factor * np.eye(len(moving))
            trial[np.array(free)[moving]] -= np.linalg.solve(damped, slope[moving])
        trials = trials.clip(LOWEST, HIGHEST)
        costs = [problem.cost(each) for each in zip(*problem.errors(trials), strict=True)]
        totals = np.nan_to_num(costs + prior.cost(trials, free), nan=np.inf)
        best = int(np.argmin(totals))
        gain = cost - totals[best]
        if gain <= 0:
            if damping > 1e3:
                break
            damping *= 1e3
            continue
        point, cost, damping = trials[best], float(totals[best]), max(damping * _DAMPINGS[best], 0.3)
        if gain < _SETTLED:
            break
    return point, cost
