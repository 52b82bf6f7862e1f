import pytest

from controller.planner.planner import Planner
from tests.controller.planner.oracle import compare
from tests.controller.planner.problems import random_problem

LARGEST_BREACH_K = 0.1


@pytest.mark.parametrize(
    ("kind", "homes", "allowed"),
    [("modulating", 20, 0.005), ("on_off", 12, 0.02), ("negative", 8, 0.02), ("inverted", 5, 0.02)],
)
def test_plan_costs_what_highs_finds(kind, homes, allowed):
    for seed in range(homes):
        problem = random_problem(seed, kind)
        plan = Planner().plan(problem)
        extra_share, breach_k = compare(problem, plan)
        assert plan.solver == "osqp"
        assert abs(extra_share) <= allowed, seed
        assert breach_k <= LARGEST_BREACH_K, seed


def test_updated_solver_gives_what_a_fresh_one_gives():
    """One planner meets other houses, prices and step lengths in turn, with the same sparsity."""
    planner = Planner()
    for seed in range(8):
        for later_s in (0.0, 300.0):
            problem = random_problem(seed, later_s=later_s)
            updated, fresh = (
                compare(problem, planner.plan(problem)),
                compare(problem, Planner().plan(problem)),
            )
            assert updated[0] == pytest.approx(fresh[0], abs=0.005), seed
            assert updated[1] <= LARGEST_BREACH_K
