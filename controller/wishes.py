"""What the owner has asked for. Each wish is stored, and takes effect in a new plan at once."""

from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, ConfigDict

from controller.messages import Span, Time
from controller.site import Comfort
from drivers.series import Array

AWAY_LOW_C = 12.0  # warm enough to keep damp out
AWAY_HIGH_C = 30.0


class Wishes(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    paused: bool = False
    """Every device runs on its own controls, except while the grid operator's limit is in force."""
    boost_until: Time | None = None
    """Hot water is heated to the top of its band now; the wish ends there, or at this time."""
    away: Span | None = None
    comfort: Comfort | None = None
    """Stands in for the site file's schedule."""

    def is_away(self, times: Array) -> np.typing.NDArray[np.bool_]:
        if self.away is None:
            return np.zeros(len(times), dtype=bool)
        return (times >= self.away.start) & (times < self.away.end)

    def bands(self, schedule: Comfort, zone: ZoneInfo, times: Array) -> tuple[Array, Array]:
        """The room's lowest and highest temperature at each of the ascending `times`."""
        low_c, high_c = (self.comfort or schedule).bands(zone, times)
        if self.away:
            away = self.is_away(times)
            low_c = np.where(away, np.minimum(low_c, AWAY_LOW_C), low_c)
            high_c = np.where(away, np.maximum(high_c, AWAY_HIGH_C), high_c)
        return np.maximum(low_c, schedule.frost_c), high_c
