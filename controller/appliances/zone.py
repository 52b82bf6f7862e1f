"""The house and its heat pump."""

from dataclasses import replace

import numpy as np

from controller.appliances import sg_ready
from controller.appliances.base import Appliance, Duty, Situation
from controller.appliances.setpoint import Setpoint
from controller.learning.zone import ZoneLearner
from controller.memory import Memory
from controller.outlook import ZoneOutlook
from controller.planner.assets.zone import Zone
from controller.sample import Sample
from controller.sensing.snapshot import Snapshot
from controller.site import HeatPump, Site, Thermostat
from drivers.series import DAY, HOUR, MINUTE, Array
from drivers.vocabulary import Command, Control

COOLING_SEASON_K = 4.0  # cooling needs a day whose mean outdoor temperature is this near to the lower bound
SUDDEN_GAINS_K = 0.5  # an oven or the sun may follow preheating; only a call is worth that risk
ARRIVAL_S, CLIMB_SHARE = 15 * MINUTE, 0.1
OWN_HOLD_BAND_K, OWN_HOLD_SLACK_K, USUAL_HOLD_K = 0.8, 0.1, 0.3
OWN_HOLD_AHEAD_S = 6 * HOUR


class Heating(Appliance):
    tolerance = 1.0

    def __init__(self, site: Site, name: str, device: HeatPump, memory: Memory) -> None:
        super().__init__(site, name, device, memory)
        self.controls = site.heating_controls()
        self.learner = ZoneLearner(site)
        if memory.zone_model:
            self.learner.adopt(memory.zone_model)
        self._can_cool = device.can_cool and device.control != "sg_ready"
        self._thermostats = [name for name, room in site.devices_of(Thermostat).items() if room.control]
        self._setpoint = Setpoint(self.learner.setpoint_lift_k)
        self._changes: tuple[object, Array] | None = None
        self._cooling = False
        self._outdoor_c = 7.0

    @property
    def control(self) -> Control | None:
        return self.device.control or ("setpoint" if self.controls else None)

    def observe(self, sample: Sample, extra_kw: float = 0.0) -> None:
        self.learner.observe(sample, extra_kw)

    def level(self, snapshot: Snapshot) -> float | None:
        return snapshot.room_c

    def steerable(self, snapshot: Snapshot) -> bool:
        return super().steerable(snapshot) and self.name not in snapshot.lost

    def band(self, time: float) -> tuple[float, float]:
        low_c, high_c = self._bands(np.array([time]))
        return float(low_c[0]), float(high_c[0])

    def boundaries(self, start: float, end: float) -> Array:
        """The times at which the comfort band changes."""
        key = start // DAY * DAY, (end // DAY + 1) * DAY, self._memory.wishes
        if self._changes is None or self._changes[0] != key:
            minutes = np.arange(key[0], key[1], MINUTE)
            low_c, high_c = self._bands(minutes)
            self._changes = key, minutes[1:][(low_c[1:] != low_c[:-1]) | (high_c[1:] != high_c[:-1])]
        changes = self._changes[1]
        return changes[(changes > start) & (changes < end)]

    def _bands(self, times: Array) -> tuple[Array, Array]:
        return self._memory.wishes.bands(self._site.comfort, self._site.zone, times)

    def asset(self, situation: Situation, level: float) -> Zone:
        horizon = situation.horizon
        outlook = self.learner.outlook(horizon.edges, situation.weather, level)
        self._outdoor_c = float(situation.weather.outdoor_c[0])
        # A step's end belongs to the band before it and to the band after it.
        lows_c, highs_c = self._bands(np.append(horizon.middles, horizon.end))
        low_c, high_c = np.maximum(lows_c[:-1], lows_c[1:]), np.minimum(highs_c[:-1], highs_c[1:])
        self._cooling = self._can_cool and self._should_cool(situation, outlook, low_c, high_c)
        sag_k = self.learner.setpoint_sag_k() if self.control == "setpoint" else 0.0
        margin_k = np.maximum(situation.by_blind_lead(outlook.margin_k), sag_k)
        band_k = high_c - low_c
        margin_k = np.minimum(margin_k * situation.margin_share(), band_k / 2)
        blocked = self._blocks(situation)
        if self._cooling:
            high_c = situation.reachable(self.name, high_c - margin_k, np.maximum)
        else:
            # A model errs in proportion to how far it has to move the room, so a recovery aims high.
            if low_c[0] < low_c.max():
                low_c = np.maximum(low_c, self._bands(horizon.ends + ARRIVAL_S)[0])
            climb_k = np.maximum(low_c - max(outlook.room_c, low_c[0]), 0.0)
            low_c = np.maximum(
                low_c + np.minimum(margin_k + CLIMB_SHARE * climb_k, (high_c - low_c) / 2),
                np.minimum(low_c.max() - outlook.deepest_setback_k, high_c - 1),
            )
            upper_k = np.minimum(margin_k, 0.6)
            if not situation.obligations.bounds and not situation.obligations.probe:
                upper_k = np.maximum(
                    upper_k, np.minimum(margin_k + SUDDEN_GAINS_K, np.minimum(band_k / 3, 1))
                )
            high_c = high_c - upper_k
            if blocked is not None and outlook.own_hold_c is not None:
                hold_c = np.minimum(outlook.own_hold_c, high_c)
                low_c = sg_ready.held_floor(horizon, low_c, hold_c, blocked, outlook.room_c)
            low_c = situation.reachable(self.name, low_c)
        modulates = self.control in ("power", "modulation")
        burst_kw = outlook.burst_kw if modulates and not self._cooling else 0.0
        return Zone(
            name=self.name,
            outlook=outlook,
            low_c=low_c,
            high_c=high_c,
            cooling=self._cooling,
            min_kw=max(self.device.least_running_kw, burst_kw) if modulates else 0.0,
            on_off=self.control in ("switch", "sg_ready"),
            dwell=self.dwell(bursts=burst_kw > 0),
            blocked=blocked,
            strictness=situation.strictness,
        )

    def _should_cool(self, situation: Situation, outlook: ZoneOutlook, low_c: Array, high_c: Array) -> bool:
        day_h = situation.horizon.share_within(situation.horizon.now, situation.horizon.now + DAY)
        day_h *= situation.horizon.hours
        outdoor_c = float(situation.weather.outdoor_c @ day_h / day_h.sum())
        hot_kh = float(np.maximum(outlook.unheated_c - high_c + outlook.margin_k, 0.0) @ day_h)
        cold_kh = float(np.maximum(low_c - outlook.unheated_c, 0.0) @ day_h)
        season = outdoor_c > low_c.max() - COOLING_SEASON_K - self._cooling
        return bool(
            season and outlook.room_c > low_c[0] and hot_kh + 0.2 * self._cooling > 2 * cold_kh + 0.05
        )

    def commands(self, duty: Duty, snapshot: Snapshot) -> dict[str, Command]:
        cooling = True if duty.schedule.cooling else None
        if self.control == "setpoint":
            band = self.band(snapshot.time)
            setpoint_c = self._setpoint.choose(duty, snapshot.time, band, self.learner.setpoint_sag_k())
            setpoint = Command(setpoint_c=setpoint_c, cooling=cooling)
            return dict.fromkeys([*self.controls, *self._thermostats], setpoint)
        modulation = self.learner.modulation_for(duty.power_kw, self._outdoor_c) if duty.power_kw else 0.0
        command = self._command(duty, modulation, self.learner.boost_state())
        if duty.power_kw and not (duty.pressed or duty.urged) and self._holds_by_itself(duty, snapshot.time):
            command = Command(sg_ready=sg_ready.NORMAL)
        # A thermostat in series with the heat pump must not shut out the heat that the plan asks for.
        low_c, high_c = self.band(snapshot.time)
        gate = Command(setpoint_c=high_c if bool(duty.power_kw) != bool(cooling) else low_c, cooling=cooling)
        return {**dict.fromkeys(self._thermostats, gate), self.name: replace(command, cooling=cooling)}

    def _holds_by_itself(self, duty: Duty, time: float) -> bool:
        """The unit's own thermostat modulates and a boost does not, so only real preheating is worth one."""
        if self.control != "sg_ready" or duty.level < self.band(time)[0] - OWN_HOLD_SLACK_K:
            return False
        coming = duty.horizon.share_within(time, time + OWN_HOLD_AHEAD_S) > 0
        low_c = self._bands(duty.horizon.middles[coming])[0]
        own_hold_c = duty.schedule.own_hold
        hold_c = float(low_c.max() + USUAL_HOLD_K if own_hold_c is None else own_hold_c[coming].max())
        if hold_c < low_c.max() - OWN_HOLD_SLACK_K and duty.level < low_c.max() + USUAL_HOLD_K:
            return False
        return bool(duty.schedule.store.level[coming].max() <= hold_c + OWN_HOLD_BAND_K)
