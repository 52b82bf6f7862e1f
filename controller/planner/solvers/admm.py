"""OSQP, set up once for each sparsity pattern, then updated and warm-started.

ADMM is quickest with a stiff penalty on the rows that bind and a slack one on the others. A row's penalty is
its scale squared, so each row is weighted by what the starting point says of it, and again every few dozen
iterations. That is no longer sure to converge, so the last round runs without weights.

OSQP is called through its compiled module: the checks and copies of `osqp.OSQP` cost a fifth of a warm solve.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from osqp import ext_builtin as osqp
from scipy import sparse

from controller.planner.program import Index, Nature, Program, Solution, SolverError
from controller.planner.solvers.warm_start import Iterate, shift
from drivers.series import Array

SETTINGS = {
    "eps_rel": 1e-6,
    "rho": 0.5,
    "alpha": 1.45,
    "scaling": 0,
    "check_dualgap": False,
    "check_termination": 5,
    "adaptive_rho": False,
    "verbose": False,
}
# The limits are on iterations, not on time: the same inputs must give the same plan.
WEIGHTED_ROUNDS, LAST_ROUND = (30, 40, 50, 70, 90, 110, 150, 200), 3400
BINDING_WEIGHT, CLEAR_WEIGHT = 1.8, 0.1
BINDING_DUAL, CLEAR_MARGIN = 0.003, 0.05
# The tolerance follows the money at stake in the last plan, so that the error stays a like share of it.
TOLERANCE_PER_KWH, TIGHTEST, LOOSEST = 2.4e-4, 2e-3, 7e-3
KEPT_PATTERNS = 2  # of about 1 MiB each
USABLE_RESIDUAL = 0.02
_INFINITY = 1e30  # as OSQP spells it


@dataclass(frozen=True, slots=True)
class _Scaled:
    """The program as OSQP sees it before the weights. A row for each bounded variable follows its own."""

    cost: Array
    curvature: Array
    entries: Array
    """In OSQP's column order."""
    lower: Array
    upper: Array


class _Workspace:
    """OSQP's solver for one sparsity pattern."""

    def __init__(self, program: Program) -> None:
        own, count = len(program.row_lower), len(program.cost)
        self._height = own + len(program.bounded)
        rows = np.concatenate([program.rows, np.arange(own, self._height)])
        columns = np.concatenate([program.columns, program.bounded])
        self.order: Index = np.lexsort((rows, columns))
        self._rows, self._columns = rows[self.order], columns[self.order]
        self._settings = osqp.OSQPSettings()
        osqp.osqp_set_default_settings(self._settings)
        for name, value in SETTINGS.items():
            setattr(self._settings, name, value)
        diagonal = sparse.csc_matrix((np.ones(count), np.arange(count), np.arange(count + 1)))
        starts = self._columns.searchsorted(np.arange(count + 1))
        matrix = sparse.csc_matrix((np.ones(len(rows)), self._rows, starts), shape=(self._height, count))
        cost, bound = np.zeros(count), np.ones(self._height)
        self._solver = osqp.OSQPSolver(
            osqp.CSC(diagonal), cost, osqp.CSC(matrix), -bound, bound, self._height, count, self._settings
        )

    def margins(self, scaled: _Scaled, x: Array) -> Array:
        """How far inside its bounds each row is."""
        values = np.bincount(self._rows, scaled.entries * x[self._columns], self._height)
        margins: Array = np.minimum(values - scaled.lower, scaled.upper - values)
        return margins

    def run(
        self, scaled: _Scaled, weights: Array, x: Array, duals: Array, iterations: int, tolerance: float
    ) -> tuple[Array, Array, Any]:
        solver = self._solver
        self._settings.max_iter, self._settings.eps_abs = iterations, tolerance
        solver.update_settings(self._settings)
        if code := solver.update_data_vec(
            scaled.cost, scaled.lower * weights, scaled.upper * weights
        ) or solver.update_data_mat(scaled.curvature, None, scaled.entries * weights[self._rows], None):
            raise SolverError(f"OSQP refused the problem (code {code})")
        solver.warm_start(x, duals / weights)
        solver.solve()
        return solver.solution.x, solver.solution.y * weights, solver.info


class Admm:
    def __init__(self) -> None:
        self.iterations = 0
        """Summed over all solves."""
        self._workspaces: dict[bytes, _Workspace] = {}
        self._last: tuple[Program, Iterate] | None = None

    def __getstate__(self) -> dict[str, object]:
        """OSQP's workspaces cannot be copied; a copy sets its own up."""
        return {**self.__dict__, "_workspaces": {}}

    def solve(self, program: Program) -> Solution:
        scale, row_scale, bounded = program.variable_scale, program.row_scale, program.bounded
        workspace, scales = self._workspace(program), np.concatenate([row_scale, scale[bounded]])
        scaled, tolerance = _scale(program, scales, workspace.order), self._tolerance()
        last, self._last = self._last, None
        if last is None:
            x, duals = np.zeros(len(scale)), np.zeros(len(scales))
        else:
            start = shift(*last, program)
            x, duals = start.x * scale, np.concatenate([start.row_duals, start.bound_duals[bounded]]) / scales
        x, duals = self._iterate(workspace, scaled, x, duals, tolerance)
        x, duals, bound_duals = x / scale, duals * scales, np.zeros(len(scale))
        bound_duals[bounded] = duals[len(row_scale) :]
        self._last = program, Iterate(x, bound_duals, duals[: len(row_scale)])
        return Solution(np.minimum(np.maximum(x, program.lower), program.upper), -bound_duals, "osqp")

    def _iterate(
        self, workspace: _Workspace, scaled: _Scaled, x: Array, duals: Array, tolerance: float
    ) -> tuple[Array, Array]:
        margins, equal = workspace.margins(scaled, x), scaled.lower == scaled.upper
        for iterations in (*WEIGHTED_ROUNDS, LAST_ROUND):
            weights = np.ones(len(duals))
            if iterations != LAST_ROUND:
                weights[margins > CLEAR_MARGIN] = CLEAR_WEIGHT
                weights[np.abs(duals) > BINDING_DUAL] = BINDING_WEIGHT
                weights[equal] = 1.0  # OSQP makes these stiff by itself
            x, duals, info = workspace.run(scaled, weights, x, duals, iterations, tolerance)
            self.iterations += info.iter
            if "infeasible" in info.status:
                break
            margins = workspace.margins(scaled, x)
            # A row of little weight can pass OSQP's own test while it is broken.
            if info.status == "solved" and margins.min() >= -tolerance:
                return x, duals
        if "infeasible" in info.status or not max(info.prim_res, info.dual_res) <= USABLE_RESIDUAL:
            raise SolverError(f"OSQP stopped with status '{info.status}'")
        return x, duals

    def _tolerance(self) -> float:
        if self._last is None:
            return TIGHTEST
        program, iterate = self._last
        labels = program.variable_labels
        by_block = np.bincount(labels.block, np.abs(program.cost * iterate.x), len(labels.names))
        at_stake = float(by_block @ (labels.natures == Nature.POWER.value))
        return min(max(TOLERANCE_PER_KWH * at_stake, TIGHTEST), LOOSEST)

    def _workspace(self, program: Program) -> _Workspace:
        key = program.rows.tobytes() + program.columns.tobytes() + program.bounded.tobytes()
        workspace = self._workspaces.pop(key, None)
        if len(self._workspaces) == KEPT_PATTERNS:
            del self._workspaces[next(iter(self._workspaces))]
        self._workspaces[key] = workspace or _Workspace(program)
        return self._workspaces[key]


def _scale(program: Program, scales: Array, order: Index) -> _Scaled:
    scale, bounded = program.variable_scale, program.bounded
    lower = np.maximum(np.concatenate([program.row_lower, program.lower[bounded]]) * scales, -_INFINITY)
    upper = np.minimum(np.concatenate([program.row_upper, program.upper[bounded]]) * scales, _INFINITY)
    if not (math.isfinite(program.cost.sum() + program.coefficients.sum()) and (lower <= upper).all()):
        raise SolverError("the problem holds a value that is not a number, or bounds that cross")
    own = program.coefficients * program.row_scale[program.rows] / scale[program.columns]
    entries = np.concatenate([own, np.ones(len(bounded))])[order]
    return _Scaled(program.cost / scale, program.curvature / scale**2, entries, lower, upper)
