"""The last word on every command. It knows the nameplates and the readings, and nothing of the plan."""

import math
from dataclasses import replace

from controller.appliances import sg_ready
from controller.memory import Memory, RunTimer
from controller.sensing.snapshot import Snapshot
from controller.site import Battery, HeatPump, Load, Pump, Pv, Site, Thermostat, WaterHeater
from drivers.series import DAY, HOUR, MINUTE
from drivers.vocabulary import Command, Commands

HOTTEST_ROOM_K = 2.0  # above the comfort schedule's highest bound
HOTTEST_TANK_K = 2.0
TANK_FROST_C = 8.0


class Guard:
    def __init__(self, site: Site, memory: Memory) -> None:
        self._site, self._memory = site, memory
        self._names = site.controllable()

    def check(self, wanted: Commands, snapshot: Snapshot) -> Commands:
        """A command for every controllable device. One that is lost, or not asked for, is released."""
        commands: dict[str, Command | None] = {}
        for name in self._names:
            device, command = self._site.devices[name], None if name in snapshot.lost else wanted.get(name)
            if command and not all(
                isinstance(x, str) or math.isfinite(x) for x in command.to_json().values()
            ):
                command = None
            if isinstance(device, Load):
                command = self._load(name, device, command, snapshot)
            elif command and isinstance(device, Battery):
                command = _battery(device, command, snapshot.of(name).soc, snapshot.interval_s)
            elif command and isinstance(device, Pv):
                command = Command(limit_kw=min(max(command.limit_kw or 0.0, 0.0), device.peak_kw))
            elif command and isinstance(device, Thermostat):
                command = _setpoint(command, *self._room_limits())
            commands[name] = command
        return commands

    def _room_limits(self) -> tuple[float, float]:
        comfort = self._memory.wishes.comfort or self._site.comfort
        highest_c = max([comfort.high_c, *(period.high_c for period in comfort.periods)])
        return self._site.comfort.frost_c, highest_c + HOTTEST_ROOM_K

    def _limits(self, name: str, device: Load, snapshot: Snapshot) -> tuple[float | None, float, float]:
        """The level, and where the device is forced on and off."""
        if isinstance(device, WaterHeater):
            highest_c = max(device.high_c, device.legionella_c + 1 if device.legionella_days else 0.0)
            return (
                snapshot.of(name).temperature_c,
                min(TANK_FROST_C, device.low_c),
                highest_c + HOTTEST_TANK_K,
            )
        if isinstance(device, Pump):
            return snapshot.of(name).level_m, device.low_m / 2, device.high_m
        return snapshot.room_c, *self._room_limits()

    def _load(self, name: str, device: Load, command: Command | None, snapshot: Snapshot) -> Command | None:
        timer, time = self._memory.timer(name), snapshot.time
        level, lowest, highest = self._limits(name, device, snapshot)
        if command is None or level is None:
            power_kw = snapshot.of(name).power_kw
            self._note(
                timer, time, timer.on if power_kw is None else power_kw > 0.1 * device.max_power_kw, None
            )
            return None
        if device.control == "setpoint":
            command = _setpoint(command, lowest, highest)
            self._note(timer, time, (command.setpoint_c or 0.0) > level, None)
            return command

        share = _share(device, command)
        cooling = command.cooling if isinstance(device, HeatPump) and level > lowest else None
        if level <= lowest:
            share = 1.0
        elif level >= highest and not cooling:
            share = 0.0
        least_s = MINUTE * (device.min_run_minutes if timer.on else device.min_rest_minutes)
        if device.keeps_times and time - timer.since < least_s:
            share = max(share, 1e-3) if timer.on else 0.0

        if device.control == "sg_ready":
            state = _signal(command.sg_ready or sg_ready.NORMAL, share > 0, timer, time, snapshot.interval_s)
            self._note(timer, time, state > sg_ready.NORMAL, state)
            return Command(sg_ready=state)
        self._note(timer, time, share > 0, None)
        if device.control == "switch":
            return Command(on=share > 0, cooling=cooling)
        share = share and min(max(share, device.least_running_kw / device.max_power_kw), 1.0)
        if device.control == "modulation":
            return Command(modulation=share, cooling=cooling)
        return Command(power_kw=round(share * device.max_power_kw, 6), cooling=cooling)

    def _note(self, timer: RunTimer, time: float, on: bool, signal: int | None) -> None:
        signal = signal or sg_ready.NORMAL
        if on != timer.on:
            timer.on, timer.since, self._memory.urgent = on, time, True
        if signal != timer.signal:
            if timer.signal == sg_ready.BLOCK:
                timer.next_block_at = 2 * time - timer.signal_since
            timer.signal, timer.signal_since, self._memory.urgent = signal, time, True
            if signal == sg_ready.BLOCK:
                timer.blocks = [*(start for start in timer.blocks if time - start < DAY), time]


def _share(device: Load, command: Command) -> float:
    if command.on or (command.sg_ready or 0) > sg_ready.NORMAL:
        return 1.0
    share = command.modulation or (command.power_kw or 0.0) / device.max_power_kw
    return share if share > 0 else 0.0


def _signal(wanted: int, on: bool, timer: RunTimer, time: float, interval_s: float) -> int:
    state = max(wanted, 3) if on else min(wanted, sg_ready.NORMAL)
    if time - timer.signal_since < sg_ready.HOLD_S:
        return timer.signal
    # A block ends in the last cycle that keeps it inside its two hours.
    if state == sg_ready.BLOCK and not sg_ready.may_block(
        timer, time + (timer.signal == state) * (interval_s - 1e-3)
    ):
        return sg_ready.NORMAL
    return state


def _setpoint(command: Command, lowest_c: float, highest_c: float) -> Command:
    return replace(command, setpoint_c=min(max(lowest_c, command.setpoint_c or lowest_c), highest_c))


def _battery(battery: Battery, command: Command, soc: float | None, interval_s: float) -> Command | None:
    if soc is None:
        return None
    least_kw, most_kw = battery.power_range_kw(soc, interval_s / HOUR)
    if command.mode == "power":
        return Command(mode="power", power_kw=min(max(command.power_kw or 0.0, least_kw), most_kw) + 0.0)
    charges, discharges = (
        command.mode != "no_charge" and most_kw > 0,
        command.mode != "no_discharge" and least_kw < 0,
    )
    if charges or discharges:
        return Command(mode="auto" if charges and discharges else "no_discharge" if charges else "no_charge")
    return Command(mode="power", power_kw=0.0)
