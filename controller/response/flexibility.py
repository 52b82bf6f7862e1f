"""How much less (up) and more (down) the home could draw: now, and from each coming hour."""

import numpy as np

from controller.forecasts.flexibility import FlexibilityForecaster, NextQuarter
from controller.home import Home
from controller.messages import Flexibility, FlexibilityForecast, Hold, Range, Rank
from controller.planner.plan import LoadSchedule, Plan
from controller.response.commitment import LASTING_ERROR_SHARE, firm_part_kw
from controller.response.holds import HOLD_MINUTES, SOC_SLACK, holds, quarter_means
from controller.sensing.snapshot import Snapshot
from controller.site import Site
from drivers.series import HOUR, MINUTE, Array

FORECAST_HOURS = 24
_MOST_KW = 1e5  # what a message may carry
_LENGTHS_S = MINUTE * np.array(HOLD_MINUTES)
# The share of a hold that a call would be committed to, by the hold's size in deviations of the forecast.
_DEVIATIONS = np.geomspace(0.9, 100, 40)
_FIRM_SHARES = np.array([firm_part_kw(size, 1.0) / size for size in _DEVIATIONS.tolist()])


class FlexibilityGauge:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.forecaster = FlexibilityForecaster(site)

    def measure(self, home: Home, snapshot: Snapshot, plan: Plan | None) -> Flexibility:
        """Without a plan nothing is being steered, so nothing is on offer."""
        time = snapshot.time
        if plan is None:
            return Flexibility(time=time, up_kw=0.0, down_kw=0.0)
        starts = np.append(time, (time // HOUR + 1 + np.arange(FORECAST_HOURS)) * HOUR)
        starts = starts[(starts + _LENGTHS_S[-1] <= plan.horizon.end) | (starts == time)]
        means_kw = np.array(quarter_means(plan, starts, self._site))
        means_kw[:, 0] = [each.power_kw for each in self.next_quarter(home, snapshot, plan)]
        forecast = tuple(
            FlexibilityForecast(
                time=start,
                up_kw=up_kw,
                down_kw=down_kw,
                holds=tuple(
                    Hold(minutes=minutes, up_kw=less_kw, down_kw=more_kw)
                    for minutes, less_kw, more_kw in zip(HOLD_MINUTES, ups_kw, downs_kw, strict=True)
                ),
            )
            for start, up_kw, down_kw, ups_kw, downs_kw in zip(
                starts.tolist(),
                *_tidy(means_kw).tolist(),
                *_tidy(self._firm_holds_kw(home, snapshot, plan, starts)).tolist(),
                strict=True,
            )
        )
        rank = None
        if self._site.aggregator.share_rank and home.heating and snapshot.room_c is not None:
            low_c, high_c = home.heating.band(time)
            rank = Rank(
                above_low_k=round(snapshot.room_c - low_c, 2), below_high_k=round(high_c - snapshot.room_c, 2)
            )
        devices = present(home, snapshot, plan)
        up_kw, down_kw = _total(devices)
        return Flexibility(
            time=time, up_kw=up_kw, down_kw=down_kw, forecast=forecast, devices=devices, rank=rank
        )

    def next_quarter(self, home: Home, snapshot: Snapshot, plan: Plan) -> tuple[NextQuarter, NextQuarter]:
        """Each source's forecast of the mean flexibility, up and down, in the next 15 minutes."""
        up_kw, down_kw = quarter_means(plan, np.array([snapshot.time]), self._site)
        now, planned = _total(present(home, snapshot, plan)), (up_kw.item(), down_kw.item())
        return self.forecaster.forecast(snapshot.time, snapshot.readings, now, planned)

    def _firm_holds_kw(self, home: Home, snapshot: Snapshot, plan: Plan, starts: Array) -> Array:
        """Less the margin that a call keeps for the errors of the load and PV forecasts."""
        dwells = {appliance.name: appliance.dwell() for appliance in home.appliances}
        held_kw = np.array(holds(plan, starts, self._site, dwells))
        edges = plan.horizon.edges
        total = np.append(0.0, np.cumsum(home.error_kw(edges) ** 2 * np.diff(edges)))
        spanned = (
            np.interp(starts[:, None] + _LENGTHS_S, edges, total) - np.interp(starts, edges, total)[:, None]
        )
        deviation_kw = LASTING_ERROR_SHARE * np.sqrt(spanned / _LENGTHS_S) + 1e-6
        firm_kw = held_kw * np.interp(held_kw / deviation_kw, _DEVIATIONS, _FIRM_SHARES)
        # Without the meter every call is declined.
        return np.asarray(np.minimum.accumulate(firm_kw, axis=2) * (home.meter not in snapshot.lost))


def present(home: Home, snapshot: Snapshot, plan: Plan) -> dict[str, Range]:
    """Equations 4 and 12 (loads), 18 (battery) and 19 (PV) of the prosumer study; 21 is their sum."""
    steerable = home.steerable(snapshot)
    ranges: dict[str, tuple[float, float]] = {}
    for appliance in home.appliances:
        level = appliance.level(snapshot)
        if appliance.name in steerable and level is not None:
            low, high = appliance.band(snapshot.time)
            power_kw = snapshot.of(appliance.name).power_kw or 0.0
            may_stop, may_start = level > low, level < high
            schedule = plan.schedules.get(appliance.name)
            if isinstance(schedule, LoadSchedule) and schedule.cooling:
                may_stop, may_start = may_start, may_stop
            ranges[appliance.name] = (
                power_kw * may_stop,
                (appliance.device.max_power_kw - power_kw) * may_start,
            )
    for name, battery in home.batteries.items():
        soc, power_kw = snapshot.of(name).soc, snapshot.of(name).power_kw or 0.0
        if name in steerable and soc is not None:
            ranges[name] = (
                power_kw + battery.max_power_kw * (soc > battery.min_soc + SOC_SLACK),
                battery.max_power_kw * (soc < battery.max_soc - SOC_SLACK) - power_kw,
            )
    for name, roof in home.roofs.items():
        if name in steerable and roof.curtailable:
            ranges[name] = 0.0, snapshot.of(name).power_kw or 0.0
    tidied = _tidy(np.array(list(ranges.values()))).tolist()
    return {name: Range(up_kw=up, down_kw=down) for name, (up, down) in zip(ranges, tidied, strict=True)}


def _total(devices: dict[str, Range]) -> tuple[float, float]:
    up_kw, down_kw = (
        sum(each.up_kw for each in devices.values()),
        sum(each.down_kw for each in devices.values()),
    )
    return round(min(up_kw, _MOST_KW), 3), round(min(down_kw, _MOST_KW), 3)


def _tidy(power_kw: Array) -> Array:
    return np.asarray(power_kw.clip(0.0, _MOST_KW).round(3) + 0.0)
