"""The house and heat pump under perfect foresight.

The house is linear, and enters the program exactly, mode by mode. The heat pump's COP falls as the emitter
warms, which is not linear: the program holds its curve around the last plan, and the plans converge as the
window moves on.
"""

from dataclasses import dataclass

import numpy as np

from controller import site as plates
from drivers.series import Array
from drivers.vocabulary import Command
from simulators.backtest.foresight.program import SLOT_H, Index, Program, Solution, Window
from simulators.backtest.foresight.pulses import Pulses
from simulators.backtest.foresight.stores import Adopt
from simulators.plant.house import AIR, CORE, GAINS, HEAT, OUTDOOR, SUN, modes
from simulators.plant.thermostat import FREE_HEAT_K
from simulators.plant.zone import AIRING, BLINDS, WARM_SEASON_C, Zone

DATUM_C = 20.0
COLD_KWH = 20.0  # for a kelvin-hour and each kW of the heat pump, in the dearest kWh
MARGIN_K = 0.03
RUN_H = 1.5  # the length of a typical run, over which the emitter warms with the run's own heat
LOADS = (0.12, 0.25, 0.42, 0.6, 0.8, 1.0)
RESCUE_SHARE = 0.9  # of full heat: what a late start may count on
KEPT = 0.6  # of the last reference; without damping, the plans alternate


@dataclass(frozen=True, slots=True)
class _Point:
    """A way to run for a whole step, and the share of the step given to it."""

    share: Index
    heat_kw: Array
    power_kw: float


class ZonePlan:
    def __init__(self, zone: Zone, plate: plates.HeatPump | None) -> None:
        self._zone, self._pulses = zone, Pulses(plate)
        fabric, conditions = zone.house.fabric, zone.conditions
        self._rates_per_h, self._shapes = modes(fabric)
        self._to_modes = self._shapes.T * fabric.capacities_kwh_per_k
        self._drive = self._shapes.T @ fabric.network()[1]
        series = np.array([conditions.outdoor_c - DATUM_C, zone.gains_kw, zone.sun_kw])
        self._forcing: Array = self._drive[:, [OUTDOOR, GAINS, SUN]] @ series
        self._run_k_per_kw = float(self._step_response(CORE, np.array([RUN_H]))[0])
        self._burst_k_per_kw = float(
            self._step_response(CORE, np.array([self._pulses.run_slots * SLOT_H / 2]))[0]
        )

        need_k = np.maximum(conditions.low_c.max() - FREE_HEAT_K - conditions.outdoor_c, 0.0)
        self._usual_kw: Array = fabric.loss_kw_per_k * need_k
        self._usual_core_c: Array = conditions.low_c.max() + self._usual_kw / fabric.emitter_kw_per_k
        self._cost_per_kh: Array = np.zeros(conditions.slots)

        ahead_h = np.arange(SLOT_H, min(2 + 2 * fabric.emitter_lag_h, 14), SLOT_H, dtype=np.float64)
        self._seen: Array = self._shapes[AIR] * np.exp(-np.outer(ahead_h, self._rates_per_h))
        self._rise_k_per_kw = self._step_response(AIR, ahead_h)
        self._heat_kw = self._free_modes = self._free_c = np.zeros(0)
        self._burst_loads = {False: 1.0, True: 1.0}
        self._delivered_kwh = zone.pump.delivered_kwh
        self._cooling = False

    def _step_response(self, node: int, hours: Array) -> Array:
        risen = -np.expm1(-np.outer(hours, self._rates_per_h)) / self._rates_per_h
        response: Array = risen @ (self._shapes[node] * self._drive[:, HEAT])
        return response

    def _modes(self) -> Array:
        now: Array = self._to_modes @ (np.array(self._zone.house.temperatures_c) - DATUM_C)
        return now

    def _mean_kw(
        self, load: float, burst: float, outdoor_c: float, idle_core_c: float, cooling: bool
    ) -> float:
        """Heat at a mean load, given in bursts where that is under `burst`."""
        running = max(load, burst)
        duty, heat_kw = load / running, 0.0
        k_per_kw = duty * self._run_k_per_kw + (1 - duty) * self._burst_k_per_kw
        for weight in (0.8, 0.8, 0.8):
            found_kw = self._zone.pump.mean_heat_kw(
                running, outdoor_c, idle_core_c + k_per_kw * heat_kw, cooling
            )
            heat_kw += weight * (found_kw - heat_kw)
        return duty * heat_kw

    def _points(self, program: Program, idle_core_c: Array, cooling: bool) -> list[_Point]:
        pump = self._zone.pump
        outdoor_c = program.window.means(self._zone.conditions.outdoor_c).tolist()
        cores_c = idle_core_c.tolist()
        least = max(pump.least_load, 0.01)
        burst = self._burst_loads[cooling] = max(
            np.linspace(least, 1.0, 12).tolist(),
            key=lambda each: round(abs(self._mean_kw(least, each, outdoor_c[0], cores_c[0], cooling)), 9),
        )
        points = []
        for load in (1.0,) if pump.resistive else LOADS:
            pairs = zip(outdoor_c, cores_c, strict=True)
            heat_kw = np.array([self._mean_kw(load, burst, *pair, cooling) for pair in pairs])
            point = _Point(program.variables(0.0, 1.0), heat_kw, load * pump.max_power_kw)
            program.draw(
                point.share,
                point.power_kw,
                max(load, burst) * pump.max_power_kw * (load < burst or burst == 1),
            )
            points.append(point)
        return points

    def add(self, program: Program, worth_per_kwh: float) -> Adopt:
        zone, window, hours = self._zone, program.window, program.window.hours
        pump, conditions = zone.pump, zone.conditions
        idle_core_c = window.means(self._usual_core_c) - self._run_k_per_kw * window.means(self._usual_kw)
        points = self._points(program, idle_core_c, cooling=False)
        if pump.can_cool and conditions.daily_outdoor_c[window.first : window.end].max() > WARM_SEASON_C:
            points += self._points(program, window.means(conditions.high_c), cooling=True)
        program.most_kw += pump.max_power_kw
        program.at_most(1.0, *((point.share, 1.0) for point in points))
        heat = program.variables(-np.inf)
        program.equal(0.0, (heat, -1.0), *((point.share, point.heat_kw) for point in points))

        shed = self._add_shedding(program)
        states = []
        for mode, (now, rate) in enumerate(
            zip(self._modes().tolist(), self._rates_per_h.tolist(), strict=True)
        ):
            risen, drive = -np.expm1(-rate * hours) / rate, self._drive[mode]
            flows = (heat, risen * drive[HEAT]), (shed, -risen * drive[GAINS])
            states.append(
                program.store(now, np.exp(-rate * hours), risen * window.means(self._forcing[mode]), *flows)
            )
        room, core = program.variables(-np.inf), program.variables(-np.inf)
        for level, node in ((room, AIR), (core, CORE)):
            program.equal(-DATUM_C, (level, -1.0), *zip(states, self._shapes[node].tolist(), strict=True))
        self._add_bounds(program, room, core)

        # A warmer emitter makes the heat of later runs dearer; what a run does to itself is in the points.
        cost_per_k = window.means(self._cost_per_kh) * hours
        program.pay(core, cost_per_k)
        program.pay(heat, -cost_per_k * self._run_k_per_kw)
        for state, kwh in zip(states, self._to_modes.sum(axis=1).tolist(), strict=True):
            program.pay(state[-1:], -worth_per_kwh * kwh)

        def adopt(solution: Solution) -> None:
            values = solution.values
            power_kw = np.sum([point.power_kw * values[point.share] for point in points], axis=0)
            self._adopt(window, values[heat], values[core], power_kw * solution.price_per_kwh)

        return adopt

    def _add_shedding(self, program: Program) -> Index:
        """Windows and blinds. They cost enough that heating against them never pays."""
        zone, window = self._zone, program.window
        warmer_k = np.maximum(window.means(zone.airing_from_c) - window.means(zone.conditions.outdoor_c), 0.0)
        aired_kw = AIRING * zone.house.fabric.loss_kw_per_k * warmer_k
        shed = program.variables(0.0, aired_kw + BLINDS * window.means(zone.sun_kw))
        program.pay(shed, window.hours * (1e-3 * program.dearest + max(-program.import_price.min(), 0.0)))
        return shed

    def _add_bounds(self, program: Program, room: Index, core: Index) -> None:
        zone, window = self._zone, program.window
        pump, cost = zone.pump, COLD_KWH * zone.pump.max_power_kw * program.dearest
        low_c = window.at_ends(zone.conditions.low_c, np.maximum) + MARGIN_K
        high_c = window.at_ends(zone.conditions.high_c, np.minimum) - MARGIN_K
        if not pump.can_cool:
            high_c = np.minimum(high_c, window.at_ends(zone.airing_from_c, np.minimum) + 0.3)
        under, over = program.variables(), program.variables()
        program.at_most(-low_c, (room, -1.0), (under, -1.0))
        program.at_most(high_c, (room, 1.0), (over, -1.0))
        program.pay(under, cost * window.hours)
        program.pay(over, cost * window.hours / 10)
        if not pump.resistive:
            program.keep_within(core, pump.coldest_flow_c + 3.0, pump.hottest_flow_c - 4.0, cost / 10)

    def _adopt(self, window: Window, heat_kw: Array, core_c: Array, cost_per_h: Array) -> None:
        zone, span = self._zone, slice(window.first, window.end)
        outdoor_c, mean_c = float(window.means(zone.conditions.outdoor_c).mean()), float(core_c.mean())
        now_kw, warmer_kw = (zone.pump.steady_heat_kw(0.6, outdoor_c, mean_c + each) for each in (0.0, 1.0))
        cost_per_kh = np.maximum(cost_per_h, 0.0) * (heat_kw > 0) * (now_kw / warmer_kw - 1)
        for usual, new in (
            (self._usual_kw, heat_kw),
            (self._usual_core_c, core_c),
            (self._cost_per_kh, cost_per_kh),
        ):
            usual[span] += (1 - KEPT) * (window.by_slot(new) - usual[span])
        self._heat_kw = window.by_slot(heat_kw)
        self._pulses.owed, self._delivered_kwh = 0.0, zone.pump.delivered_kwh

        kept = np.exp(-self._rates_per_h * SLOT_H)
        pushes = self._forcing[:, window.first : window.first + 288].T * (1 - kept) / self._rates_per_h
        free = [self._modes()]
        for push in pushes:
            free.append(kept * free[-1] + push)
        self._free_modes = np.array(free)
        self._free_c = DATUM_C + self._free_modes @ self._shapes[AIR]

    def command(self, since: int, slot: int) -> Command:
        """The planned heat, and more where waiting any longer would leave the comfort band."""
        zone, pulses, pump, conditions = self._zone, self._pulses, self._zone.pump, self._zone.conditions
        count = len(self._seen)
        free_c = self._free_c[since + 1 : since + 1 + count] + self._seen @ (
            self._modes() - self._free_modes[since]
        )
        low_c = np.maximum(
            conditions.low_c[slot : slot + count], conditions.low_c[slot + 1 : slot + 1 + count]
        )
        high_c = np.minimum(
            conditions.high_c[slot : slot + count], conditions.high_c[slot + 1 : slot + 1 + count]
        )
        planned_kw = self._heat_kw.item(since)
        pulses.owed -= abs(pump.delivered_kwh - self._delivered_kwh)
        self._delivered_kwh = pump.delivered_kwh
        if not pulses.running:
            hot = zone.room_c > high_c[0] - 0.5 and conditions.daily_outdoor_c.item(slot) > WARM_SEASON_C
            self._cooling = pump.can_cool and (planned_kw < -1e-6 or (planned_kw < 1e-6 and hot))
        cooling, sign = self._cooling, -1.0 if self._cooling else 1.0
        lacking_k, room_k = (
            (free_c - high_c, free_c - low_c) if cooling else (low_c - free_c, high_c - free_c)
        )

        outdoor_c, core_c = conditions.outdoor_c.item(slot), zone.house.temperatures_c[CORE]
        loads = np.linspace(self._burst_loads[cooling], 1.0, 4).tolist()
        heats_kw = [sign * pump.mean_heat_kw(load, outdoor_c, core_c, cooling) for load in loads]
        sustained_kw = min(sign * self._mean_kw(1.0, 1.0, outdoor_c, zone.room_c, cooling), heats_kw[-1])

        def needed_kw(wait: int) -> float:
            """The least heat for the next `wait` slots from which full heat can still hold the bound."""
            later = np.append(np.zeros(wait), self._rise_k_per_kw)[:count]
            return float(
                ((lacking_k - RESCUE_SHARE * sustained_kw * later) / (self._rise_k_per_kw - later)).max()
            )

        needed = needed_kw(1)
        if pulses.running and needed <= 0 and needed_kw(pulses.rest_slots) > 0:
            needed = 1e-9
        run = min(1 if pulses.running else pulses.run_slots, count)
        full = bool(room_k[run - 1] < heats_kw[0] * self._rise_k_per_kw[run - 1])
        heat_kw = pulses.output(max(sign * planned_kw, 0.0), heats_kw[0], heats_kw[-1], needed, full)
        load = float(np.interp(heat_kw, heats_kw, loads)) if heat_kw else 0.0
        return Command(power_kw=load * pump.max_power_kw, cooling=cooling or None)
