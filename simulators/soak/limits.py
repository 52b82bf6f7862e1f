"""Checks what the devices were told against the nameplates, by rules written apart from the guard's."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Set
from dataclasses import dataclass

from controller.site import Battery, HeatPump, Load, Pump, Site, WaterHeater
from drivers.series import DAY, HOUR, MINUTE, iso
from drivers.vocabulary import Command, Commands
from simulators.plant.home import Home
from simulators.virtual.box import Box

SLACK_KW = 0.002  # a register's rounding
SENSOR_K, SENSOR_M, SENSOR_SOC = 0.6, 0.03, 0.002  # between the true level and what a sound sensor says
ABOVE_BAND_K = 2.0


@dataclass(slots=True)
class _Spell:
    on: bool
    since: float
    whole: bool
    """A command began it, so that its length is the gateway's doing."""


class LimitAudit:
    def __init__(self, site: Site) -> None:
        self.breaches: list[str] = []
        self.commands = self.spells = 0
        self._site = site
        self._spells: dict[str, _Spell] = {}
        self._blocks: defaultdict[str, list[float]] = defaultdict(list)
        self._blocked: set[str] = set()

    def before_step(self, home: Home) -> dict[str, float]:
        """The true levels that the coming commands are judged by."""
        levels = {name: tank.temperature_c for name, tank in home.tanks.items()}
        levels |= {name: tower.level_m for name, tower in home.towers.items()}
        levels |= {name: battery.soc for name, battery in home.batteries.items()}
        if home.zone and home.heat_pump:
            levels[home.heat_pump] = home.zone.room_c
        return levels

    def check(self, time: float, obeyed: Commands, levels: Mapping[str, float], misread: Set[str]) -> None:
        """A level in `misread` is hidden from the gateway, so only frost counts against it there."""
        for name, device in self._site.devices.items():
            command, level = obeyed.get(name), levels.get(name)
            faults = []
            if isinstance(device, HeatPump) and level is not None and level < self._site.comfort.frost_c:
                faults.append(f"the room is at {level:.1f} °C")
            level = None if name in misread else level
            if isinstance(device, Load):
                faults += self._load(name, device, command, level, time)
            elif isinstance(device, Battery) and command:
                faults += _battery(device, command, level)
            self.commands += command is not None
            self.breaches += [f"{iso(time)} {name}: {fault}" for fault in faults]

    def _load(
        self, name: str, device: Load, command: Command | None, level: float | None, time: float
    ) -> list[str]:
        faults = self._blocking(name, command is not None and command.sg_ready == 1, time)
        if command is None:
            self._spells.pop(name, None)
            return faults
        lowest, highest, slack = self._band(device)
        if command.setpoint_c is not None:
            return (
                [] if lowest <= command.setpoint_c <= highest else [f"a setpoint of {command.setpoint_c:g}"]
            )
        power_kw = command.power_kw or (command.modulation or 0.0) * device.max_power_kw
        if power_kw and not device.min_power_kw - SLACK_KW <= power_kw <= device.max_power_kw + SLACK_KW:
            faults.append(f"a power of {power_kw:g} kW")
        on = bool(power_kw or command.on or (command.sg_ready or 0) > 2)
        spell = self._spells.setdefault(name, _Spell(on, time, whole=False))
        least_s = MINUTE * (device.min_run_minutes if spell.on else device.min_rest_minutes)
        if on != spell.on:
            self.spells += spell.whole
            if spell.whole and device.keeps_times and time - spell.since < least_s - 1:
                faults.append(f"a {'run' if spell.on else 'rest'} of {time - spell.since:.0f} s")
            self._spells[name] = _Spell(on, time, whole=True)
        if level is not None and not command.cooling and (on != spell.on or time - spell.since > least_s):
            if on and level > highest + slack:
                faults.append(f"on at {level:.2f}")
            if not on and level < lowest - slack:
                faults.append(f"off at {level:.2f}")
        return faults

    def _band(self, device: Load) -> tuple[float, float, float]:
        if isinstance(device, WaterHeater):
            hottest_c = max(device.high_c, device.legionella_c + 1 if device.legionella_days else 0)
            return min(8.0, device.low_c), hottest_c + ABOVE_BAND_K, SENSOR_K
        if isinstance(device, Pump):
            return device.low_m / 2, device.high_m, SENSOR_M
        comfort = self._site.comfort
        warmest_c = max([comfort.high_c, *(period.high_c for period in comfort.periods)])
        return comfort.frost_c, warmest_c + ABOVE_BAND_K, SENSOR_K

    def _blocking(self, name: str, blocked: bool, time: float) -> list[str]:
        starts = self._blocks[name]
        if not blocked:
            self._blocked.discard(name)
            return []
        if name not in self._blocked:
            self._blocked.add(name)
            starts[:] = [*(start for start in starts if time - start < DAY), time]
            return ["a fourth block in 24 h"] * (len(starts) > 3)
        return ["a block of over 2 h"] * (time - starts[-1] >= 2 * HOUR)


def _battery(battery: Battery, command: Command, soc: float | None) -> list[str]:
    power_kw = command.power_kw or 0.0
    if abs(power_kw) > battery.max_power_kw + SLACK_KW:
        return [f"a power of {power_kw:g} kW"]
    if soc is not None and (
        (power_kw > SLACK_KW and soc > battery.max_soc + SENSOR_SOC)
        or (power_kw < -SLACK_KW and soc < battery.min_soc - SENSOR_SOC)
    ):
        return [f"{power_kw:+g} kW at a charge of {soc:.3f}"]
    return []


class BudgetAudit:
    """Counts the writes as the devices receive them."""

    def __init__(self, boxes: Mapping[str, Box]) -> None:
        self._boxes = {id(box): (name, box) for name, box in boxes.items()}.values()
        self._times: defaultdict[str, deque[float]] = defaultdict(deque)
        self._counted: Counter[str] = Counter()
        self.busiest_day: dict[str, tuple[int, int]] = {}
        """By stored register: the most writes in any 24 hours, and its budget."""

    def check(self, time: float) -> None:
        for name, box in self._boxes:
            for point, writes in box.writes.items():
                if (budget := box.points[point].budget) is None:
                    continue
                key = f"{name}.{point}"
                times = self._times[key]
                times.extend([time] * (writes - self._counted[key]))
                self._counted[key] = writes
                while times and time - times[0] >= DAY:
                    times.popleft()
                self.busiest_day[key] = max(self.busiest_day.get(key, (0, budget)), (len(times), budget))

    @property
    def passed(self) -> list[str]:
        return [key for key, (writes, budget) in self.busiest_day.items() if writes > budget]
