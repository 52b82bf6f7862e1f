"""Learns the house and its heat pump from the gateway's own samples, and tells the planner what to expect."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.learning.heat_pump import curve
from controller.learning.heat_pump.output import warmth_gain
from controller.learning.heat_pump.response import Response
from controller.learning.history import History, Row
from controller.learning.house.network import REFERENCE_C, surroundings
from controller.learning.house.tracker import SCORED_LEADS_H, Tracker
from controller.learning.model import ZoneModel, prior_model
from controller.learning.parameters import to_numbers, to_values
from controller.learning.refit import Refit
from controller.outlook import Taper, WeatherOutlook, ZoneOutlook
from controller.sample import SAMPLE_S, Sample
from controller.site import HeatPump, Site
from drivers.localtime import wall_time, week_hours
from drivers.series import DAY, HOUR, Array
from drivers.vocabulary import Command, Reading

_REPLAYED_S = 2 * DAY
_REFIT_GAPS_S = ((DAY, 3 * HOUR), (3 * DAY, 6 * HOUR), (6 * DAY, 12 * HOUR))  # (history up to, time between)
_DUTY_LAG_H = 0.75  # longer than a cycle of run and rest
_LEAST_MARGIN_K = 0.18  # a sensor's rounding, and what the room loses while the compressor rests
_YOUNG_MARGIN_K = 0.2  # a few days of errors understate those of the days to come
_MOST_EXTRA_KW = 4.0  # more than an oven is a car, which warms no room
_NIGHT_H = (2, 5)
_LEADS_H = np.arange(SCORED_LEADS_H + 1.0)


@dataclass(frozen=True, slots=True)
class ZoneSummary:
    """Without a heat meter, the heat loss is as right as the nameplate's COP."""

    heat_loss_kw_per_k: float
    time_constants_h: tuple[float, ...]
    """Longest first."""
    order: int
    cop: float
    """At full load and 7 °C outdoors."""
    fixed_draw_kw: float
    fitted_at: float | None
    """None while it works from the nameplate."""
    error_1h_k: float
    error_6h_k: float


class ZoneLearner:
    def __init__(self, site: Site) -> None:
        ((self._name, pump),) = site.devices_of(HeatPump).items()
        self._controls = site.heating_controls()
        self._zone, self._comfort = site.zone, site.comfort
        self._sg_ready = pump.control == "sg_ready"
        self._modulates = pump.control != "switch"
        self._plate = curve.Nameplate.of(pump)
        self._response = Response(pump.max_power_kw)
        self._history = History()
        self._outdoor_c = curve.RATING_C
        self._can_cool = pump.can_cool
        self._refitted_at = -math.inf
        self.adopt(prior_model(self._plate))

    @property
    def model(self) -> ZoneModel:
        return self._model

    def adopt(self, model: ZoneModel) -> None:
        self._model = model
        self._refitted_at = max(self._refitted_at, model.fitted_at or -math.inf)
        point, size = model.point(self._plate), self._plate.size_kw_per_k
        self._numbers = to_numbers(point, size)
        self._tracker = Tracker(to_values(point, size), model.order, model.sensor_k, np.array(model.errors_k))
        self._part_load: tuple[tuple[float, float], curve.PartLoad, curve.PartLoad] | None = None
        self._heat_kw = 0.0
        self._warmth = self._duty = self._daily_load = curve.USUAL_WARMTH / 2
        for row in self._history.rows(_REPLAYED_S).tolist():
            self._track(Row(*row))

    def observe(self, sample: Sample, extra_kw: float = 0.0) -> None:
        """`extra_kw` is the household's use beyond the usual."""
        if sample.time <= self._history.last_time:
            return
        reading = sample.readings.get(self._name) or Reading()
        command = sample.commands.get(self._controls[0]) if self._controls else None
        load = max(_within(reading.power_kw, -math.inf, 3 * self._plate.power_kw), 0) / self._plate.power_kw
        row = Row(
            time=sample.time,
            week_h=float(week_hours(self._zone, np.array([sample.time - SAMPLE_S / 2]))[0]),
            room_c=_within(sample.room_c, -20, 50),
            outdoor_c=_within(sample.outdoor_c, -60, 60),
            ghi_w_m2=max(_within(sample.ghi_w_m2, -50, 1500), 0),
            load=-load if self._cools(sample, reading, command) else load,
            heat_kw=_within(reading.heat_kw, -10 * self._plate.power_kw, 15 * self._plate.power_kw),
            flow_c=_within(reading.flow_c, 0, 95),
            extra_kw=min(max(extra_kw, -_MOST_EXTRA_KW), _MOST_EXTRA_KW),
        )
        self._history.add(row)
        self._track(row)
        if row.load >= 0:
            low_c = self._comfort.band(self._zone, sample.time - SAMPLE_S / 2)[0] if self._sg_ready else 0.0
            self._response.observe(command, load, _known(row.room_c), self._outdoor_c, low_c)

    def _cools(self, sample: Sample, reading: Reading, command: Command | None) -> bool:
        """Left to itself a reversible unit does not say which way it runs, so the signs are read."""
        if command is not None or not self._can_cool or sample.room_c is None:
            return bool(command and command.cooling)
        if reading.heat_kw is not None and reading.heat_kw < 0:
            return True
        if reading.flow_c is not None:
            return reading.flow_c < sample.room_c - 1
        low_c, high_c = self._comfort.band(self._zone, sample.time)
        return sample.room_c > (low_c + high_c) / 2 and self._outdoor_c > 15

    def _track(self, row: Row) -> None:
        if not math.isnan(row.outdoor_c):
            self._outdoor_c = row.outdoor_c
        if not math.isnan(row.load):
            load, lag_h = max(row.load, 0.0), curve.warmth_lag_h(self._numbers)
            self._warmth += warmth_gain(lag_h) * (load - self._warmth)
            self._duty += warmth_gain(max(lag_h, _DUTY_LAG_H)) * (load - self._duty)
            self._daily_load += warmth_gain(24.0) * (load - self._daily_load)
            self._heat_kw = self._heat_of(row)
        terms = surroundings(
            np.array([self._outdoor_c]),
            np.array([_known(row.ghi_w_m2) or 0.0]),
            np.array([row.week_h]),
            row.extra_kw,
        )
        self._tracker.advance(row.time, self._heat_kw, terms[:, 0], _known(row.room_c))

    def _heat_of(self, row: Row) -> float:
        if row.load < -curve.RUNNING_LOAD:
            cop = curve.cooling_cop(self._numbers, self._plate, self._outdoor_c)
            return float(row.load * self._plate.power_kw * cop)
        if self._model.heat_metered and not math.isnan(row.heat_kw):
            return row.heat_kw
        if row.load <= curve.RUNNING_LOAD:
            return 0.0
        running = self._plate.running(row.load)
        useful = curve.useful_load(self._numbers, row.load, running, row.load**2 / running)
        useful = useful * curve.emitter_factor(self._numbers, self._warmth)
        excess_k = 0.0
        if not math.isnan(row.flow_c):
            excess_k = float(
                curve.flow_excess_k(self._model.usual_flow_c, row.flow_c, self._warmth, self._outdoor_c)
            )
        cop = curve.full_load_cop(self._numbers, self._plate, self._outdoor_c, excess_k)
        return float(useful * self._plate.power_kw * cop)

    def outlook(self, edges: Array, weather: WeatherOutlook, room_c: float) -> ZoneOutlook:
        """`edges` bound the steps of the horizon, and the first is now; `room_c` is the present reading."""
        state = self._tracker.state_at(float(edges[0]), room_c, float(weather.outdoor_c[0]))
        modes = self._tracker.modes
        top_load = self._response.top_load(weather.outdoor_c)
        shape, switched = self._shapes(float(top_load[0]))
        cop = curve.full_load_cop(self._numbers, self._plate, weather.outdoor_c)
        first = float(shape.efficiencies[0])
        return ZoneOutlook(
            room_c=REFERENCE_C + float(modes.from_air[0] @ state[:-1]),
            unheated_c=self._unheated_c(state, edges, weather),
            rates_per_h=modes.rates_per_h[0],
            gains_k_per_kwh=modes.from_air[0] * modes.from_heat[0],
            max_power_kw=top_load * self._plate.power_kw,
            cop=cop * first,
            taper=Taper(shape.knee_loads * self._plate.power_kw, shape.efficiencies[1:] / first),
            present_share=switched.marginal(self._duty) / first,
            cooling_cop=curve.cooling_cop(self._numbers, self._plate, weather.outdoor_c),
            burst_kw=shape.burst_load * self._plate.power_kw,
            margin_k=self._margin_k((edges[1:] - edges[0]) / HOUR),
            deepest_setback_k=self._deepest_setback_k(),
            own_hold_c=self._own_hold_c(edges),
            lift_kw_per_k=self._numbers["flow_loss_per_k"] * self._daily_load * self._plate.power_kw,
        )

    def _unheated_c(self, state: Array, edges: Array, weather: WeatherOutlook) -> Array:
        modes = self._tracker.modes
        middles = (edges[1:] + edges[:-1]) / 2
        drift_kw = state[-1] * np.exp((edges[0] - middles) / (HOUR * modes.drift_h[0]))
        terms = surroundings(weather.outdoor_c, weather.ghi_w_m2, week_hours(self._zone, middles))
        weights, rates = modes.from_air[0][:, None], modes.rates_per_h[0][:, None]
        targets = weights * (modes.from_surroundings[0] @ terms + weights * drift_kw) / rates
        decays = np.exp(rates * ((edges[:-1] - edges[1:]) / HOUR))
        parts = []
        for now, *steps in zip(
            (weights[:, 0] * state[:-1]).tolist(), targets.tolist(), decays.tolist(), strict=True
        ):
            parts.append(
                [now := target + decay * (now - target) for target, decay in zip(*steps, strict=True)]
            )
        unheated_c: Array = REFERENCE_C + np.sum(parts, axis=0)
        return unheated_c

    def _own_hold_c(self, edges: Array) -> Array | None:
        if not self._sg_ready:
            return None
        return self._response.own_hold_c(self._comfort.bands(self._zone, (edges[1:] + edges[:-1]) / 2)[0])

    def _shapes(self, top_load: float) -> tuple[curve.PartLoad, curve.PartLoad]:
        """As it runs, and when it is switched fully on and off."""
        key = top_load, warmth = round(top_load * 50) / 50, round(self._daily_load * 50) / 50
        if self._part_load is None or self._part_load[0] != key:
            shape = curve.part_load(self._numbers, self._plate, top_load, self._modulates, warmth)
            self._part_load = key, shape, curve.part_load(self._numbers, self._plate, top_load, False, warmth)
        return self._part_load[1:]

    def _margin_k(self, leads_h: Array) -> Array:
        """Later plans correct what a long forecast gets wrong, so the margin soon stops growing."""
        errors_k = self._tracker.errors_k
        least_k = _LEAST_MARGIN_K + _YOUNG_MARGIN_K * math.exp(-self._model.heated_days / 3)
        at_once_k = max(0.8 * errors_k[0] + 0.5 * self._model.sensor_k, least_k)
        margins_k = np.clip([0, *(errors_k + 0.4 * errors_k[0])], min(at_once_k, 1.0), 1.0)
        margin_k: Array = np.interp(np.minimum(leads_h, 3), _LEADS_H, margins_k)
        return margin_k

    def _deepest_setback_k(self) -> float:
        return min(0.5 + 0.25 * self._model.heated_days * (1 + self._model.heated_days), 10.0)

    def modulation_for(self, power_kw: float, outdoor_c: float) -> float:
        return self._response.modulation_for(power_kw / self._plate.power_kw, outdoor_c)

    def setpoint_lift_k(self, share: float) -> float:
        """How far above the room a setpoint must be for that share of full power; at 0 it stops the unit."""
        return self._response.setpoint_lift_k(share)

    def setpoint_sag_k(self) -> float:
        """How far the unit's own thermostat lets the room fall short of a steady setpoint."""
        return self._response.sag_k

    def boost_state(self) -> int:
        """SG Ready 3, or 4 where 3 has been seen not to start the unit."""
        return self._response.boost_state()

    def refit_job(self, time: float) -> Callable[[], ZoneModel | None] | None:
        """A refit if one is due. It can be pickled, and gives a model only if that forecasts better."""
        seen_s = len(self._history) * SAMPLE_S
        if seen_s < _REFIT_GAPS_S[0][1]:
            return None
        waited_s = abs(time - self._refitted_at)  # a model from a clock that ran ahead must not stop learning
        gap_s = next((gap_s for until_s, gap_s in _REFIT_GAPS_S if seen_s < until_s), None)
        night = _NIGHT_H[0] <= wall_time(self._zone, time) % DAY / HOUR < _NIGHT_H[1]
        if waited_s < (gap_s or (DAY / 2 if night else 1.5 * DAY)):
            return None
        self._refitted_at = time
        return Refit(
            self._plate, self._modulates, self._model, self._history.rows(), self._response.idle_load()
        )

    def summary(self) -> ZoneSummary:
        errors_k = self._tracker.errors_k
        return ZoneSummary(
            heat_loss_kw_per_k=self._numbers["loss_kw_per_k"],
            time_constants_h=tuple((1 / self._tracker.modes.rates_per_h[0]).tolist()),
            order=self._model.order,
            cop=float(curve.full_load_cop(self._numbers, self._plate, curve.RATING_C)),
            fixed_draw_kw=self._plate.power_kw
            * self._numbers["fixed_share"]
            / (1 + self._numbers["fixed_share"]),
            fitted_at=self._model.fitted_at,
            error_1h_k=float(errors_k[0]),
            error_6h_k=float(errors_k[-1]),
        )


def _within(value: float | None, low: float, high: float) -> float:
    return value if value is not None and low < value < high else math.nan


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
