"""Heat from electrical power.

At a steady load u (power over the nameplate's) the COP is that at full load times 1 + f - f/u + c·(1 - u).
Fan and pumps draw the fixed share f at any load, and the compressor gains c at part load.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from controller.site import HeatPump
from drivers.series import Array

RATING_C = 7.0
RUNNING_LOAD = 0.04  # below it, the draw is standby
_BURST_GAIN = 0.04  # starts cost heat and wear, so bursts must win by this much
Numbers = Mapping[str, float] | Mapping[str, Array]
UsualFlow = tuple[float, float, float]
"""The flow temperature at no load and 7 °C outdoors, and its slopes with load and outdoor temperature."""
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
    usual: UsualFlow | None, flow_c: Array | float, load: Array | float, outdoor_c: Array | float
) -> Array:
    """How much warmer the flow is than usual. The usual part of its effect is in the curve's other terms."""
    if usual is None:
        return np.zeros_like(flow_c)
    excess_k: Array = np.subtract(flow_c, usual[0] + usual[1] * load + usual[2] * (outdoor_c - RATING_C))
    return np.minimum(np.maximum(excess_k, -15.0), 15.0)


def full_load_cop(
    numbers: Numbers, plate: Nameplate, outdoor_c: Array | float, flow_excess_k: Array | float = 0.0
) -> Array:
    frost = np.exp(-(((outdoor_c - 1) / 3.5) ** 2))  # the coil ices fastest in damp air just above freezing
    warmer_k = np.minimum(outdoor_c, 20.0) - RATING_C
    warmth = np.exp(numbers["cop_per_k"] * warmer_k - numbers["flow_loss_per_k"] * flow_excess_k)
    cop: Array = plate.cop * numbers["cop_factor"] * warmth * (1 - numbers["frost_loss"] * frost)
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


@dataclass(frozen=True, slots=True)
class PartLoad:
    """The curve as the planner's two straight pieces. Efficiencies are relative to that at full load."""

    knee_load: float
    efficiency: float
    extra_efficiency: float
    burst_load: float


def part_load(numbers: Mapping[str, float], plate: Nameplate, top_load: float, modulates: bool) -> PartLoad:
    loads = np.linspace(min(plate.least_load, top_load) if modulates else top_load, top_load, 19)
    useful = useful_load(numbers, loads, 1.0, loads**2)
    efficiency = np.maximum(useful / loads, 0.1)
    best = int(np.argmax(efficiency))
    knee = max(best, int(np.argmax(loads >= 0.55 * top_load)))
    extra = (useful[-1] - useful[knee]) / (loads[-1] - loads[knee]) if loads[knee] < top_load else np.inf
    good = int(np.argmax(efficiency >= (1 - _BURST_GAIN) * efficiency[best]))
    return PartLoad(
        knee_load=float(loads[knee]),
        efficiency=float(efficiency[knee]),
        extra_efficiency=float(np.clip(extra, 0.1, efficiency[knee])),
        burst_load=float(loads[good]) if good else 0.0,
    )
