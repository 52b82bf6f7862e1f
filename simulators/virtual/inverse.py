"""A profile read backwards: from readings to points, and from written points to the command."""

import itertools
import math
from collections.abc import Callable, Mapping

from drivers.devices.binding import Binding
from drivers.profiles.format import VARIABLE_OF_ACTION
from drivers.profiles.formula import Formula, Values
from drivers.vocabulary import Command

Goal = tuple[Formula, float]
Limits = Mapping[str, tuple[float, float]]

MOST_CASES = 64
# Formulas are piecewise linear. One of these pairs lies on a piece that slopes.
_PROBES = ((1.0, 2.0), (-2.0, -1.0), (0.0, 0.01), (20.0, 21.0), (1000.0, 1001.0))


def solve(formula: Formula, values: Values, name: str, target: float) -> float | None:
    """The value of `name` at which the formula gives `target`."""
    trial = dict(values)

    def at(x: float) -> float | None:
        trial[name] = x
        return formula(trial)

    for left, right in _PROBES:
        low, high = at(left), at(right)
        if low is not None and high is not None and low != high:
            x = left + (target - low) * (right - left) / (high - low)
            if (reached := at(x)) is not None and math.isclose(reached, target, rel_tol=1e-6, abs_tol=1e-6):
                return round(x, 9) + 0.0
    return None


def points_for(goals: list[Goal], given: Values, free: Limits) -> dict[str, float]:
    """Values for the `free` points that the goals name, which meet the goals as nearly as can be."""
    names = [name for formula, _ in goals for name in formula.names if name in free]
    cases: dict[str, list[float]] = {}
    for formula, _ in goals:
        for name, values in formula.cases.items():
            if name in free:
                cases[name] = list(dict.fromkeys([*cases.get(name, [0.0]), *values]))
    goals = sorted(goals, key=lambda goal: sum(name in free for name in goal[0].names))
    best, least = {}, math.inf
    for choice in itertools.islice(itertools.product(*cases.values()), MOST_CASES):
        trial = {**dict.fromkeys(names, 0.0), **given, **dict(zip(cases, choice, strict=True))}
        miss = _meet(goals, trial, {name: free[name] for name in names if name not in cases})
        if miss < least:
            best, least = trial, miss
        if least < 1e-6:
            break
    return {name: best[name] for name in names}


def _meet(goals: list[Goal], values: dict[str, float], free: dict[str, tuple[float, float]]) -> float:
    """What one point cannot hold, such as export in an unsigned register, is left to the next."""
    miss = 0.0
    for formula, target in goals:
        used = False
        for name in (name for name in formula.names if name in free):
            if (x := solve(formula, values, name, target)) is not None:
                used, values[name] = True, min(max(x, free[name][0]), free[name][1])
                if values[name] == x:
                    break
        if used:
            free = {name: limits for name, limits in free.items() if name not in formula.names}
        reached = formula(values)
        miss += 1e6 if reached is None else abs(reached - target)
    return miss


def command_in(binding: Binding, values: Values, resolution: Callable[[str], float]) -> Command | None:
    """The command whose writes the points hold. A constant action goes before one that takes a value."""
    actions = binding.actions
    for action in sorted(actions, key=lambda each: (bool(VARIABLE_OF_ACTION[each]), -len(actions[each]))):
        for cooling in (0.0, 1.0):
            amount = _amount(binding, action, {**values, "cooling": cooling}, resolution)
            if amount is not None:
                return _command(action, amount, bool(cooling) or None)
    return None


def _amount(
    binding: Binding, action: str, values: dict[str, float], resolution: Callable[[str], float]
) -> float | None:
    writes, variable, amount = binding.actions[action], VARIABLE_OF_ACTION[action], 0.0
    timer = binding.role.reverts_s  # another client may choose another time
    if variable:
        carriers = [name for name, formula in writes.items() if variable in formula.names and name in values]
        solved = (solve(writes[name], values, variable, values[name]) for name in carriers)
        found = next((each for each in solved if each is not None), None)
        if found is None or (found < 0 and variable != "limit_kw"):
            return None
        values[variable], amount = found, max(found, 0.0)
    for name, formula in writes.items():
        point, wanted = binding.profile.points[name], formula(values)
        if (name not in values and point.optional) or (timer and name in timer.names):
            continue
        if wanted is None or name not in values:
            return None
        tolerance = max(point.step or 0.0, resolution(name), 1e-5) * 0.51
        if not math.isclose(point.clamp(wanted), values[name], rel_tol=1e-5, abs_tol=tolerance):
            return None
    return amount


def _command(action: str, amount: float, cooling: bool | None) -> Command:
    match action:
        case "on" | "off":
            return Command(on=action == "on", cooling=cooling)
        case "power":
            return Command(power_kw=amount, cooling=cooling)
        case "modulation":
            return Command(modulation=amount, cooling=cooling)
        case "setpoint":
            return Command(setpoint_c=amount, cooling=cooling)
        case "limit":
            return Command(limit_kw=amount)
        case "no_charge":
            return Command(mode="no_charge")
        case "no_discharge":
            return Command(mode="no_discharge")
    if action in ("hold", "charge", "discharge"):
        return Command(mode="power", power_kw=0.0 - amount if action == "discharge" else amount)
    return Command(sg_ready=int(action[-1]), cooling=cooling)
