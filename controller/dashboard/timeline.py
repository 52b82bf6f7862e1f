"""The last day and the plan on one time axis, in quarters of an hour."""

import math
from collections.abc import Iterable

import numpy as np

from controller.cycle import Controller
from controller.dashboard.journal import Entry
from controller.messages import Payload
from controller.planner.plan import PvSchedule
from controller.sample import SAMPLE_S, Sample
from controller.site import WaterHeater
from drivers.series import DAY, Array

STEP_S = 900.0
LONGEST_AHEAD_S = 2 * DAY
_PER_STEP = round(STEP_S / SAMPLE_S)
_LEVEL_OF = {"water_heater": "temperature_c", "battery": "soc", "pump": "level_m"}

Values = list[float | None]


class Level(Payload):
    """A room's or tank's temperature, a tower's level or a battery's charge, at each of the times."""

    measured: Values
    planned: Values
    low: Values
    high: Values


class Timeline(Payload):
    """Prices and powers are means from each time to the next: measured before `now`, planned after it."""

    now: float
    times: list[float]
    """UTC seconds since 1970."""
    import_per_kwh: Values
    export_per_kwh: Values
    prices_estimated_from: float | None
    grid_kw: Values
    load_kw: Values
    power_kw: dict[str, Values]
    levels: dict[str, Level]
    """The room's stands under the heat pump's name."""


def timeline(controller: Controller, recent: Iterable[Entry], now: float) -> Timeline:
    home, devices = controller.home, controller.site.devices
    plan = None if controller.idle_reason else controller.plan
    first = (now - DAY) // STEP_S * STEP_S
    last = min(controller.plan.horizon.end, now + LONGEST_AHEAD_S) if controller.plan else now
    times = first + STEP_S * np.arange(math.ceil((max(last, now) - first) / STEP_S))
    middles = first + SAMPLE_S * (np.arange(len(times) * _PER_STEP) + 0.5)
    by_end = {entry.sample.time: entry for entry in recent}
    past = [entry.sample if (entry := by_end.get(t + SAMPLE_S / 2)) else None for t in middles.tolist()]
    coming = middles > now - SAMPLE_S / 2

    def stepped(values: Array) -> Array:
        assert controller.plan
        steps = controller.plan.horizon.ends.searchsorted(middles).clip(max=len(values) - 1)
        return np.where(coming, values[steps], np.nan)

    def power(measured: Iterable[float | None], planned_kw: Array | None) -> Values:
        fine = np.array(list(measured), dtype=float)
        return _means(fine if planned_kw is None else np.where(np.isnan(fine), stepped(planned_kw), fine))

    def device_kw(name: str) -> Values:
        schedule = plan.schedules.get(name) if plan else None
        planned_kw = plan.grid_kw if plan and name == home.meter else schedule.power_kw if schedule else None
        return power((_reading(sample, name, "power_kw") for sample in past), planned_kw)

    def level(name: str, bands: Array) -> Level:
        field = _LEVEL_OF.get(devices[name].kind)
        samples = [entry.sample if (entry := by_end.get(time)) else None for time in times.tolist()]
        measured = [
            _reading(each, name, field) if field else each.room_c if each else None for each in samples
        ]
        planned = np.full(len(times), np.nan)
        if plan and (schedule := plan.schedules.get(name)) and not isinstance(schedule, PvSchedule):
            course = np.append(schedule.store.now, schedule.store.level)
            planned = np.where(times > now, np.interp(times, plan.horizon.edges, course), np.nan)
            joint = int((now - first) // STEP_S)
            if joint < len(times) and (value := measured[joint]) is not None:
                planned[joint] = value
        return Level(
            measured=_listed(np.array(measured, dtype=float)),
            planned=_listed(planned),
            low=_listed(bands[:, 0]),
            high=_listed(bands[:, 1]),
        )

    levels = {}
    for appliance in reversed(home.appliances):
        bands = [
            entry.bands[appliance.name]
            if (entry := by_end.get(time + SAMPLE_S))
            else appliance.band(time + 1)
            for time in times.tolist()
        ]
        bounds = np.array(bands)
        if isinstance(appliance.device, WaterHeater):  # a boost raises the bound only until it is reached
            bounds[:, 0] = np.minimum(bounds[:, 0], appliance.device.low_c)
        levels[appliance.name] = level(appliance.name, bounds)
    for name, battery in home.batteries.items():
        levels[name] = level(name, np.tile([battery.min_soc, battery.max_soc], (len(times), 1)))

    prices = np.full((2, len(middles)), np.nan)
    if controller.plan:
        outlook = controller.plan.prices
        prices[:] = stepped(outlook.import_per_kwh), stepped(outlook.export_per_kwh)
    for slot in home.prices.slots(first, first + len(times) * STEP_S):
        prices[:, slice(*middles.searchsorted([slot.start, slot.end]))] = [
            [slot.import_per_kwh],
            [slot.export_per_kwh],
        ]
    powered = [each.name for each in reversed(home.appliances)] + [*home.batteries, *home.roofs]
    return Timeline(
        now=now,
        times=times.tolist(),
        import_per_kwh=_means(prices[0], 5),
        export_per_kwh=_means(prices[1], 5),
        prices_estimated_from=controller.plan.prices.known_until if controller.plan else None,
        grid_kw=device_kw(home.meter),
        load_kw=power((each.load_kw if each else None for each in past), plan.load_kw if plan else None),
        power_kw={name: device_kw(name) for name in powered},
        levels=levels,
    )


def _reading(sample: Sample | None, name: str, field: str) -> float | None:
    return getattr(sample.readings.get(name), field, None) if sample else None


def _means(fine: Array, decimals: int = 3) -> Values:
    steps = fine.reshape(-1, _PER_STEP)
    counts = np.isfinite(steps).sum(axis=1)
    return _listed(np.nansum(steps, axis=1) / np.where(counts, counts, np.nan), decimals)


def _listed(values: Array, decimals: int = 3) -> Values:
    return [value if math.isfinite(value) else None for value in (values.round(decimals) + 0.0).tolist()]
