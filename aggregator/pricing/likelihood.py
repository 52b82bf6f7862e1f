"""The multi-step likelihood (B.5) and its minimisation."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from aggregator.pricing.dynamics import CONSTANTS, NUDGE, Response, integrate
from aggregator.pricing.splines import ORDER, i_splines
from drivers.series import Array

# The vector: `Response.constants`, sigma_y, then the betas. Scales are searched by their logarithms.
_LOGARITHMS = [0, 2, 6, CONSTANTS]
_LOWER = (0.1, 0.0, 0.1, -0.5, 0.0, -1.0, 1e-3, 0.0, 2e-3)
_UPPER = (200.0, 1.0, 30.0, 0.5, 1.0, 1.0, 3.0, 1.0, 1.0)
_SHAPE = slice(3, 6)
_BETAS = slice(CONSTANTS + 1, None)
_CENTRED_STATES = np.linspace(-1, 1, 41)
STARTING_CAPACITIES_H = (0.7, 2.5, 9.0)


@dataclass(frozen=True, slots=True)
class Estimate:
    response: Response
    state: float
    """At the start of the record."""
    loss: float
    """The negative log-likelihood for each observation."""


class Likelihood:
    """Every step is predicted from time 0, so the fit is for a day ahead and not for the next hour.

    `demand` is NaN where it was not measured.
    """

    def __init__(
        self, ranks: Array, baseline: Array, demand: Array, knots: tuple[float, ...], step_h: float = 1.0
    ) -> None:
        self._splines = i_splines(ranks, knots)
        self._baseline, self._knots, self._step_h = baseline, knots, step_h
        self._known = ~np.isnan(demand)
        self._demand = demand[self._known]

    def loss_and_gradient(self, vector: Array) -> tuple[float, Array]:
        rows = vector + 1j * NUDGE * np.eye(len(vector))
        rows[:, _LOGARITHMS] = np.exp(rows[:, _LOGARITHMS])
        effects = 1 - 2 * rows[:, _BETAS] @ self._splines.T
        results = integrate(rows[:, :CONSTANTS], effects, self._baseline, self._step_h)
        demand, variance = results[:2, :, self._known]
        variance += rows[:, CONSTANTS, None] ** 2
        error = self._demand - demand
        losses = (error * error / variance + np.log(2 * np.pi * variance)).mean(axis=1) / 2
        return float(losses[0].real), losses.imag / NUDGE

    def maximise(self, start: Response | None = None) -> Estimate:
        """Without a `start`, the best of a small, a middling and a large store."""
        count = len(self._knots) + ORDER
        starts = [
            Response(hours, 0.9, 2.0, (0.0, 0.5, 0.0, 0.5), (1 / count,) * count, self._knots, 0.1, 0.15)
            for hours in STARTING_CAPACITIES_H
        ]
        estimates = [self._descend(pack(response, 0.5)) for response in ([start] if start else starts)]
        return min(estimates, key=lambda estimate: estimate.loss)

    def _descend(self, vector: Array) -> Estimate:
        count = len(vector) - len(_LOWER)
        lower, upper = np.array(_LOWER + (0.0,) * count), np.array(_UPPER + (1.0,) * count)
        for limits in (lower, upper):
            limits[_LOGARITHMS] = np.log(limits[_LOGARITHMS])
        sums = np.zeros((2, len(vector)))
        sums[0, _BETAS] = sums[1, 4:6] = 1.0
        constraints: list[LinearConstraint | NonlinearConstraint] = [
            LinearConstraint(sums[:1], 1.0, 1.0),
            LinearConstraint(sums[1:], 0.0, 2.0),  # alpha 4 is 1 less this sum
            NonlinearConstraint(_state_effect_slopes, -np.inf, 0.0),  # the paper's bounds let f rise
        ]
        found = minimize(
            self.loss_and_gradient,
            vector.clip(lower, upper),
            jac=True,
            method="SLSQP",
            bounds=Bounds(lower, upper),
            constraints=constraints,
            options={"maxiter": 150, "ftol": 1e-6},
        )
        response, state = unpack(found.x.clip(lower, upper), self._knots)
        return Estimate(response, state, float(found.fun) if np.isfinite(found.fun) else np.inf)


def pack(response: Response, state: float) -> Array:
    vector = np.concatenate([response.constants(state), [response.sigma_y], response.beta])
    vector[_LOGARITHMS] = np.log(vector[_LOGARITHMS])
    return vector


def unpack(vector: Array, knots: tuple[float, ...]) -> tuple[Response, float]:
    values = vector.copy()
    values[_LOGARITHMS] = np.exp(values[_LOGARITHMS])
    values[_BETAS] /= values[_BETAS].sum()
    capacity_h, share, eagerness, skew, flat, square, sigma_x, state, sigma_y, *beta = values.tolist()
    alpha = (skew, flat, square, 1 - flat - square)
    return Response(capacity_h, share, eagerness, alpha, tuple(beta), knots, sigma_x, sigma_y), state


def _state_effect_slopes(vector: Array) -> Array:
    skew, flat, square = vector[_SHAPE].tolist()
    s, sixth = _CENTRED_STATES, 1 - flat - square
    line, bend = skew * (1 - s**2) - s, flat + square * s**2 + sixth * s**6
    return np.asarray(line * (2 * square * s + 6 * sixth * s**5) - (2 * skew * s + 1) * bend)
