"""The houses as plants: air, outer and inner walls, and a radiator fed by a heat pump."""

import copy
from typing import Self

import numpy as np
from scipy.linalg import expm

from drivers.series import MINUTE, Array
from simulators.studies.community import houses
from simulators.studies.community.houses import HOUSES, House

SMALLEST_LIFT_K = 20.0
AIR_CHANGES_PER_H = 0.5  # the usual design figure for a dwelling; the paper gives none
GAINS_W_M2 = 3.0  # while occupied; the paper has gains but gives no figure


def conductances(house: House) -> tuple[Array, Array]:
    """G and H of `capacity * dT/dt = -G T + H (outdoor_c, convective_w, radiant_w)` for the three capacities.

    The three inner surfaces hold no heat, and are eliminated.
    """
    air, outer, inner, outer_face, inner_face, pane, outdoors = range(7)
    built = house.construction
    areas = {outer_face: house.outer_m2, inner_face: house.inner_m2, pane: house.window_m2}
    links = [
        (air, outdoors, AIR_CHANGES_PER_H / 3600 * house.capacities_j_k[0]),
        (air, outer_face, built.outer_convection_w_m2k * house.outer_m2),
        (air, inner_face, houses.CONVECTION_W_M2K * house.inner_m2),
        (air, pane, houses.CONVECTION_W_M2K * house.window_m2),
        (outer_face, outer, house.outer_m2 / built.outer_inside_m2k_w),
        (inner_face, inner, house.inner_m2 / built.inner_m2k_w),
        (outer, outdoors, house.outer_m2 / (built.outer_outside_m2k_w + 1 / houses.WALL_FILM_W_M2K)),
        (pane, outdoors, house.window_m2 / (houses.WINDOW_M2K_W + 1 / houses.WINDOW_FILM_W_M2K)),
    ]
    links += [
        (one, other, houses.RADIATION_W_M2K * min(areas[one], areas[other]))
        for one in areas
        for other in areas
        if one < other
    ]
    network = np.zeros((7, 7))
    for one, other, w_k in links:
        network[np.ix_([one, other], [one, other])] += w_k * np.array([[1, -1], [-1, 1]])
    inputs = np.zeros((6, 3))
    inputs[:, 0] = -network[:6, outdoors]
    inputs[air, 1] = 1
    inputs[3:, 2] = np.array(list(areas.values())) / sum(areas.values())
    through_faces = network[:3, 3:6] @ np.linalg.inv(network[3:6, 3:6])
    return network[:3, :3] - through_faces @ network[3:6, :3], inputs[:3] - through_faces @ inputs[3:]


def _one_minute(house: House) -> Array:
    losses, inputs = conductances(house)
    rates = np.zeros((6, 6))
    rates[:3] = np.hstack([-losses, inputs]) / np.array(house.capacities_j_k)[:, None]
    return np.asarray(expm(rates * MINUTE)[:3])


class Plant:
    """All the houses at once, starting at 20 °C throughout."""

    def __init__(self) -> None:
        self.compressor_kw = np.array([house.construction.compressor_kw for house in HOUSES])
        self.orientation_deg = np.array([house.orientation_deg for house in HOUSES])
        self.nodes_c = np.full((len(HOUSES), 3), 20.0)
        self.radiator_c = np.full(len(HOUSES), 20.0)
        self._transition = np.array([_one_minute(house) for house in HOUSES])
        self._rated_w = np.array([house.radiator_w for house in HOUSES])
        self._aperture_m2 = houses.SOLAR_TRANSMITTANCE * np.array([house.window_m2 for house in HOUSES])
        self._gains_w = GAINS_W_M2 * np.array([house.floor_m2 for house in HOUSES])

    @property
    def air_c(self) -> Array:
        return self.nodes_c[:, 0]

    def fork(self) -> Self:
        return copy.copy(self)  # `minute` replaces the state's arrays and never writes into them

    def minute(self, power_kw: Array, outdoor_c: float, window_w_m2: Array, occupied: float) -> None:
        carnot = (273.15 + self.radiator_c) / np.maximum(self.radiator_c - outdoor_c, SMALLEST_LIFT_K)
        part_load = 0.8 + 0.2 * power_kw / self.compressor_kw
        cop = houses.NOMINAL_COP * part_load * carnot / houses.NOMINAL_CARNOT
        lift = (self.radiator_c - self.air_c) / houses.RADIATOR_RATED_K
        emitted_w = self._rated_w * np.sign(lift) * np.abs(lift) ** houses.RADIATOR_EXPONENT
        gains_w = occupied * self._gains_w / 2  # half to the air, half to the surfaces
        state = np.empty((len(power_kw), 6))
        state[:, :3] = self.nodes_c
        state[:, 3] = outdoor_c
        state[:, 4] = (1 - houses.RADIANT_SHARE) * emitted_w + gains_w
        state[:, 5] = houses.RADIANT_SHARE * emitted_w + gains_w + self._aperture_m2 * window_w_m2
        self.nodes_c = np.einsum("hij,hj->hi", self._transition, state)
        stored_j = (1000 * cop * power_kw - emitted_w) * MINUTE
        self.radiator_c = self.radiator_c + stored_j / (houses.RADIATOR_J_K_PER_W * self._rated_w)
