"""Equations 1 to 4, and the mean and variance that they propagate (B.6 and B.7).

Everything here is normalised to between 0 and 1, and time is in hours.

The integration runs on complex numbers. An input with a tiny imaginary part comes out with its derivative in
the imaginary part of each result, exact to rounding since nothing is subtracted (the complex-step method).
So one piece of code gives predictions, the likelihood's gradient and the price design's Jacobian.
"""

import cmath
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aggregator.compiled import compiled
from aggregator.pricing.splines import i_splines, m_splines
from drivers.series import Array

Complex = NDArray[np.complex128]
Numbers = Array | Complex

NUDGE = 1e-30
SHARPNESS = 50.0  # lambda of the smoothed indicator functions (B.5)
LONGEST_MOVE = 1 / 12  # of the state of charge in one step of the integration
MOST_LOSS, MOST_LEAK = 0.4, 0.2
HARMONICS = 3
WAVES = 1 + 2 * HARMONICS
CONSTANTS = 10
"""The length of `Response.constants`."""


@dataclass(frozen=True, slots=True)
class Steps:
    """What each step brings besides its price."""

    baseline: Array
    clock_h: Array
    """The local time of day."""
    step_h: float = 1.0

    def waves(self) -> Array:
        """A row for the cosine of each harmonic of the day, from the constant on, and then for each sine."""
        angles = np.outer(np.arange(HARMONICS + 1), self.clock_h * (np.pi / 12))
        return np.vstack([np.cos(angles), np.sin(angles[1:])])


@dataclass(frozen=True, slots=True)
class Course:
    """For each step: the mean demand over it and its variance, and the state of charge at its end."""

    demand: Array
    variance: Array
    state: Array


@dataclass(frozen=True, slots=True)
class Response:
    """The parameters of Table 2."""

    capacity_h: float
    """C: how long the whole range of demand takes to fill the store."""
    flexible_share: float
    """Delta."""
    eagerness: float
    """k."""
    alpha: tuple[float, float, float, float]
    beta: tuple[float, ...]
    knots: tuple[float, ...]
    sigma_x: float
    """For the square root of an hour."""
    sigma_y: float
    loss: float = 0.0
    """Of a demand D, the store receives D - loss * D^2: pipes lose more at a high flow, and a heat pump's
    COP falls with its output. So moving demand costs energy. The paper has 0."""
    leak: float = 0.0
    """The demand that keeping the store full takes: a warmer house loses more heat, and a fuller tower needs
    more head. The paper has 0."""
    swing: tuple[float, ...] = (0.0,) * WAVES
    """What the store gives out beyond the baseline, as a weight for each of `Steps.waves`. A controller uses
    its store at a constant price too, to run evenly or at the best COP. The paper has 0."""
    habit: tuple[float, ...] = (0.0,) * WAVES
    """Added to f + g, in the same form: a controller fills its store ahead of the swing. The paper has 0."""

    def state_effect(self, state: Array) -> Array:
        """f, by equation A.1."""
        skew, flat, square, sixth = self.alpha
        s = 2 * state - 1
        return (skew * (1 - s**2) - s) * (flat + square * s**2 + sixth * s**6)

    def price_effect(self, ranks: Array) -> Array:
        """g."""
        return np.asarray(1 - 2 * i_splines(ranks, self.knots) @ np.array(self.beta))

    def drain(self, steps: Steps) -> Array:
        return np.asarray(np.array(self.swing) @ steps.waves())

    def constants(self, state: float) -> Array:
        """What `integrate` takes, for a start at `state`."""
        first = self.capacity_h, self.flexible_share, self.eagerness
        return np.array([*first, *self.alpha[:3], self.sigma_x, state, self.loss, self.leak])

    def propagate(self, ranks: Array, steps: Steps, state: float) -> Course:
        results = integrate(self.constants(state), self._urge(ranks, steps)[None], self.drain(steps), steps)
        demand, variance, states = results[:, 0].real
        return Course(demand.clip(0, 1), variance + self.sigma_y**2, states)

    def demand_jacobian(self, ranks: Array, steps: Steps, state: float) -> Array:
        """How each step's demand (row) moves with each step's rank (column)."""
        slope = -2 * m_splines(ranks, self.knots) @ np.array(self.beta)
        effects = self._urge(ranks, steps) + 1j * NUDGE * np.diag(slope)
        demand = integrate(self.constants(state), effects, self.drain(steps), steps)[0]
        return np.asarray(demand.imag.T / NUDGE)

    def _urge(self, ranks: Array, steps: Steps) -> Array:
        return np.asarray(self.price_effect(ranks) + np.array(self.habit) @ steps.waves())


def integrate(constants: Numbers, effects: Numbers, drains: Numbers, steps: Steps) -> Complex:
    """Demand, its variance without measurement noise, and state: each with a row for each of `effects`."""

    def by_row(values: Numbers) -> Complex:
        return np.broadcast_to(values, (len(effects), values.shape[-1])).astype(complex, order="C")

    results = np.empty((3, *effects.shape), dtype=complex)
    baseline, step_h = steps.baseline.astype(float), float(steps.step_h)
    _integrate(by_row(constants), by_row(effects), by_row(drains), baseline, step_h, results)
    return results


@compiled
def _growth(z: complex) -> complex:
    """(exp(z) - 1) / z."""
    if abs(z.real) < 0.01:
        return 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720))))
    return (cmath.exp(z) - 1) / z


@compiled
def _integrate(
    constants: Complex, effects: Complex, drains: Complex, baseline: Array, step_h: float, out: Complex
) -> None:
    """Each move solves the linearised equation exactly, so a small store with a steep response is stable."""
    for row in range(effects.shape[0]):
        capacity, share, eagerness = constants[row, 0], constants[row, 1], constants[row, 2]
        skew, flat, square = constants[row, 3], constants[row, 4], constants[row, 5]
        sixth, sigma, x = 1 - flat - square, constants[row, 6], constants[row, 7]
        loss, leak, variance = constants[row, 8], constants[row, 9], 0j
        for step in range(effects.shape[1]):
            base, drawn, left = baseline[step], 0j, step_h + 0j
            kept_at_base = 1 - 2 * loss * base
            # A meter shows the step's mean, so the error of the energy drawn is carried beside the state's.
            drawn_variance = covariance = 0j
            while left.real > 0:
                hours = capacity * LONGEST_MOVE if capacity.real * LONGEST_MOVE < left.real else left
                left -= hours
                s = 2 * x - 1
                s2 = s * s
                line, bend = skew * (1 - s2) - s, flat + s2 * (square + sixth * s2 * s2)
                f_slope = 2 * (line * s * (2 * square + 6 * sixth * s2 * s2) - (2 * skew * s + 1) * bend)
                delta = 2 / (1 + cmath.exp(-eagerness * (line * bend + effects[row, step]))) - 1
                rising = 1 / (1 + cmath.exp(-SHARPNESS * delta))
                room = base + rising * (1 - 2 * base)
                room_slope = SHARPNESS * rising * (1 - rising) * (1 - 2 * base)
                delta_slope = eagerness / 2 * (1 - delta * delta) * f_slope
                shift, shift_slope = share * delta * room, share * (room + delta * room_slope) * delta_slope
                inflow = (kept_at_base - loss * shift) * shift - leak * x - drains[row, step]
                exponent = ((kept_at_base - 2 * loss * shift) * shift_slope - leak) * hours / capacity
                growth = _growth(exponent)
                change = exponent * growth
                moved = x + inflow * growth * hours / capacity
                moved = 0j if moved.real < 0 else 1 + 0j if moved.real > 1 else moved
                middle = (x + moved) / 2
                stored = capacity * (moved - x) + (leak * middle + drains[row, step]) * hours
                room_left = kept_at_base * kept_at_base - 4 * loss * stored / hours
                drawn += (
                    2
                    * stored
                    / (kept_at_base + cmath.sqrt(room_left if room_left.real > 0.01 else 0.01 + 0j))
                )

                intensity = sigma * middle * (1 - middle)
                noise = intensity * intensity * hours
                lasting = growth * (1 + change / 2)
                drawn_variance += change * (2 * covariance + change * variance) + noise * (
                    lasting - 2 * growth + 1
                )
                covariance = (1 + change) * (covariance + change * variance) + noise * (lasting - growth)
                variance = (1 + change) * (1 + change) * variance + noise * lasting
                x = moved
            demand = base + drawn / step_h
            scale = capacity / step_h / (1 - 2 * loss * demand)
            out[0, row, step] = demand
            out[1, row, step] = scale * scale * drawn_variance
            out[2, row, step] = x
