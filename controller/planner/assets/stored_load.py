"""A load that fills a store with soft bounds: the form that zone, tank and water tower share.

This is equations 3, 5 and 6 of El Geneidy and Howard 2020, with decaying modes in place of the ARX model.
"""

from dataclasses import dataclass

import numpy as np

from controller.outlook import Taper
from controller.planner.assets.base import Part
from controller.planner.horizon import Horizon
from controller.planner.plan import LoadSchedule, Mask, Store
from controller.planner.program import Builder, Index, Nature, Term, Values
from controller.planner.solvers.switching import Dwell, Switch
from drivers.series import HOUR, Array

RESERVE_AFTER_S = 45 * 60.0
# A row's scale sets its step size in OSQP. These need the fewest iterations over closed-loop days.
SLACK_SCALE, BAND_SCALE = 5.0, 0.7
DWELL_SLACK_S = 10.0  # the guard sees out the last seconds of a run or rest


@dataclass(frozen=True, slots=True)
class Drive:
    """How electricity becomes input to the store."""

    max_kw: Array
    input_yield: Values
    min_kw: float = 0.0
    on_off: bool = False
    dwell: Dwell | None = None
    taper: Taper | None = None
    straight_steps: int = 0
    """The taper does not apply to this many first steps."""
    reserve: float = 0.0
    """The share of `max_kw` that far steps leave unused, to correct errors with when they come near."""


@dataclass(frozen=True, slots=True)
class Reservoir:
    """The level is `free` plus sum(gains * exp(-rates * t)) for each unit of input t hours earlier."""

    now: float
    free: Array
    rates_per_h: Array
    gains: Array
    low: Array
    high: Array
    below_cost: float
    """For each unit of level and hour."""
    above_cost: float
    end_value: Array
    """Of a unit of level left in each mode."""
    holding_cost: Values = 0.0
    """For each unit of level and hour, beyond what leaks away."""


class StoredLoad:
    def __init__(self, name: str, builder: Builder, drive: Drive, reservoir: Reservoir) -> None:
        horizon = builder.horizon
        self._horizon, self._drive, self._reservoir = horizon, drive, reservoir
        exponent = np.maximum(reservoir.rates_per_h, 1e-9)[:, None] * -horizon.hours
        self._decay = np.exp(exponent)
        self._uptake = reservoir.gains[:, None] * horizon.hours * np.expm1(exponent) / exponent

        least_kw, most_kw = _power_bounds(drive, horizon)
        self._most_kw = most_kw
        self.power = builder.power(f"{name}.power", least_kw, most_kw)
        self._inputs: list[tuple[Index, Values]] = [(self.power, drive.input_yield)]
        if drive.taper is not None:
            self._lines = drive.taper.lines()
            self._tapered = (np.arange(len(horizon)) >= drive.straight_steps).astype(float)
            self._inputs.append((self._add_loss(name, builder), -drive.input_yield))

        # Scaled to the kWh of electricity that move the level by one unit within an hour.
        self._yield = float(np.add.reduce(yields := np.asarray(drive.input_yield), None) / yields.size)
        hourly = abs(float(reservoir.gains @ np.exp(-0.5 * reservoir.rates_per_h)) * self._yield)
        self.scale = min(max(1 / max(hourly, 1e-9), 0.05), 1e3)
        fading, kept = self._decay.cumprod(axis=1), -self._decay[:, 1:]
        taken = [(power, -factor * self._uptake) for power, factor in self._inputs]
        self.modes: list[Index] = []
        for mode, value in enumerate(reservoir.end_value.tolist()):
            content = builder.content(
                f"{name}.mode{mode}", fading[mode], value, None, self.scale, reservoir.holding_cost
            )
            inputs = [(power, factors[mode]) for power, factors in taken]
            carried: list[Term] = [(content, 1.0), (content[:-1], kept[mode])]
            builder.constrain(
                f"{name}.mode{mode}", 0.0, 0.0, *carried, *inputs, nature=Nature.BALANCE, scale=self.scale
            )
            self.modes.append(content)

        level: list[Term] = [(content, 1.0) for content in self.modes]
        below = builder.slack(f"{name}.below", reservoir.below_cost * horizon.hours, SLACK_SCALE * self.scale)
        above = builder.slack(f"{name}.above", reservoir.above_cost * horizon.hours, SLACK_SCALE * self.scale)
        builder.constrain(
            f"{name}.band",
            reservoir.low - reservoir.free,
            np.maximum(reservoir.high, reservoir.low) - reservoir.free,
            *level,
            (below, 1.0),
            (above, -1.0),
            nature=Nature.LEVEL,
            scale=BAND_SCALE * self.scale,
        )

    def _add_loss(self, name: str, builder: Builder) -> Index:
        """No more than at full power may be lost, or a paid kWh could be thrown away on paper."""
        lost = builder.power(f"{name}.lost", 0.0, np.inf, curvature=0.0)
        for number, (slope, offset) in enumerate(zip(*self._lines, strict=True)):
            drawn = self.power, slope * self._tapered
            builder.constrain(f"{name}.knee{number}", -np.inf, float(offset), drawn, (lost, -1.0))
        max_kw = np.maximum(self._drive.max_kw, 1e-6)
        chord = self._lost_kw(max_kw, len(max_kw)) / max_kw
        builder.constrain(f"{name}.chord", 0.0, np.inf, (self.power, chord), (lost, -1.0))
        return lost

    def _lost_kw(self, power_kw: Array, count: int) -> Array:
        slopes, offsets = self._lines
        lost_kw: Array = (power_kw[..., None] * slopes - offsets).max(axis=-1, initial=0.0)
        tapered_kw: Array = lost_kw * self._tapered[:count]
        return tapered_kw

    def part(
        self, *, cooling: bool = False, blocked: Mask | None = None, own_hold: Array | None = None
    ) -> Part:
        drive, reservoir = self._drive, self._reservoir

        def read(x: Array) -> LoadSchedule:
            power_kw = x[self.power]
            gains = reservoir.gains * self._yield
            level = self.level(power_kw)
            store = Store(reservoir.now, level, reservoir.low, reservoir.high, reservoir.rates_per_h, gains)
            return LoadSchedule(
                power_kw, drive.min_kw, drive.max_kw, store, drive.on_off, cooling, blocked, own_hold
            )

        switch = None
        if drive.dwell is not None:
            on_kw = drive.max_kw if drive.on_off else np.minimum(drive.min_kw, drive.max_kw)
            switch = Switch(self.power, on_kw, drive.dwell, self._violation)
        return Part([(self.power, 1.0)], read, most_kw=self._most_kw, switch=switch)

    def level(self, power_kw: Array) -> Array:
        """Simulated from the powers, so that it carries none of the solver's tolerance."""
        level = self._reservoir.free.copy()
        added = (self._uptake * self._input(power_kw, len(power_kw))).tolist()
        for decays, gains in zip(self._decay.tolist(), added, strict=True):
            content = 0.0
            level += [content := content * decay + gain for decay, gain in zip(decays, gains, strict=True)]
        return level

    def _input(self, power_kw: Array, count: int) -> Array:
        """What the store takes in over the first `count` steps."""
        drive = self._drive
        if drive.taper is not None:
            power_kw = power_kw - self._lost_kw(power_kw, count)
        return power_kw * _first(drive.input_yield, count)

    def _violation(self, near_kw: Array) -> Array:
        """The cost of the bounds that each row of near powers must break, whatever the later steps do."""
        reservoir, horizon, near = self._reservoir, self._horizon, near_kw.shape[1]
        count = min(near + 16, len(horizon))
        lag_s = horizon.ends[:count, None] - horizon.ends[:count]
        faded = np.exp((reservoir.rates_per_h / -HOUR)[:, None, None] * np.abs(lag_s))
        effect = (faded * self._uptake[:, None, :count]).sum(axis=0) * (lag_s >= 0)
        level = reservoir.free[:count] + self._input(near_kw, near) @ effect[:, :near].T
        later = effect[:, near:] @ self._input(self._most_kw[:count], count)[near:]
        below = np.maximum(reservoir.low[:count] - level - np.maximum(later, 0.0), 0.0)
        above = np.maximum(level + np.minimum(later, 0.0) - reservoir.high[:count], 0.0)
        cost: Array = (below * reservoir.below_cost + above * reservoir.above_cost) @ horizon.hours[:count]
        return cost


def _first(values: Values, count: int) -> Values:
    return values[:count] if isinstance(values, np.ndarray) else values


def _power_bounds(drive: Drive, horizon: Horizon) -> tuple[Array | float, Array]:
    """A device that has just started or stopped keeps its state for the rest of its run or rest time."""
    dwell = drive.dwell
    near = dwell.near_steps(horizon) if dwell else horizon.steps_before(horizon.now + RESERVE_AFTER_S)
    most_kw = drive.max_kw.copy()
    most_kw[near:] *= 1 - drive.reserve
    if dwell is None or dwell.free_at <= horizon.now + DWELL_SLACK_S:
        return 0.0, most_kw
    held = horizon.share_within(horizon.now, dwell.free_at)
    held[:near] = held[:near] * horizon.hours[:near] * HOUR > DWELL_SLACK_S
    if dwell.on:
        return np.minimum(held * (drive.max_kw if drive.on_off else drive.min_kw), most_kw), most_kw
    return 0.0, most_kw * (1 - held)
