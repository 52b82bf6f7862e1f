"""A water tower's pump."""

import numpy as np

from controller.appliances.base import Appliance, Duty, Situation
from controller.learning.tower import TowerLearner
from controller.memory import Memory
from controller.planner.assets.tower import Tower
from controller.sample import Sample
from controller.sensing.snapshot import Snapshot
from controller.site import Pump, Site
from drivers.localtime import wall_time
from drivers.series import DAY
from drivers.vocabulary import Command


class Pumping(Appliance):
    tolerance = 0.0

    def __init__(self, site: Site, name: str, device: Pump, memory: Memory) -> None:
        super().__init__(site, name, device, memory)
        self.learner = TowerLearner(site, name)
        self._pump = device
        self._day_start = 0.0
        self._levels_m: list[float] = []

    def observe(self, sample: Sample) -> None:
        self.learner.observe(sample)
        self._begin_day(sample.time)
        reading = sample.readings.get(self.name)
        if reading and reading.level_m is not None:
            self._levels_m.append(reading.level_m)

    def _begin_day(self, time: float) -> None:
        midnight = time - wall_time(self._site.zone, time) % DAY
        if abs(midnight - self._day_start) > DAY / 2:
            self._day_start, self._levels_m = midnight, []

    def level(self, snapshot: Snapshot) -> float | None:
        return snapshot.of(self.name).level_m

    def band(self, time: float) -> tuple[float, float]:
        return self._pump.low_m, self._pump.high_m

    def asset(self, situation: Situation, level: float) -> Tower:
        outlook = self.learner.outlook(situation.horizon.edges, level)
        self._begin_day(situation.horizon.now)
        low_m = self._pump.low_m + outlook.reserve_m * situation.margin_share()
        modulates = self.control in ("power", "modulation")
        return Tower(
            name=self.name,
            outlook=outlook,
            pump=self._pump,
            low_m=situation.reachable(self.name, low_m),
            min_kw=self._pump.least_running_kw if modulates else 0.0,
            on_off=not modulates,
            dwell=self.dwell(),
            strictness=situation.strictness,
            day_start=self._day_start,
            bend=self.learner.bend(),
            mean_level_m=float(np.mean(self._levels_m or [level])),
        )

    def commands(self, duty: Duty, snapshot: Snapshot) -> dict[str, Command]:
        return {self.name: self._command(duty, self.learner.modulation_for(duty.power_kw))}
