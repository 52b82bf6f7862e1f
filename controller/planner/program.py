"""The sparse QP that assets build together, in kW, kWh and multiples of the typical price.

minimise  cost . x + curvature . x^2 / 2   with   lower <= x <= upper,   row_lower <= A x <= row_upper
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.planner.horizon import Horizon
from drivers.series import Array

Index = NDArray[np.intp]
Values = Array | float
Term = tuple[Index, Values]
"""Variables and their coefficients, one for each row. A shorter term belongs to the last rows."""

SMOOTHING = 1e-3  # per kW² and hour: picks the smoothest of equally cheap plans; 0.01 would cost 3 %


class Nature(IntEnum):
    """How a variable or row is scaled, and how its value carries over to other steps."""

    POWER = 0
    LEVEL = 1
    """A store's content at the end of a step, or a bound on it."""
    BALANCE = 2
    """The row that carries a store's content from one step to the next."""


@dataclass(frozen=True, slots=True)
class Labels:
    """Which block and step each variable or row belongs to."""

    names: tuple[str, ...]
    natures: Index
    """Of each block."""
    block: Index
    place: Index
    """In a flattened table with a row for each block and a column for each step."""


@dataclass(frozen=True, slots=True)
class Program:
    horizon: Horizon
    cost: Array
    curvature: Array
    lower: Array
    upper: Array
    bounded: Index
    """The variables whose bounds count."""
    fading: Array
    """For a store's content: the share of what it holds now that is left at that step."""
    rows: Index
    columns: Index
    coefficients: Array
    row_lower: Array
    row_upper: Array
    variable_labels: Labels
    row_labels: Labels
    variable_scale: Array
    """The solver sees each variable, and each row, multiplied by its scale."""
    row_scale: Array


@dataclass(frozen=True, slots=True)
class Solution:
    x: Array
    reduced_cost: Array
    """What a unit more of each variable would add to the objective."""
    solver: str


class SolverError(Exception):
    """No solution was found."""


# A block's name, its nature, and its steps as bytes unless it has them all.
_Shape = tuple[str, Nature, bytes | None]


class _Blocks:
    """Runs of variables or of rows, each with a value in every one of `defaults`' fields."""

    def __init__(self, step_count: int, defaults: tuple[float, ...]) -> None:
        self.count = 0
        self._step_count, self._defaults = step_count, defaults
        self._shapes: list[_Shape] = []
        self._values: list[tuple[slice, tuple[Values, ...]]] = []

    def add(self, name: str, nature: Nature, steps: Index | None, *values: Values) -> Index:
        start = self.count
        self.count += self._step_count if steps is None else len(steps)
        self._shapes.append((name, nature, None if steps is None else steps.astype(np.intp).tobytes()))
        self._values.append((slice(start, self.count), values))
        return np.arange(start, self.count)

    def join(self) -> tuple[Labels, list[Array]]:
        fields = list(np.array(self._defaults)[:, None].repeat(self.count, axis=1))
        for part, values in self._values:
            for field, default, value in zip(fields, self._defaults, values, strict=False):
                if value.__class__ is not float or value != default:
                    field[part] = value
        return _labels(tuple(self._shapes), self._step_count), fields


@lru_cache(maxsize=32)
def _labels(shapes: tuple[_Shape, ...], step_count: int) -> Labels:
    names, natures, chosen = zip(*shapes, strict=True)
    steps = [np.arange(step_count) if each is None else np.frombuffer(each, np.intp) for each in chosen]
    block = np.repeat(np.arange(len(shapes)), [len(each) for each in steps])
    return Labels(names, np.array(natures, dtype=np.intp), block, block * step_count + np.concatenate(steps))


class Builder:
    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self._last_step = np.array([len(horizon) - 1])
        # Short steps weigh little in the cost; without this they would be the last to converge.
        self._power_scale = np.sqrt(horizon.hours)
        # scale, lower, upper, cost, curvature and fading; rows have the first three
        self._variables = _Blocks(len(horizon), (1.0, 0.0, np.inf, 0.0, 0.0, 0.0))
        self._rows = _Blocks(len(horizon), (1.0, 0.0, 0.0))
        self._terms: list[tuple[Index, Index, Values]] = []
        self._bounded: list[Index] = []

    def power(
        self,
        name: str,
        lower: Values,
        upper: Values,
        cost_per_kwh: Values = 0.0,
        *,
        curvature: Values = SMOOTHING,
        steps: Index | None = None,
    ) -> Index:
        hours, scale = self.horizon.hours, self._power_scale
        if steps is not None:
            hours, scale = hours[steps], scale[steps]
        cost, curvature = _over(hours, cost_per_kwh), _over(hours, curvature)
        return self._bound(
            self._variables.add(name, Nature.POWER, steps, scale, lower, upper, cost, curvature)
        )

    def content(
        self,
        name: str,
        fading: Values,
        end_value: float,
        bounds: tuple[Values, Values] | None = None,
        scale: float = 1.0,
        cost_per_h: Values = 0.0,
    ) -> Index:
        """What the plan has added to a store by the end of each step."""
        cost = self.horizon.hours * cost_per_h
        cost[-1] -= end_value
        lower, upper = bounds or (-np.inf, np.inf)
        columns = self._variables.add(name, Nature.LEVEL, None, scale, lower, upper, cost, 0.0, fading)
        return self._bound(columns) if bounds else columns

    def slack(self, name: str, cost: Values, scale: Values = 1.0) -> Index:
        """By how much a store is out of its bounds at the end of each step."""
        return self._bound(self._variables.add(name, Nature.LEVEL, None, scale, 0.0, np.inf, cost))

    def scalar(self, name: str, lower: float, upper: float, cost: float) -> Index:
        return self._bound(self._variables.add(name, Nature.POWER, self._last_step, 1.0, lower, upper, cost))

    def constrain(
        self,
        name: str,
        lower: Values,
        upper: Values,
        *terms: Term,
        nature: Nature = Nature.POWER,
        scale: Values | None = None,
        steps: Index | None = None,
    ) -> None:
        if scale is None and nature is Nature.POWER:
            scale = self._power_scale if steps is None else self._power_scale[steps]
        rows = self._rows.add(name, nature, steps, 1.0 if scale is None else scale, lower, upper)
        count = len(rows)
        for columns, factor in terms:
            self._terms.append((rows[count - len(columns) :], columns, factor))

    def constrain_sum(self, name: str, lower: float, upper: float, *terms: Term, scale: float = 1.0) -> None:
        """One row over all the terms' variables."""
        row = self._rows.add(name, Nature.BALANCE, self._last_step, scale, lower, upper)
        self._terms += [(row.repeat(len(columns)), columns, factor) for columns, factor in terms]

    def finish(self) -> Program:
        variable_labels, (variable_scale, lower, upper, cost, curvature, fading) = self._variables.join()
        row_labels, (row_scale, row_lower, row_upper) = self._rows.join()
        rows, columns, _ = zip(*self._terms, strict=True)
        coefficients, end = np.ones(sum(map(len, columns))), 0
        for _, term_columns, factor in self._terms:
            end += len(term_columns)
            if factor.__class__ is not float or factor != 1.0:
                coefficients[end - len(term_columns) : end] = factor
        return Program(
            horizon=self.horizon,
            cost=cost,
            curvature=curvature,
            lower=lower,
            upper=upper,
            bounded=np.concatenate(self._bounded),
            fading=fading,
            rows=np.concatenate(rows),
            columns=np.concatenate(columns),
            coefficients=coefficients,
            row_lower=row_lower,
            row_upper=row_upper,
            variable_labels=variable_labels,
            row_labels=row_labels,
            variable_scale=variable_scale,
            row_scale=row_scale,
        )

    def _bound(self, columns: Index) -> Index:
        self._bounded.append(columns)
        return columns


def _over(hours: Array, per_hour: Values) -> Values:
    return 0.0 if per_hour.__class__ is float and not per_hour else per_hour * hours
