"""A stratified hot-water tank, heated at the bottom, with a mixing valve at its outlet."""

import math
from dataclasses import dataclass, field

from drivers.series import DAY, HOUR
from drivers.vocabulary import Command

LAYERS = 8
SENSOR_LAYER = 3  # from the bottom
WATER_KWH_PER_L_K = 4.186 / 3600
COLD_C, TAP_C, AMBIENT_C = 10.0, 40.0, 18.0
HYSTERESIS_K = 5.0
FROST_C = 5.0
CONDUCTION_PER_H = 0.02  # between neighbouring layers, through the water and the steel
COP_PER_K = 0.015


@dataclass(slots=True)
class Tank:
    volume_l: float
    max_power_kw: float
    low_c: float = 45.0
    high_c: float = 65.0
    cop: float = 1.0
    """With the bottom at 45 °C. From 1.3 up it is a heat pump, which does better in colder water."""
    least_load: float = 1.0
    loss_kw_per_k: float = 0.0016
    legionella_c: float = 60.0
    legionella_days: float = 7.0
    draw_share: float = 1.0
    """Of the household's hot water."""
    layers_c: list[float] = field(default_factory=list)

    power_kw: float = field(default=0.0, init=False)
    used_kwh: float = field(default=0.0, init=False)
    heated_kwh: float = field(default=0.0, init=False)
    drawn_kwh: float = field(default=0.0, init=False)
    lost_kwh: float = field(default=0.0, init=False)
    short_kwh: float = field(default=0.0, init=False)
    """Heat that was missing at the tap."""
    below_kh: float = field(default=0.0, init=False)
    """Of the sensor's layer under `low_c`."""
    since_hot_s: float = field(default=0.0, init=False)
    _calling: bool = field(default=False, init=False)
    _cut_out: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        self.layers_c = self.layers_c or [self.own_setpoint_c - HYSTERESIS_K / 2] * LAYERS

    @property
    def own_setpoint_c(self) -> float:
        """Where its thermostat stops; it starts again `HYSTERESIS_K` lower, well before the lower bound."""
        return min(self.low_c + 2 * HYSTERESIS_K, self.high_c)

    @property
    def limit_c(self) -> float:
        """Where the safety thermostat cuts out, whatever the command."""
        return max(self.high_c, self.legionella_c) + 3.0

    @property
    def temperature_c(self) -> float:
        return self.layers_c[SENSOR_LAYER]

    @property
    def capacity_kwh_per_k(self) -> float:
        return self.volume_l * WATER_KWH_PER_L_K

    @property
    def stored_kwh(self) -> float:
        """Above the cold water's temperature."""
        return self.capacity_kwh_per_k * (sum(self.layers_c) / LAYERS - COLD_C)

    def cop_at(self, bottom_c: float) -> float:
        return self.cop if self.cop < 1.3 else self.cop * math.exp(COP_PER_K * (45.0 - bottom_c))

    def step(self, command: Command | None, draw_l_s: float, seconds: float) -> float:
        """Returns the electrical power."""
        hours, sensor_c = seconds / HOUR, self.layers_c[SENSOR_LAYER]
        self.since_hot_s = 0.0 if sensor_c >= self.legionella_c else self.since_hot_s + seconds
        self._cut_out = sensor_c >= self.limit_c - 2.0 * self._cut_out
        load = 1.0 if sensor_c < FROST_C else 0.0 if self._cut_out else self._asked_load(command, sensor_c)
        load = 0.0 if load <= 0 or load < self.least_load / 2 else min(max(load, self.least_load), 1.0)
        self.power_kw = load * self.max_power_kw
        if draw_l_s > 0:
            self._draw(draw_l_s * self.draw_share * seconds)
        self._stand(hours)
        if load:
            heat_kwh = self.power_kw * hours * self.cop_at(self.layers_c[0])
            self.layers_c[0] += heat_kwh * LAYERS / self.capacity_kwh_per_k
            self._rise()
            self.used_kwh += self.power_kw * hours
            self.heated_kwh += heat_kwh
        self.below_kh += max(self.low_c - self.layers_c[SENSOR_LAYER], 0.0) * hours
        return self.power_kw

    def _asked_load(self, command: Command | None, sensor_c: float) -> float:
        setpoint_c, hysteresis_k = self.own_setpoint_c, min(HYSTERESIS_K, (self.high_c - self.low_c) / 2)
        if command is not None:
            if command.power_kw is not None:
                return command.power_kw / self.max_power_kw
            if command.modulation is not None:
                return command.modulation
            if command.on is not None:
                return float(command.on)
            if command.sg_ready in (1, 4):
                return float(command.sg_ready == 4)
            if command.setpoint_c is not None:
                setpoint_c, hysteresis_k = command.setpoint_c, 2.0
            elif command.sg_ready == 3:
                setpoint_c, hysteresis_k = self.high_c, 2.0
        elif 0 < self.legionella_days * DAY < self.since_hot_s:
            return 1.0
        self._calling = sensor_c < setpoint_c - (0.0 if self._calling else hysteresis_k)
        return float(self._calling)

    def _draw(self, tap_l: float) -> None:
        """Cold water pushes each layer up into the next, in parts of at most half a layer."""
        layer_l = self.volume_l / LAYERS
        parts = math.ceil(2 * tap_l / layer_l)
        for _ in range(parts):
            layers_c, part_l = self.layers_c, tap_l / parts
            top_c = layers_c[-1]
            hot_l = part_l * (TAP_C - COLD_C) / (max(top_c, TAP_C) - COLD_C)
            self.drawn_kwh += hot_l * WATER_KWH_PER_L_K * (top_c - COLD_C)
            self.short_kwh += part_l * WATER_KWH_PER_L_K * max(TAP_C - top_c, 0.0)
            moved = hot_l / layer_l
            self.layers_c = [
                own + moved * (under - own) for under, own in zip([COLD_C, *layers_c], layers_c, strict=False)
            ]

    def _stand(self, hours: float) -> None:
        layers_c, capacity = self.layers_c, self.capacity_kwh_per_k
        lost, passed = -math.expm1(-self.loss_kw_per_k / capacity * hours), CONDUCTION_PER_H * hours
        self.lost_kwh += lost * capacity * (sum(layers_c) / LAYERS - AMBIENT_C)
        neighbours = zip([layers_c[0], *layers_c], layers_c, [*layers_c[1:], layers_c[-1]], strict=False)
        self.layers_c = [
            own + passed * (under + over - 2 * own) - lost * (own - AMBIENT_C)
            for under, own, over in neighbours
        ]

    def _rise(self) -> None:
        """The heated bottom mixes with every layer above it that is colder."""
        layers_c, mixed, total = self.layers_c, 1, self.layers_c[0]
        while mixed < LAYERS and total / mixed > layers_c[mixed]:
            total += layers_c[mixed]
            mixed += 1
        layers_c[:mixed] = [total / mixed] * mixed
