"""OSQP, set up once for each sparsity pattern, then updated and warm-started."""

from dataclasses import dataclass

import numpy as np
import osqp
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


@dataclass(slots=True)
class _Workspace:
    solver: osqp.OSQP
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
        scale, row_scale, bounded = program.variable_labels.scale, program.row_labels.scale, program.bounded
        cost = program.cost / scale
        lower = np.concatenate([program.row_lower * row_scale, (program.lower * scale)[bounded]])
        upper = np.concatenate([program.row_upper * row_scale, (program.upper * scale)[bounded]])
        if not (
            np.isfinite(cost).all() and np.isfinite(program.coefficients).all() and (lower <= upper).all()
        ):
            raise SolverError("the problem holds a value that is not a number, or bounds that cross")
        try:
            solver = self._load(program, cost, lower, upper)
        except osqp.OSQPException as error:
            raise SolverError(f"OSQP refused the problem (code {error})") from error
        tolerance = TIGHTEST
        if self._last is None:
            solver.warm_start(np.zeros(len(cost)), np.zeros(len(lower)))
        else:
            last, iterate = self._last
            at_stake = float(np.abs(last.cost * iterate.x) @ (last.variable_labels.nature == Nature.POWER))
            tolerance = min(max(TOLERANCE_PER_KWH * at_stake, TIGHTEST), LOOSEST)
            start = shift(*self._last, program)
            duals = np.concatenate([start.row_duals / row_scale, (start.bound_duals / scale)[bounded]])
            solver.warm_start(start.x * scale, duals)
        solver.update_settings(eps_abs=tolerance)
        result = solver.solve(raise_error=False)
        self.iterations += result.info.iter
        if (
            not max(result.info.prim_res, result.info.dual_res) <= USABLE_RESIDUAL
            or "infeasible" in result.info.status
        ):
            self._last = None
            raise SolverError(f"OSQP stopped with status '{result.info.status}'")
        x, bound_duals = result.x / scale, np.zeros(len(cost))
        bound_duals[bounded] = result.y[len(row_scale) :] * scale[bounded]
        self._last = program, Iterate(x, bound_duals, result.y[: len(row_scale)] * row_scale)
        return Solution(x.clip(program.lower, program.upper), -bound_duals, "osqp")

    def _load(self, program: Program, cost: Array, lower: Array, upper: Array) -> osqp.OSQP:
        key = program.rows.tobytes() + program.columns.tobytes() + program.bounded.tobytes()
        workspace = self._workspaces.pop(key, None)
        if workspace is None:
            workspace = _set_up(program, cost, lower, upper)
        else:
            workspace.solver.update(q=cost, l=lower, u=upper)
            if workspace.coefficients is not program.coefficients:
                workspace.solver.update(Px=_curvature(program), Ax=_entries(program)[workspace.order])
                workspace.coefficients = program.coefficients
        self._workspaces[key] = workspace
        if len(self._workspaces) > KEPT_PATTERNS:
            del self._workspaces[next(iter(self._workspaces))]
        return workspace.solver


def _curvature(program: Program) -> Array:
    return program.curvature / program.variable_labels.scale**2


def _entries(program: Program) -> Array:
    """The scaled coefficients, then a 1 for each variable's bound."""
    scale = program.row_labels.scale[program.rows] / program.variable_labels.scale[program.columns]
    return np.concatenate([program.coefficients * scale, np.ones(len(program.bounded))])


def _set_up(program: Program, cost: Array, lower: Array, upper: Array) -> _Workspace:
    count = len(cost)
    rows = np.concatenate([program.rows, np.arange(len(program.row_lower), len(lower))])
    columns = np.concatenate([program.columns, program.bounded])
    order = np.lexsort((rows, columns))
    starts = columns[order].searchsorted(np.arange(count + 1))
    matrix = sparse.csc_matrix((_entries(program)[order], rows[order], starts), shape=(len(lower), count))
    diagonal = sparse.csc_matrix((_curvature(program), np.arange(count), np.arange(count + 1)))
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(diagonal, cost, matrix, lower, upper, **SETTINGS)
    return _Workspace(solver, order, program.coefficients)
