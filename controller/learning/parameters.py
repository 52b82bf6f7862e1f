"""Every number that a fit may change, with its prior and its physical bounds.

Those marked `sized` are given for a heat loss of 1 kW/K and grow with the house, so that a capacity reads
as hours and a gain as kelvins. The priors span light flats to floor-heated stone houses.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.series import Array

ORDERS = (2, 3, 4)
Group = Literal["fabric", "gains", "household", "noise", "start", "pump"]

Values = Mapping[str, Array]
"""Each parameter by name, in its own unit, with one entry for each of several candidate models."""


@dataclass(frozen=True, slots=True)
class Parameter:
    name: str
    group: Group
    prior: float
    width: float
    """The prior's standard deviation; of the logarithm where `low` is above zero."""
    low: float
    high: float
    sized: bool = False
    orders: tuple[int, ...] = ORDERS


PARAMETERS = (
    Parameter("loss_kw_per_k", "fabric", 1.0, 0.5, 0.05, 10, sized=True),
    Parameter("air_kwh_per_k", "fabric", 7.0, 0.9, 0.2, 300, sized=True),
    Parameter("mass_kwh_per_k", "fabric", 50.0, 0.8, 2, 1500, sized=True),
    Parameter("mass_kw_per_k", "fabric", 6.0, 0.8, 0.2, 100, sized=True),
    Parameter("mass_loss_share", "fabric", 0.3, 0.2, 0, 0.9),
    Parameter("mass_heat_share", "fabric", 0.2, 0.4, 0, 1, orders=(2,)),
    Parameter("emitter_lag_h", "fabric", 0.8, 1.4, 0.05, 30, orders=(3, 4)),
    Parameter("emitter_kw_per_k", "fabric", 2.5, 0.8, 0.3, 40, sized=True, orders=(3, 4)),
    Parameter("direct_share", "fabric", 0.0, 0.2, 0, 1, orders=(3, 4)),
    Parameter("envelope_kwh_per_k", "fabric", 40.0, 1.0, 1, 2000, sized=True, orders=(4,)),
    Parameter("envelope_kw_per_k", "fabric", 1.5, 1.0, 0.1, 50, sized=True, orders=(4,)),
    Parameter("sun_m2", "gains", 20.0, 0.9, 0.2, 400, sized=True),
    Parameter("sun_air_share", "gains", 0.5, 0.3, 0, 1),
    Parameter("sun_afternoon", "gains", 0.0, 0.3, -1, 1),
    Parameter("sun_off_noon", "gains", 0.0, 0.5, -1, 3),
    Parameter("gains_kw", "gains", 2.0, 2.0, -10, 20, sized=True),
    Parameter("gains_cos1_kw", "gains", 0.0, 0.7, -8, 8, sized=True),
    Parameter("gains_sin1_kw", "gains", 0.0, 0.7, -8, 8, sized=True),
    Parameter("gains_cos2_kw", "gains", 0.0, 0.5, -8, 8, sized=True),
    Parameter("gains_sin2_kw", "gains", 0.0, 0.5, -8, 8, sized=True),
    Parameter("gains_cos3_kw", "gains", 0.0, 0.3, -8, 8, sized=True),
    Parameter("gains_sin3_kw", "gains", 0.0, 0.3, -8, 8, sized=True),
    Parameter("gains_weekend_kw", "gains", 0.0, 0.7, -8, 8, sized=True),
    Parameter("appliance_share", "household", 0.5, 0.3, 0, 1),  # of its use, that warms the room
    Parameter("drift_kw", "noise", 2.0, 1.0, 0.05, 40, sized=True),
    Parameter("drift_h", "noise", 12.0, 1.0, 1, 200),
    Parameter("air_noise_k", "noise", 0.08, 1.0, 0.003, 3),  # in an hour
    Parameter("mass_noise_k", "noise", 0.03, 1.0, 0.002, 1),
    Parameter("start_mass_k", "start", 0.0, 1.0, -10, 10),
    Parameter("start_emitter_k", "start", 0.0, 4.0, -20, 30, orders=(3, 4)),
    Parameter("cop_factor", "pump", 1.0, 0.4, 0.2, 4),  # on the nameplate's
    Parameter("cop_per_k", "pump", 0.025, 0.008, 0, 0.06),  # of the logarithm, with the outdoor temperature
    Parameter("frost_loss", "pump", 0.03, 0.04, 0, 0.3),
    Parameter("fixed_share", "pump", 0.05, 0.6, 1e-4, 0.45),
    Parameter("part_load_gain", "pump", 0.15, 0.1, 0, 0.8),
    Parameter("emitter_loss", "pump", 0.35, 0.2, 0, 1.2),
    Parameter("flow_loss_per_k", "pump", 0.025, 0.008, 0, 0.05),
    Parameter("cooling_factor", "pump", 0.9, 0.3, 0.2, 3),
)
NAMES = tuple(parameter.name for parameter in PARAMETERS)
_LOGARITHMIC = np.array([parameter.low > 0 for parameter in PARAMETERS])
_SIZED = np.array([parameter.sized for parameter in PARAMETERS])
_WIDTH = np.array([parameter.width for parameter in PARAMETERS])


def _straightened(values: Array) -> Array:
    return np.where(_LOGARITHMIC, np.log(np.maximum(values, 1e-12)), values)


_CENTRE = _straightened(np.array([parameter.prior for parameter in PARAMETERS]))
LOWEST = (_straightened(np.array([parameter.low for parameter in PARAMETERS])) - _CENTRE) / _WIDTH
HIGHEST = (_straightened(np.array([parameter.high for parameter in PARAMETERS])) - _CENTRE) / _WIDTH


def to_values(points: Array, size_kw_per_k: float) -> Values:
    """A point holds each parameter's distance from its prior, in standard deviations; one point a row."""
    values = _CENTRE + np.atleast_2d(points) * _WIDTH
    values[:, _LOGARITHMIC] = np.exp(values[:, _LOGARITHMIC])
    values[:, _SIZED] *= size_kw_per_k
    return dict(zip(NAMES, values.T, strict=True))


def to_point(values: Mapping[str, float], size_kw_per_k: float) -> Array:
    """The nearest point within the bounds. A parameter that is left out takes its prior."""
    given = np.array([values.get(name, np.nan) for name in NAMES]) / np.where(_SIZED, size_kw_per_k, 1.0)
    point: Array = np.clip(np.nan_to_num((_straightened(given) - _CENTRE) / _WIDTH), LOWEST, HIGHEST)
    return point


def to_numbers(point: Array, size_kw_per_k: float) -> dict[str, float]:
    return {name: float(value[0]) for name, value in to_values(point, size_kw_per_k).items()}


def positions(order: int, *groups: Group) -> list[int]:
    """Where in a point the parameters of these groups stand, of those that a model of this order uses."""
    return [at for at, each in enumerate(PARAMETERS) if each.group in groups and order in each.orders]
