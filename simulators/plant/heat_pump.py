"""The heat pump as a machine: heat for power, frost on its coil, and the limits that protect it."""

import math
from dataclasses import dataclass, field

from drivers.series import HOUR

KELVIN = 273.15
RATING_OUTDOOR_C, RATING_FLOW_C = 7.0, 35.0
FLOW_RISE_K = 3.0  # of the flow over the emitter's core, at full load
LEAST_LIFT_K = 18.0  # the expansion valve needs a pressure difference
FROST_H = 1.25  # between defrosts, at full load in the worst weather
DEFROST_S = 300.0
DEFROST_HEAT = 1.5  # taken back from the emitter, over the electrical power
REST_S = 180.0  # the compressor's own lock against restarting under pressure
STANDBY_KW = 0.008
TAPER_K = 3.0


def _carnot(outside_c: float, flow_c: float, load: float, cooling: bool) -> float:
    """The heat exchangers need more of a temperature difference the harder they work."""
    inner_k, outer_k = 1.0 + 2.0 * load, 3.0 + 4.0 * load
    if cooling:
        return (flow_c - inner_k + KELVIN) / max(outside_c + outer_k - flow_c + inner_k, LEAST_LIFT_K)
    return (flow_c + inner_k + KELVIN) / max(flow_c + inner_k - outside_c + outer_k, LEAST_LIFT_K)


_RATED_CARNOT = _carnot(RATING_OUTDOOR_C, RATING_FLOW_C, 1.0, cooling=False)


@dataclass(slots=True)
class HeatPump:
    """A load is electrical power over `max_power_kw`. With `least_load` 1 it is an on/off unit."""

    max_power_kw: float
    cop: float = 3.5
    """At full load, 7 °C outdoors and 35 °C flow. Under 1.3 it is a resistance heater."""
    least_load: float = 0.25
    fixed_share: float = 0.05
    """Of full power: what fan and pumps draw whenever it runs."""
    hottest_flow_c: float = 60.0
    coldest_flow_c: float = 7.0
    can_cool: bool = False
    ground_c: float | None = None
    """The brine's temperature; None for a unit that draws on outdoor air."""
    own_run_s: float = 600.0
    own_rest_s: float = 600.0
    """The least times that its own thermostat keeps."""

    power_kw: float = field(default=0.0, init=False)
    heat_kw: float = field(default=0.0, init=False)
    load: float = field(default=0.0, init=False)
    unchanged_s: float = field(default=math.inf, init=False)
    """Since it last started or stopped."""
    frost: float = field(default=0.0, init=False)
    defrost_left_s: float = field(default=0.0, init=False)
    starts: int = field(default=0, init=False)
    defrosts: int = field(default=0, init=False)
    used_kwh: float = field(default=0.0, init=False)
    delivered_kwh: float = field(default=0.0, init=False)

    @property
    def resistive(self) -> bool:
        return self.cop < 1.3

    def steady_heat_kw(self, load: float, outdoor_c: float, core_c: float, cooling: bool = False) -> float:
        """With a clean coil; negative while it cools."""
        if self.resistive:
            return self.cop * load * self.max_power_kw
        flow_c = core_c + (-FLOW_RISE_K if cooling else FLOW_RISE_K) * load
        carnot = _carnot(outdoor_c if self.ground_c is None else self.ground_c, flow_c, load, cooling)
        compressor = max(load - self.fixed_share, 0.0) / (1 - self.fixed_share)
        heat_kw = compressor * self.max_power_kw * self.cop * carnot / _RATED_CARNOT
        return -0.8 * heat_kw if cooling else heat_kw

    def frosting_per_h(self, load: float, outdoor_c: float) -> float:
        """Fastest just above freezing: warmer coils stay wet, and colder air is dry."""
        if self.resistive or self.ground_c is not None or outdoor_c > 7.0:
            return 0.0
        return load / FROST_H * math.exp(-(((outdoor_c - 1.0) / (3.0 if outdoor_c > 1.0 else 7.0)) ** 2))

    def mean_heat_kw(self, load: float, outdoor_c: float, core_c: float, cooling: bool = False) -> float:
        """Over whole cycles of frosting and defrosting."""
        heat_kw = self.steady_heat_kw(load, outdoor_c, core_c, cooling)
        defrosting = 0.0 if cooling else self.frosting_per_h(load, outdoor_c) * DEFROST_S / HOUR
        return (heat_kw - defrosting * DEFROST_HEAT * load * self.max_power_kw) / (1 + defrosting)

    def load_at(self, modulation: float) -> float:
        """Power rises faster than the compressor's speed."""
        if modulation <= 0:
            return 0.0
        speed = min(modulation, 1.0)
        return max(self.least_load, self.fixed_share + (1 - self.fixed_share) * speed * (0.75 + 0.25 * speed))

    def step(self, load: float, cooling: bool, outdoor_c: float, core_c: float, seconds: float) -> None:
        """Under half of its least load it stops; between that and the least load, it runs at the least."""
        load = self._allowed(load, cooling, core_c)
        if (load > 0) != (self.load > 0):
            self.unchanged_s = 0.0
            self.starts += load > 0
        self.unchanged_s += seconds
        self.load = load
        if not load:
            self.power_kw, self.heat_kw = STANDBY_KW, 0.0
        else:
            self.power_kw = load * self.max_power_kw
            self.heat_kw = self.steady_heat_kw(load, outdoor_c, core_c, cooling)
            if not cooling:
                self._frost(outdoor_c, seconds)
        self.used_kwh += self.power_kw * seconds / HOUR
        self.delivered_kwh += self.heat_kw * seconds / HOUR

    def _allowed(self, load: float, cooling: bool, core_c: float) -> float:
        if load <= 0 or load < self.least_load / 2 or (cooling and not self.can_cool):
            return 0.0
        if self.resistive:
            return min(max(load, self.least_load), 1.0)
        room_k = core_c - self.coldest_flow_c if cooling else self.hottest_flow_c - core_c
        if room_k <= FLOW_RISE_K * self.least_load or (not self.load and self.unchanged_s < REST_S):
            return 0.0
        return max(min(load, 1.0, room_k / (FLOW_RISE_K + TAPER_K)), self.least_load)

    def _frost(self, outdoor_c: float, seconds: float) -> None:
        defrosting_s = min(self.defrost_left_s, seconds)
        self.defrost_left_s -= defrosting_s
        self.heat_kw -= defrosting_s / seconds * (self.heat_kw + DEFROST_HEAT * self.power_kw)
        self.frost += self.frosting_per_h(self.load, outdoor_c) * (seconds - defrosting_s) / HOUR
        if self.frost >= 1:
            self.frost -= 1
            self.defrost_left_s = DEFROST_S
            self.defrosts += 1
