"""I-splines: the rising basis of the price response (Appendix A)."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline

from drivers.series import Array

ORDER = 2  # of the M-splines; their integrals have a continuous slope, which the price design needs
QUANTILES = (0.2, 0.4, 0.6, 0.8)
_LEAST_GAP = 0.02


def knots_at_quantiles(values: Array) -> tuple[float, ...]:
    """Quantiles that coincide, as under a tariff of two levels, count once."""
    knots = [0.0]
    for knot in np.quantile(values, QUANTILES).tolist():
        if knots[-1] + _LEAST_GAP <= knot <= 1 - _LEAST_GAP:
            knots.append(knot)
    return tuple(knots[1:])


def i_splines(values: Array, knots: tuple[float, ...]) -> Array:
    """A row for each value, of `len(knots) + ORDER` splines that each rise from 0 at 0 to 1 at 1."""
    return np.asarray(_basis(knots)(values.clip(0, 1)), dtype=float)


def m_splines(values: Array, knots: tuple[float, ...]) -> Array:
    """The slopes of `i_splines`."""
    return np.asarray(_basis(knots)(values.clip(0, 1), nu=1), dtype=float)


@lru_cache(maxsize=32)
def _basis(knots: tuple[float, ...]) -> BSpline:
    padded = np.array([0.0] * ORDER + list(knots) + [1.0] * ORDER)
    areas = (padded[ORDER:] - padded[:-ORDER]) / ORDER
    return BSpline(padded, np.diag(1 / areas), ORDER - 1).antiderivative()
