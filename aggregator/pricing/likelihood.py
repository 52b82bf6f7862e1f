"""The multi-step likelihood (B.5) and its minimisation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from aggregator.pricing.dynamics import (
    CONSTANTS,
    MOST_LEAK,
    MOST_LOSS,
    NUDGE,
    WAVES,
    Response,
    Steps,
    integrate,
)
from aggregator.pricing.lookahead import LookAhead
from aggregator.pricing.splines import ORDER, i_splines, m_splines
from drivers.series import Array

STARTING_CAPACITIES_H = (0.7, 2.5, 9.0)

# The vector that is searched: `Response.constants`, three more, the swing, the habit, and the betas.
_LIMITS = {
    "capacity_h": (0.1, 200.0),
    "flexible_share": (0.0, 1.0),
    "eagerness": (0.1, 30.0),
    "alpha_1": (-0.5, 0.5),
    "alpha_2": (0.0, 1.0),
    "alpha_3": (-1.0, 1.0),
    "sigma_x": (1e-3, 3.0),
    "state": (0.0, 1.0),
    "loss": (0.0, MOST_LOSS),
    "leak": (0.0, MOST_LEAK),
    "sigma_y": (2e-3, 1.0),
    "gamma": (0.3, 1.0),
    "least_spread": (0.01, 2.0),
}
_AT = {name: position for position, name in enumerate(_LIMITS)}
_LOGARITHMS = [_AT[name] for name in ("capacity_h", "eagerness", "sigma_x", "sigma_y", "least_spread")]
_ALPHAS = slice(_AT["alpha_1"], _AT["alpha_3"] + 1)
_LOOK_AHEAD = slice(_AT["gamma"], _AT["least_spread"] + 1)
_SWING = slice(len(_LIMITS), len(_LIMITS) + WAVES)
_HABIT = slice(_SWING.stop, _SWING.stop + WAVES)
_BETAS = slice(_HABIT.stop, None)
MOST_SWING = 0.25
_CENTRED_STATES = np.linspace(-1, 1, 41)


@dataclass(frozen=True, slots=True)
class Estimate:
    response: Response
    look_ahead: LookAhead
    state: float
    """At the start of the record."""
    error: float = np.inf
    """The mean squared error of its predictions over the record."""

    def vector(self) -> Array:
        others = self.response.sigma_y, self.look_ahead.gamma, self.look_ahead.least_spread
        vector = np.concatenate(
            [
                self.response.constants(self.state),
                others,
                self.response.swing,
                self.response.habit,
                self.response.beta,
            ]
        )
        vector[_LOGARITHMS] = np.log(vector[_LOGARITHMS])
        return vector


class Likelihood:
    """Every step is predicted from time 0, so the fit is for a day ahead and not for the next hour.

    `demand` is normalised, and NaN where it was not measured.
    """

    def __init__(self, prices: Array, steps: Steps, demand: Array, knots: tuple[float, ...]) -> None:
        self._prices, self._steps, self._knots, self._waves = prices, steps, knots, steps.waves()
        self._known = ~np.isnan(demand)
        self._demand = demand[self._known]

    def misfit_and_gradient(self, vector: Array) -> tuple[float, Array]:
        """Each row of the integration nudges one parameter."""
        rows = vector + 1j * NUDGE * np.eye(len(vector))
        rows[:, _LOGARITHMS] = np.exp(rows[:, _LOGARITHMS])
        gamma, least_spread = rows[0, _LOOK_AHEAD].real.tolist()
        look_ahead = LookAhead(gamma, self._steps.step_h, least_spread)
        ranks = look_ahead.ranks(self._prices)
        effects = 1 - 2 * rows[:, _BETAS] @ i_splines(ranks, self._knots).T + rows[:, _HABIT] @ self._waves
        effect_by_rank = -2 * m_splines(ranks, self._knots) @ vector[_BETAS]
        effects[_LOOK_AHEAD] += 1j * NUDGE * effect_by_rank * look_ahead.sensitivities(self._prices)

        results = integrate(rows[:, :CONSTANTS], effects, rows[:, _SWING] @ self._waves, self._steps)
        demand, variance = results[:2, :, self._known]
        variance += rows[:, _AT["sigma_y"], None] ** 2
        error = self._demand - demand
        misfits = (error * error / variance + np.log(2 * np.pi * variance)).mean(axis=1) / 2
        return float(misfits[0].real), misfits.imag / NUDGE

    def maximise(self, look_ahead: LookAhead, start: Response | None = None) -> Estimate:
        """Without a `start`, from a small, a middling and a large store.

        Of the maxima found, the one that predicts best is kept. Where the model fits only roughly, the highest
        may owe its place to a variance that happens to swell in the right hours.
        """
        count = len(self._knots) + ORDER
        even = (1 / count,) * count
        plain = Response(1.0, 0.9, 2.0, (0.0, 0.5, 0.0, 0.5), even, self._knots, 0.1, 0.15, 0.05, 0.01)
        starts = [replace(plain, capacity_h=hours) for hours in STARTING_CAPACITIES_H]
        if start:
            starts = [start if len(start.beta) == count else replace(start, beta=even)]
        estimates = [self._descend(Estimate(response, look_ahead, 0.5).vector()) for response in starts]
        return min(estimates, key=lambda estimate: estimate.error)

    def _descend(self, vector: Array) -> Estimate:
        swings, betas = [(-MOST_SWING, MOST_SWING)] * 2 * WAVES, [(0.0, 1.0)] * len(vector[_BETAS])
        limits = np.array([*_LIMITS.values(), *swings, *betas])
        limits[_LOGARITHMS] = np.log(limits[_LOGARITHMS])
        lower, upper = limits.T
        sums = np.zeros((2, len(vector)))
        sums[0, _BETAS] = sums[1, [_AT["alpha_2"], _AT["alpha_3"]]] = 1.0
        constraints: list[LinearConstraint | NonlinearConstraint] = [
            LinearConstraint(sums[:1], 1.0, 1.0),
            LinearConstraint(sums[1:], 0.0, 2.0),  # alpha 4 is 1 less this sum
            NonlinearConstraint(_state_effect_slopes, -np.inf, 0.0),  # the paper's bounds let f rise
        ]
        found = minimize(
            self.misfit_and_gradient,
            vector.clip(lower, upper),
            jac=True,
            method="SLSQP",
            bounds=Bounds(lower, upper),
            constraints=constraints,
            options={"maxiter": 150, "ftol": 1e-5},
        )
        return self._estimate(np.where(np.isnan(found.x), vector, found.x).clip(lower, upper))

    def _estimate(self, vector: Array) -> Estimate:
        vector[_LOGARITHMS] = np.exp(vector[_LOGARITHMS])
        named = dict(zip(_LIMITS, vector.tolist(), strict=False))
        skew, flat, square = (named.pop(f"alpha_{number}") for number in (1, 2, 3))
        look_ahead = LookAhead(named.pop("gamma"), self._steps.step_h, named.pop("least_spread"))
        state, beta = named.pop("state"), tuple((vector[_BETAS] / vector[_BETAS].sum()).tolist())
        alpha = skew, flat, square, 1 - flat - square
        swing, habit = tuple(vector[_SWING].tolist()), tuple(vector[_HABIT].tolist())
        response = Response(alpha=alpha, beta=beta, knots=self._knots, swing=swing, habit=habit, **named)
        demand = response.propagate(look_ahead.ranks(self._prices), self._steps, state).demand
        return Estimate(
            response, look_ahead, state, float(np.mean((demand[self._known] - self._demand) ** 2))
        )


def _state_effect_slopes(vector: Array) -> Array:
    skew, flat, square = vector[_ALPHAS].tolist()
    s, sixth = _CENTRED_STATES, 1 - flat - square
    line, bend = skew * (1 - s**2) - s, flat + square * s**2 + sixth * s**6
    return np.asarray(line * (2 * square * s + 6 * sixth * s**5) - (2 * skew * s + 1) * bend)
