"""The sparse QP that assets build together, in kW, kWh and multiples of the typical price.

minimise  cost . x + curvature . x^2 / 2   with   lower <= x <= upper,   row_lower <= A x <= row_upper
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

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
    block: Index
    step: Index
    nature: Index
    scale: Array
    """The solver sees the variable, or the row, multiplied by this."""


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


@dataclass(frozen=True, slots=True)
class Solution:
    x: Array
    reduced_cost: Array
    """What a unit more of each variable would add to the objective."""
    solver: str


class SolverError(Exception):
    """No solution was found."""


class _Block(NamedTuple):
    name: str
    steps: Index
    nature: Nature
    scale: Values
    values: tuple[Values, ...]


class Builder:
    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self._every_step = np.arange(len(horizon))
        # Short steps weigh little in the cost; without this they would be the last to converge.
        self._power_scale = horizon.hours**0.5
        self._variables: list[_Block] = []
        self._rows: list[_Block] = []
        self._terms: list[tuple[Index | int, Index, Values]] = []
        self._bounded: list[Index] = []
        self._variable_count = 0
        self._row_count = 0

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
        steps = self._every_step if steps is None else steps
        hours = self.horizon.hours[steps]
        values = (lower, upper, cost_per_kwh * hours, curvature * hours, 0.0)
        return self._add(_Block(name, steps, Nature.POWER, self._power_scale[steps], values), bounded=True)

    def content(
        self,
        name: str,
        fading: Values,
        end_value: float,
        bounds: tuple[Values, Values] | None = None,
        scale: float = 1.0,
    ) -> Index:
        """What the plan has added to a store by the end of each step."""
        cost = np.zeros(len(self.horizon))
        cost[-1] = -end_value
        values = (*(bounds or (-np.inf, np.inf)), cost, 0.0, fading)
        return self._add(_Block(name, self._every_step, Nature.LEVEL, scale, values), bounded=bool(bounds))

    def slack(self, name: str, cost: Values, scale: Values = 1.0) -> Index:
        """By how much a store is out of its bounds at the end of each step."""
        values = (0.0, np.inf, cost, 0.0, 0.0)
        return self._add(_Block(name, self._every_step, Nature.LEVEL, scale, values), bounded=True)

    def scalar(self, name: str, lower: float, upper: float, cost: float) -> Index:
        values = (lower, upper, cost, 0.0, 0.0)
        return self._add(_Block(name, self._every_step[-1:], Nature.POWER, 1.0, values), bounded=True)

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
        steps = self._every_step if steps is None else steps
        if scale is None:
            scale = self._power_scale[steps] if nature is Nature.POWER else 1.0
        rows = np.arange(self._row_count, self._row_count + len(steps))
        self._terms += [(rows[len(rows) - len(columns) :], columns, factor) for columns, factor in terms]
        self._rows.append(_Block(name, steps, nature, scale, (lower, upper)))
        self._row_count += len(steps)

    def constrain_sum(self, name: str, lower: float, upper: float, *terms: Term, scale: float = 1.0) -> None:
        """One row over all the terms' variables."""
        self._terms += [(self._row_count, columns, factor) for columns, factor in terms]
        self._rows.append(_Block(name, self._every_step[-1:], Nature.BALANCE, scale, (lower, upper)))
        self._row_count += 1

    def finish(self) -> Program:
        variable_labels, (lower, upper, cost, curvature, fading) = _join(
            self._variables, self._variable_count
        )
        row_labels, (row_lower, row_upper) = _join(self._rows, self._row_count)
        columns = np.concatenate([term[1] for term in self._terms])
        rows, coefficients = np.empty_like(columns), np.empty(len(columns))
        start = 0
        for term_rows, term_columns, factor in self._terms:
            part = slice(start, start := start + len(term_columns))
            rows[part], coefficients[part] = term_rows, factor
        return Program(
            horizon=self.horizon,
            cost=cost,
            curvature=curvature,
            lower=lower,
            upper=upper,
            bounded=np.concatenate(self._bounded),
            fading=fading,
            rows=rows,
            columns=columns,
            coefficients=coefficients,
            row_lower=row_lower,
            row_upper=row_upper,
            variable_labels=variable_labels,
            row_labels=row_labels,
        )

    def _add(self, block: _Block, *, bounded: bool) -> Index:
        indices = np.arange(self._variable_count, self._variable_count + len(block.steps))
        self._variables.append(block)
        self._variable_count += len(block.steps)
        if bounded:
            self._bounded.append(indices)
        return indices


def _join(blocks: list[_Block], count: int) -> tuple[Labels, list[Array]]:
    arrays = [np.empty(count) for _ in range(len(blocks[0].values) + 1)]
    start = 0
    for block in blocks:
        part = slice(start, start := start + len(block.steps))
        for array, values in zip(arrays, (block.scale, *block.values), strict=True):
            array[part] = values
    owner = np.repeat(np.arange(len(blocks)), [len(block.steps) for block in blocks])
    labels = Labels(
        names=tuple(block.name for block in blocks),
        block=owner,
        step=np.concatenate([block.steps for block in blocks]),
        nature=np.array([int(block.nature) for block in blocks])[owner],
        scale=arrays[0],
    )
    return labels, arrays[1:]
