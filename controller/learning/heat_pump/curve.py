"""Heat from electrical power.

At a steady load u (power over the nameplate's) the COP is that at full load times 1 + f - f/u + c·(1 - u).
Fan and pumps draw the fixed share f at any load, and the compressor gains c at part load.

More heat needs a warmer emitter, which costs a further factor exp(-e·warmth). The warmth is the load after
the emitter's lag: a fan coil pays for a burst at once, and a slab only for many hours of it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from controller.site import HeatPump
from drivers.series import Array

RATING_C = 7.0
RUNNING_LOAD = 0.04  # below it, the draw is standby
_BURST_GAIN = 0.04  # starts cost heat and wear, so bursts must win by this much
USUAL_WARMTH = 0.5  # at which the COP is the nameplate's
_BURST_H, _STRETCH_H = 0.25, 8.0  # of one run, and of a spell of cheap prices
_GRID, _KNEES = 20, 3
_KNEE_PLACES = np.array([0.0, 0.18, 0.45, 1.0])  # from the most efficient load to the top
Numbers = Mapping[str, float] | Mapping[str, Array]
UsualFlow = tuple[float, float, float]
"""The flow temperature at no load and 7 °C outdoors, and its slopes with warmth and outdoor temperature."""
Quantity = TypeVar("Quantity", float, Array)


@dataclass(frozen=True, slots=True)
class Nameplate:
    power_kw: float
    cop: float
    least_load: float
    """A mean load under this comes from running for part of the time."""

    @classmethod
    def of(cls, pump: HeatPump) -> Self:
        least_load = 0.6 if pump.control == "switch" else max(0.1, pump.min_power_kw / pump.max_power_kw)
        return cls(pump.max_power_kw, pump.cop, least_load)

    @property
    def resistive(self) -> bool:
        return self.cop < 1.3

    @property
    def size_kw_per_k(self) -> float:
        """The heat loss that such a unit is bought for: 30 K with a third to spare, at the cold COP."""
        return self.power_kw * self.cop * (1.0 if self.resistive else 0.7) / 40

    def running(self, load: Quantity) -> Quantity:
        """The share of the time that it ran, for a mean load over five minutes."""
        share: Quantity = np.minimum(load / self.least_load, 1.0) * (load > RUNNING_LOAD)
        return share


def flow_excess_k(
    usual: UsualFlow | None, flow_c: Array | float, warmth: Array | float, outdoor_c: Array | float
) -> Array:
    """How much warmer the flow is than usual. The usual part of its effect is in the curve's other terms."""
    if usual is None:
        return np.zeros_like(flow_c)
    excess_k: Array = np.subtract(flow_c, usual[0] + usual[1] * warmth + usual[2] * (outdoor_c - RATING_C))
    return np.minimum(np.maximum(excess_k, -15.0), 15.0)


def full_load_cop(
    numbers: Numbers, plate: Nameplate, outdoor_c: Array | float, flow_excess_k: Array | float = 0.0
) -> Array:
    frost = np.exp(-(((outdoor_c - 1) / 3.5) ** 2))  # the coil ices fastest in damp air just above freezing
    warmer_k = np.minimum(outdoor_c, 20.0) - RATING_C
    lift = np.exp(numbers["cop_per_k"] * warmer_k - numbers["flow_loss_per_k"] * flow_excess_k)
    cop: Array = plate.cop * numbers["cop_factor"] * lift * (1 - numbers["frost_loss"] * frost)
    return cop


def cooling_cop(numbers: Numbers, plate: Nameplate, outdoor_c: Array | float) -> Array:
    cop: Array = plate.cop * numbers["cooling_factor"] * np.exp(0.025 * (30 - np.maximum(outdoor_c, 20.0)))
    return cop


def useful_load(
    numbers: Numbers, load: Array | float, running: Array | float, squared: Array | float
) -> Array:
    """The load that would give the same heat at the full-load COP. `squared` is load² / running.

    It is linear in all three, so their means over a longer step may be given.
    """
    useful: Array = np.maximum(
        load - numbers["fixed_share"] * (running - load) + numbers["part_load_gain"] * (load - squared), 0.0
    )
    return useful


def emitter_factor(numbers: Numbers, warmth: Array | float) -> Array:
    factor: Array = np.exp(numbers["emitter_loss"] * (USUAL_WARMTH - warmth))
    return factor


def warmth_lag_h(numbers: Mapping[str, float]) -> float:
    """A fit cannot tell a slow slab from the walls, and the water is warmer than the slab within hours."""
    return min(numbers["emitter_lag_h"], 3.0)


def followed(hours: float, lag_h: float) -> float:
    """How much of a step in load the emitter has followed, on average over the `hours` after it."""
    return 1 + math.expm1(-hours / lag_h) * lag_h / hours


@dataclass(frozen=True, slots=True)
class PartLoad:
    """Heat against mean load as straight pieces that get flatter. Efficiencies are relative to the COP."""

    knee_loads: Array
    efficiencies: Array
    """Up to the first knee, and of each further kW after each knee."""
    burst_load: float

    def marginal(self, load: float) -> float:
        """The efficiency of a little more load, without the knees' jumps."""
        edges = np.append(0.0, self.knee_loads)
        middles = edges + np.diff(edges, append=2 * edges[-1] - edges[-2:][0]) / 2
        return float(np.interp(load, middles, self.efficiencies))


def part_load(
    numbers: Mapping[str, float], plate: Nameplate, top_load: float, modulates: bool, warmth: float
) -> PartLoad:
    """`warmth` is the load of the last hours, which a slow emitter carries into any stretch of heating."""
    lag_h = warmth_lag_h(numbers)
    means = np.linspace(0, top_load, _GRID + 1)[1:, None]
    runs = means.T if modulates else np.array([[top_load]])
    # Each mean load may come from bursts at any higher load. The emitter smooths them, and the hours around.
    warmths = means + (runs - means) * followed(_BURST_H, lag_h)
    warmths += (warmth - means) * (1 - followed(_STRETCH_H, lag_h))
    efficiency = useful_load(numbers, runs, 1.0, runs**2) / runs * emitter_factor(numbers, warmths)
    possible = (runs >= means - 1e-9) & (runs >= min(plate.least_load, top_load) - 1e-9)
    efficiency = np.where(possible, np.maximum(efficiency, 0.1), 0.0)
    heat = np.append(0.0, means[:, 0] * efficiency.max(axis=1))

    best = int(np.flatnonzero(efficiency.max(axis=1) >= 0.99 * efficiency.max())[-1]) + 1
    first = min(max(best, 3), _GRID - _KNEES)
    places = np.round(np.append(0, first + (_GRID - first) * _KNEE_PLACES)).astype(int)
    places = np.minimum(np.maximum(places, np.append(0, first + np.arange(_KNEES + 1))), _GRID)
    slopes = np.diff(heat[places]) / np.diff(places) * _GRID / top_load
    good = int(np.argmax(efficiency[0] >= (1 - _BURST_GAIN) * efficiency[0].max()))
    return PartLoad(
        knee_loads=places[1:-1] * top_load / _GRID,
        efficiencies=np.minimum.accumulate(np.maximum(slopes, 0.25 * slopes[0])),
        burst_load=float(runs[0, good]) if modulates and good > possible[0].argmax() else 0.0,
    )
