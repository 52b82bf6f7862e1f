"""The home's tariff: from a market's prices, or from the clock alone, to what the home pays and is paid."""

import math
from collections.abc import Sequence
from datetime import time
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator, model_validator

from drivers.localtime import parse_clock, parse_days, wall_times, week_hours
from drivers.series import MINUTE, Array, PriceSlot, SpotSlot
from drivers.settings import Settings

PerKwh = Annotated[float, Field(ge=-1000, le=1000)]
_DAY_MINUTES = 1440
_WEEK_MINUTES = 7 * _DAY_MINUTES
_OFFSET_MINUTES = 15  # every zone's offset is a multiple of this


class TariffPeriod(Settings):
    """Local time. A period that ends at or before its start runs past midnight."""

    days: str = "daily"
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))
    start: str = Field(default="00:00", alias="from")
    end: str = Field(default="24:00", alias="to")
    import_per_kwh: PerKwh | None = None
    fee_per_kwh: PerKwh | None = None
    export_per_kwh: PerKwh | None = None

    @field_validator("days")
    @classmethod
    def _check_days(cls, text: str) -> str:
        parse_days(text)
        return text

    @field_validator("start", "end", mode="before")
    @classmethod
    def _check_clock(cls, value: object) -> str:
        text = value.strftime("%H:%M") if isinstance(value, time) else str(value)
        parse_clock(text)
        return text

    @model_validator(mode="after")
    def _check_priced(self) -> Self:
        if self.import_per_kwh is None and self.fee_per_kwh is None and self.export_per_kwh is None:
            raise ValueError("needs import_per_kwh, fee_per_kwh or export_per_kwh")
        return self

    def holds(self, week_minutes: Array, months: Array) -> Array:
        start, end = parse_clock(self.start), parse_clock(self.end)
        length = end - start if end > start else end - start + _DAY_MINUTES
        inside = np.zeros(len(week_minutes), bool)
        for day in parse_days(self.days):
            inside |= (week_minutes - day * _DAY_MINUTES - start) % _WEEK_MINUTES < length
        return np.asarray(inside & np.isin(months, self.months))


class Tariff(Settings):
    """With `import_per_kwh` the price is fixed, and periods make it one of time of use. Without it, import
    costs (spot price * spot_factor + fee) * (1 + VAT). Where periods overlap, the later one holds."""

    import_per_kwh: PerKwh | None = None
    """Final: VAT is not added."""
    spot_factor: Annotated[float, Field(gt=0, le=1000)] = 1.0
    """A supplier's multiplier, or the rate of exchange from the market's currency."""
    fee_per_kwh: PerKwh = 0.0
    vat_percent: Annotated[float, Field(ge=0, le=100)] = 0.0
    export_per_kwh: PerKwh | None = None
    export_spot_factor: Annotated[float, Field(ge=0, le=1000)] | None = None
    """Export earns this times the spot price, plus `export_per_kwh`. Where neither is given, it earns
    the spot price under a spot tariff and nothing under a fixed one."""
    periods: Annotated[tuple[TariffPeriod, ...], Field(max_length=100)] = ()
    peak_per_kw: Annotated[float, Field(ge=0, le=100_000)] = 0.0
    """Final, on the highest mean import over `peak_minutes` in each calendar month."""
    peak_minutes: Literal[15, 30, 60] = 15

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if 0 < self.vat_percent < 1:
            raise ValueError(f"vat_percent is in per cent; did you mean {self.vat_percent * 100:g}?")
        if self.import_per_kwh is not None and (
            self.fee_per_kwh
            or self.vat_percent
            or self.spot_factor != 1
            or any(period.fee_per_kwh is not None for period in self.periods)
        ):
            raise ValueError(
                "import_per_kwh is final; fee_per_kwh, vat_percent and spot_factor are for spot prices"
            )
        if self.import_per_kwh is None and any(period.import_per_kwh is not None for period in self.periods):
            raise ValueError("give import_per_kwh for the time outside the periods too")
        return self

    @property
    def export_share(self) -> float:
        """How much of the spot price export earns."""
        if self.export_spot_factor is not None:
            return self.export_spot_factor
        fixed = [self.import_per_kwh, self.export_per_kwh, *(each.export_per_kwh for each in self.periods)]
        return self.spot_factor if all(price is None for price in fixed) else 0.0

    @property
    def needs_spot(self) -> bool:
        return self.import_per_kwh is None or self.export_share > 0

    def over(self, start: float, end: float, zone: ZoneInfo) -> list[PriceSlot]:
        """The prices of a fixed or time-of-use tariff, in slots as long as each price holds."""
        if self.needs_spot:
            raise ValueError("this tariff follows spot prices")
        return self.apply([SpotSlot(start, end, 0.0)] if end > start else [], zone)

    def apply(self, spot: Sequence[SpotSlot], zone: ZoneInfo) -> list[PriceSlot]:
        """One slot for each of the ascending `spot`, cut where a period changes the price inside it."""
        if not spot:
            return []
        starts, ends, owners = self._pieces(spot)
        spot_per_kwh = np.array([slot.price_per_kwh for slot in spot])[owners]
        base = self.fee_per_kwh if self.import_per_kwh is None else self.import_per_kwh
        bought, sold = np.full(len(starts), base), np.full(len(starts), self.export_per_kwh or 0.0)
        if self.periods:
            middles = (starts + ends) / 2
            minutes = week_hours(zone, middles) * 60
            months = wall_times(zone, middles).astype("datetime64[s]").astype("datetime64[M]").astype(int)
            for period in self.periods:
                inside = period.holds(minutes, months % 12 + 1)
                price = period.fee_per_kwh if self.import_per_kwh is None else period.import_per_kwh
                bought = bought if price is None else np.where(inside, price, bought)
                sold = (
                    sold if period.export_per_kwh is None else np.where(inside, period.export_per_kwh, sold)
                )
        if self.import_per_kwh is None:
            bought = (spot_per_kwh * self.spot_factor + bought) * (1 + self.vat_percent / 100)
        sold = sold + spot_per_kwh * self.export_share
        changes = np.flatnonzero((np.diff(owners) != 0) | (np.diff(bought) != 0) | (np.diff(sold) != 0))
        first, last = np.append(0, changes + 1), np.append(changes, len(starts) - 1)
        columns = starts[first], ends[last], bought[first].round(10), sold[first].round(10)
        return list(map(PriceSlot, *(column.tolist() for column in columns)))

    def _pieces(self, spot: Sequence[SpotSlot]) -> tuple[Array, Array, list[int]]:
        """The slots cut wherever a period could start or end, and the slot that each piece is of."""
        edges = (parse_clock(clock) for period in self.periods for clock in (period.start, period.end))
        grain_s = math.gcd(_OFFSET_MINUTES, *edges) * MINUTE
        starts: list[float] = []
        ends: list[float] = []
        owners: list[int] = []
        for owner, slot in enumerate(spot):
            steps = (
                range(int(slot.start // grain_s) + 1, math.ceil(slot.end / grain_s)) if self.periods else ()
            )
            cuts = [step * grain_s for step in steps]
            starts += [slot.start, *cuts]
            ends += [*cuts, slot.end]
            owners += [owner] * (len(cuts) + 1)
        return np.array(starts, float), np.array(ends, float), owners
