"""Why each device does what it does, in one sentence that is read from the plan."""

from datetime import datetime

import numpy as np

from controller.appliances.base import Appliance
from controller.appliances.tank import HotWater
from controller.appliances.zone import Heating
from controller.cycle import Controller
from controller.planner.plan import BatterySchedule, LoadSchedule, Mask, Plan, PvSchedule
from controller.response.record import CallRecord
from controller.sensing.snapshot import Snapshot
from controller.site import Battery
from drivers.series import DAY, HOUR, Array
from drivers.vocabulary import Command

IDLE_KW = 0.05
NOTABLE = 0.05  # a smaller change in price is not given as a reason
AHEAD_S = 12 * HOUR
CALL_AHEAD_S = 6 * HOUR


def reasons(controller: Controller) -> dict[str, str]:
    """By device name."""
    snapshot, plan, site = controller.snapshot, controller.plan, controller.site
    if snapshot is None or plan is None or controller.idle_reason:
        idle = f"On its own controls: {controller.idle_reason or 'there is no plan'}."
        said = dict.fromkeys(site.controllable(), idle)
    else:
        said = _Reader(controller, snapshot, plan).sentences()
    for name, device in site.devices.items():
        reading = snapshot.of(name) if snapshot else None
        if name in said:
            continue
        if snapshot is None or reading is None or not reading.to_json():
            said[name] = "It gives no reading."
        elif device.kind == "contact":
            said[name] = f"The grid operator's limit is {'' if reading.closed else 'not '}in force."
        elif device.kind == "thermostat" and reading.temperature_c is not None:
            bands = controller.memory.wishes.bands(site.comfort, site.zone, np.array([snapshot.time]))
            low_c, high_c, room_c = float(bands[0][0]), float(bands[1][0]), round(reading.temperature_c, 1)
            place = "Below" if room_c < low_c else "Above" if room_c > high_c else "Inside"
            said[name] = f"{place} the comfort band, which is now {low_c:g} to {high_c:g} °C."
        else:
            said[name] = "It is watched, and not steered."
    return said


class _Reader:
    def __init__(self, controller: Controller, snapshot: Snapshot, plan: Plan) -> None:
        self._controller, self._snapshot, self._plan = controller, snapshot, plan
        self._now = now = snapshot.time
        self._step, self._starts = plan.horizon.step_at(now), plan.horizon.edges[:-1]
        self._prices = plan.prices.import_per_kwh
        self._later: Mask = self._starts > now
        roofs = [each.power_kw for each in plan.schedules.values() if isinstance(each, PvSchedule)]
        self._surplus_kw: Array = sum(roofs, -plan.load_kw)
        calls = sorted(controller.ledger.open(now), key=lambda record: record.start)
        self._running = next((each for each in calls if each.start <= now), None)
        self._coming = next((each for each in calls if now < each.start < now + CALL_AHEAD_S), None)

    def sentences(self) -> dict[str, str]:
        home, commands, schedules = self._controller.home, self._controller.commands, self._plan.schedules
        said = {}
        if self._snapshot.grid_kw is not None:
            bought, sold = (self._kwh(np.maximum(sign * self._plan.grid_kw, 0)) for sign in (1, -1))
            selling = f" and sells {sold:.1f} kWh" if sold >= 0.1 else ""
            said[home.meter] = f"In the next {self._span()} the plan buys {bought:.1f} kWh{selling}."
        for appliance in home.appliances:
            schedule = schedules.get(appliance.name)
            command = next(filter(None, map(commands.get, appliance.controls)), None)
            if isinstance(schedule, LoadSchedule) and command:
                said[appliance.name] = self._load(appliance, schedule, command)
            elif appliance.controls:
                said[appliance.name] = self._released(appliance.name)
        for name, battery in home.batteries.items():
            schedule, command = schedules.get(name), commands.get(name)
            if isinstance(schedule, BatterySchedule) and command:
                said[name] = self._battery(battery, schedule, command)
            else:
                said[name] = self._released(name)
        for name in home.roofs:
            if isinstance(schedule := schedules.get(name), PvSchedule) and name not in self._snapshot.faults:
                said[name] = self._roof(name, schedule, commands.get(name))
        return said

    def _released(self, name: str) -> str:
        lost = "it cannot be steered now" if name in self._snapshot.lost else "a reading it needs is missing"
        return f"On its own controls: {self._snapshot.faults.get(name, lost)}."

    def _load(self, appliance: Appliance, schedule: LoadSchedule, command: Command) -> str:
        verb, store, unit, enough = "Pumping", "the level", "m", "high"
        if isinstance(appliance, Heating):
            verb, store, unit, enough = "Heating", "the room", "°C", "warm"
            if schedule.cooling:
                verb, enough = "Cooling", "cool"
        elif isinstance(appliance, HotWater):
            verb, store, unit, enough = "Heating", "the water", "°C", "hot"
        works = schedule.power_kw > np.maximum(0.02 * schedule.max_kw, 0.01)
        if _asks_for_power(command, bool(works[self._step])):
            return f"{verb} now{self._why_now(appliance, schedule, store, unit)}."
        if held := self._held_back():
            return f"Resting: {held}."
        away = self._controller.memory.wishes.away
        if away and away.start <= self._now < away.end and unit != "m" and not works[self._soon()].any():
            return f"Resting: you are away until {self._clock(away.end)}."
        step = _first(works & self._later)
        if step is None:
            return f"Resting: {store} stays {enough} enough for all of the plan."
        start = self._clock(self._starts[step])
        if self._on_sun(step, float(schedule.power_kw[step])):
            return f"Waiting for the sun's surplus at {start}."
        if self._change(step) <= -NOTABLE:
            return f"Waiting until {start}, when {self._costs(step)}."
        return f"Resting until {start}: {store} stays {enough} enough."

    def _why_now(self, appliance: Appliance, schedule: LoadSchedule, store: str, unit: str) -> str:
        memory, now, side = self._controller.memory, self._now, int(schedule.cooling)
        sign, level = 1 - 2 * side, appliance.level(self._snapshot) or 0.0
        bound = appliance.band(now)[side]
        if isinstance(appliance, HotWater):
            cycle = memory.disinfections.get(appliance.name)
            if memory.wishes.boost_until:
                return ": you asked for a boost"
            if cycle and cycle.planned_at and cycle.planned_at < now + 2 * HOUR:
                return ": the legionella cycle is due"
        if sign * (bound - level) > 0.05:
            return f": {store} is {'above' if side else 'below'} {bound:g} {unit}"
        power_kw = max(float(schedule.power_kw[self._step]), IDLE_KW)
        if gain := self._gain(schedule.power_kw, power_kw):
            return f": {gain}"
        dearer = self._dearer(schedule.power_kw < power_kw / 2)
        last = self._starts[dearer] if dearer is not None else now + AHEAD_S
        if isinstance(appliance, Heating):
            for start in self._starts[self._later & (self._starts <= last)].tolist():
                later_bound = appliance.band(start + 1)[side]
                if sign * (later_bound - level) > 0.1 and later_bound != bound:
                    return f", to reach {later_bound:g} {unit} by {self._clock(start)}"
        # Only what is put in store beyond the plan's own bound is there because of the price.
        course = schedule.store
        ahead = sign * (course.level - (course.high if side else course.low))
        if dearer is not None and ahead[self._step : dearer].max() > 0.05 * (course.high - course.low).min():
            return f": {self._costs(dearer)} from {self._clock(self._starts[dearer])}"
        return f", to keep {store} {'below' if side else 'above'} {bound:g} {unit}"

    def _battery(self, battery: Battery, schedule: BatterySchedule, command: Command) -> str:
        planned_kw, grid_kw = schedule.power_kw, float(self._plan.grid_kw[self._step])
        power_kw = float(planned_kw[self._step]) if command.power_kw is None else command.power_kw
        dearer = self._dearer(planned_kw < -IDLE_KW, DAY)
        if power_kw > IDLE_KW:
            if gain := self._gain(planned_kw, power_kw):
                return f"Charging now: {gain}."
            if dearer is not None:
                return f"Charging now: {self._costs(dearer)} from {self._clock(self._starts[dearer])}."
            return "Charging now, for use later."
        if power_kw < -IDLE_KW:
            if held := self._held_back():
                return f"Discharging: {held}."
            doing = "Selling to the grid" if grid_kw < -0.3 else "Covering the house"
            refill = _first((planned_kw > IDLE_KW) & self._later)
            if refill is not None and self._on_sun(refill, float(planned_kw[refill])):
                return f"{doing}: the sun refills it from {self._clock(self._starts[refill])}."
            if refill is not None and self._change(refill) <= -NOTABLE:
                return (
                    f"{doing}: it refills at {self._clock(self._starts[refill])}, when {self._costs(refill)}."
                )
            return f"{doing}: its charge is worth no more later."
        if schedule.store.now > battery.min_soc + 0.03:
            if self._coming and self._coming.sign > 0:
                return f"Keeping its charge for the call at {self._clock(self._coming.start)}."
            if dearer is not None:
                return (
                    f"Keeping its charge for {self._clock(self._starts[dearer])}, when {self._costs(dearer)}."
                )
        refill = _first((planned_kw > IDLE_KW) & self._later)
        if refill is None:
            return "Resting: charging would not pay for its losses and wear."
        start = self._clock(self._starts[refill])
        if self._on_sun(refill, float(planned_kw[refill])):
            return f"Waiting for the sun's surplus at {start}."
        if self._change(refill) <= -NOTABLE:
            return f"Waiting to charge at {start}, when {self._costs(refill)}."
        return f"Resting: it charges next at {start}."

    def _roof(self, name: str, schedule: PvSchedule, command: Command | None) -> str:
        power_kw = self._snapshot.of(name).power_kw or 0.0
        if command and command.limit_kw is not None and power_kw > command.limit_kw - 0.1:
            cause = "the grid connection takes no more"
            if self._plan.prices.export_per_kwh[self._step] < 0:
                cause = "exporting costs money now"
            elif self._running and self._running.sign < 0:
                cause = self._asks(self._running)
            return f"Held to {command.limit_kw:.1f} kW: {cause}."
        doing = "Producing freely" if power_kw > IDLE_KW else "No sun now"
        return f"{doing}: {self._kwh(schedule.available_kw):.1f} kWh is expected in the next {self._span()}."

    def _gain(self, planned_kw: Array, power_kw: float) -> str | None:
        """What makes drawing power now worth while, apart from a higher price later."""
        if self._running and self._running.sign < 0:
            return self._asks(self._running)
        if self._prices[self._step] < 0:
            return "the price is below zero"
        if self._on_sun(self._step, power_kw):
            return "the sun gives more than the house needs"
        if (call := self._coming) and call.sign > 0:
            share = self._plan.horizon.share_within(call.start, call.end)
            if planned_kw @ share < power_kw / 2 * share.sum():
                return f"a call asks for less power from {self._clock(call.start)}"
        return None

    def _held_back(self) -> str | None:
        if self._running and self._running.sign > 0:
            return self._asks(self._running)
        limit = self._controller.grid.device_limit(self._now)
        return f"the grid operator allows {limit.power_kw:g} kW" if limit else None

    def _asks(self, call: CallRecord) -> str:
        return f"a call asks for {'less' if call.sign > 0 else 'more'} power until {self._clock(call.end)}"

    def _on_sun(self, step: int, power_kw: float) -> bool:
        return bool(self._surplus_kw[step] > max(power_kw / 2, IDLE_KW))

    def _soon(self, within_s: float = HOUR) -> Mask:
        return self._later & (self._starts < self._now + within_s)

    def _dearer(self, avoided: Mask, within_s: float = AHEAD_S) -> int | None:
        """Among the steps that the device avoids, where most of the coming rise in price has happened."""
        rise = np.where(avoided & self._soon(within_s), self._prices - self._prices[self._step], 0.0)
        least = max(0.7 * rise.max(), NOTABLE * abs(self._prices[self._step]), 1e-6)
        return _first(rise >= least)

    def _change(self, step: int) -> float:
        now = float(self._prices[self._step])
        return (float(self._prices[step]) - now) / max(abs(now), 1e-6)

    def _costs(self, step: int) -> str:
        """A percentage of a price near zero would say nothing."""
        change, now, then = self._change(step), self._prices[self._step], self._prices[step]
        costs = "costs" if self._starts[step] < self._plan.prices.known_until else "is expected to cost"
        if min(now, then) <= 0 or change > 4:
            return f"power {costs} {then:.2f} instead of {now:.2f}"
        return f"power {costs} {100 * abs(change):.0f} % {'more' if change > 0 else 'less'}"

    def _kwh(self, power_kw: Array) -> float:
        horizon = self._plan.horizon
        return float(power_kw @ (horizon.share_within(self._now, self._now + DAY) * horizon.hours))

    def _span(self) -> str:
        return f"{min(self._plan.horizon.end - self._now, DAY) / HOUR:.0f} hours"

    def _clock(self, time: float) -> str:
        zone = self._controller.site.zone
        then, now = datetime.fromtimestamp(time, zone), datetime.fromtimestamp(self._now, zone)
        days = (then.date() - now.date()).days
        if days == 0 or time - self._now < AHEAD_S:
            return f"{then:%H:%M}"
        return f"{then:%H:%M} tomorrow" if days == 1 else f"{then:%H:%M} on {then.day} {then:%B}"


def _asks_for_power(command: Command, planned: bool) -> bool:
    """Feedback and the guard may have overruled the plan. A setpoint does not show whether they have."""
    if command.setpoint_c is not None or command.sg_ready == 2:
        return planned
    return bool(command.on or command.power_kw or command.modulation or (command.sg_ready or 0) > 2)


def _first(mask: Mask) -> int | None:
    return int(mask.argmax()) if mask.any() else None
