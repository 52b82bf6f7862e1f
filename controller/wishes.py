"""What the owner has asked for. Each wish is stored, and takes effect in a new plan at once."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, ConfigDict, StrictBool

from controller.messages import Span, Time
from controller.site import Comfort, Site
from drivers.errors import InputError
from drivers.series import DAY, HOUR, Array
from drivers.settings import Settings

AWAY_LOW_C = 12.0  # warm enough to keep damp out
AWAY_HIGH_C = 30.0
LONGEST_AWAY_S = 366 * DAY
BOOST_S = 4 * HOUR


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


class AwayDates(Settings):
    """ISO 8601. A time without an offset is the site's, and a date alone is its midnight."""

    start: str | None = None
    """None is now."""
    end: str

    def span(self, zone: ZoneInfo, now: float) -> Span:
        start = now if self.start is None else _moment("start", self.start, zone)
        end = _moment("end", self.end, zone)
        if end <= max(start, now):
            raise InputError(
                f"away: the return must be {'in the future' if end <= now else 'after the start'}"
            )
        if end - start > LONGEST_AWAY_S:
            raise InputError("away: it can last a year at most")
        return Span(start=start, end=end)


class WishChange(Settings):
    """A wish that is left out stays as it is. None ends an absence, or restores the site file's schedule."""

    paused: StrictBool = False
    boost: StrictBool = False
    away: AwayDates | None = None
    comfort: Comfort | None = None

    def applied(self, wishes: Wishes, site: Site, now: float) -> Wishes:
        given = self.model_fields_set
        paused = self.paused if "paused" in given else wishes.paused
        if self.boost and paused:
            raise InputError("boost: control is paused")
        update: dict[str, object] = {"paused": paused}
        if "boost" in given or paused:
            update["boost_until"] = now + BOOST_S if self.boost else None
        if "away" in given:
            update["away"] = self.away and self.away.span(site.zone, now)
        if "comfort" in given:  # frost protection is the installer's
            update["comfort"] = self.comfort and self.comfort.model_copy(
                update={"frost_c": site.comfort.frost_c}
            )
        return wishes.model_copy(update=update)


def _moment(key: str, text: str, zone: ZoneInfo) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
        if not 1971 <= moment.year <= 2199:
            raise ValueError
    except ValueError:
        raise InputError(f"away.{key}: is no date; write 2026-02-14 or 2026-02-14T17:00") from None
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
