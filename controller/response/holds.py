"""What a plan says of the coming flexibility: its mean over a quarter hour, and the kW that can be held."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.planner.assets.zone import POWER_RESERVE
from controller.planner.plan import BatterySchedule, LoadSchedule, Plan, PvSchedule, Store
from controller.planner.solvers.switching import NEAR_S, Dwell
from controller.site import HeatPump, Site
from drivers.series import HOUR, MINUTE, Array

HOLD_MINUTES = (15, 30, 60, 120)
SOC_SLACK = 0.005
"""A battery this near to a limit has reached it."""

# Cells from a hold's start: five minutes each for the longest hold, then four hours in which to recover.
_EDGES_S = MINUTE * np.append(np.arange(0, 120, 5), np.arange(120, 361, 15))
_CELL_H = np.diff(_EDGES_S) / HOUR
_INSIDE = _EDGES_S[1:] <= MINUTE * np.array(HOLD_MINUTES)[:, None]
_LAG_H = np.maximum(_EDGES_S[1:] - _EDGES_S[:, None], 0) / HOUR
_RECOVERY_SHARE = 0.5  # of the spare power: after a call the home stays under its usual peak
_QUARTER_S = 15 * MINUTE
_MOMENTS_S = np.arange(MINUTE / 2, _QUARTER_S, MINUTE)


def quarter_means(plan: Plan, starts: Array, site: Site) -> tuple[Array, Array]:
    """The mean of the momentary flexibility, up and down, along the plan's 15 minutes from each start."""
    edges, times = plan.horizon.edges, starts[:, None] + _MOMENTS_S
    steps = edges[1:-1].searchsorted(times)
    up_kw, down_kw = np.zeros((2, *times.shape))
    for name, schedule in plan.schedules.items():
        power_kw = schedule.power_kw[steps]
        if isinstance(schedule, PvSchedule):
            down_kw += power_kw * (name in site.controllable())
        elif isinstance(schedule, LoadSchedule):
            up_kw += power_kw
            down_kw += schedule.max_kw[steps] - power_kw
        else:
            store = schedule.store
            soc = np.interp(times, edges, np.append(store.now, store.level))
            up_kw += np.maximum(power_kw + schedule.max_kw * (soc > store.low[0] + SOC_SLACK), 0.0)
            down_kw += np.maximum(schedule.max_kw * (soc < store.high[0] - SOC_SLACK) - power_kw, 0.0)
    return up_kw.mean(axis=1), down_kw.mean(axis=1)


def holds(plan: Plan, starts: Array, site: Site, dwells: Mapping[str, Dwell | None]) -> tuple[Array, Array]:
    """The kW, up and down, that can be held against the plan, by start (rows) and length (columns).

    It assumes no notice: with time to preheat or charge, a call can get more.
    """
    cells = _Cells(plan, starts)
    grid_kw, place = cells.means(plan.grid_kw), site.site
    return (
        _held_kw(plan, cells, 1, grid_kw + place.export_limit_kw, site, dwells),
        _held_kw(plan, cells, -1, place.import_limit_kw - grid_kw, site, dwells),
    )


class _Cells:
    """The plan after each start. Arrays are by start, length of hold and cell."""

    def __init__(self, plan: Plan, starts: Array) -> None:
        self._horizon = horizon = plan.horizon
        self.times = np.minimum(starts[:, None, None] + _EDGES_S, horizon.end)
        self._steps = horizon.edges[1:-1].searchsorted(self.times[..., 1:])

    def means(self, power_kw: Array) -> Array:
        total = np.append(0.0, np.cumsum(power_kw * self._horizon.hours))
        return np.asarray(np.diff(np.interp(self.times, self._horizon.edges, total)) / _CELL_H)

    def slack(self, store: Store, falling: bool) -> Array:
        """How far the level may fall, or rise, from the plan's at the end of each cell."""
        level = np.interp(self.times[..., 1:], self._horizon.edges, np.append(store.now, store.level))
        slack: Array = level - store.low[self._steps] if falling else store.high[self._steps] - level
        return np.maximum(slack, 0.0)


def _held_kw(
    plan: Plan, cells: _Cells, sign: int, most_kw: Array, site: Site, dwells: Mapping[str, Dwell | None]
) -> Array:
    """`sign` is 1 for drawing less. Loads and roofs give what they can, and batteries even that out."""
    given_kw = np.zeros((len(most_kw), *_INSIDE.shape))
    for name, schedule in plan.schedules.items():
        if isinstance(schedule, LoadSchedule):
            if isinstance(site.devices.get(name), HeatPump):  # a call gets no more than a plan may use
                far = plan.horizon.middles > plan.time + NEAR_S
                schedule = replace(schedule, max_kw=schedule.max_kw * (1 - POWER_RESERVE * far))
            given_kw += _load_kw(schedule, cells, sign, dwells.get(name))
        elif isinstance(schedule, PvSchedule) and name in site.controllable():
            given_kw += cells.means(
                schedule.available_kw - schedule.power_kw if sign > 0 else schedule.power_kw
            )
    batteries = [each for each in plan.schedules.values() if isinstance(each, BatterySchedule)]
    held_kw = _least(given_kw)
    for battery in batteries:
        room_kw = battery.max_kw + sign * cells.means(battery.power_kw)
        slack_kwh = cells.slack(battery.store, sign > 0) / battery.store.gains_per_kwh[0]
        by_energy_kw = (slack_kwh + np.cumsum(given_kw * _CELL_H, axis=2)) / (_EDGES_S[1:] / HOUR)
        held_kw = _least(np.minimum(given_kw + room_kw, by_energy_kw))
        given_kw = np.broadcast_to(held_kw[..., None], given_kw.shape)
    return np.maximum(np.minimum(held_kw, _least(most_kw)), 0.0)


def _load_kw(schedule: LoadSchedule, cells: _Cells, sign: int, dwell: Dwell | None) -> Array:
    """The share of its room that keeps the store in bounds, during the hold and while it recovers."""
    store = schedule.store
    power_kw = cells.means(schedule.power_kw)
    spare_kw = np.maximum(cells.means(schedule.max_kw) - power_kw, 0.0)
    room_kw, back_kw = (power_kw, spare_kw) if sign > 0 else (spare_kw, power_kw)
    if dwell and dwell.on == (sign > 0):
        room_kw = room_kw * (cells.times[..., :-1] >= dwell.free_at - 1)
    room_kw = room_kw * _INSIDE

    rates = np.maximum(store.rates_per_h, 1e-6)
    faded = np.exp(-rates * _LAG_H[..., None]) @ (store.gains_per_kwh / rates)
    effect = np.abs(np.diff(faded, axis=0))  # of a kW in each cell (rows) on the level at each cell's end
    slack = (
        cells.slack(store, (sign > 0) != schedule.cooling) + (_RECOVERY_SHARE * back_kw * ~_INSIDE) @ effect
    )
    share = np.minimum(((slack + 1e-4) / (room_kw @ effect + 1e-9)).min(axis=2, keepdims=True), 1.0)
    if schedule.on_off:
        return np.asarray(room_kw * (share > 0.98))
    # Between off and its least power a device can only cycle, which holds nothing.
    after_kw = power_kw - sign * share * room_kw
    cycling = (after_kw > 0.04 * schedule.min_kw) & (after_kw < schedule.min_kw)
    steady_kw = np.maximum(power_kw - schedule.min_kw, 0.0) * (sign > 0)
    return np.asarray(np.where(cycling, np.minimum(steady_kw, room_kw), share * room_kw))


def _least(power_kw: Array) -> Array:
    return np.asarray(np.where(_INSIDE, power_kw, np.inf).min(axis=2))
