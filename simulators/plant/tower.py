"""A water tower, filled through a long pipe by a centrifugal pump. Its own control is a float switch."""

import math
from dataclasses import dataclass, field

from drivers.series import HOUR
from drivers.vocabulary import Command

KW_PER_L_S_M = 9.81e-3
SHUT_OFF_HEAD = 1.3  # over the head at the rated flow
FLOAT_MARGIN = 0.1  # of the band, inside each bound
OVERFLOW_M = 0.3  # above the upper bound


@dataclass(slots=True)
class Tower:
    """At full speed and mid level it lifts `max_flow_l_s` with `max_power_kw`, which fixes the head."""

    max_power_kw: float
    max_flow_l_s: float
    area_m2: float
    low_m: float
    high_m: float
    friction_share: float = 0.25
    """Of the head at the rated flow: what the pipe loses, with the square of the flow."""
    efficiency: float = 0.75
    fixed_share: float = 0.05
    """Of the rated power: what the drive and the bearings take at any speed."""
    least_load: float = 0.0
    demand_share: float = 1.0
    level_m: float = math.nan

    power_kw: float = field(default=0.0, init=False)
    flow_l_s: float = field(default=0.0, init=False)
    outflow_l_s: float = field(default=0.0, init=False)
    used_kwh: float = field(default=0.0, init=False)
    pumped_m3: float = field(default=0.0, init=False)
    supplied_m3: float = field(default=0.0, init=False)
    unserved_m3: float = field(default=0.0, init=False)
    outside_mh: float = field(default=0.0, init=False)
    """Metre-hours of the level outside its bounds."""
    _calling: bool = field(default=False, init=False)
    _rescuing: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        if math.isnan(self.level_m):
            self.level_m = (self.low_m + self.high_m) / 2

    @property
    def rated_head_m(self) -> float:
        return self.efficiency * (1 - self.fixed_share) * self.max_power_kw / KW_PER_L_S_M / self.max_flow_l_s

    def _lift(self, level_m: float) -> float:
        """The static head over the rated head."""
        above_m = level_m - (self.low_m + self.high_m) / 2
        return min(max(1 - self.friction_share + above_m / self.rated_head_m, 0.05), SHUT_OFF_HEAD - 0.05)

    def flow_at(self, speed: float, level_m: float) -> float:
        """Where the pump's curve, scaled by the affinity laws, meets the pipe's; in l/s."""
        spare = SHUT_OFF_HEAD * speed**2 - self._lift(level_m)
        return self.max_flow_l_s * math.sqrt(max(spare, 0.0) / (SHUT_OFF_HEAD - 1 + self.friction_share))

    def power_for(self, flow_l_s: float, level_m: float) -> float:
        flow = flow_l_s / self.max_flow_l_s
        hydraulic = flow * (self._lift(level_m) + self.friction_share * flow**2)
        return (
            self.max_power_kw * (self.fixed_share + (1 - self.fixed_share) * hydraulic) if flow > 0 else 0.0
        )

    def flow_for(self, power_kw: float, level_m: float) -> float:
        hydraulic = (power_kw / self.max_power_kw - self.fixed_share) / (1 - self.fixed_share)
        if hydraulic <= 0:
            return 0.0
        lift, friction, flow = self._lift(level_m), self.friction_share, 1.0
        for _ in range(6):  # Newton's method on a convex cubic
            flow -= (flow * (lift + friction * flow**2) - hydraulic) / (lift + 3 * friction * flow**2)
        return flow * self.max_flow_l_s

    def step(self, command: Command | None, demand_l_s: float, seconds: float) -> float:
        """Returns the electrical power."""
        level_m, m3_per_l_s = self.level_m, seconds / 1000
        full_l_s = self.flow_at(1.0, level_m)
        self._rescuing = level_m < self.low_m * (0.75 if self._rescuing else 0.5)
        flow_l_s = full_l_s if self._rescuing else min(self._asked_l_s(command, full_l_s), full_l_s)
        if self.least_load and flow_l_s < full_l_s:
            least_l_s = self.flow_for(self.least_load * self.max_power_kw, level_m)
            least_l_s = full_l_s if self.least_load >= 1 else min(least_l_s, full_l_s)
            flow_l_s = 0.0 if flow_l_s < least_l_s / 2 else max(flow_l_s, least_l_s)
        if level_m >= self.high_m + OVERFLOW_M:
            flow_l_s = 0.0
        demand_l_s *= self.demand_share
        self.flow_l_s, self.power_kw = flow_l_s, self.power_for(flow_l_s, level_m)
        self.outflow_l_s = min(demand_l_s, flow_l_s + level_m * self.area_m2 / m3_per_l_s)
        self.level_m = max(level_m + (flow_l_s - self.outflow_l_s) * m3_per_l_s / self.area_m2, 0.0)
        self.used_kwh += self.power_kw * seconds / HOUR
        self.pumped_m3 += flow_l_s * m3_per_l_s
        self.supplied_m3 += self.outflow_l_s * m3_per_l_s
        self.unserved_m3 += (demand_l_s - self.outflow_l_s) * m3_per_l_s
        self.outside_mh += max(self.low_m - self.level_m, self.level_m - self.high_m, 0.0) * seconds / HOUR
        return self.power_kw

    def _asked_l_s(self, command: Command | None, full_l_s: float) -> float:
        margin_m = FLOAT_MARGIN * (self.high_m - self.low_m)
        start_m, stop_m = self.low_m + 2 * margin_m, self.high_m - margin_m
        if command is not None:
            if command.power_kw is not None:
                return self.flow_for(command.power_kw, self.level_m)
            if command.modulation is not None:
                idle = math.sqrt(self._lift(self.level_m) / SHUT_OFF_HEAD)  # slower, it lifts nothing
                speed = idle + (1 - idle) * command.modulation
                return self.flow_at(speed, self.level_m) if command.modulation > 0 else 0.0
            if command.on is not None:
                return full_l_s * command.on
            if command.sg_ready in (1, 4):
                return full_l_s * (command.sg_ready == 4)
            if command.sg_ready == 3:
                start_m, stop_m = stop_m, self.high_m
        self._calling = self.level_m < (stop_m if self._calling else start_m)
        return full_l_s * self._calling
