"""Section 2.8: forecasts of the next 15 minutes' mean flexibility, and their scores."""

from dataclasses import dataclass

import numpy as np

from controller.forecasts.flexibility import Ridge
from drivers.series import Array
from simulators.studies.prosumer.house import Minute
from simulators.studies.prosumer.inputs import MINUTES_PER_SLOT

QUARTER = 15
DIRECTIONS = ("up", "down")
_PREDICTORS = ("tank_kw", "heating_kw", "battery_kw", "pv_kw", "soc")  # equation 25


@dataclass(frozen=True, slots=True)
class Skill:
    r2: float
    cvrmse: float
    """In per cent of the true mean."""

    @classmethod
    def of(cls, true_kw: Array, said_kw: Array) -> "Skill":
        """Equations 27 and 28."""
        squared = float(np.mean((true_kw - said_kw) ** 2))
        return cls(1 - squared / float(true_kw.var()), 100 * squared**0.5 / float(true_kw.mean()))


def as_columns(minutes: list[Minute]) -> dict[str, Array]:
    return dict(zip(Minute._fields, np.array(minutes).T, strict=True))


def forecast_quarters(columns: dict[str, Array], direction: str, fitting_minutes: int) -> dict[str, Array]:
    """The truth, ridge and persistence, every five minutes from the end of the fitting period.

    The regression sees no target that reaches past that period, and is not fitted again.
    """
    means_kw = np.convolve(columns[f"{direction}_kw"], np.full(QUARTER, 1 / QUARTER), "valid")
    starts = np.arange(QUARTER, len(means_kw))
    true_kw, last_kw = means_kw[starts], means_kw[starts - QUARTER]
    predictors = np.column_stack([*(columns[name][starts - 1] for name in _PREDICTORS), last_kw])
    fitted = starts + QUARTER <= fitting_minutes
    scored = (starts >= fitting_minutes) & (starts % MINUTES_PER_SLOT == 0)
    ridge = Ridge(predictors.shape[1])
    ridge.fit(predictors[fitted], true_kw[fitted])
    return {
        "true": true_kw[scored],
        "ridge": np.maximum(ridge.predict(predictors[scored]), 0.0),
        "persistence": last_kw[scored],
    }
