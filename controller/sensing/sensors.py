"""Freezes the readings into a snapshot."""

import logging
import math
from collections.abc import Mapping, Set
from dataclasses import replace

from controller.sample import SAMPLE_S
from controller.sensing.levels import HeatingDrive, LevelWatch, least_move_per_h, pace_of
from controller.sensing.plausibility import MeterWatch, limits_of
from controller.sensing.snapshot import Snapshot
from controller.site import Battery, HeatPump, Load, Meter, Pv, Site, Thermostat
from drivers.connection import RIG_PROFILE
from drivers.series import DAY, HOUR
from drivers.vocabulary import Reading, Readings

log = logging.getLogger(__name__)

RIG_GRACE_S = 330.0  # one missed tick at the slowest pace; real devices have their own staleness
_NEEDED = {
    "meter": "power_kw",
    "thermostat": "temperature_c",
    "water_heater": "temperature_c",
    "pump": "level_m",
    "battery": "soc",
    "pv": "power_kw",
    "contact": "closed",
}


class Sensors:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._limits = {name: limits_of(device, site) for name, device in site.devices.items()}
        self._watches = {
            n: LevelWatch(pace) for n, device in site.devices.items() if (pace := pace_of(device))
        }
        (self._meter,) = site.devices_of(Meter)
        self._meter_watch = MeterWatch()
        self._rooms = list(site.devices_of(Thermostat))
        self._heat_pumps, self._drive = site.devices_of(HeatPump), HeatingDrive()
        self._signs = dict.fromkeys([*site.devices_of(Load), *site.devices_of(Battery)], 1.0)
        self._signs |= dict.fromkeys(site.devices_of(Pv), -1.0)
        self._last_good: dict[str, tuple[float, Reading]] = {}
        self._faulty: set[str] = set()
        self._time = -math.inf
        self._interval_s = SAMPLE_S if site.clock.source == "rig" else site.clock.cycle_s

    def freeze(
        self, time: float, readings: Readings, unavailable: Set[str], assumed_kw: Mapping[str, float]
    ) -> Snapshot:
        """`assumed_kw` stands in for the power of a commanded device that has no meter of its own."""
        passed_s, self._time = time - self._time, time
        passed_s = passed_s if 0 <= passed_s <= 2 * SAMPLE_S else 0.0
        if passed_s >= 1:
            self._interval_s = min(passed_s, SAMPLE_S)
        good: dict[str, Reading] = {}
        faults: dict[str, str] = {}
        lost = set(unavailable)
        room_k_per_h = self._drive.least_move_per_h(passed_s, self._heating_share(readings, assumed_kw))
        for name, device in self._site.devices.items():
            rigged = device.profile == RIG_PROFILE
            reading = readings.get(name)
            if reading is None and not rigged and device.control and name not in unavailable:
                reading = Reading()  # a relay, which can be steered and says nothing
            reading = self._checked(name, reading, faults)
            if reading is not None and (watch := self._watches.get(name)):
                moving = least_move_per_h(device, reading, assumed_kw.get(name))
                level = getattr(reading, watch.pace.field)
                if fault := watch.fault(time, level, room_k_per_h if name in self._rooms else moving):
                    faults[name], reading = fault, None
            if reading is not None:
                if reading.power_kw is None and not rigged and name in assumed_kw and name not in faults:
                    reading = replace(reading, power_kw=assumed_kw[name])
                good[name] = reading
                self._last_good[name] = time, reading
                continue
            seen_at, last = self._last_good.get(name, (-math.inf, Reading()))
            if rigged and name not in readings and 0 <= time - seen_at <= RIG_GRACE_S:
                good[name] = replace(last, power_kw=None, heat_kw=None, outflow_l_s=None)
                del faults[name]
            else:
                lost.add(name)

        grid_kw, load_kw = self._balance(time, passed_s, good, faults)
        if self._meter in faults:
            good.pop(self._meter, None)
            lost.add(self._meter)
        rooms_c = [c for name in self._rooms if name in good and (c := good[name].temperature_c) is not None]
        room_c = sum(rooms_c) / len(rooms_c) if rooms_c else None
        self._log_changes(faults)
        return Snapshot(time, self._interval_s, good, faults, frozenset(lost), room_c, grid_kw, load_kw)

    def _heating_share(self, readings: Readings, assumed_kw: Mapping[str, float]) -> float | None:
        for name, pump in self._heat_pumps.items():
            power_kw = readings[name].power_kw if name in readings else None
            power_kw = assumed_kw.get(name) if power_kw is None else power_kw
            if power_kw is not None and -0.2 <= power_kw <= 3 * pump.max_power_kw:
                return min(power_kw / pump.max_power_kw, 1.0)
        return None

    def _checked(self, name: str, reading: Reading | None, faults: dict[str, str]) -> Reading | None:
        """The reading without its implausible values, or None when the one that matters is unknown."""
        if reading is None:
            faults[name] = "it gives no reading"
            return None
        needed = _NEEDED.get(self._site.devices[name].kind)
        for field, (lowest, highest) in self._limits[name].items():
            value = getattr(reading, field)
            if value is not None and not lowest <= value <= highest:
                hint = (
                    "; is it in W, not kW?"
                    if field == "power_kw" and lowest <= value / 1000 <= highest
                    else ""
                )
                faults[name] = f"{field} = {value:g} is outside {lowest:g} to {highest:g}{hint}"
                if field in (needed, "power_kw"):
                    return None
                reading = replace(reading, **{field: None})
        if needed and getattr(reading, needed) is None:
            faults[name] = f"it gives no {needed}"
            return None
        return reading

    def _balance(
        self, time: float, passed_s: float, good: Readings, faults: dict[str, str]
    ) -> tuple[float | None, float | None]:
        """The grid power, and the household's share of it."""
        grid_kw = good[self._meter].power_kw if self._meter in good else None
        if grid_kw is None:
            return None, None
        devices_kw, complete = 0.0, True
        for name, sign in self._signs.items():
            power_kw = good[name].power_kw if name in good else None
            # A load that says nothing counts as household load; a silent battery or roof spoils the balance.
            complete &= power_kw is not None or (name in good and isinstance(self._site.devices[name], Load))
            devices_kw += sign * (power_kw or 0.0)
        sun_h = (time % DAY / HOUR + self._site.site.longitude / 15) % 24
        production_known = complete and (-1.0 in self._signs.values() or not 4 < sun_h < 20)
        if fault := self._meter_watch.fault(passed_s, grid_kw, devices_kw, production_known):
            faults[self._meter] = fault
            return None, None
        return grid_kw, grid_kw - devices_kw if complete else None

    def _log_changes(self, faults: Mapping[str, str]) -> None:
        if faults.keys() != self._faulty:
            for name in sorted(faults.keys() - self._faulty):
                log.warning("%s: %s", name, faults[name])
            for name in sorted(self._faulty - faults.keys()):
                log.info("%s reads well again", name)
            self._faulty = set(faults)
