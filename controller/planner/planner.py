"""From assets and prices to a plan: build the QP, relax it, fix what must be discrete, and solve again."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from controller.outlook import PriceOutlook
from controller.planner.assets.base import Asset, Costs, Part
from controller.planner.assets.grid import Grid
from controller.planner.horizon import Horizon
from controller.planner.obligations import Obligations
from controller.planner.plan import Plan, PvSchedule
from controller.planner.program import Builder, Program, Solution, SolverError
from controller.planner.solvers.admm import Admm
from controller.planner.solvers.discrete import Choices, solve_discrete
from controller.planner.solvers.highs import solve_with_highs
from drivers.series import Array

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Problem:
    horizon: Horizon
    prices: PriceOutlook
    load_kw: Array
    assets: Sequence[Asset]
    import_limit_kw: float = np.inf
    export_limit_kw: float = np.inf
    obligations: Obligations = field(default_factory=Obligations)
    surplus_doubt: Array | float = 0.0
    """The chance that a planned export turns out to be needed at home, where it saves the import price."""


@dataclass(frozen=True, slots=True)
class Formulation:
    program: Program
    choices: Choices
    parts: Mapping[str, Part]
    costs: Costs


def formulate(problem: Problem) -> Formulation:
    builder, costs = Builder(problem.horizon), Costs.of(problem.prices, problem.horizon)
    spread = np.maximum(costs.buy - costs.sell, 0.0) * (costs.sell >= 0)
    costs = replace(costs, sell=costs.sell + problem.surplus_doubt * spread)
    if signal := problem.obligations.signal:
        # Steering may move a home's use, but must never make cold the cheaper choice.
        steepest = float(np.abs(signal.price_per_kwh.values).max()) / costs.unit
        costs = replace(
            costs, dearest=costs.dearest + steepest + float(signal.weight.values.max()) / costs.unit
        )
    parts = {asset.name: asset.add(builder, costs) for asset in problem.assets}
    limits_kw = problem.import_limit_kw, problem.export_limit_kw
    grid = Grid(builder, costs, list(parts.values()), problem.load_kw, limits_kw, problem.obligations)
    choices = Choices(
        exchange=grid.exchange,
        switches=[part.switch for part in parts.values() if part.switch],
        traders=[part.trader for part in parts.values() if part.trader],
        movable=[part.draw[0][0] for part in parts.values() if part.draw and not part.trader],
        ceilings=grid.ceilings,
        limits_kw=limits_kw,
    )
    return Formulation(builder.finish(), choices, parts, costs)


class Planner:
    """Keeps the solver's set-up and its last solution from one plan to the next."""

    def __init__(self) -> None:
        self.admm = Admm()
        self.fallbacks = 0

    def plan(self, problem: Problem) -> Plan:
        """Raises `SolverError` when neither solver answers."""
        formulation = formulate(problem)
        solution = solve_discrete(formulation.program, formulation.choices, self._solve)
        schedules = {name: part.read(solution.x) for name, part in formulation.parts.items()}
        grid_kw = problem.load_kw.copy()
        for schedule in schedules.values():
            grid_kw += -schedule.power_kw if isinstance(schedule, PvSchedule) else schedule.power_kw
        return Plan(problem.horizon, problem.prices, problem.load_kw, grid_kw, schedules, solution.solver)

    def _solve(self, program: Program) -> Solution:
        try:
            return self.admm.solve(program)
        except SolverError as error:
            log.warning("%s; trying HiGHS", error)
            self.fallbacks += 1
            return solve_with_highs(program)
