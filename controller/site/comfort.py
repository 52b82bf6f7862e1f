"""The comfort schedule: a band of room temperatures for each minute of the local week."""

from datetime import time
from functools import lru_cache
from typing import Annotated, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator, model_validator

from controller.site.devices import require_order
from drivers.localtime import parse_clock, parse_days, week_hours
from drivers.series import Array
from drivers.settings import Settings

RoomTemperature = Annotated[float, Field(ge=0, le=45)]
WEEK_MINUTES = 7 * 1440


class Period(Settings):
    """A period that ends at or before its start runs past midnight."""

    days: str = "daily"
    start: str = Field(alias="from")
    end: str = Field(alias="to")
    low_c: RoomTemperature
    high_c: RoomTemperature

    @field_validator("days")
    @classmethod
    def _check_days(cls, text: str) -> str:
        parse_days(text)
        return text

    @field_validator("start", "end", mode="before")
    @classmethod
    def _check_clock(cls, value: object) -> str:
        text = value.strftime("%H:%M") if isinstance(value, time) else str(value)
        return "{:02d}:{:02d}".format(*divmod(parse_clock(text), 60))

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        require_order(self, "low_c", "high_c")
        return self


class Comfort(Settings):
    """Outside the periods, `low_c` to `high_c` holds. Where periods overlap, the later one holds."""

    low_c: RoomTemperature = 20.0
    high_c: RoomTemperature = 24.0
    frost_c: Annotated[float, Field(ge=3, le=20)] = 7.0
    periods: Annotated[tuple[Period, ...], Field(max_length=100)] = ()

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        require_order(self, "low_c", "high_c")
        return self

    def bands(self, zone: ZoneInfo, times: Array) -> tuple[Array, Array]:
        """The lowest and highest temperature at each of the ascending `times`."""
        minutes = (week_hours(zone, times) * 60 + 1e-4).astype(int) % WEEK_MINUTES
        low_c, high_c = _week(self)
        return low_c[minutes], high_c[minutes]

    def band(self, zone: ZoneInfo, at: float) -> tuple[float, float]:
        low_c, high_c = self.bands(zone, np.array([at]))
        return float(low_c[0]), float(high_c[0])


@lru_cache(maxsize=64)
def _week(comfort: Comfort) -> tuple[Array, Array]:
    low_c, high_c = np.full(WEEK_MINUTES, comfort.low_c), np.full(WEEK_MINUTES, comfort.high_c)
    for period in comfort.periods:
        start, end = parse_clock(period.start), parse_clock(period.end)
        for day in parse_days(period.days):
            minutes = (day * 1440 + np.arange(start, end if end > start else end + 1440)) % WEEK_MINUTES
            low_c[minutes], high_c[minutes] = period.low_c, period.high_c
    return np.maximum(low_c, comfort.frost_c), np.maximum(high_c, comfort.frost_c + 1)
