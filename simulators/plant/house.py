"""The building: five thermal nodes, stepped exactly.

heat -> core -- emitter -- air -- outdoors (windows and ventilation)
                   |      /   \\
                  interior     wall -- outdoors
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self

import numpy as np

from drivers.series import HOUR, Array

AIR, INTERIOR, WALL, EMITTER, CORE = range(5)
NODES = 5
HEAT, OUTDOOR, GAINS, SUN = range(4)
Emitter = Literal["radiators", "floor", "fan"]

# Conductance to the room over the house's heat loss, time constant in hours, radiant share, and the
# conductance from core to surface over that to the room.
_EMITTERS: dict[Emitter, tuple[float, float, float, float]] = {
    "radiators": (1.6, 0.6, 0.3, 15.0),
    "floor": (5.5, 7.0, 0.5, 2.0),
    "fan": (2.6, 0.08, 0.0, 15.0),
}


@dataclass(frozen=True, slots=True)
class Fabric:
    capacities_kwh_per_k: tuple[float, float, float, float, float]
    vent_kw_per_k: float
    interior_kw_per_k: float
    wall_inner_kw_per_k: float
    wall_outer_kw_per_k: float
    emitter_kw_per_k: float
    core_kw_per_k: float
    radiant_share: float
    window_m2: float
    """The area that would let in as much sun if it were a hole."""
    window_turn_deg: float = 0.0
    sun_air_share: float = 0.35

    @classmethod
    def of(
        cls,
        loss_kw_per_k: float,
        mass_h: float = 80.0,
        emitter: Emitter = "radiators",
        window_m2: float = 5.0,
        window_turn_deg: float = 0.0,
        emitter_lag_h: float | None = None,
    ) -> Self:
        """`mass_h` is the heat capacity of interior and walls over the heat loss."""
        size, lag_h, radiant_share, core_ratio = _EMITTERS[emitter]
        emitter_kwh_per_k = size * loss_kw_per_k * (emitter_lag_h or lag_h)
        mass_kwh_per_k = mass_h * loss_kw_per_k
        return cls(
            capacities_kwh_per_k=(
                6.0 * loss_kw_per_k,
                0.6 * mass_kwh_per_k,
                0.4 * mass_kwh_per_k,
                0.4 * emitter_kwh_per_k,
                0.6 * emitter_kwh_per_k,
            ),
            vent_kw_per_k=0.6 * loss_kw_per_k,
            interior_kw_per_k=7.0 * loss_kw_per_k,
            wall_inner_kw_per_k=3.6 * loss_kw_per_k,
            wall_outer_kw_per_k=0.45 * loss_kw_per_k,
            emitter_kw_per_k=size * loss_kw_per_k,
            core_kw_per_k=core_ratio * size * loss_kw_per_k,
            radiant_share=radiant_share,
            window_m2=window_m2,
            window_turn_deg=window_turn_deg,
        )

    @property
    def loss_kw_per_k(self) -> float:
        return self.vent_kw_per_k + 1 / (1 / self.wall_inner_kw_per_k + 1 / self.wall_outer_kw_per_k)

    @property
    def emitter_lag_h(self) -> float:
        return sum(self.capacities_kwh_per_k[EMITTER:]) / self.emitter_kw_per_k

    def network(self) -> tuple[Array, Array]:
        """K and B of C·dT/dt = -K·T + B·(heat, outdoor temperature, gains, sun), in kW and kelvins."""
        inputs = np.zeros((NODES, 4))
        inputs[CORE, HEAT] = 1.0
        inputs[[AIR, WALL], OUTDOOR] = self.vent_kw_per_k, self.wall_outer_kw_per_k
        inputs[AIR, GAINS] = 1.0
        inputs[[AIR, INTERIOR], SUN] = self.sun_air_share, 1 - self.sun_air_share
        conductances = np.diag(inputs[:, OUTDOOR])
        for one, other, kw_per_k in (
            (AIR, INTERIOR, self.interior_kw_per_k),
            (AIR, WALL, self.wall_inner_kw_per_k),
            (EMITTER, AIR, self.emitter_kw_per_k * (1 - self.radiant_share)),
            (EMITTER, INTERIOR, self.emitter_kw_per_k * self.radiant_share),
            (CORE, EMITTER, self.core_kw_per_k),
        ):
            conductances[[one, other], [one, other]] += kw_per_k
            conductances[[one, other], [other, one]] -= kw_per_k
        return conductances, inputs


@lru_cache(maxsize=256)
def modes(fabric: Fabric) -> tuple[Array, Array]:
    """Decay rates per hour, and the shape of each mode as a column; shapesᵀ·C·shapes is the identity."""
    root = np.sqrt(fabric.capacities_kwh_per_k)
    rates_per_h, vectors = np.linalg.eigh(fabric.network()[0] / np.outer(root, root))
    return rates_per_h, vectors / root[:, None]


@lru_cache(maxsize=1024)
def transition(fabric: Fabric, seconds: float) -> Array:
    """From (temperatures, inputs) to (temperatures after `seconds`, kWh lost to outdoors meanwhile)."""
    hours = seconds / HOUR
    rates_per_h, shapes = modes(fabric)
    inputs = fabric.network()[1]
    start, drive = shapes.T * fabric.capacities_kwh_per_k, shapes.T @ inputs
    risen = (-np.expm1(-rates_per_h * hours) / rates_per_h)[:, None]
    after = shapes @ np.hstack([np.exp(-rates_per_h * hours)[:, None] * start, risen * drive])
    integral = shapes @ np.hstack([risen * start, (hours - risen) / rates_per_h[:, None] * drive])
    lost = inputs[:, OUTDOOR] @ integral
    lost[NODES + OUTDOOR] -= inputs[:, OUTDOOR].sum() * hours
    return np.vstack([after, lost])


class House:
    def __init__(self, fabric: Fabric, room_c: float, outdoor_c: float | None = None) -> None:
        """It starts as if it had long been held at `room_c` against `outdoor_c`."""
        self.fabric = fabric
        outdoor_c = room_c if outdoor_c is None else min(outdoor_c, room_c)
        conductances, inputs = fabric.network()
        steady = (
            inputs[:, HEAT] * fabric.loss_kw_per_k * (room_c - outdoor_c) + inputs[:, OUTDOOR] * outdoor_c
        )
        self.temperatures_c: list[float] = np.linalg.solve(conductances, steady).tolist()
        self.gained_kwh = 0.0
        self.lost_kwh = 0.0
        self._seconds, self._transition = 0.0, np.zeros(0)

    @property
    def room_c(self) -> float:
        return self.temperatures_c[AIR]

    @property
    def stored_kwh(self) -> float:
        """Above 0 °C."""
        return float(np.dot(self.fabric.capacities_kwh_per_k, self.temperatures_c))

    def step(self, heat_kw: float, outdoor_c: float, gains_kw: float, sun_kw: float, seconds: float) -> None:
        if seconds != self._seconds:
            self._seconds, self._transition = seconds, transition(self.fabric, seconds)
        after = self._transition.dot([*self.temperatures_c, heat_kw, outdoor_c, gains_kw, sun_kw]).tolist()
        self.lost_kwh += after.pop()
        self.temperatures_c = after
        self.gained_kwh += (heat_kw + gains_kw + sun_kw) * seconds / HOUR
