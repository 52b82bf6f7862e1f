"""The solvers alone on the programs of a day: OSQP as the planner calls it, and warm HiGHS on the LP."""

from functools import partial

import highspy
import numpy as np

from controller.planner.planner import formulate
from controller.planner.solvers.admm import Admm
from controller.planner.solvers.highs import constraint_matrix
from speed.timing import summary, timed


class WarmHighs:
    """Keeps its model, basis and factors, and takes only new costs and bounds."""

    def __init__(self, program):
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        self._coefficients, matrix = program.coefficients, constraint_matrix(program)
        self._rows, self._columns = (np.arange(count, dtype=np.int32) for count in matrix.shape)
        highs.addVars(len(self._columns), program.lower, program.upper)
        bounds = program.row_lower, program.row_upper
        highs.addRows(len(self._rows), *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def solve(self, program):
        highs, rows, columns = self._highs, self._rows, self._columns
        assert np.array_equal(program.coefficients, self._coefficients)
        highs.changeColsCost(len(columns), columns, program.cost)
        highs.changeColsBounds(len(columns), columns, program.lower, program.upper)
        highs.changeRowsBounds(len(rows), rows, program.row_lower, program.row_upper)
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return np.array(highs.getSolution().col_value)


def solvers_alone(problems):
    programs = [formulate(problem).program for problem in problems]
    solvers = {"osqp": Admm(), "highs": WarmHighs(programs[0])}
    return {
        name: summary([timed(partial(solver.solve, program))[1] for program in programs])
        for name, solver in solvers.items()
    }
