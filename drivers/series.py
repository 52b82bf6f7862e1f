"""Time, prices and weather as they travel inside the product. A time is a float: UTC seconds since 1970."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0


def iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat()


@dataclass(frozen=True, slots=True)
class SpotSlot:
    """A price as a market or supplier publishes it, before the home's tariff is applied."""

    start: float
    end: float
    price_per_kwh: float


@dataclass(frozen=True, slots=True)
class PriceSlot:
    """What the home finally pays and is paid."""

    start: float
    end: float
    import_per_kwh: float
    export_per_kwh: float


@dataclass(frozen=True, slots=True)
class WeatherPoint:
    """Values at one instant; between points they are interpolated."""

    time: float
    temperature_c: float
    ghi_w_m2: float
