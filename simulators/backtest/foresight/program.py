"""A linear program over the steps of a window, with one electrical balance that every device joins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.sparse import csr_array

from drivers.series import HOUR, Array
from simulators.plant.conditions import SLOT_S

Index = NDArray[np.int_]
Term = tuple[Index, Array | float]
"""One variable for each row, and its factor. Fewer variables than rows belong to the last rows."""

SLOT_H = SLOT_S / HOUR
_STEP_SLOTS = np.repeat([3, 6, 12], [32, 32, 48])  # 8 h in quarter hours, 16 h in half hours, 48 h in hours


class Window:
    """The next three days, or what is left of the run, in whole slots of the conditions."""

    def __init__(self, first: int, end: int) -> None:
        self.edges: Index = np.unique(np.minimum(first + np.append(0, np.cumsum(_STEP_SLOTS)), end))
        self.first, self.end = first, int(self.edges[-1])
        self.lengths = np.diff(self.edges)
        self.hours: Array = self.lengths * SLOT_H
        self.steps = len(self.hours)

    def means(self, series: Array) -> Array:
        sums = np.add.reduceat(series[self.first : self.end], self.edges[:-1] - self.first)
        means: Array = sums / self.lengths
        return means

    def at_ends(self, series: Array, pick: np.ufunc) -> Array:
        """The stricter of a bound's values on either side of each step's end, and within the next step."""
        within = pick.reduceat(series[self.first : self.end], self.edges[:-1] - self.first)
        bounds: Array = pick(series[self.edges[1:] - 1], np.append(within[1:], within[-1]))
        return bounds

    def by_slot(self, values: Array) -> Array:
        return np.repeat(values, self.lengths)


@dataclass(frozen=True, slots=True)
class Solution:
    values: Array
    price_per_kwh: Array
    """What one more kWh of use in each step would cost."""


class _Rows:
    def __init__(self) -> None:
        self.sides: list[Array] = []
        self._entries: list[tuple[Index, Index, Array]] = []

    def add(self, side: Array, terms: tuple[Term, ...]) -> None:
        self.sides.append(side)
        end = sum(map(len, self.sides))
        for columns, factor in terms:
            self._entries.append(
                (np.arange(end - len(columns), end), columns, factor * np.ones(len(columns)))
            )

    def matrix(self, columns: int) -> csr_array | None:
        if not self.sides:
            return None
        row, column, factor = map(np.concatenate, zip(*self._entries, strict=True))
        return csr_array((factor, (row, column)), shape=(sum(map(len, self.sides)), columns))


class Program:
    """`surplus_kw` is PV less household load; `buffered` says that a battery can even out bursts."""

    def __init__(self, window: Window, import_price: Array, surplus_kw: Array, buffered: bool) -> None:
        self.window, self.import_price = window, import_price
        self.dearest = max(float(np.abs(import_price).max()), 1e-3)
        self.most_kw = 0.0
        """What the devices could draw together."""
        self._surplus_kw, self._buffered = surplus_kw, buffered
        self._low: list[Array] = []
        self._high: list[Array] = []
        self._costs: list[Term] = []
        self._balance: list[Term] = []
        self._equal, self._at_most = _Rows(), _Rows()

    def variables(self, low: Array | float = 0.0, high: Array | float = np.inf, count: int = 0) -> Index:
        """One for each step, unless `count` is given."""
        first, count = sum(map(len, self._low)), count or self.window.steps
        self._low.append(np.full(count, low))
        self._high.append(np.full(count, high))
        return np.arange(first, first + count)

    def pay(self, columns: Index, each: Array | float) -> None:
        self._costs.append((columns, each))

    def equal(self, side: Array | float, *terms: Term) -> None:
        self._equal.add(np.full(self.window.steps, side), terms)

    def at_most(self, side: Array | float, *terms: Term) -> None:
        self._at_most.add(np.full(self.window.steps, side), terms)

    def draw(self, columns: Index, kw_each: Array | float, burst_kw: float = 0.0) -> None:
        """A device that runs in bursts buys what the sun does not cover meanwhile, however small its mean."""
        if burst_kw and not self._buffered:
            covered = np.clip(self._surplus_kw / burst_kw, 0.0, 1.0)
            covered[self._surplus_kw <= 0] = 1.0  # all of it is bought anyway
            self.pay(columns, (1 - covered) * kw_each * self.window.hours * self.import_price)
            kw_each = covered * kw_each
        self._balance.append((columns, kw_each))

    def store(self, now: float, kept: Array | float, added: Array | float, *inflows: Term) -> Index:
        """A level at each step's end: `kept` times the one before, plus `added` and the inflows."""
        level, kept = self.variables(-np.inf), np.full(self.window.steps, kept)
        side = np.full(self.window.steps, added)
        side[0] += kept[0] * now
        self.equal(side, (level, 1.0), (level[:-1], -kept[1:]), *((each, -size) for each, size in inflows))
        return level

    def keep_within(self, level: Index, low: Array | float, high: Array | float, cost_per_h: float) -> None:
        outside = self.variables()
        self.pay(outside, cost_per_h * self.window.hours)
        self.at_most(-low, (level, -1.0), (outside, -1.0))
        self.at_most(high, (level, 1.0), (outside, -1.0))

    def solve(self) -> Solution:
        self.equal(self._surplus_kw, *self._balance)
        low, high = np.concatenate(self._low), np.concatenate(self._high)
        costs = np.zeros(len(low))
        for columns, each in self._costs:
            costs[columns] += each / self.dearest
        for method in ("highs-ds", "highs-ipm"):
            result = linprog(  # type: ignore[call-overload]  # the stubs leave out sparse matrices
                costs,
                self._at_most.matrix(len(low)),
                np.concatenate(self._at_most.sides) if self._at_most.sides else None,
                self._equal.matrix(len(low)),
                np.concatenate(self._equal.sides),
                np.column_stack([low, high]),
                method=method,
            )
            if result.success:
                duals = result.eqlin.marginals[-self.window.steps :]
                return Solution(np.asarray(result.x), -duals * self.dearest / self.window.hours)
        raise ArithmeticError(f"perfect foresight found no plan: {result.message}")
