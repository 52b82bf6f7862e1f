"""Turns the plan into commands against what the meter shows now."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controller.appliances.base import Appliance, Duty
from controller.grid import Corridor
from controller.home import Home
from controller.planner.plan import BatterySchedule, LoadSchedule, Plan, PvSchedule
from controller.sensing.snapshot import Snapshot
from controller.site import Battery
from drivers.series import HOUR, MINUTE
from drivers.vocabulary import Command

IDLE_KW = 0.03
BALANCED_KW = 0.4  # a plan this near to zero at the meter means the battery to cover the house
RIPPLE_S, RIPPLE_SHARE = 15 * MINUTE, 0.25  # of full power; a larger change is meant
SLOW_CYCLE_S = 120.0  # beyond this, the last reading says less about the next cycle than the forecast does


@dataclass(slots=True)
class _Load:
    appliance: Appliance
    duty: Duty
    least_kw: float
    """What it draws at least while it runs."""
    most_kw: float
    may_stop: bool
    may_start: bool
    needed: bool
    """Its level is at the owner's bound."""
    full: bool

    def press(self, change_kw: float) -> float:
        """Draws `change_kw` more, or the nearest that is at least as far; returns the change made."""
        before_kw = self.duty.power_kw
        after_kw = min(max(before_kw + change_kw, 0.0), self.most_kw)
        if after_kw < self.least_kw:
            after_kw = 0.0 if change_kw < 0 and (self.may_stop or not before_kw) else self.least_kw
        if after_kw and not before_kw and not self.may_start:
            return 0.0
        if after_kw != before_kw or change_kw < 0:
            self.duty = replace(self.duty, power_kw=after_kw, pressed=True)
        return after_kw - before_kw


@dataclass(slots=True)
class _Battery:
    name: str
    power_kw: float
    least_kw: float
    most_kw: float
    pressed: bool = False

    def press(self, change_kw: float) -> float:
        before_kw = self.power_kw
        self.power_kw, self.pressed = min(max(before_kw + change_kw, self.least_kw), self.most_kw), True
        return self.power_kw - before_kw


class Follower:
    def __init__(self) -> None:
        self.expected_kw: dict[str, float] = {}
        """What each load should draw under its last command."""
        self._limited = False

    def follow(self, plan: Plan, home: Home, snapshot: Snapshot, corridor: Corridor) -> dict[str, Command]:
        step, steerable = plan.horizon.step_at(snapshot.time), home.steerable(snapshot)
        schedules = {name: schedule for name, schedule in plan.schedules.items() if name in steerable}
        loads = [
            _load(appliance, schedule, plan, step, snapshot, corridor.binding)
            for appliance in home.appliances
            if isinstance(schedule := schedules.get(appliance.name), LoadSchedule)
        ]
        batteries = [
            _battery(name, home.batteries[name], float(schedule.power_kw[step]), snapshot)
            for name, schedule in schedules.items()
            if isinstance(schedule, BatterySchedule)
        ]
        roofs = {name: each for name, each in plan.schedules.items() if isinstance(each, PvSchedule)}
        rest_kw, pv_kw = self._uncontrolled_kw(
            plan, step, snapshot, [*(x.appliance for x in loads), *batteries], roofs
        )
        if corridor.binding:
            rest_kw += sum(self._wilful_kw(load, snapshot) for load in loads)
        planned_kw = float(plan.grid_kw[step])
        curtailed_kw = sum(float(roof.available_kw[step] - roof.power_kw[step]) for roof in roofs.values())
        curtailing = curtailed_kw > IDLE_KW

        def grid_kw() -> float:
            return rest_kw - pv_kw + sum(x.duty.power_kw for x in loads) + sum(x.power_kw for x in batteries)

        balancing = abs(planned_kw) < IDLE_KW or (abs(planned_kw) < BALANCED_KW and not corridor.exact)
        if batteries and not corridor.exact:
            battery_kw = sum(battery.power_kw for battery in batteries)
            balancing |= _may_hurry(plan, step, snapshot, corridor, battery_kw)
        balancing &= not curtailing and any(abs(battery.power_kw) > IDLE_KW for battery in batteries)
        if balancing:
            for battery in batteries:
                battery.press(-grid_kw())
                battery.pressed = False

        limit_kw = corridor.import_limit_kw
        if corridor.device_limit_kw is not None:
            limit_kw = min(limit_kw, corridor.device_limit_kw + max(rest_kw - pv_kw, 0.0))
        floor_kw = max(corridor.floor_kw, -corridor.export_limit_kw)
        if curtailing or plan.prices.export_per_kwh[step] < 0:
            floor_kw = max(floor_kw, min(planned_kw, corridor.ceiling_kw, math.inf if curtailing else 0.0))
        if not curtailing:
            _lower(grid_kw() - max(corridor.peak_kw, planned_kw), batteries, [])
        _lower(grid_kw() - corridor.ceiling_kw, batteries, [load for load in loads if not load.needed])
        _share(grid_kw() - limit_kw, batteries, loads)
        if corridor.floor_kw > grid_kw() + curtailed_kw:
            short_kw = min(corridor.floor_kw, limit_kw) - grid_kw() - curtailed_kw
            _raise(short_kw, limit_kw - grid_kw(), batteries, [load for load in loads if not load.full])
        elif not curtailing:
            _raise(floor_kw - grid_kw(), math.inf, batteries, [])

        commands: dict[str, Command] = {}
        for load in loads:
            commands |= load.appliance.commands(load.duty, snapshot)
        self.expected_kw = {load.appliance.name: load.duty.power_kw for load in loads}
        free = corridor.floor_kw <= 0 <= corridor.ceiling_kw
        for number, battery in enumerate(batteries):
            # Two batteries that both balance one meter would fight.
            leads = number == len(batteries) - 1 and (free or not balancing)
            commands[battery.name] = _battery_command(battery, balancing, planned_kw, leads, curtailing)
        allowed_kw = max(pv_kw + grid_kw() - floor_kw, 0.0)
        limits = _pv_limits(home, snapshot, steerable, allowed_kw, pv_kw)
        self._limited = bool(limits)
        return commands | limits

    def _wilful_kw(self, load: _Load, snapshot: Snapshot) -> float:
        """A device that takes only a setpoint or a signal chooses its own power, and will go on so."""
        name, power_kw = load.appliance.name, snapshot.of(load.appliance.name).power_kw
        if load.appliance.control not in ("setpoint", "sg_ready") or power_kw is None:
            return 0.0
        coming_kw = load.duty.power_kw + power_kw - self.expected_kw.get(name, power_kw)
        return min(max(coming_kw, 0.0), load.most_kw) - load.duty.power_kw

    def _uncontrolled_kw(
        self,
        plan: Plan,
        step: int,
        snapshot: Snapshot,
        steered: list[Appliance | _Battery],
        roofs: dict[str, PvSchedule],
    ) -> tuple[float, float]:
        """What the rest of the house will draw until the next cycle, and what the roofs could give."""
        forecast_kw = float(plan.load_kw[step])
        available_kw = sum(float(roof.available_kw[step]) for roof in roofs.values())
        if snapshot.grid_kw is None or (snapshot.interval_s > SLOW_CYCLE_S and snapshot.load_kw is None):
            return forecast_kw, available_kw
        pv_kw = sum(snapshot.of(name).power_kw or 0.0 for name in roofs)
        rest_kw = snapshot.grid_kw + pv_kw
        for device in steered:
            power_kw = snapshot.of(device.name).power_kw
            rest_kw -= self.expected_kw.get(device.name, 0.0) if power_kw is None else power_kw
        if snapshot.interval_s > SLOW_CYCLE_S:
            return (rest_kw + forecast_kw) / 2, available_kw
        return rest_kw, max(pv_kw, available_kw) if self._limited else pv_kw


def _load(
    appliance: Appliance, schedule: LoadSchedule, plan: Plan, step: int, snapshot: Snapshot, called: bool
) -> _Load:
    time, level = snapshot.time, appliance.level(snapshot) or 0.0
    low, high = appliance.band(time)
    most_kw, power_kw = float(schedule.max_kw[step]), float(schedule.power_kw[step])
    least_kw = most_kw if schedule.on_off else min(schedule.min_kw, most_kw)
    short, over = (level - high, low - level) if schedule.cooling else (low - level, level - high)
    if short > appliance.tolerance:
        power_kw = most_kw
    elif power_kw < max(0.04 * least_kw, 0.005 * most_kw):
        power_kw = 0.0
    elif power_kw < 0.96 * least_kw:
        # A duty cycle of an old plan: run while the level is behind the plan's.
        store = schedule.store
        ahead = level - float(np.interp(time, plan.horizon.edges, np.append(store.now, store.level)))
        power_kw = least_kw * ((ahead > 0) == schedule.cooling)
    else:
        power_kw = max(power_kw if called else _steady_kw(schedule, plan, step, least_kw), least_kw)
    dwell = appliance.dwell()
    held = dwell is not None and time < dwell.free_at
    if dwell and held:
        power_kw = max(power_kw, least_kw) if dwell.on else 0.0
    duty = Duty(power_kw, schedule, plan.horizon, step, level, called)
    return _Load(appliance, duty, least_kw, most_kw, not held, not held, short >= 0, over >= 0)


def _steady_kw(schedule: LoadSchedule, plan: Plan, step: int, least_kw: float) -> float:
    """A plan that rides a bound through a lagging emitter ripples. Its mean heats just as well."""
    start = plan.horizon.edges[step]
    hours = plan.horizon.share_within(start, start + RIPPLE_S) * plan.horizon.hours
    near_kw = schedule.power_kw[hours > 0]
    if near_kw.min() < 0.96 * least_kw or np.ptp(near_kw) > RIPPLE_SHARE * schedule.max_kw[step]:
        return float(schedule.power_kw[step])
    return min(float(schedule.power_kw @ hours / hours.sum()), float(schedule.max_kw[step]))


def _battery(name: str, battery: Battery, planned_kw: float, snapshot: Snapshot) -> _Battery:
    least_kw, most_kw = battery.power_range_kw(snapshot.of(name).soc or 0.0, snapshot.interval_s / HOUR)
    return _Battery(name, min(max(planned_kw, least_kw), most_kw), least_kw, most_kw)


def _may_hurry(plan: Plan, step: int, snapshot: Snapshot, corridor: Corridor, battery_kw: float) -> bool:
    """Whether batteries that take part of a surplus, or cover part of a load, may take all of it for now.

    While the price stays the same that only changes the order, and a battery that balances the meter never
    trades on a forecast's error.
    """
    grid_kw, prices = plan.grid_kw[step:], plan.prices
    if battery_kw * grid_kw[0] >= 0:
        return False
    if grid_kw.max() > corridor.import_limit_kw - 0.1 or -grid_kw.min() > corridor.export_limit_kw - 0.1:
        return False
    price = (prices.import_per_kwh if grid_kw[0] > 0 else prices.export_per_kwh)[step:]
    same = np.logical_and.accumulate(np.isclose(price, price[0]) & (grid_kw * grid_kw[0] > 0))
    planned_kw = sum(
        each.power_kw[step:] for each in plan.schedules.values() if isinstance(each, BatterySchedule)
    )
    hours = np.diff(np.maximum(plan.horizon.edges[step:], snapshot.time))
    cycle_kwh = abs(battery_kw - grid_kw[0]) * snapshot.interval_s / HOUR
    return bool(np.sign(battery_kw) * (planned_kw * same) @ hours >= cycle_kwh / 2)


def _lower(excess_kw: float, batteries: list[_Battery], loads: list[_Load]) -> None:
    devices: list[_Battery | _Load] = [*batteries, *loads]
    for device in devices:
        if excess_kw > 0.005:
            excess_kw += device.press(-excess_kw)


def _share(excess_kw: float, batteries: list[_Battery], loads: list[_Load]) -> None:
    """A limit is shared: batteries help first, then the loads that can modulate give way in proportion."""
    for battery in batteries:
        if excess_kw > 0.005:
            excess_kw += battery.press(-excess_kw)
    room_kw = [max(load.duty.power_kw - load.least_kw, 0.0) for load in loads]
    if 0.005 < excess_kw <= sum(room_kw):
        for load, kw in zip(loads, room_kw, strict=True):
            if kw:
                load.press(-excess_kw * kw / sum(room_kw))
    else:
        _lower(excess_kw, [], sorted(loads, key=lambda load: load.needed))


def _raise(short_kw: float, room_kw: float, batteries: list[_Battery], loads: list[_Load]) -> None:
    devices: list[_Battery | _Load] = [*batteries, *loads]
    for device in devices:
        if short_kw > 0.005 and (isinstance(device, _Battery) or device.least_kw <= room_kw):
            change_kw = device.press(short_kw)
            short_kw, room_kw = short_kw - change_kw, room_kw - change_kw


def _battery_command(
    battery: _Battery, balancing: bool, grid_kw: float, leads: bool, curtailing: bool
) -> Command:
    if leads and not battery.pressed:
        if balancing:
            return Command(mode="auto")
        if abs(battery.power_kw) <= IDLE_KW:
            if grid_kw > IDLE_KW and not curtailing:
                return Command(mode="no_discharge")
            if grid_kw <= IDLE_KW:
                return Command(mode="no_charge" if grid_kw < -IDLE_KW or curtailing else "auto")
        elif battery.power_kw * grid_kw < 0 and battery.power_kw in (battery.least_kw, battery.most_kw):
            return Command(mode="auto")
    return Command(mode="power", power_kw=round(battery.power_kw, 3) + 0.0)


def _pv_limits(
    home: Home, snapshot: Snapshot, steerable: frozenset[str], allowed_kw: float, expected_kw: float
) -> dict[str, Command]:
    """No command while the roofs are well under what the home can take."""
    roofs = {name: roof for name, roof in home.roofs.items() if name in steerable and roof.curtailable}
    peak_kw = sum(roof.peak_kw for roof in roofs.values())
    if (
        not roofs
        or expected_kw < IDLE_KW
        or allowed_kw >= min(2 * expected_kw + 0.5, sum(r.peak_kw for r in home.roofs.values()))
    ):
        return {}
    allowed_kw -= sum(snapshot.of(name).power_kw or 0.0 for name in home.roofs if name not in roofs)
    return {
        name: Command(limit_kw=round(max(allowed_kw, 0.0) * roof.peak_kw / peak_kw, 3))
        for name, roof in roofs.items()
    }
