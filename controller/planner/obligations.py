"""What the home owes at its grid connection, besides paying the tariff."""

from dataclasses import dataclass, replace

import numpy as np

from controller.planner.horizon import Horizon
from controller.planner.program import Index
from drivers.series import Array


@dataclass(frozen=True, slots=True)
class Course:
    """A value that is constant between `edges`, which the planner's steps never straddle."""

    edges: Array
    values: Array

    def on(self, horizon: Horizon) -> tuple[Index, Array]:
        """The steps that it covers, and its value in each."""
        slot = self.edges.searchsorted(horizon.middles, side="right") - 1
        steps = np.flatnonzero((slot >= 0) & (slot < len(self.values)))
        return steps, self.values[slot[steps]]

    def at(self, time: float) -> float | None:
        slot = int(self.edges.searchsorted(time, side="right")) - 1
        return float(self.values[slot]) if 0 <= slot < len(self.values) else None

    def shifted(self, by: float) -> "Course":
        return Course(self.edges, self.values + by)

    def since(self, time: float) -> "Course":
        first = max(int(self.edges.searchsorted(time, side="right")) - 1, 0)
        return Course(np.maximum(self.edges[first:], time), self.values[first:])


@dataclass(frozen=True, slots=True)
class GridBound:
    """A call's reference power: equation 2 of El Geneidy and Howard 2020, in either direction."""

    name: str
    sign: float
    """1 for a ceiling, -1 for a floor."""
    power_kw: Course
    firmness: float = 1.0


@dataclass(frozen=True, slots=True)
class PeakCap:
    """The highest grid power of a span costs, as far as it is above `free_kw`."""

    name: str
    start: float
    end: float
    free_kw: float
    cost_per_kw: float | None = None
    """In the prices' currency. None: more than any saving, but less than a broken call."""
    sign: float = 1.0
    """-1 caps the deepest dip instead, with `free_kw` negated too."""
    firmness: float = 1.0
    least_h: float = 0.0
    """Without `cost_per_kw`, a shorter span costs as much as one of this length."""

    @property
    def of_call(self) -> bool:
        """A tariff's cap has a price; a call's has none, or one past any price."""
        return self.cost_per_kw in (None, np.inf)

    def outside(self, start: float, end: float) -> list["PeakCap"]:
        """What is left of it before `start` and after `end`."""
        if end <= self.start or start >= self.end:
            return [self]
        parts = replace(self, name=f"{self.name}<", end=start), replace(self, name=f"{self.name}>", start=end)
        return [part for part in parts if part.end > part.start]


@dataclass(frozen=True, slots=True)
class DeviceLimit:
    """The grid operator's cap on what the controllable devices draw from the grid."""

    power_kw: float
    end: float


@dataclass(frozen=True, slots=True)
class Reserve:
    """Energy that the batteries are to have left when a call ends, for what the plan cannot foresee."""

    time: float
    energy_kwh: float


@dataclass(frozen=True, slots=True)
class Signal:
    """An aggregator's steering: price * grid + weight / 2 * (grid - target)², for each hour."""

    price_per_kwh: Course
    target_kw: Course
    weight: Course


@dataclass(frozen=True, slots=True)
class Obligations:
    bounds: tuple[GridBound, ...] = ()
    peaks: tuple[PeakCap, ...] = ()
    device_limit: DeviceLimit | None = None
    signal: Signal | None = None
    reserves: tuple[Reserve, ...] = ()
    probe: GridBound | None = None
    """Asks how far inside this bound the home can stay throughout, up to `probe_kw`."""
    probe_kw: float = 0.0

    def giving_way(self, sign: float, start: float, end: float) -> "Obligations":
        """The caps around one call must not stand in the way of a call in the other direction."""
        parts = (
            peak.outside(start, end) if peak.sign != sign and peak.of_call else [peak] for peak in self.peaks
        )
        return replace(self, peaks=tuple(part for each in parts for part in each))

    def boundaries(self) -> list[Array]:
        times = [bound.power_kw.edges for bound in (*self.bounds, self.probe) if bound]
        times += [np.array([peak.start, peak.end]) for peak in self.peaks]
        if self.device_limit:
            times.append(np.array([self.device_limit.end]))
        if self.signal:
            times.append(self.signal.price_per_kwh.edges)
        return times
