"""HiGHS on the program without its curvature: the fallback when OSQP gives no answer."""

import numpy as np
from scipy import sparse

from controller.planner.program import Program, Solution, SolverError

TIME_LIMIT_S = 10.0


def constraint_matrix(program: Program) -> "sparse.csr_array[np.float64]":
    shape = (len(program.row_lower), len(program.cost))
    return sparse.csr_array((program.coefficients, (program.rows, program.columns)), shape=shape)


def solve_with_highs(program: Program) -> Solution:
    from scipy.optimize import linprog  # tens of MiB that a healthy daemon never needs

    matrix = constraint_matrix(program)
    equal = program.row_lower == program.row_upper
    above, below = ~equal & np.isfinite(program.row_lower), ~equal & np.isfinite(program.row_upper)
    try:
        result = linprog(
            program.cost,
            A_ub=sparse.vstack([matrix[below], -matrix[above]]),
            b_ub=np.concatenate([program.row_upper[below], -program.row_lower[above]]),
            A_eq=matrix[equal],
            b_eq=program.row_lower[equal],
            bounds=list(zip(program.lower.tolist(), program.upper.tolist(), strict=True)),
            options={"time_limit": TIME_LIMIT_S},
        )
    except ValueError as error:
        raise SolverError(f"HiGHS refused the problem: {error}") from error
    if not result.success or result.x is None:
        raise SolverError(f"HiGHS stopped: {result.message}")
    return Solution(result.x, result["lower"].marginals + result["upper"].marginals, "highs")
