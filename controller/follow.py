"""Turns the plan into commands against what the meter shows now."""

import math
from collections.abc import Set

import numpy as np

from controller.appliances.base import Appliance, Duty
from controller.grid import Corridor
from controller.home import Home
from controller.levers import BatteryLever, LoadLever, lower_by, raise_by, share_limit
from controller.planner.plan import BatterySchedule, LoadSchedule, Plan, PvSchedule
from controller.sensing.snapshot import Snapshot
from controller.site import Battery
from drivers.series import HOUR, MINUTE
from drivers.vocabulary import Command

IDLE_KW = 0.03
BALANCED_KW = 0.4  # a plan this near to zero at the meter means the battery to cover the house
RIPPLE_S, RIPPLE_SHARE = 15 * MINUTE, 0.25  # of full power; a larger change is meant
SLOW_CYCLE_S = 120.0  # beyond this, the last reading says less about the next cycle than the forecast does


class Follower:
    def __init__(self) -> None:
        self.expected_kw: dict[str, float] = {}
        """What each load should draw under its last command."""
        self._limited = False

    def follow(self, plan: Plan, home: Home, snapshot: Snapshot, corridor: Corridor) -> dict[str, Command]:
        step, steerable = plan.horizon.step_at(snapshot.time), home.steerable(snapshot)
        schedules = {name: schedule for name, schedule in plan.schedules.items() if name in steerable}
        loads = [
            _load(appliance, schedule, plan, step, snapshot, corridor)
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
        limit_kw = corridor.import_limit_kw
        if corridor.device_limit_kw is not None:
            household_kw = max(rest_kw - pv_kw - _released_kw(home, snapshot, schedules.keys()), 0.0)
            limit_kw = min(limit_kw, corridor.device_limit_kw + household_kw)
        wilful = [load for load in loads if load.wilful]
        unbacked = corridor.ceiling_kw < math.inf and not batteries
        wilful_kw = sum(self._wilful_kw(load, snapshot, unbacked) for load in wilful) * corridor.binding
        rest_kw += wilful_kw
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

        floor_kw = max(corridor.floor_kw, -corridor.export_limit_kw)
        if curtailing or plan.prices.export_per_kwh[step] < 0:
            floor_kw = max(floor_kw, min(planned_kw, corridor.ceiling_kw, math.inf if curtailing else 0.0))
        if not curtailing:
            lower_by(grid_kw() - max(corridor.peak_kw, planned_kw), batteries, [])
        lower_by(grid_kw() - corridor.ceiling_kw, batteries, [load for load in loads if not load.needed])
        # A limit counts on no wilful load to draw less until it has been seen to.
        unseen_kw = sum((snapshot.of(x.appliance.name).power_kw or 0.0) - x.duty.power_kw for x in wilful)
        share_limit(grid_kw() + max(unseen_kw - wilful_kw, 0.0) - limit_kw, batteries, loads)
        if corridor.floor_kw > grid_kw() + curtailed_kw:
            short_kw = min(corridor.floor_kw, limit_kw) - grid_kw() - curtailed_kw
            raise_by(short_kw, limit_kw - grid_kw(), batteries, [load for load in loads if not load.full])
        elif not curtailing:
            raise_by(floor_kw - grid_kw(), math.inf, batteries, [])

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

    def _wilful_kw(self, load: LoadLever, snapshot: Snapshot, unbacked: bool) -> float:
        """How much more than its duty a wilful load will draw, going by how it answered the last one.

        Under an `unbacked` ceiling no battery could make up for a start, so any duty counts as full power.
        """
        name, power_kw = load.appliance.name, snapshot.of(load.appliance.name).power_kw
        if power_kw is None:
            return 0.0
        if unbacked and load.duty.power_kw:
            return load.most_kw - load.duty.power_kw
        coming_kw = load.duty.power_kw + power_kw - self.expected_kw.get(name, power_kw)
        return min(max(coming_kw, 0.0), load.most_kw) - load.duty.power_kw

    def _uncontrolled_kw(
        self,
        plan: Plan,
        step: int,
        snapshot: Snapshot,
        steered: list[Appliance | BatteryLever],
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


def _released_kw(home: Home, snapshot: Snapshot, steered: Set[str]) -> float:
    """A controllable load on its own control still counts against the grid operator's limit."""
    return sum(
        each.device.max_power_kw if (power_kw := snapshot.of(each.name).power_kw) is None else power_kw
        for each in home.appliances
        if each.controls and each.name not in steered
    )


def _load(
    appliance: Appliance,
    schedule: LoadSchedule,
    plan: Plan,
    step: int,
    snapshot: Snapshot,
    corridor: Corridor,
) -> LoadLever:
    time, level, called = snapshot.time, appliance.level(snapshot) or 0.0, corridor.binding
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
    duty = Duty(power_kw, schedule, plan.horizon, step, level, called, urged=corridor.floor_kw > -math.inf)
    return LoadLever(appliance, duty, least_kw, most_kw, not held, not held, short >= 0, over >= 0)


def _steady_kw(schedule: LoadSchedule, plan: Plan, step: int, least_kw: float) -> float:
    """A plan that rides a bound through a lagging emitter ripples. Its mean heats just as well."""
    start = plan.horizon.edges[step]
    hours = plan.horizon.share_within(start, start + RIPPLE_S) * plan.horizon.hours
    near_kw = schedule.power_kw[hours > 0]
    if near_kw.min() < 0.96 * least_kw or np.ptp(near_kw) > RIPPLE_SHARE * schedule.max_kw[step]:
        return float(schedule.power_kw[step])
    return min(float(schedule.power_kw @ hours / hours.sum()), float(schedule.max_kw[step]))


def _battery(name: str, battery: Battery, planned_kw: float, snapshot: Snapshot) -> BatteryLever:
    least_kw, most_kw = battery.power_range_kw(snapshot.of(name).soc or 0.0, snapshot.interval_s / HOUR)
    return BatteryLever(name, min(max(planned_kw, least_kw), most_kw), least_kw, most_kw)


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


def _battery_command(
    battery: BatteryLever, balancing: bool, grid_kw: float, leads: bool, curtailing: bool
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
