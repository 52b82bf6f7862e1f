"""A hot-water tank as its one sensor shows it: losses, draws, and the reserve that the draws call for."""

import math
from collections import deque
from statistics import median

import numpy as np

from controller.forecasts.pattern import WeekPattern, by_half_hour, is_repeat, steps_of
from controller.learning.drive import Drive
from controller.learning.tank_reserve import Reserve, Unseen
from controller.outlook import TankOutlook
from controller.sample import SAMPLE_S, Sample
from controller.site import Site, WaterHeater
from drivers.series import DAY, HOUR, Array
from drivers.vocabulary import Command

WATER_KWH_PER_L_K = 4.186 / 3600
AMBIENT_C = 18.0
_SAMPLE_H = SAMPLE_S / HOUR
_DRAW_SHAPE = by_half_hour([0.1] * 5 + [0.5, 2, 3, 2] + [1] * 8 + [1.3, 1.8, 2, 2, 1.6, 1, 0.4])
_QUIET_SAMPLES, _HEATING_SAMPLES = 36, 4


class TankLearner:
    def __init__(self, site: Site, name: str) -> None:
        self._name, self._zone = name, site.zone
        self._heater = heater = site.devices_of(WaterHeater)[name]
        self._capacity_kwh_per_k = heater.volume_l * WATER_KWH_PER_L_K
        self._drive, self._thermostat = Drive(heater), _OwnThermostat(heater)
        self._reserve, self._unseen = Reserve(site.zone, heater), Unseen()
        # Tanks are sized to about a day's use, drawn 30 K above the mains.
        draw_kw = min(30 * self._capacity_kwh_per_k / 24, 0.4 * heater.cop * heater.max_power_kw)
        self._draws = WeekPattern(
            site.zone,
            draw_kw * _DRAW_SHAPE / _DRAW_SHAPE.mean(),
            memory_days=21,
            blur_h=0.3,
            level_days=1.0,
            shape_days=1.0,
            kind_days=5,
        )
        self._loss_kw_per_k = 0.0016 * (heater.volume_l / 200) ** (2 / 3)  # about energy class C
        self._cop = heater.cop
        self._losses = deque([self._loss_kw_per_k] * 2, maxlen=60)
        self._cops = deque([self._cop] * 3, maxlen=60)
        # Temperatures and powers since it last started or stopped.
        self._spell: list[tuple[float, float]] = []
        self._time, self._temperature_c = -math.inf, 0.0

    def observe(self, sample: Sample) -> None:
        reading = sample.readings.get(self._name)
        if reading is None or reading.temperature_c is None or reading.power_kw is None:
            return
        temperature_c, power_kw = reading.temperature_c, max(reading.power_kw, 0.0)
        sound = 0 < temperature_c < 100 and power_kw < 5 * self._heater.max_power_kw
        if not sound or is_repeat(sample.time, self._time):
            return
        command, running = sample.commands.get(self._name), self._drive.is_running(power_kw)
        if sample.time - self._time == SAMPLE_S:
            rise_k = temperature_c - self._temperature_c
            heat_kw = self._cop * power_kw - self._loss_kw_per_k * (temperature_c - AMBIENT_C)
            draw_kw = heat_kw - self._capacity_kwh_per_k * rise_k / _SAMPLE_H
            self._draws.add(sample.time, draw_kw)
            to_k = _SAMPLE_H / self._capacity_kwh_per_k
            self._reserve.observe(sample.time, draw_kw * to_k, self._cop * self._drive.max_power_kw * to_k)
            self._unseen.observe(self._cop * power_kw * to_k * running, rise_k)
        else:
            self._spell.clear()
            self._drive.interrupt()
        self._drive.observe(power_kw, command)
        self._thermostat.observe(sample.time, temperature_c, running, command)
        self._follow_spell(temperature_c, power_kw, running)
        self._time, self._temperature_c = sample.time, temperature_c

    def outlook(self, edges: Array, temperature_c: float) -> TankOutlook:
        steps = steps_of(self._zone, edges)
        top_c = self._thermostat.top_c
        return TankOutlook(
            temperature_c=temperature_c,
            capacity_kwh_per_k=self._capacity_kwh_per_k,
            loss_kw_per_k=self._loss_kw_per_k,
            ambient_c=AMBIENT_C,
            cop=self._cop,
            max_power_kw=self._drive.max_power_kw,
            draw_kw=np.maximum(self._draws.means(steps), 0.0),
            reserve_k=self._reserve.at(steps.hours[1], top_c, self._unseen.cold_k),
            own_hold_c=self._thermostat.hold_c,
            own_top_c=top_c,
        )

    def modulation_for(self, power_kw: float) -> float:
        return self._drive.modulation_for(power_kw)

    def boost_state(self) -> int:
        """The SG Ready state that makes it heat: 3, or 4 where 3 does not start it."""
        return self._thermostat.boost_state

    def summary(self) -> dict[str, float | None]:
        return {
            "loss_w_per_k": 1000 * self._loss_kw_per_k,
            "draw_kwh_per_day": 24 * max(self._draws.mean, 0.0),
            "cop": self._cop,
            "max_power_kw": self._drive.max_power_kw,
            "own_hold_c": self._thermostat.hold_c,
            "own_top_c": self._thermostat.top_c,
        }

    def _follow_spell(self, temperature_c: float, power_kw: float, running: bool) -> None:
        """Hours of rest show the loss, and minutes of heating the COP. Draws spoil some of each."""
        spell = self._spell
        if spell and self._drive.is_running(spell[-1][1]) != running:
            spell.clear()
        spell.append((temperature_c, power_kw))
        count = len(spell) - 1
        if count < (_HEATING_SAMPLES if running else _QUIET_SAMPLES):
            return
        first_c, above_k = spell[0][0], (spell[0][0] + temperature_c) / 2 - AMBIENT_C
        stored_kw = self._capacity_kwh_per_k * (temperature_c - first_c) / (count * _SAMPLE_H)
        if running and stored_kw > 0 and first_c > self._heater.low_c:
            mean_kw = sum(power for _, power in spell[1:]) / count
            self._cops.append((stored_kw + self._loss_kw_per_k * above_k) / mean_kw)
            self._cop = min(max(median(self._cops), 0.5), 8.0)
        elif not running and above_k > 15 and stored_kw <= 0:
            self._losses.append(-stored_kw / above_k)
            lowest = 0.002 * self._capacity_kwh_per_k  # a time constant of 500 h
            self._loss_kw_per_k = min(max(sorted(self._losses)[len(self._losses) // 4], lowest), 20 * lowest)
        del spell[:-1]


class _OwnThermostat:
    """What the heater's own control does with the commands."""

    _PATIENCE = 4  # samples: longer than a compressor's rest
    _MEMORY_S = 7 * DAY  # then it is tried again, since the owner may have turned the dial

    def __init__(self, heater: WaterHeater) -> None:
        self._heater = heater
        self._peak_c = -math.inf  # since the heater last ran
        self._refusals = 0
        self._top_at = self._forced_at = -math.inf
        self._normal_c: deque[float] = deque(maxlen=9)
        self._ran_normally = False
        self.top_c: float | None = None
        self.hold_c: float | None = None
        self.boost_state = 3

    def observe(self, time: float, temperature_c: float, running: bool, command: Command | None) -> None:
        heater = self._heater
        self._peak_c = temperature_c if running else max(self._peak_c, temperature_c)
        normal = command is None or command.sg_ready == 2
        if normal and self._ran_normally and not running:
            self._normal_c.append(self._peak_c)
            self.hold_c = median(self._normal_c) - 2.5  # half of a usual hysteresis under the cut-out
        self._ran_normally = normal and running

        if time - self._top_at > self._MEMORY_S:
            self.top_c = None
        elif self.top_c is not None:
            self.top_c = max(self.top_c, temperature_c)
        if time - self._forced_at > 2 * self._MEMORY_S:
            self.boost_state = 3

        self._refusals = self._refusals + 1 if not running and self._asks_for_heat(command) else 0
        if self._refusals < self._PATIENCE or command is None:
            return
        if command.sg_ready == 3 and temperature_c < (heater.low_c + heater.high_c) / 2:
            self.boost_state, self._forced_at, self._refusals, self.top_c = 4, time, 0, None
        elif self._refusals == self._PATIENCE and self._peak_c > heater.low_c + 3:
            self.top_c, self._top_at = max(self._peak_c, self.top_c or 0.0), time

    def _asks_for_heat(self, command: Command | None) -> bool:
        if command is None:
            return False
        if command.setpoint_c is not None:
            return command.setpoint_c > self._peak_c + 8  # beyond any hysteresis
        share = command.modulation or (command.power_kw or 0.0) / self._heater.max_power_kw
        return bool(command.on) or share > 0.2 or (command.sg_ready or 0) >= self.boost_state
