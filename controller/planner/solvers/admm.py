"""OSQP, set up once for each sparsity pattern, then updated and warm-started.

It is called through its compiled module: the checks and copies of `osqp.OSQP` cost a fifth of a warm solve.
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

# The limit is on iterations, not on time: the same inputs must give the same plan.
SETTINGS = {
    "eps_rel": 1e-6,
    "max_iter": 4000,
    "rho": 0.5,
    "alpha": 1.45,
    "scaling": 0,
    "check_dualgap": False,
    "check_termination": 10,
    "adaptive_rho": False,
    "verbose": False,
}
# The tolerance follows the money at stake in the last plan, so that the error stays a like share of it.
TOLERANCE_PER_KWH, TIGHTEST, LOOSEST = 1.2e-4, 1e-3, 3.5e-3
KEPT_PATTERNS = 4
USABLE_RESIDUAL = 0.02
_INFINITY = 1e30  # as OSQP spells it


@dataclass(slots=True)
class _Workspace:
    solver: Any
    settings: Any
    order: Index
    """Sorts the program's coefficients into OSQP's column order."""
    coefficients: Array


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
        cost, scales = program.cost / scale, np.concatenate([row_scale, scale[bounded]])
        lower = np.maximum(np.concatenate([program.row_lower, program.lower[bounded]]) * scales, -_INFINITY)
        upper = np.minimum(np.concatenate([program.row_upper, program.upper[bounded]]) * scales, _INFINITY)
        if not (math.isfinite(cost.sum() + program.coefficients.sum()) and (lower <= upper).all()):
            raise SolverError("the problem holds a value that is not a number, or bounds that cross")
        workspace = self._load(program, cost, lower, upper)
        solver, workspace.settings.eps_abs = workspace.solver, self._tolerance()
        solver.update_settings(workspace.settings)
        if self._last is None:
            solver.warm_start(np.zeros(len(cost)), np.zeros(len(lower)))
        else:
            start = shift(*self._last, program)
            duals = np.concatenate([start.row_duals, start.bound_duals[bounded]])
            solver.warm_start(start.x * scale, duals / scales)
        solver.solve()
        info, found = solver.info, solver.solution
        self.iterations += info.iter
        if not max(info.prim_res, info.dual_res) <= USABLE_RESIDUAL or "infeasible" in info.status:
            self._last = None
            raise SolverError(f"OSQP stopped with status '{info.status}'")
        x, duals, bound_duals = found.x / scale, found.y * scales, np.zeros(len(cost))
        bound_duals[bounded] = duals[len(row_scale) :]
        self._last = program, Iterate(x, bound_duals, duals[: len(row_scale)])
        return Solution(np.minimum(np.maximum(x, program.lower), program.upper), -bound_duals, "osqp")

    def _tolerance(self) -> float:
        if self._last is None:
            return TIGHTEST
        program, iterate = self._last
        labels = program.variable_labels
        by_block = np.bincount(labels.block, np.abs(program.cost * iterate.x), len(labels.names))
        at_stake = float(by_block @ (labels.natures == Nature.POWER.value))
        return min(max(TOLERANCE_PER_KWH * at_stake, TIGHTEST), LOOSEST)

    def _load(self, program: Program, cost: Array, lower: Array, upper: Array) -> _Workspace:
        key = program.rows.tobytes() + program.columns.tobytes() + program.bounded.tobytes()
        workspace = self._workspaces.pop(key, None)
        if workspace is None:
            workspace = _set_up(program, cost, lower, upper)
        else:
            code = workspace.solver.update_data_vec(cost, lower, upper)
            if workspace.coefficients is not program.coefficients:
                entries, workspace.coefficients = _entries(program)[workspace.order], program.coefficients
                code = code or workspace.solver.update_data_mat(_curvature(program), None, entries, None)
            if code:
                raise SolverError(f"OSQP refused the problem (code {code})")
        self._workspaces[key] = workspace
        if len(self._workspaces) > KEPT_PATTERNS:
            del self._workspaces[next(iter(self._workspaces))]
        return workspace


def _curvature(program: Program) -> Array:
    return program.curvature / program.variable_scale**2


def _entries(program: Program) -> Array:
    """The scaled coefficients, then a 1 for each variable's bound."""
    scale = program.row_scale[program.rows] / program.variable_scale[program.columns]
    return np.concatenate([program.coefficients * scale, np.ones(len(program.bounded))])


def _set_up(program: Program, cost: Array, lower: Array, upper: Array) -> _Workspace:
    count = len(cost)
    rows = np.concatenate([program.rows, np.arange(len(program.row_lower), len(lower))])
    columns = np.concatenate([program.columns, program.bounded])
    order = np.lexsort((rows, columns))
    starts = columns[order].searchsorted(np.arange(count + 1))
    matrix = sparse.csc_matrix((_entries(program)[order], rows[order], starts), shape=(len(lower), count))
    diagonal = sparse.csc_matrix((_curvature(program), np.arange(count), np.arange(count + 1)))
    settings = osqp.OSQPSettings()
    osqp.osqp_set_default_settings(settings)
    for name, value in SETTINGS.items():
        setattr(settings, name, value)
    try:
        solver = osqp.OSQPSolver(
            osqp.CSC(diagonal), cost, osqp.CSC(matrix), lower, upper, len(lower), count, settings
        )
    except ValueError as error:
        raise SolverError(f"OSQP refused the problem (code {error})") from error
    return _Workspace(solver, settings, order, program.coefficients)
