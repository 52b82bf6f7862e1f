"""The paper's equations 1 to 9, with the temperatures eliminated, and a home's side of the sharing ADMM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import osqp
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from aggregator.sharing import Band, Sharing, Signal
from drivers.series import Array

TOLERANCE_KW = 0.03


@dataclass(frozen=True, slots=True)
class HomeProblem:
    """One home's horizon. Power is held over blocks; the temperature at each step's end is
    `free_c + gain_k_per_kw @ power_kw`."""

    free_c: Array
    gain_k_per_kw: Array
    low_c: Array
    high_c: Array
    max_kw: float
    block_h: Array
    price_per_kwh: Array
    cost_per_k: Array

    def cost(self, power_kw: Array) -> float:
        air_c = self.free_c + self.gain_k_per_kw @ power_kw
        outside_k = np.abs(air_c - np.clip(air_c, self.low_c, self.high_c))
        return float(self.price_per_kwh * self.block_h @ power_kw + self.cost_per_k @ outside_k)

    def linear_program(self) -> tuple[Array, Array, Array, Array]:
        """c, A, b and u of: minimise c x with A x <= b and 0 <= x <= u. x is the powers, then the slacks."""
        slack = -np.eye(len(self.free_c))
        return (
            np.concatenate([self.price_per_kwh * self.block_h, self.cost_per_k]),
            np.block([[-self.gain_k_per_kw, slack], [self.gain_k_per_kw, slack]]),
            np.concatenate([self.free_c - self.low_c, self.high_c - self.free_c]),
            np.concatenate([np.full(len(self.block_h), self.max_kw), np.full(len(slack), np.inf)]),
        )


def objective(homes: Sequence[HomeProblem], power_kw: Array, band: Band) -> float:
    """Equation 7."""
    missed_kwh = np.abs(band.excess_kw(power_kw.sum(axis=0))) * homes[0].block_h
    private = sum(home.cost(row) for home, row in zip(homes, power_kw, strict=True))
    return private + float(band.penalty_per_kwh @ missed_kwh)


def solve_together(homes: Sequence[HomeProblem], band: Band | None = None) -> Array:
    """Equations 7 to 9, which for a single home are 1 to 6. Returns kW, homes by blocks."""
    costs, matrices, limits, uppers = (
        list(part) for part in zip(*(h.linear_program() for h in homes), strict=True)
    )
    blocks, width = len(homes[0].block_h), len(costs[0])
    matrix = sparse.block_diag([sparse.csr_array(part) for part in matrices], format="csr")
    if band is not None and (capped := np.isfinite(band.high_kw)).any():
        total = sparse.csr_array(np.tile(np.eye(blocks, width)[capped], len(homes)))
        matrix = sparse.block_array([[matrix, None], [total, -sparse.eye_array(capped.sum())]], format="csr")
        costs.append((band.penalty_per_kwh * homes[0].block_h)[capped])
        limits.append(band.high_kw[capped])
        uppers.append(np.full(capped.sum(), np.inf))
    rows = LinearConstraint(matrix, ub=np.concatenate(limits))
    result = milp(np.concatenate(costs), constraints=rows, bounds=Bounds(0, np.concatenate(uppers)))
    if result.x is None:
        raise ArithmeticError(f"a plan with soft bounds has no solution: {result.message}")
    return np.maximum(result.x[: len(homes) * width].reshape(len(homes), width)[:, :blocks], 0)


class Responder:
    """A home in the negotiation. Only what `answer` returns leaves it."""

    def __init__(self, home: HomeProblem) -> None:
        cost, matrix, limit, upper = home.linear_program()
        self._home = home
        self._scale = 1 / float(home.price_per_kwh @ home.block_h / len(home.block_h))
        self._cost = cost * self._scale
        self._weight = 0.0
        blocks = np.arange(len(home.block_h))
        self._solver = osqp.OSQP(algebra="builtin")
        self._solver.setup(
            sparse.csc_matrix((np.ones(len(blocks)), (blocks, blocks)), shape=(len(cost), len(cost))),
            self._cost,
            sparse.csc_matrix(np.vstack([matrix, np.eye(len(cost))])),
            np.concatenate([np.full(len(limit), -np.inf), np.zeros(len(cost))]),
            np.concatenate([limit, upper]),
            eps_abs=1e-4,
            eps_rel=1e-5,
            check_dualgap=False,
            adaptive_rho_interval=50,
            verbose=False,
        )

    def answer(self, signal: Signal) -> Array:
        hours = self._home.block_h * self._scale
        if signal.weight != self._weight:
            self._weight = signal.weight
            self._solver.update(Px=signal.weight * hours)
        cost = self._cost.copy()
        cost[: len(hours)] += (signal.price_per_kwh - signal.weight * signal.target_kw) * hours
        self._solver.update(q=cost)
        return np.asarray(
            np.clip(self._solver.solve(raise_error=False).x[: len(hours)], 0, self._home.max_kw)
        )


def negotiate(
    homes: Sequence[HomeProblem],
    band: Band,
    start_kw: Array,
    most_rounds: int,
    price_per_kwh: Array | None = None,
    lost_share: float = 0.0,
) -> tuple[Array, Sharing]:
    """The agreed kW, homes by blocks. `lost_share` of the signals never reach their home."""
    responders = {str(number): Responder(home) for number, home in enumerate(homes)}
    weight = float(homes[0].price_per_kwh.mean())
    sharing = Sharing(band, dict(zip(responders, start_kw, strict=True)), weight, TOLERANCE_KW, price_per_kwh)
    chance = np.random.default_rng(0)
    for _ in range(most_rounds):
        for name, responder in responders.items():
            if chance.random() >= lost_share:
                sharing.hear(name, sharing.round, responder.answer(sharing.signal(name)))
        sharing.close_round()
        if sharing.settled:
            break
    return np.array([sharing.profile_kw(name) for name in responders]), sharing
