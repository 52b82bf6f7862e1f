"""A controller on a small home of its own, whose physics the tests can reason about by hand."""

import math
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from controller.cycle import Controller
from controller.memory import Memory
from controller.messages import Call
from controller.response.record import CallRecord
from controller.site import Site
from drivers.series import PriceSlot, WeatherPoint
from drivers.vocabulary import Reading

HOUR = 3600.0
MONDAY = datetime(2024, 1, 8, tzinfo=ZoneInfo("Europe/Copenhagen")).timestamp()
PLATES = {
    "room": {"kind": "thermostat"},
    "heat_pump": {"kind": "heat_pump", "control": "power", "max_power_kw": 3.0},
    "tank": {"kind": "water_heater", "control": "switch", "max_power_kw": 2.3, "volume_l": 200},
    "battery": {"kind": "battery", "capacity_kwh": 10.0, "max_power_kw": 5.0},
    "roof": {"kind": "pv", "peak_kw": 5.0},
    "contact": {"kind": "contact"},
}


def site_of(*names, place=None, tables=None, **changes):
    """`changes` holds further keys by device name."""
    names = {*names, *changes, *(["room"] if "heat_pump" in (*names, *changes) else [])}
    devices = {name: PLATES[name] | changes.get(name, {}) for name in PLATES if name in names}
    where = {"id": "home", "timezone": "Europe/Copenhagen", "latitude": 56.1, "longitude": 10.2}
    return Site.model_validate(
        {
            "site": where | (place or {}),
            "clock": {"source": "rig"},
            "planner": {"horizon_h": 16},
            "comfort": {"low_c": 20.0, "high_c": 23.0},
            "devices": {
                n: d | {"profile": "rig"} for n, d in {"meter": {"kind": "meter"}, **devices}.items()
            },
        }
        | (tables or {})
    )


class Bench:
    """One-node house (0.2 kW/K, 8 kWh/K, COP 3.2), one-node tank, lossy battery. Powers are last means."""

    def __init__(self, site, start=MONDAY, price=lambda hour: 0.25, sell=lambda hour: 0.05, **state):
        self.site, self.start, self.time = site, start, start
        self.room_c, self.tank_c, self.soc, self.outdoor_c = 20.6, 55.0, 0.5, 2.0
        self.load_kw, self.sun_kw, self.draw_kw, self.closed = 0.4, 0.0, 0.1, False
        vars(self).update(state)
        self.powers = dict.fromkeys(["heat_pump", "tank", "battery", "roof"], 0.0)
        self.grid_kw = self.load_kw
        self.spoil = lambda readings: readings
        self.log = []
        self.prices = [
            PriceSlot(start + h * HOUR, start + (h + 1) * HOUR, price(h), sell(h)) for h in range(240)
        ]
        self.boot(None, ())

    def boot(self, memory, calls):
        self.controller = Controller(self.site, memory, calls, refit=lambda job: None)
        self.controller.set_prices(self.prices)
        self.controller.set_weather(
            [WeatherPoint(self.start + h * HOUR, self.outdoor_c, 0.0) for h in range(240)]
        )

    def restart(self):
        """With only what the store would hold."""
        old = self.controller
        calls = [
            CallRecord.model_validate_json(each.model_dump_json()) for each in old.ledger.records.values()
        ]
        self.boot(Memory.model_validate_json(old.memory.model_dump_json(by_alias=True)), calls)

    def readings(self):
        every = {
            "meter": Reading(power_kw=self.grid_kw),
            "room": Reading(temperature_c=self.room_c),
            "heat_pump": Reading(power_kw=self.powers["heat_pump"]),
            "tank": Reading(power_kw=self.powers["tank"], temperature_c=self.tank_c),
            "battery": Reading(power_kw=self.powers["battery"], soc=self.soc),
            "roof": Reading(power_kw=self.powers["roof"]),
            "contact": Reading(closed=self.closed),
        }
        return self.spoil({name: every[name] for name in self.site.devices})

    def tick(self, seconds=300.0):
        commands = self.controller.step(self.time, self.readings())
        hours, powers = seconds / HOUR, self.powers
        powers["heat_pump"] = self._drawn("heat_pump", commands, self.room_c, 20.3)
        powers["tank"] = self._drawn("tank", commands, self.tank_c, 50.0)
        limit = commands.get("roof")
        powers["roof"] = min(self.sun_kw, limit.limit_kw if limit else math.inf)
        rest_kw = self.load_kw + powers["heat_pump"] + powers["tank"] - powers["roof"]
        powers["battery"] = self._stored(commands, -rest_kw, hours) if "battery" in self.site.devices else 0.0
        self.grid_kw = rest_kw + powers["battery"]
        sign = -1 if commands.get("heat_pump") and commands["heat_pump"].cooling else 1
        self.room_c += (
            hours * (sign * 3.2 * powers["heat_pump"] + 0.4 - 0.2 * (self.room_c - self.outdoor_c)) / 8
        )
        self.tank_c += hours * (powers["tank"] - self.draw_kw) / 0.2326
        self.log.append({"time": self.time, "commands": commands, "grid_kw": self.grid_kw, **self._levels()})
        self.time += seconds
        return commands

    def run(self, hours, seconds=300.0):
        first = len(self.log)
        for _ in range(round(hours * HOUR / seconds)):
            self.tick(seconds)
        return self.log[first:]

    def call(self, kind, power_kw, in_h, for_h, call_id="a", **keys):
        start = self.time + in_h * HOUR
        call = Call(id=call_id, kind=kind, start=start, end=start + for_h * HOUR, power_kw=power_kw, **keys)
        return self.controller.answer(call, self.controller.memory.time, lock_step=True)

    def _levels(self):
        return {"room_c": self.room_c, "tank_c": self.tank_c, "soc": self.soc, "powers": dict(self.powers)}

    def _drawn(self, name, commands, level, own):
        if name not in self.site.devices:
            return 0.0
        most_kw, command = self.site.devices[name].max_power_kw, commands.get(name)
        if command is None or command.sg_ready == 2:
            return most_kw * (level < own)
        if command.setpoint_c is not None:
            return most_kw * min(max(command.setpoint_c - level + 0.3, 0.0), 1.0)
        share = command.modulation or command.on or (command.sg_ready or 0) > 2
        return command.power_kw or most_kw * share

    def _stored(self, commands, surplus_kw, hours):
        command = commands["battery"]
        mode = command.mode if command else "auto"
        wanted_kw = {"auto": surplus_kw, "no_charge": min(surplus_kw, 0), "no_discharge": max(surplus_kw, 0)}
        power_kw = command.power_kw if mode == "power" else wanted_kw[mode]
        power_kw = min(
            max(power_kw, -5, min(0.1 - self.soc, 0) * 9.5 / hours), 5, max(0.95 - self.soc, 0) * 10.5 / hours
        )
        self.soc += power_kw * hours * (0.95 if power_kw > 0 else 1 / 0.95) / 10
        return power_kw


def spells(log, is_on):
    """(state, seconds) of each whole run and rest."""
    changes = [b for a, b in pairwise(log) if is_on(a) != is_on(b)]
    return [(is_on(a), b["time"] - a["time"]) for a, b in pairwise(changes)]
