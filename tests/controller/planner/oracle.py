"""HiGHS on the planner's problem, with integer variables for every choice that the planner rounds."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from controller.planner.plan import BatterySchedule, PvSchedule
from controller.planner.planner import formulate
from controller.planner.solvers.highs import constraint_matrix


def _solve(program, lower, upper, extra_rows=(), binaries=0):
    count = len(program.cost)
    matrix = sparse.hstack([constraint_matrix(program), sparse.csr_array((len(program.row_lower), binaries))])
    constraints = [LinearConstraint(matrix, program.row_lower, program.row_upper)]
    if extra_rows:
        rows = sparse.lil_array((len(extra_rows), count + binaries))
        for number, (terms, _) in enumerate(extra_rows):
            for column, factor in terms:
                rows[number, column] += factor
        constraints.append(LinearConstraint(rows.tocsr(), -np.inf, [most for _, most in extra_rows]))
    result = milp(
        np.append(program.cost, np.zeros(binaries)),
        constraints=constraints,
        integrality=np.append(np.zeros(count), np.ones(binaries)),
        bounds=Bounds(np.append(lower, np.zeros(binaries)), np.append(upper, np.ones(binaries))),
        options={"mip_rel_gap": 1e-3},
    )
    assert result.success, result.message
    return result.x[:count]


def best(problem):
    formulation = formulate(problem)
    program, choices, edges = formulation.program, formulation.choices, problem.horizon.edges
    rows, first = [], len(program.cost)
    binary = first
    exchange, inverted = choices.exchange, np.flatnonzero(choices.exchange.sell > choices.exchange.buy)
    pairs = [(exchange.bought[k], 11.0, exchange.sold[k], 7.0) for k in inverted]
    for trader in choices.traders:
        for k in np.flatnonzero(np.minimum(exchange.buy, exchange.sell) < 0):
            pairs.append((trader.charge[k], trader.max_kw, trader.discharge[k], trader.max_kw))
    for one, one_kw, other, other_kw in pairs:
        rows += [([(one, 1), (binary, -one_kw)], 0), ([(other, 1), (binary, other_kw)], other_kw)]
        binary += 1
    for switch in choices.switches:
        dwell = switch.dwell
        near = dwell.near_steps(problem.horizon)
        for k in range(near):
            on, power = binary + k, switch.power[k]
            rows += [
                ([(power, 1), (on, -program.upper[power])], 0),
                ([(power, -1), (on, switch.on_kw[k])], 0),
            ]
            before, was = ([(on - 1, 1)], 0) if k else ([], int(dwell.on))
            for j in range(k + 1, near):
                if edges[j] - edges[k] < dwell.min_run_s:  # a start at k keeps it on at j
                    rows.append(([(on, 1), *[(c, -f) for c, f in before], (binary + j, -1)], was))
                if edges[j] - edges[k] < dwell.min_rest_s:
                    rows.append(([(on, -1), *before, (binary + j, 1)], 1 - was))
        binary += near
    return _solve(program, program.lower, program.upper, rows, binary - first)


def as_variables(problem, plan):
    """The program's variables when the devices do what the plan says."""
    formulation = formulate(problem)
    program, exchange = formulation.program, formulation.choices.exchange
    fixed = [(exchange.bought, plan.grid_kw.clip(0)), (exchange.sold, (-plan.grid_kw).clip(0))]
    for name, part in formulation.parts.items():
        schedule = plan.schedules[name]
        if isinstance(schedule, BatterySchedule):
            fixed += [
                (part.trader.charge, schedule.power_kw.clip(0)),
                (part.trader.discharge, (-schedule.power_kw).clip(0)),
            ]
        elif part.draw:
            pv = isinstance(schedule, PvSchedule)
            fixed.append(
                (part.draw[0][0], schedule.available_kw - schedule.power_kw if pv else schedule.power_kw)
            )
    lower, upper = program.lower.copy(), program.upper.copy()
    for columns, values in fixed:
        lower[columns], upper[columns] = values - 1e-7, values + 1e-7
    return _solve(program, lower, upper)


def compare(problem, plan):
    """The plan's extra cost as a share of the gross energy cost, and its largest extra breach of a bound.

    The cost is the bill and the wear, less the value of the stores at the end.
    """
    formulation = formulate(problem)
    program, exchange = formulation.program, formulation.choices.exchange
    labels = program.variable_labels
    soft = np.array([name.endswith((".below", ".above", "_limit")) for name in labels.names])[labels.block]
    ours, exact = as_variables(problem, plan), best(problem)
    grid = np.concatenate([exchange.bought, exchange.sold])
    gross = np.abs(program.cost[grid]) @ exact[grid]
    breaches = [
        ours[labels.block == b].max() - exact[labels.block == b].max() for b in np.unique(labels.block[soft])
    ]
    return (program.cost * ~soft) @ (ours - exact) / gross, max(breaches)
