"""What the dashboard remembers: the last day, the energy counters, and each day's money.

All of it follows from the store's samples. Its file saves reading them again, and outlasts them.
"""

import logging
from collections import deque
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.cycle import Controller
from controller.dashboard.twin import STEP_H, Difference, Twin
from controller.sample import SAMPLE_S, Sample
from controller.store import Store
from drivers.series import DAY, HOUR

log = logging.getLogger(__name__)

FILE_NAME = "journal.json"
RECENT_S = DAY + HOUR
CAUGHT_UP_S = 7 * DAY
SAVE_EVERY_S = 6 * HOUR
KEPT_DAYS = 62
_PRICE_GAIN = SAMPLE_S / DAY


class _Kept(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Counter(_Kept):
    """Energy by the sign of the device's `power_kw`."""

    positive_kwh: float = 0.0
    negative_kwh: float = 0.0


class Money(_Kept):
    bill: float = 0.0
    saved: float = 0.0
    hours: float = 0.0
    """For how long both the meter and the prices were known."""

    def __add__(self, other: "Money") -> "Money":
        return Money(
            bill=self.bill + other.bill, saved=self.saved + other.saved, hours=self.hours + other.hours
        )


class Totals(_Kept):
    time: float = 0.0
    counters: dict[str, Counter] = Field(default_factory=dict)
    days: dict[date, Money] = Field(default_factory=dict)
    ever: Money = Field(default_factory=Money)
    mean_price: float | None = None
    differences: dict[str, Difference] = Field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Entry:
    sample: Sample
    bands: dict[str, tuple[float, float]]
    """By appliance, as they stood then."""


class Journal:
    """It reads the controller and changes nothing in it. Use it on the controller's thread."""

    def __init__(self, controller: Controller, store: Store, dry_run: bool = False) -> None:
        self._controller, self._dry_run = controller, dry_run
        self._path = controller.site.site.state_dir / FILE_NAME
        self.totals = self._load()
        self.recent: deque[Entry] = deque(maxlen=round(RECENT_S / SAMPLE_S))
        self._twin = Twin(controller, self.totals.differences)
        self._faults: set[str] = set()
        now = controller.memory.time
        self._saved_at = now
        for sample in store.samples(min(max(self.totals.time, now - CAUGHT_UP_S), now - RECENT_S), now):
            self._add(sample, counted=sample.time <= self.totals.time)

    def observe(self, sample: Sample) -> None:
        self._add(sample, counted=0 <= self.totals.time - sample.time < HOUR)
        if abs(sample.time - self._saved_at) >= SAVE_EVERY_S:
            self._saved_at = sample.time
            self.save()

    def money(self, now: float, days: int) -> Money:
        """Of today and the days before it."""
        today = self._day(now)
        return sum((self.totals.days.get(today - timedelta(back), Money()) for back in range(days)), Money())

    def save(self) -> None:
        fresh = self._path.with_suffix(".new")
        try:
            fresh.write_text(self.totals.model_dump_json(), encoding="utf-8")
            fresh.replace(self._path)
        except OSError as error:
            self._warn(f"{self._path} cannot be written: {error.strerror}")

    def _load(self) -> Totals:
        try:
            return Totals.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValidationError):
            log.warning("%s cannot be read; the counters and the savings start anew", self._path)
        return Totals()

    def _add(self, sample: Sample, counted: bool) -> None:
        try:
            while self.recent and self.recent[-1].sample.time >= sample.time:  # the clock was set back
                self.recent.pop()
            appliances = self._controller.home.appliances
            self.recent.append(Entry(sample, {each.name: each.band(sample.time) for each in appliances}))
            if not counted:
                self.totals.time = sample.time
                self._count(sample)
                self._book(sample)
        except Exception as error:  # bookkeeping must never cost the home a cycle
            self.totals.differences.clear()
            self._warn(f"a sample is missing from the savings: {type(error).__name__}", trace=True)

    def _count(self, sample: Sample) -> None:
        for name, reading in sample.readings.items():
            if reading.power_kw is not None:
                counter = self.totals.counters.setdefault(name, Counter())
                counter.positive_kwh += max(reading.power_kw, 0.0) * STEP_H
                counter.negative_kwh += max(-reading.power_kw, 0.0) * STEP_H

    def _book(self, sample: Sample) -> None:
        home, totals, middle = self._controller.home, self.totals, sample.time - SAMPLE_S / 2
        meter, slots = sample.readings.get(home.meter), home.prices.slots(middle, middle + 1)
        if meter is None or meter.power_kw is None or not slots:
            return
        slot = slots[0]
        if totals.mean_price is None:
            coming = home.prices.slots(middle, middle + DAY)
            totals.mean_price = sum(each.import_per_kwh for each in coming) / len(coming)
        totals.mean_price += _PRICE_GAIN * (slot.import_per_kwh - totals.mean_price)

        def bill(grid_kw: float) -> float:
            return grid_kw * STEP_H * (slot.import_per_kwh if grid_kw > 0 else slot.export_per_kwh)

        own_kw, other_cost = meter.power_kw, 0.0
        if not self._dry_run:
            own_kw, other_cost = self._twin.step(sample, meter.power_kw, max(totals.mean_price, 0.0))
        paid = bill(meter.power_kw)
        money, day = Money(bill=paid, saved=bill(own_kw) + other_cost - paid, hours=STEP_H), self._day(middle)
        totals.days[day] = totals.days.get(day, Money()) + money
        totals.ever += money
        if len(totals.days) > KEPT_DAYS:
            del totals.days[next(iter(totals.days))]

    def _day(self, time: float) -> date:
        return datetime.fromtimestamp(time, self._controller.site.zone).date()

    def _warn(self, fault: str, trace: bool = False) -> None:
        if fault not in self._faults:
            self._faults.add(fault)
            log.warning("%s", fault, exc_info=trace)
