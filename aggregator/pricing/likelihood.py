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
_EXTRAS = np.r_[_AT["loss"], _AT["leak"], _SWING, _HABIT]  # what the paper's model lacks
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

    def misfit_and_gradient(self, vector: Array, extended: bool = True) -> tuple[float, Array]:
        """Each row of the integration nudges one parameter. Unless `extended`, the extras' slopes are 0."""
        nudges = np.delete(np.eye(len(vector)), _EXTRAS[:0] if extended else _EXTRAS, axis=0)
        rows = vector + 1j * NUDGE * nudges
        rows[:, _LOGARITHMS] = np.exp(rows[:, _LOGARITHMS])
        gamma, least_spread = rows[0, _LOOK_AHEAD].real.tolist()
        look_ahead = LookAhead(gamma, self._steps.step_h, least_spread)
        ranks = look_ahead.ranks(self._prices)
        effects = 1 - 2 * rows[:, _BETAS] @ i_splines(ranks, self._knots).T + rows[:, _HABIT] @ self._waves
        effect_by_rank = -2 * m_splines(ranks, self._knots) @ vector[_BETAS]
        ranks_by_nudge = nudges[:, _LOOK_AHEAD] @ look_ahead.sensitivities(self._prices)
        effects += 1j * NUDGE * effect_by_rank * ranks_by_nudge

        results = integrate(rows[:, :CONSTANTS], effects, rows[:, _SWING] @ self._waves, self._steps)
        demand, variance = results[:2, :, self._known]
        variance += rows[:, _AT["sigma_y"], None] ** 2
        error = self._demand - demand
        misfits = (error * error / variance + np.log(2 * np.pi * variance)).mean(axis=1) / 2
        return float(misfits[0].real), misfits.imag @ nudges / NUDGE

    def maximise(self, look_ahead: LookAhead) -> Estimate:
        """The paper's model from a small, a middling and a large store; then the extras, if they earn it.

        Of several maxima, the one that predicts best is kept. Where the model fits only roughly, the
        highest may owe its place to a variance that happens to swell in the right hours.
        """
        first = Response(1.0, 0.9, 2.0, (0.0, 0.5, 0.0, 0.5), self._even_betas(), self._knots, 0.1, 0.15)
        starts = [Estimate(replace(first, capacity_h=h), look_ahead, 0.5) for h in STARTING_CAPACITIES_H]
        plain = min((self._descend(start, False) for start in starts), key=lambda each: each.error)
        extended = self._descend(plain, True)
        count = len(self._demand)
        # Schwarz's criterion. Extras that the data do not ask for would only blur the other parameters.
        return extended if extended.error < plain.error * count ** (-len(_EXTRAS) / count) else plain

    def resume(self, start: Estimate) -> Estimate:
        """From an estimate that was made for other knots."""
        beta = start.response.beta if len(start.response.knots) == len(self._knots) else self._even_betas()
        start = replace(start, response=replace(start.response, beta=beta))
        return self._descend(start, bool(start.vector()[_EXTRAS].any()))

    def _even_betas(self) -> tuple[float, ...]:
        count = len(self._knots) + ORDER
        return (1 / count,) * count

    def _descend(self, start: Estimate, extended: bool) -> Estimate:
        vector = start.vector()
        swings, betas = [(-MOST_SWING, MOST_SWING)] * 2 * WAVES, [(0.0, 1.0)] * len(vector[_BETAS])
        limits = np.array([*_LIMITS.values(), *swings, *betas])
        limits[_LOGARITHMS] = np.log(limits[_LOGARITHMS])
        if not extended:
            limits[_EXTRAS] = 0.0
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
            args=(extended,),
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
