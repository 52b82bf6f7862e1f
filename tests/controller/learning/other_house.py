"""Houses that share no code or structure with the simulator's plant or the learner's network.

Euler steps of a minute; a wall in two layers; radiators with an exponent; wind that no forecast tells of; a
lagging, rounded thermometer; a plain two-point thermostat; no outdoor sensor, and by default no heat meter.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from controller.sample import Sample
from controller.site import Site
from drivers.series import DAY, HOUR, PriceSlot, WeatherPoint
from drivers.vocabulary import Command, Reading

MONDAY = 1_705_276_800.0  # 15 January 2024, 00:00 UTC
WORKING_WEEK = {
    "low_c": 16.0,
    "high_c": 25.0,
    "periods": [
        {"days": "mon-fri", "from": "06:30", "to": "08:30", "low_c": 20.0, "high_c": 22.5},
        {"days": "mon-fri", "from": "16:30", "to": "23:00", "low_c": 20.0, "high_c": 22.5},
        {"days": "sat-sun", "from": "08:00", "to": "24:00", "low_c": 20.0, "high_c": 22.5},
    ],
}
ALWAYS_HOME = {"low_c": 20.0, "high_c": 23.0}


@dataclass(frozen=True)
class Build:
    """Capacities are in hours and conductances in multiples of the heat loss."""

    control: str = "power"
    loss_kw_per_k: float = 0.15
    air_h: float = 8.0
    mass_h: float = 60.0
    coupling: float = 6.0
    emitter: float = 1.6
    emitter_lag_h: float = 0.5
    power_kw: float = 2.4
    carnot_share: float = 0.45
    fixed_share: float = 0.05
    least_load: float = 0.0
    window_m2: float = 4.0
    rounding_k: float = 0.1
    metered: bool = False
    can_cool: bool = False
    mean_outdoor_c: float = 3.0
    scheduled: bool = True

    def site(self):
        pump = {"kind": "heat_pump", "control": self.control, "max_power_kw": self.power_kw}
        devices = {
            "meter": {"kind": "meter"},
            "room": {"kind": "thermostat"},
            "pump": pump | {"can_cool": self.can_cool},
        }
        return Site.model_validate(
            {
                "site": {"id": "other", "timezone": "UTC", "latitude": 52.0, "longitude": 0.0},
                "clock": {"source": "rig"},
                "comfort": WORKING_WEEK if self.scheduled else ALWAYS_HOME,
                "devices": {name: device | {"profile": "rig"} for name, device in devices.items()},
            }
        )


FLAT = Build(
    "switch", 0.06, air_h=3.0, mass_h=25.0, emitter=2.5, emitter_lag_h=0.1, power_kw=1.3, window_m2=2.0
)
RADIATORS = Build()
SLAB = Build("modulation", 0.18, mass_h=120.0, emitter=6.0, emitter_lag_h=7.0, fixed_share=0.25, power_kw=3.0)


class OtherHouse:
    def __init__(self, build, days, seed=0, start=MONDAY):
        self.build, self.site, self.time, self._start = build, build.site(), start, start
        self._random = random = np.random.default_rng(seed)
        self._hours = hours = np.arange((days + 3) * 24 + 1.0)

        def wander(memory_h):
            kernel = np.exp(-np.arange(5 * memory_h) / memory_h)
            noise = random.normal(size=len(hours) + len(kernel) - 1)
            return np.convolve(noise, kernel, "valid") / np.linalg.norm(kernel)

        def smooth(values):
            return np.convolve(np.pad(values, 3, "edge"), np.ones(7) / 7, "valid")

        wave = np.cos(2 * np.pi * (hours - 15) / 24)
        outdoor_c = build.mean_outdoor_c + 3 * wave + 3.5 * smooth(wander(40))
        clear = np.maximum(np.cos(2 * np.pi * (hours - 12) / 24) - 0.35, 0) * (
            600 + 25 * build.mean_outdoor_c
        )
        cloud = wander(12)
        sun = clear * np.clip(0.55 + 0.3 * cloud, 0.15, 1)
        self._told_c = outdoor_c + 0.7 * smooth(wander(8))
        self._told_sun = clear * np.clip(0.55 + 0.3 * cloud + 0.12 * wander(4), 0.15, 1)
        peaks = np.exp(-(((hours % 24 - 8) / 2) ** 2)) + 1.5 * np.exp(-(((hours % 24 - 18) / 2.5) ** 2))
        self._prices = (
            0.2 + 0.1 * peaks * np.exp(0.4 * wander(24)) + 0.03 * wander(10) - 0.03 * (hours % 24 < 5)
        )
        people = 0.15 + 0.35 * np.exp(-(((hours % 24 - 19.5) / 2) ** 2)) * np.exp(0.5 * wander(2))
        draught = 1 + 0.15 * wander(15)
        minutes = np.arange(len(hours) * 60 - 60) / 60
        low_c, high_c = self.site.comfort.bands(self.site.zone, start + minutes * HOUR)
        # Its thermostat starts early by a time that suits the emitter; a slab is never set back.
        early = int(60 * (2 + 2 * build.emitter_lag_h)) if build.emitter_lag_h < 2.5 else 1440
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(low_c, (0, early), "edge"), early + 1)
        series = [np.interp(minutes, hours, each) for each in (outdoor_c, sun, people, draught)]
        self._minutes = np.column_stack([*series, low_c, high_c, windows.max(axis=1) + 0.5]).tolist()

        lift_k = max(20.5 - outdoor_c[0] - 2, 0)
        self.air_c = self._sensed_c = self._inner_c = 20.5
        self._wall_c = [20.5 - 0.1 * lift_k, 20.5 - 0.5 * lift_k]
        self._emitter_c = 20.5 + lift_k / build.emitter
        self._on = False
        self._power_kw = self._heat_kw = self._load_kw = 0.0
        self.cost = self.cold_kh = self.hot_kh = self.used_kwh = 0.0
        self.starts, self.stove_kw, self.outdoor_c = 0, 0.0, float(outdoor_c[0])

    def branch(self):
        twin = copy.copy(self)
        twin._wall_c, twin._random = list(self._wall_c), copy.deepcopy(self._random)
        return twin

    def prices(self):
        starts = (self._start + self._hours * HOUR).tolist()
        return [PriceSlot(at, at + HOUR, price, 0.05) for at, price in zip(starts, self._prices, strict=True)]

    def weather(self):
        columns = (self._start + self._hours * HOUR, self._told_c, self._told_sun)
        return [WeatherPoint(*point) for point in np.column_stack(columns).tolist()]

    def readings(self):
        build, noisy_c = self.build, self._sensed_c + self._random.normal(0, 0.03)
        metered = {"heat_kw": self._heat_kw, "flow_c": self._emitter_c + 2} if build.metered else {}
        return {
            "meter": Reading(power_kw=self._power_kw + self._load_kw),
            "room": Reading(temperature_c=round(noisy_c / build.rounding_k) * build.rounding_k),
            "pump": Reading(power_kw=self._power_kw, **metered),
        }

    def sample(self, command):
        """Five more minutes, as the gateway would record them."""
        self.advance(command)
        readings, hour = self.readings(), (self.time - 150 - self._start) / HOUR
        told = (float(np.interp(hour, self._hours, each)) for each in (self._told_c, self._told_sun))
        return Sample(self.time, readings, {"pump": command}, readings["room"].temperature_c, *told, None)

    def advance(self, command):
        self._power_kw = self._heat_kw = 0.0
        for _ in range(5):
            self._minute(command)
            self.time += 60

    def _load(self, command, own_c):
        build = self.build
        command = command or Command(sg_ready=2)
        if command.power_kw is not None:
            load = min(command.power_kw / build.power_kw, 1.0)
            return max(load, build.least_load) if load > 0.02 else 0.0
        if command.modulation is not None:
            least = build.fixed_share + 0.08
            return (least + (1 - least) * command.modulation) * (command.modulation > 0)
        if command.on is not None or command.sg_ready in (1, 4):
            return float(bool(command.on or command.sg_ready == 4))
        target_c = command.setpoint_c or own_c + 2.0 * (command.sg_ready == 3)
        return float(self._sensed_c < target_c + (0.3 if self._on else -0.3))

    def _minute(self, command):
        build, minute = self.build, round((self.time - self._start) / 60)
        outdoor_c, sun, people_kw, draught, low_c, high_c, own_c = self._minutes[minute]
        cooling = bool(command and command.cooling)
        load = self._load(command, own_c) * (self._emitter_c > 5 if cooling else self._emitter_c < 58)
        self.starts += load > 0 and not self._on
        self._on = load > 0
        lift_k = max(
            (outdoor_c - self._emitter_c if cooling else self._emitter_c - outdoor_c) + 8 + 4 * load, 15
        )
        cop = build.carnot_share * (self._emitter_c + 278) / lift_k * (-0.7 if cooling else 1)
        heat_kw = max(load - build.fixed_share, 0) * build.power_kw * cop

        loss, (inside_c, outside_c) = build.loss_kw_per_k, self._wall_c
        excess_k = self._emitter_c - self.air_c
        given = build.emitter * excess_k * (abs(excess_k) * build.emitter / 20 + 0.01) ** 0.2
        stored = build.coupling * (self.air_c - self._inner_c)
        walled, through, out = (
            3 * (self.air_c - inside_c),
            1.2 * (inside_c - outside_c),
            outside_c - outdoor_c,
        )
        aired = 0.54 * draught * (self.air_c - outdoor_c)
        sun_k = build.window_m2 * sun / 1000 / loss
        self.air_c += (
            (given + (people_kw + self.stove_kw) / loss + 0.4 * sun_k - stored - walled - aired)
            / build.air_h
            / 60
        )
        self._inner_c += (stored + 0.6 * sun_k) / (0.5 * build.mass_h) / 60
        self._wall_c[0] += (walled - through) / (0.3 * build.mass_h) / 60
        self._wall_c[1] += (through - out) / (0.2 * build.mass_h) / 60
        self._emitter_c += (heat_kw / loss - given) / (build.emitter * build.emitter_lag_h) / 60
        self._sensed_c += (self.air_c - self._sensed_c) / 4

        self._load_kw, self.outdoor_c = people_kw, outdoor_c
        self._power_kw += load * build.power_kw / 5
        self._heat_kw += heat_kw / 5
        self.used_kwh += load * build.power_kw / 60
        self.cost += load * build.power_kw / 60 * self._prices[minute // 60]
        self.cold_kh += max(low_c - self.air_c, 0) / 60
        self.hot_kh += max(self.air_c - high_c, 0) / 60


def live(house, learner, days, command=lambda house: None):
    """Feeds the learner as the controller does, and returns the times at which it adopted a model."""
    adopted = []
    for _ in range(round(days * DAY / 300)):
        learner.observe(house.sample(command(house)))
        job = learner.refit_job(house.time) if house.time % HOUR == 0 else None
        if job and (model := job()):
            learner.adopt(model)
            adopted.append(house.time)
    return adopted


def swinging(house):
    """A planner's kind of day: the room goes between two levels, at full or at part load."""
    target_c = 21.0 + math.copysign(1.0, math.sin(2 * math.pi * house.time / (17 * HOUR)))
    level = min(max(0.4 + target_c - house.air_c, 0.0), 1.0)
    return {
        "power": Command(power_kw=level * house.build.power_kw * (level > 0.2)),
        "modulation": Command(modulation=level),
        "switch": Command(on=level > (0.1 if house._on else 0.7)),
        "setpoint": Command(setpoint_c=target_c),
        "sg_ready": Command(sg_ready=3 if target_c > 21 else 2),
    }[house.build.control]


def run(house, days, controller=None):
    """Returns the cost, the kelvin-hours outside the band, and the starts of those days."""
    before = np.array([house.cost, house.cold_kh + house.hot_kh, house.starts])
    for _ in range(round(days * DAY / 300)):
        readings = house.readings()
        house.advance(controller.step(house.time, readings)["pump"] if controller else None)
    return np.array([house.cost, house.cold_kh + house.hot_kh, house.starts]) - before
