"""Relax, fix, solve again: the planner's answer to choices that OSQP has no integer variables for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller.planner.program import Index, Program, Solution
from controller.planner.solvers.switching import SETTLED, Ceiling, Surroundings, Switch, choose_pattern
from controller.planner.solvers.trading import Exchange, Rest, Trader, trade
from drivers.series import Array

Solve = Callable[[Program], Solution]

OVERLAP = 0.02  # of a battery's power: more than this in both directions at once is no rounding error
TRADING_ROUNDS = 3


@dataclass(frozen=True, slots=True)
class Choices:
    exchange: Exchange
    switches: Sequence[Switch]
    traders: Sequence[Trader]
    movable: Sequence[Index]
    """The power of the loads, and of curtailment."""
    ceilings: Sequence[Ceiling]
    limits_kw: tuple[float, float]

    def grid_kw(self, x: Array) -> Array:
        return x[self.exchange.bought] - x[self.exchange.sold]


def solve_discrete(program: Program, choices: Choices, solve: Solve) -> Solution:
    exchange = choices.exchange
    inverted = bool((exchange.sell > exchange.buy).any())
    relaxed = _priced(program, exchange, np.zeros(len(exchange.buy))) if inverted else program
    solution = solve(relaxed)
    if inverted or (_overlaps(choices, solution) and not choices.ceilings):
        relaxed, solution = _settle_directions(program, choices, relaxed, solution, solve)
    relaxed, solution = _settle_switches(relaxed, choices, solution, solve)
    while overlaps := _overlaps(choices, solution):  # each round fixes at least one more step
        upper = relaxed.upper.copy()
        for trader, steps in overlaps:
            charging = (
                solution.x[trader.charge[steps]] * trader.efficiency**2 > solution.x[trader.discharge[steps]]
            )
            upper[np.where(charging, trader.discharge[steps], trader.charge[steps])] = 0.0
        relaxed = replace(relaxed, upper=upper)
        solution = solve(relaxed)
    return solution


def _overlaps(choices: Choices, solution: Solution) -> list[tuple[Trader, Index]]:
    found = []
    for trader in choices.traders:
        both_kw = np.minimum(solution.x[trader.charge], solution.x[trader.discharge])
        if len(steps := (both_kw > OVERLAP * trader.max_kw).nonzero()[0]):
            found.append((trader, steps))
    return found


def _priced(program: Program, exchange: Exchange, selling: Array) -> Program:
    """Where export is paid above import, both directions get the price of the chosen one.

    That never understates the true cost, and is exact wherever the plan keeps to the choice.
    """
    steps = np.flatnonzero(exchange.sell > exchange.buy)
    price = (np.where(selling, exchange.sell, exchange.buy) * program.horizon.hours)[steps]
    cost = program.cost.copy()
    cost[exchange.bought[steps]], cost[exchange.sold[steps]] = price, -price
    return replace(program, cost=cost)


def _settle_directions(
    program: Program, choices: Choices, relaxed: Program, solution: Solution, solve: Solve
) -> tuple[Program, Solution]:
    exchange, hours = choices.exchange, program.horizon.hours
    best: tuple[float, Program, Solution] | None = None
    for _ in range(TRADING_ROUNDS):
        upper, rest = program.upper.copy(), _rest(choices, relaxed, solution)
        _, selling = trade(None, exchange, rest, hours)
        for trader in choices.traders:
            rest = _with_battery(rest, solution.x[trader.discharge] - solution.x[trader.charge])
            power_kw, selling = trade(trader, exchange, rest, hours)
            rest = _with_battery(rest, power_kw)
            wasteful = np.minimum(exchange.buy, exchange.sell) * (1 / trader.efficiency**2 - 1) < -trader.wear
            upper[np.where(power_kw < 0, trader.charge, trader.discharge)[wasteful]] = 0.0
        relaxed = replace(_priced(program, exchange, selling), upper=upper)
        solution = solve(relaxed)
        x, grid_kw = solution.x.copy(), choices.grid_kw(solution.x)
        x[exchange.bought], x[exchange.sold] = np.maximum(grid_kw, 0.0), np.maximum(-grid_kw, 0.0)
        objective = float(program.cost @ x)
        gain = np.inf if best is None else best[0] - objective
        if gain > 0:
            best = objective, relaxed, solution
        if gain < 0.002 * float(np.abs(grid_kw) @ hours):
            break
    assert best is not None
    return best[1], best[2]


def _with_battery(rest: Rest, power_kw: Array) -> Rest:
    return replace(rest, buying_kw=rest.buying_kw + power_kw, selling_kw=rest.selling_kw + power_kw)


def _rest(choices: Choices, program: Program, solution: Solution) -> Rest:
    """A load that values a kWh below the export price leaves the steps in which the home exports."""
    exchange, x, hours = choices.exchange, solution.x, program.horizon.hours
    marginal = (program.cost[exchange.bought] - solution.reduced_cost[exchange.bought]) / hours
    inverted = exchange.sell > exchange.buy
    buying_kw, selling_kw = choices.grid_kw(x), choices.grid_kw(x)
    buying_worth, selling_worth = np.zeros(len(hours)), np.zeros(len(hours))
    for power in choices.movable:
        value = marginal - solution.reduced_cost[power] / hours
        leaving_kw = (x[power] - program.lower[power]) * (inverted & (value < exchange.sell - 0.01))
        coming_kw = (program.upper[power] - x[power]) * (inverted & (value > exchange.buy + 0.01))
        selling_kw -= leaving_kw
        selling_worth -= leaving_kw * value
        buying_kw += coming_kw
        buying_worth += coming_kw * value
    return Rest(buying_kw, selling_kw, buying_worth, selling_worth, *choices.limits_kw)


def _settle_switches(
    program: Program, choices: Choices, solution: Solution, solve: Solve
) -> tuple[Program, Solution]:
    if not choices.switches:
        return program, solution
    x, lower, upper = solution.x.copy(), program.lower.copy(), program.upper.copy()
    moved_kw = np.zeros(len(program.horizon))
    around = partial(_surroundings, program, choices, solution, moved_kw)
    settled = True
    for switch in choices.switches:
        least_kw, most_kw = choose_pattern(switch, program, solution, around)
        near = switch.power[: len(least_kw)]
        lower[near], upper[near] = least_kw, most_kw
        x[near] = fixed_kw = np.minimum(np.maximum(relaxed_kw := x[near], least_kw), most_kw)
        moved_kw[: len(near)] += (change_kw := fixed_kw - relaxed_kw)
        settled = settled and bool((np.abs(change_kw) <= SETTLED * switch.on_kw[: len(near)]).all())
    program = replace(program, lower=lower, upper=upper)
    return program, replace(solution, x=x) if settled else solve(program)


def _surroundings(program: Program, choices: Choices, solution: Solution, moved_kw: Array) -> Surroundings:
    """`moved_kw` is what the devices that have been settled already add to the relaxed plan."""
    hours = program.horizon.hours
    give_kw, take_kw = np.zeros(len(hours)), np.zeros(len(hours))
    for trader in choices.traders:
        power_kw = solution.x[trader.charge] - solution.x[trader.discharge]
        content = trader.stored_kwh(power_kw * hours).cumsum()
        # Spread over half an hour, since the near steps all draw on the same content.
        give_kw += np.minimum(
            trader.max_kw + power_kw, 2 * (content - trader.least_kwh) + np.maximum(power_kw, 0)
        )
        take_kw += np.minimum(
            trader.max_kw - power_kw, 2 * (trader.most_kwh - content) + np.maximum(-power_kw, 0)
        )
    spread = choices.exchange.buy - choices.exchange.sell
    grid_kw = choices.grid_kw(solution.x) + moved_kw
    return Surroundings(grid_kw, spread, np.maximum(give_kw, 0.0), np.maximum(take_kw, 0.0), choices.ceilings)
