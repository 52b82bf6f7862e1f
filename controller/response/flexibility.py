"""How much less (up) and more (down) the home could draw: now, and from each coming hour."""

import numpy as np

from controller.forecasts.flexibility import FlexibilityForecaster
from controller.home import Home
from controller.messages import Flexibility, FlexibilityForecast, Hold, Range, Rank
from controller.planner.plan import BatterySchedule, LoadSchedule, Plan, PvSchedule
from controller.sensing.snapshot import Snapshot
from controller.site import Site
from drivers.series import HOUR, MINUTE, Array

HOLD_MINUTES = (15, 30, 60, 120)
FORECAST_HOURS = 24
_QUARTER_S = 15 * MINUTE
_QUARTERS = np.array(HOLD_MINUTES) // 15
_AFTERMATH = 4  # quarters after a hold in which a slow store may still be falling
_SOC_SLACK = 0.005


class FlexibilityGauge:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.forecaster = FlexibilityForecaster(site)

    def measure(self, home: Home, snapshot: Snapshot, plan: Plan | None) -> Flexibility:
        """Without a plan nothing is being steered, so nothing is on offer."""
        time = snapshot.time
        if plan is None:
            return Flexibility(time=time, up_kw=0.0, down_kw=0.0)
        devices = present(home, snapshot)
        up_kw, down_kw = (
            sum(getattr(each, key) for each in devices.values()) for key in ("up_kw", "down_kw")
        )
        starts = np.append(time, (time // HOUR + 1 + np.arange(FORECAST_HOURS)) * HOUR)
        starts = starts[(starts + 2 * HOUR <= plan.horizon.end) | (starts == time)]
        ups_kw, downs_kw = holds(plan, starts, self._site)
        planned = float(ups_kw[0, 0]), float(downs_kw[0, 0])
        up, down = self.forecaster.forecast(time, snapshot.readings, (up_kw, down_kw), planned)
        firsts = [(up.power_kw, down.power_kw), *zip(ups_kw[1:, 0], downs_kw[1:, 0], strict=True)]
        forecast = tuple(
            FlexibilityForecast(
                time=start,
                up_kw=_tidy(first[0]),
                down_kw=_tidy(first[1]),
                holds=tuple(
                    Hold(minutes=minutes, up_kw=_tidy(less), down_kw=_tidy(more))
                    for minutes, less, more in zip(HOLD_MINUTES, ups, downs, strict=True)
                ),
            )
            for start, first, ups, downs in zip(starts.tolist(), firsts, ups_kw, downs_kw, strict=True)
        )
        rank = None
        if self._site.aggregator.share_rank and home.heating and snapshot.room_c is not None:
            low_c, high_c = home.heating.band(time)
            rank = Rank(
                above_low_k=round(snapshot.room_c - low_c, 2), below_high_k=round(high_c - snapshot.room_c, 2)
            )
        return Flexibility(
            time=time,
            up_kw=_tidy(up_kw),
            down_kw=_tidy(down_kw),
            forecast=forecast,
            devices=devices,
            rank=rank,
        )


def present(home: Home, snapshot: Snapshot) -> dict[str, Range]:
    """Equations 4 and 12 (loads), 18 (battery) and 19 (PV) of the prosumer study; 21 is their sum."""
    steerable = home.steerable(snapshot)
    ranges: dict[str, tuple[float, float]] = {}
    for appliance in home.appliances:
        level = appliance.level(snapshot)
        if appliance.name in steerable and level is not None:
            low, high = appliance.band(snapshot.time)
            power_kw = snapshot.of(appliance.name).power_kw or 0.0
            ranges[appliance.name] = (
                power_kw * (level > low),
                (appliance.device.max_power_kw - power_kw) * (level < high),
            )
    for name, battery in home.batteries.items():
        soc, power_kw = snapshot.of(name).soc, snapshot.of(name).power_kw or 0.0
        if name in steerable and soc is not None:
            ranges[name] = (
                power_kw + battery.max_power_kw * (soc > battery.min_soc + _SOC_SLACK),
                battery.max_power_kw * (soc < battery.max_soc - _SOC_SLACK) - power_kw,
            )
    for name, roof in home.roofs.items():
        if name in steerable and roof.curtailable:
            ranges[name] = 0.0, snapshot.of(name).power_kw or 0.0
    return {
        name: Range(up_kw=_tidy(up_kw), down_kw=_tidy(down_kw)) for name, (up_kw, down_kw) in ranges.items()
    }


def holds(plan: Plan, starts: Array, site: Site) -> tuple[Array, Array]:
    """The kW, up and down, that can be held against the plan, by start (rows) and length (columns).

    It assumes no notice: with time to preheat or charge, a call can get more.
    """
    horizon = plan.horizon
    quarters = np.arange(_QUARTERS[-1] + _AFTERMATH + 1)
    times = np.minimum(starts[:, None] + _QUARTER_S * quarters, horizon.end)
    inside = quarters[1:] <= _QUARTERS[:, None]

    def means(power_kw: Array) -> Array:
        energy = np.interp(times, horizon.edges, np.append(0.0, np.cumsum(power_kw * horizon.hours)))
        return np.diff(energy, axis=1) * (HOUR / _QUARTER_S)

    def least(room_kw: Array) -> Array:
        lowest: Array = np.where(inside, means(room_kw)[:, None, :], np.inf).min(axis=2)
        return lowest

    up_kw, down_kw = np.zeros((2, len(starts), len(_QUARTERS)))
    for name, schedule in plan.schedules.items():
        if isinstance(schedule, PvSchedule):
            if name in site.controllable():
                up_kw += least(schedule.available_kw - schedule.power_kw)
                down_kw += least(schedule.power_kw)
            continue
        store = schedule.store
        rates = np.maximum(store.rates_per_h, 1e-6)
        since_h = quarters[1:] / 4
        ended_h = np.maximum(since_h - _QUARTERS[:, None] / 4, 0.0)
        moved = (np.exp(-rates * ended_h[..., None]) - np.exp(-rates * since_h[:, None])) @ (
            store.gains_per_kwh / rates
        )
        level = np.interp(times[:, 1:], horizon.edges, np.append(store.now, store.level))
        steps = horizon.edges.searchsorted(times[:, 1:]).clip(1, len(horizon)) - 1
        above, below = level - store.low[steps], store.high[steps] - level
        if isinstance(schedule, LoadSchedule) and schedule.cooling:
            above, below = below, above
        # A battery does what it likes after the hold; heat that was left out goes on cooling the room.
        counted = (
            inside if isinstance(schedule, BatterySchedule) else inside | (moved > np.roll(moved, 1, axis=1))
        )
        less_kw, more_kw = (
            np.where(counted, slack[:, None, :] / np.maximum(np.abs(moved), 1e-9), np.inf).min(axis=2)
            for slack in (above, below)
        )
        least_kw = -schedule.max_kw if isinstance(schedule, BatterySchedule) else 0.0
        up_kw += np.minimum(less_kw, least(schedule.power_kw - least_kw)).clip(0)
        down_kw += np.minimum(more_kw, least(schedule.max_kw - schedule.power_kw)).clip(0)
    up_kw = np.minimum(up_kw, least(plan.grid_kw + site.site.export_limit_kw))
    return up_kw, np.minimum(down_kw, least(site.site.import_limit_kw - plan.grid_kw))


def _tidy(power_kw: float) -> float:
    return round(min(max(float(power_kw), 0.0), 1e5), 3)
