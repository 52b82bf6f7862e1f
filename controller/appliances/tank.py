"""The hot-water tank: its band, the owner's boost, and the legionella cycle."""

import logging
from dataclasses import replace

import numpy as np

from controller.appliances import sg_ready
from controller.appliances.base import Appliance, Duty, Situation
from controller.learning.tank import WATER_KWH_PER_L_K, TankLearner
from controller.memory import Disinfection, Memory
from controller.outlook import TankOutlook
from controller.planner.assets.tank import Tank
from controller.planner.solvers.switching import Dwell
from controller.sample import SAMPLE_S, Sample
from controller.sensing.snapshot import Snapshot
from controller.site import Site, WaterHeater
from drivers.series import DAY, HOUR, MINUTE, Array
from drivers.vocabulary import Command

log = logging.getLogger(__name__)

AWAY_LOW_C = 15.0
BOOST_SHORT_K = 2.0  # a boost ends this far under the top, where the heater's own thermostat may cut out
TOP_MARGIN_K = 0.5
HEAT_PUMP_COP, COP_LOSS_PER_K = 1.3, 0.02  # Carnot's 1/50 for a lift of 50 K
LONG_RUN_S = 30 * MINUTE  # or what raises the tank by a quarter of its band
LEGIONELLA_OVERSHOOT_K = 1.0
LEGIONELLA_WINDOW_S = 30 * HOUR
LEGIONELLA_PATIENCE_S = 5 * HOUR


class HotWater(Appliance):
    tolerance = 0.0

    def __init__(self, site: Site, name: str, device: WaterHeater, memory: Memory) -> None:
        super().__init__(site, name, device, memory)
        self.learner = TankLearner(site, name)
        self._heater = device
        self._top_c = device.high_c

    def observe(self, sample: Sample) -> None:
        self.learner.observe(sample)

    def level(self, snapshot: Snapshot) -> float | None:
        return snapshot.of(self.name).temperature_c

    def dwell(self, *, bursts: bool = False) -> Dwell | None:
        """The default run time suits a relay, but would wear a compressor or a setpoint's flash memory."""
        dwell, heater = super().dwell(bursts=bursts), self._heater
        if dwell is None or "min_run_minutes" in heater.model_fields_set:
            return dwell
        if heater.cop <= HEAT_PUMP_COP and self.control != "setpoint":
            return dwell
        band_kwh = (heater.high_c - heater.low_c) * heater.volume_l * WATER_KWH_PER_L_K
        run_s = min(LONG_RUN_S, HOUR * band_kwh / 4 / (heater.cop * heater.max_power_kw))
        return replace(dwell, min_run_s=max(dwell.min_run_s, run_s // SAMPLE_S * SAMPLE_S))

    def wants_boost(self, snapshot: Snapshot) -> bool:
        temperature_c = self.level(snapshot)
        return temperature_c is not None and temperature_c < self._top_c - BOOST_SHORT_K

    def track_disinfection(self, snapshot: Snapshot) -> bool:
        """Any visit to the legionella temperature counts as the cycle. True when a planned one ends."""
        temperature_c, time = self.level(snapshot), snapshot.time
        if temperature_c is None or not self._heater.legionella_days:
            return False
        record = self._memory.disinfections.get(self.name)
        if record is None or record.done_at > time:
            record = self._memory.disinfections[self.name] = Disinfection(done_at=time)
        reached, planned_at = temperature_c >= self._heater.legionella_c, record.planned_at
        if not reached and (planned_at is None or time < planned_at + LEGIONELLA_PATIENCE_S):
            return False
        if not reached:
            log.warning("%s: the legionella cycle did not reach %g °C", self.name, self._heater.legionella_c)
        # A failed cycle is tried again in two days.
        retry_s = max(self._heater.legionella_days - 2, 0) * DAY
        record.done_at, record.planned_at, record.failed = time - (not reached) * retry_s, None, not reached
        return planned_at is not None

    def band(self, time: float) -> tuple[float, float]:
        heater, wishes = self._heater, self._memory.wishes
        low_c, high_c = heater.low_c, heater.high_c
        if wishes.away and wishes.away.start <= time < wishes.away.end:
            low_c = min(low_c, AWAY_LOW_C)
        if wishes.boost_until and time < wishes.boost_until:
            low_c = max(low_c, self._top_c - BOOST_SHORT_K)
        record = self._memory.disinfections.get(self.name)
        if record and record.planned_at is not None:
            high_c = max(high_c, heater.legionella_c + 2 * LEGIONELLA_OVERSHOOT_K)
            if time >= record.planned_at:
                low_c = heater.legionella_c
        return low_c, high_c

    def asset(self, situation: Situation, level: float) -> Tank:
        heater, horizon, wishes = self._heater, situation.horizon, self._memory.wishes
        outlook = self.learner.outlook(horizon.edges, level)
        self._top_c = min(heater.high_c, outlook.own_top_c or heater.high_c)
        high_c = np.full(len(horizon), self._top_c - TOP_MARGIN_K)
        low_c = np.minimum(heater.low_c + outlook.reserve_k * situation.margin_share(), high_c - 1)
        blocked = self._blocks(situation)
        if blocked is not None and outlook.own_hold_c is not None:
            low_c = sg_ready.held_floor(
                horizon, low_c, np.minimum(outlook.own_hold_c, high_c), blocked, level
            )
        low_c[wishes.is_away(horizon.ends)] = min(heater.low_c, AWAY_LOW_C)
        rise_k_per_h = outlook.cop * outlook.max_power_kw / outlook.capacity_kwh_per_k
        at_full_power_c = level + rise_k_per_h * np.cumsum(horizon.hours)
        if wishes.boost_until and wishes.boost_until > horizon.now:
            _raise_until_reached(low_c, at_full_power_c, self._top_c - BOOST_SHORT_K / 2, 0)
        if (step := self._disinfection_step(situation, outlook, rise_k_per_h)) is not None:
            target_c = heater.legionella_c + LEGIONELLA_OVERSHOOT_K
            _raise_until_reached(low_c, at_full_power_c, target_c, step)
            high_c = np.maximum(high_c, target_c + LEGIONELLA_OVERSHOOT_K / 2)
        modulates = self.control in ("power", "modulation")
        return Tank(
            name=self.name,
            outlook=outlook,
            low_c=situation.reachable(self.name, low_c),
            high_c=high_c,
            min_kw=heater.least_running_kw if modulates else 0.0,
            on_off=not modulates,
            dwell=self.dwell(bursts=not modulates),
            blocked=blocked,
            strictness=situation.strictness,
            cop_loss_per_k=COP_LOSS_PER_K if heater.cop > HEAT_PUMP_COP else 0.0,
        )

    def _disinfection_step(
        self, situation: Situation, outlook: TankOutlook, rise_k_per_h: float
    ) -> int | None:
        """The end of the cheapest stretch that is long enough, once the deadline is in sight."""
        heater, horizon = self._heater, situation.horizon
        record = self._memory.disinfections.get(self.name)
        if record is None or not heater.legionella_days:
            return None
        deadline = record.done_at + heater.legionella_days * DAY
        if deadline - horizon.now > min(LEGIONELLA_WINDOW_S, heater.legionella_days * DAY / 2):
            return None
        heating_s = min(max((heater.legionella_c - heater.low_c) / rise_k_per_h, 0.25), 6.0) * HOUR
        if record.planned_at is None or record.planned_at - horizon.now > 2 * heating_s:
            spent = np.append(0.0, np.cumsum(situation.prices.import_per_kwh * horizon.hours))
            cost = spent[1:] - np.interp(horizon.ends - heating_s, horizon.edges, spent)
            earliest = min(int(horizon.ends.searchsorted(horizon.now + heating_s)), len(horizon) - 1)
            latest = max(int(horizon.ends.searchsorted(deadline - HOUR / 2, "right")), earliest + 1)
            record.planned_at = float(horizon.ends[earliest + cost[earliest:latest].argmin()])
        return horizon.step_at(record.planned_at - 1)

    def commands(self, duty: Duty, snapshot: Snapshot) -> dict[str, Command]:
        low_c, high_c = self.band(snapshot.time)
        if self.control == "setpoint":
            return {self.name: Command(setpoint_c=high_c if duty.power_kw else low_c)}
        boost_state = sg_ready.START if low_c >= self._heater.legionella_c else self.learner.boost_state()
        return {self.name: self._command(duty, self.learner.modulation_for(duty.power_kw), boost_state)}


def _raise_until_reached(low_c: Array, at_full_power_c: Array, target_c: float, first: int) -> None:
    last = max(int(at_full_power_c.searchsorted(target_c)), first)
    steps = slice(first, last + 1)
    low_c[steps] = np.maximum(low_c[steps], np.minimum(at_full_power_c[steps], target_c))
